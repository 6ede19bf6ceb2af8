"""The builder's part for the radio: where the devices are, and their channels' laws."""

import copy
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from fdjax.core import InputError
from fdjax.core.settings.naming import is_gains_file, unnamed
from fdjax.data.readers.gains import read_gains
from fdjax.radio.cell import Cell, cell, is_cell
from fdjax.radio.fading import Fading, Measured, blank_gains
from fdjax.radio.propagation import Radio, radio
from fdjax.simulation.filling import Filler
from fdjax.simulation.keeping import initialised
from fdjax.simulation.state import Purpose

NORMALISED = "snr_up_db", "snr_down_db", "path_loss_db"  # what a cell takes the place of


class Site(NamedTuple):
    """A run's cell. Without distances it is empty."""

    settings: Mapping[str, object] = {}  # those that follow from it: both SNRs, and the bandwidth
    columns: Mapping[str, Float[np.ndarray, " devices"]] = {}  # of devices.csv


def sited(filler: Filler) -> Site:
    """Place the devices."""
    if not (found := _cell(filler)):
        return Site()
    columns = {"distance_m": found.distance_m, "attenuation_db": found.attenuation_db}
    return Site(_implied(found), columns | {"mean_snr_db": found.snr_db[0]})


def build_radio(filler: Filler) -> Radio:
    """The channels' laws. In a cell, each direction's best device has the path gain 1."""
    if found := _cell(filler):
        filler = copy.copy(filler)
        filler.settings = filler.settings | _implied(found)
    laws: Radio = filler.call(radio, fading=_law(filler))
    settings = filler.settings
    moves = settings["speed_kmh"] is not None or settings["coherence_rounds"] > 1
    if found or moves or settings["phase_error_deg"]:
        filler.usage.parts.add("cell")
    if not found:
        return laws
    if found.subcarrier_gain is not None:
        _check_interference(len(found.subcarrier_gain), laws)
    path_gain = 10 ** ((found.snr_db - found.snr_db.max(1, keepdims=True)) / 10)
    return laws._replace(path_gain=path_gain, subcarrier_gain=found.subcarrier_gain)


def _cell(filler: Filler) -> Cell | None:
    if not is_cell(filler.settings):
        return None
    if given := [name for name in NORMALISED if filler.given.get(name) is not None]:
        raise InputError(
            f"With distances, the SNRs follow from the powers, the path loss and the noise. Leave "
            f"{' and '.join(given)} out, and give power_up_dbm and power_down_dbm. Or leave "
            "distances_m and cell_radius_m out."
        )
    rng = np.random.default_rng([filler.settings["seed"], Purpose.PLACES])
    return filler.call(cell, rng=rng)  # type: ignore[no-any-return]


def _implied(found: Cell) -> dict[str, object]:
    up, down = found.snr_db.max(1).tolist()
    return {"snr_up_db": up, "snr_down_db": down, "bandwidth_hz": found.bandwidth_hz}


def _law(filler: Filler) -> Fading:
    """With its first state, without which the shape of its gains cannot be found."""
    settings = filler.settings
    if not is_gains_file(path := unnamed(settings["fading"])):
        return initialised(filler.part("fading"))  # type: ignore[no-any-return]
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
