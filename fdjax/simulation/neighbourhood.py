"""A run's graph, without the run."""

from fdjax.config.settings import Config, dataset_settings
from fdjax.core import InputError, unnamed
from fdjax.data.reading import load_dataset
from fdjax.simulation.building.dealing import as_the_data_asks
from fdjax.simulation.building.filling import Filler
from fdjax.simulation.building.siting import sited
from fdjax.topology.graphs import Graph


def graph(config: Config) -> Graph:
    """The graph that a run has with its seed. It can be another run's `topology`.

    `mixing` is W, as a SciPy sparse array, and `degrees` counts each device's neighbours.

    >>> import fdjax
    >>> ring = graph(fdjax.Config(topology="ring", num_devices=9))
    >>> round(ring.spectral_gap(), 6), round(float(ring.mixing[0, 1]), 3)
    (0.15597, 0.333)
    """
    if unnamed(config.partition) == "natural":  # the data says how many devices there are
        config = as_the_data_asks(config, load_dataset(**dataset_settings(config)))
    if (found := sited(Filler(config)).graph) is None:
        raise InputError("topology is star, which has a server and no graph. Give another.")
    return found
