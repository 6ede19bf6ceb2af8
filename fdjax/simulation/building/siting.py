"""The builder's part for the radio: where the devices are, and their channels' laws."""

import copy
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Int, Shaped

from fdjax.core import InputError
from fdjax.core.settings.naming import is_gains_file, link_sides, unnamed
from fdjax.data.readers.gains import read_gains
from fdjax.radio.cell import Cell, Ends, cell, is_cell
from fdjax.radio.fading import Fading, Measured, NoFading, blank_gains
from fdjax.radio.pairs import Pairs
from fdjax.radio.propagation import Radio, radio
from fdjax.simulation.building.filling import Filler
from fdjax.simulation.keeping import initialised
from fdjax.simulation.state import Purpose
from fdjax.topology.graphs import Graph
from fdjax.topology.settings import STAR, Topology, topology

NORMALISED = "snr_up_db", "snr_down_db", "path_loss_db"  # what a cell takes the place of


class Site(NamedTuple):
    """Where a run's devices are, and whom they send to. For a star with no cell it is empty."""

    settings: Mapping[str, object] = {}  # those that follow from it, such as a cell's SNRs
    columns: Mapping[str, Shaped[np.ndarray, " devices"]] = {}  # of devices.csv
    cell: Cell | None = None  # on a graph, with the SNRs of its edges
    topology: Topology = Topology()
    graph: Graph | None = None
    edge_of: Int[np.ndarray, " devices"] | None = None  # among the edge servers that have devices


def sited(filler: Filler) -> Site:
    """Place the devices, and join them."""
    settings, devices, shape = filler.settings, filler.settings["num_devices"], Topology()
    if settings["topology"] != STAR or settings["edge_servers"]:
        shape = filler.call(topology)
    if shape.edge_servers > devices:
        raise InputError(
            f"edge_servers is {shape.edge_servers}, and num_devices is {devices}. Give at most one "
            "edge server for each device."
        )
    found, edge_of = _cell(filler, max(shape.edge_servers, 1)), None
    rng = np.random.default_rng([settings["seed"], Purpose.GRAPH])
    graph = shape.graph(devices, found and found.places, rng)
    implied: dict[str, object] = {}
    columns = {}
    if found and (graph or shape.edge_servers):
        columns = {"x_m": found.places.real, "y_m": found.places.imag}
    if graph:
        columns |= {"neighbours": graph.degrees, "slot": graph.slots()}
        side = link_sides(settings["link"])[0]
        implied["link"] = f"{side}-I" if isinstance(side, str) else (side, "I")
    elif found:
        columns |= {"distance_m": found.distance_m, "attenuation_db": found.attenuation_db}
        columns |= {"mean_snr_db": found.snr_db[0]}
    if shape.edge_servers:
        columns["edge_server"] = found.nearest if found else np.arange(devices) % shape.edge_servers
        edge_of = np.unique_inverse(columns["edge_server"])[1]
    if found and graph:
        found = found._replace(snr_db=np.tile(found.between(*_drawn_rows(graph)), (2, 1)))
    if found:
        up, down = found.snr_db.max(1).tolist()
        implied |= {"snr_up_db": up, "snr_down_db": down, "bandwidth_hz": found.bandwidth_hz}
    return Site(implied, columns, found, shape, graph, edge_of)


def build_radio(filler: Filler, site: Site | None = None) -> Radio:
    """The channels' laws. In a cell, each direction's best path has the gain 1."""
    site, filler = site or sited(filler), copy.copy(filler)
    settings = filler.settings = filler.settings | dict(site.settings)
    senders = site.graph and _drawn_rows(site.graph)[0]
    laws: Radio = filler.call(radio, fading=_law(filler, None if senders is None else len(senders)))
    if senders is not None:
        pairs, gains = Pairs(senders=senders, devices=settings["num_devices"]), laws.path_gain
        laws = laws._replace(pairs=pairs, path_gain=None if gains is None else gains[senders])  # type: ignore[index]
    moves = settings["speed_kmh"] is not None or settings["coherence_rounds"] > 1
    if (found := site.cell) or moves or settings["phase_error_deg"]:
        filler.usage.parts.add("cell")
    if not found:
        return laws
    if found.subcarrier_gain is not None:
        _check_interference(len(found.subcarrier_gain), laws)
    path_gain = 10 ** ((found.snr_db - found.snr_db.max(1, keepdims=True)) / 10)
    return laws._replace(path_gain=path_gain, subcarrier_gain=found.subcarrier_gain)


def backhaul_radio(filler: Filler, edges: int) -> Radio:
    """Edge servers stand still, are always there, and have the best device's SNR."""
    filler = filler.within(participation=1.0, path_loss_db=0.0, speed_kmh=None)
    is_ideal = set(link_sides(filler.settings["backhaul"])) == {"I"}
    law = NoFading(num_devices=edges) if is_ideal else _law(filler, edges)
    return filler.call(radio, fading=law)  # type: ignore[no-any-return]


def _drawn_rows(graph: Graph) -> tuple[Ends, Ends]:
    """The senders and the receivers of its gains. A law draws at least one."""
    return (graph.senders, graph.receivers) if len(graph.senders) else (np.zeros(1, int),) * 2


def _cell(filler: Filler, servers: int) -> Cell | None:
    if not is_cell(filler.settings):
        return None
    if given := [name for name in NORMALISED if filler.given.get(name) is not None]:
        raise InputError(
            f"With distances, the SNRs follow from the powers, the path loss and the noise. Leave "
            f"{' and '.join(given)} out, and give power_up_dbm and power_down_dbm. Or leave "
            "distances_m and cell_radius_m out."
        )
    rng = np.random.default_rng([filler.settings["seed"], Purpose.PLACES])
    return filler.call(cell, rng=rng, num_servers=servers)  # type: ignore[no-any-return]


def _law(filler: Filler, rows: int | None) -> Fading:
    """With its first state, which the shape of its gains needs. By default a row is a device."""
    settings = filler.settings
    if not is_gains_file(path := unnamed(settings["fading"])):
        inner = filler.within(num_devices=rows) if rows else filler
        return initialised(inner.part("fading"))  # type: ignore[no-any-return]
    if rows:
        raise InputError(
            "fading is a file of gains between devices and a server, which says nothing of those "
            "on a graph or a backhaul. Give a law, or topology=star with an ideal backhaul."
        )
    filler.usage.read.add("rounds")
    blocks = math.ceil(settings["rounds"] / settings["coherence_rounds"])
    gains = read_gains(path, blocks, settings["num_devices"])
    return Measured(num_devices=settings["num_devices"], gains=gains)


def _check_interference(count: int, laws: Radio) -> None:
    if count != (subcarriers := (*blank_gains(laws.fading).shape, 1)[2]):
        raise InputError(
            f"interference_dbm has {count} values, and the number of subcarriers is {subcarriers}. "
            "Give one for each subcarrier, or one for the whole band."
        )
    if laws.csi_error is not None:
        raise InputError(
            "With interference_dbm for each subcarrier, csi_error would differ by subcarrier, and "
            "links know of one error for each device. Give one interference_dbm for the whole "
            "band, or leave csi_error at 0."
        )
