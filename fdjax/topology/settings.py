"""The settings that say who talks to whom."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex

from fdjax.core.parts import Condition, InputError, kinds, setting, unnamed
from fdjax.core.settings.arrays import unpacked
from fdjax.topology import graphs
from fdjax.topology.given import given_graph, graph_or
from fdjax.topology.graphs import SHAPES, Graph

STAR = "star"

_GRAPH = Condition("a topology other than star", lambda given: unnamed(given["topology"]) != STAR)
_TIERS = Condition("edge_servers", lambda given: given["edge_servers"] > 0)


def _shaped(name: str) -> Condition:
    return Condition(f"topology={name}", lambda given: unnamed(given["topology"]) == name)


class Topology(NamedTuple):
    """Those settings, as they were given."""

    topology: Any = STAR
    edge_probability: float = 0.5
    range_m: float | None = None
    consensus_step: float = 1
    edge_servers: int = 0
    edge_rounds: int = 1
    backhaul: Any = "I-I"

    def graph(
        self, devices: int, places: Complex[np.ndarray, " devices"] | None, rng: np.random.Generator
    ) -> Graph | None:
        """None for a star."""
        if (shape := unnamed(self.topology)) == STAR:
            return None
        if self.edge_servers:
            raise InputError(
                "A graph has no server, and edge_servers stand between the devices and one. Give "
                "topology=star, or leave edge_servers out."
            )
        if not isinstance(shape, str):
            return given_graph(unpacked(shape), devices)
        if shape == "random":
            return graphs.random(devices, self.edge_probability, rng)
        if shape != "geometric":
            return getattr(graphs, shape)(devices)  # type: ignore[no-any-return]
        if places is None or self.range_m is None:
            lacks = ["range_m"] * (self.range_m is None)
            lacks += ["cell_radius_m or distances_m to place them"] * (places is None)
            raise InputError(
                "topology=geometric joins the devices that are within a range of each other. Give "
                f"{', and '.join(lacks)}."
            )
        return graphs.geometric(places, self.range_m)


def topology(
    topology: Any = setting(
        STAR,
        "A star around the server, or a graph of devices with no server",
        kind=graph_or([STAR, *SHAPES]),
        label="Topology",
    ),
    edge_probability: float = setting(
        0.5, "Chance that two devices are neighbours", low=0, high=1, when=_shaped("random")
    ),
    range_m: float | None = setting(
        None,
        "The distance up to which devices are neighbours",
        kind=kinds.optional(kinds.real(0, 1e9), "none"),
        label="Range (m)",
        when=_shaped("geometric"),
    ),
    consensus_step: float = setting(
        1.0,
        "How far a device moves towards its neighbours' public copies, γ",
        low=0,
        high=1,
        label="Consensus step, γ",
        when=_GRAPH,
    ),
    edge_servers: int = setting(
        0, "Servers between the devices and the one in the cloud", low=0, label="Edge servers"
    ),
    edge_rounds: int = setting(
        1, "Rounds after which their models are averaged", low=1, label="Edge rounds", when=_TIERS
    ),
    backhaul: Any = setting(
        "I-I",
        "The links between them and the cloud",
        kind=kinds.link_pair(),
        label="Backhaul (uplink-downlink)",
        when=_TIERS,
    ),
) -> Topology:
    """Who talks to whom."""
    return Topology(**locals())
