"""What a run's offline phase costs, from its row of a table.

The phase is sent digitally at full power. It takes U_up channel uses up and U_down down.
"""

import functools
import inspect
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from fdjax.config.catalogue import SETTINGS
from fdjax.config.settings import Config
from fdjax.core.measures import WAYS
from fdjax.core.settings.declaring import RADIO
from fdjax.core.settings.tables import TABLES, is_built_in
from fdjax.radio.cell import for_each_device
from fdjax.radio.propagation import radio
from fdjax.simulation.building.filling import Filler
from fdjax.simulation.building.siting import build_radio, sited
from fdjax.simulation.costs import BITS_A_VALUE, weakest_rates

Settings = Mapping[str, Any]

_RADIO = [*inspect.signature(radio).parameters, "rician_factor"]
_NAMED = "link", "backhaul", "topology"  # which a table may only name
_PLACES = ("distances_m", "cell_radius_m")  # either puts a run in a cell


def cost(run: pd.Series, built_in: Sequence[str], unit: str, ways: Sequence[str]) -> float:
    """The cost in these directions. `built_in` are the columns that hold fdjax's settings.

    A device sends at K times its power in a K-th of the uplink, and the server at its own power,
    so the energy is P_up U_up + P_down U_down. Joules are those of all devices, for U_up / B.
    """
    if unit == "uses" and len(ways) == len(WAYS):
        return _number(run, "offline_uses")
    ours = {str(n).removeprefix("fdjax."): run[n] for n in run.index if str(n).startswith("fdjax.")}
    ours |= run[list(built_in)].to_dict()
    settings = {n: value for n, value in ours.items() if n in SETTINGS and not pd.isna(value)}
    if unit in ("seconds", "joules"):
        if not (uses := cost(run, built_in, "uses", ways)):
            return 0
        seconds = uses / (settings | _of_the_cell(settings)).get("bandwidth_hz", math.nan)
        return seconds * _watts(settings) if unit == "joules" else seconds
    costs = []
    for way in ways:
        if (unit, way) == ("bits", "up"):
            price = BITS_A_VALUE * _number(run, "offline_values")
        elif (price := _uses(run, settings, way)) and unit == "energy":
            name = f"snr_{way}_db"
            price *= 10 ** (_of_the_cell(settings).get(name, run[name]) / 10)
        elif price and unit == "bits":  # whole values, of which a table has no count
            price = BITS_A_VALUE * np.floor(price * _rates(settings)[1] / BITS_A_VALUE + 1e-6)
        costs.append(price)
    return sum(costs)


def _uses(run: pd.Series, settings: Settings, way: str) -> float:
    """Where a table holds only U_up + U_down, U_up is priced again on the run's channel."""
    if not math.isnan(_number(run, f"online_uses_{way}")):
        return _number(run, f"offline_uses_{way}")
    values, both = _number(run, "offline_values"), _number(run, "offline_uses")
    with np.errstate(divide="ignore"):
        up = np.ceil(BITS_A_VALUE * values / _rates(settings)[0]) if values else 0
    if not math.isnan(_number(run, "online_uses")):
        return np.minimum(up, both) if way == "up" else both - np.minimum(up, both)
    return up if math.isfinite(up) and (way == "up" or not values) else math.nan


def _number(run: pd.Series, name: str) -> float:
    return math.nan if pd.isna(run.get(name)) else float(run[name])


def _watts(settings: Settings) -> float:
    """The sum of the devices' powers."""
    given = settings.get("power_up_dbm", SETTINGS["power_up_dbm"].default)
    dbm = for_each_device("power_up_dbm", given, int(settings["num_devices"]))
    return float(np.sum(10 ** (dbm / 10))) / 1000


def _channel(settings: Settings) -> Config:
    """The settings that make a run's channel, and none that names a user's code."""
    names = _RADIO
    if settings.keys() & _PLACES:
        moved = [n for n in settings if SETTINGS[n].default != settings[n] and n not in _NAMED]
        names = [n for n in moved if SETTINGS[n].group == RADIO or n in (*_RADIO, "seed")]
    known = [n for n in settings if n in names and (n not in TABLES or is_built_in(n, settings[n]))]
    return Config(**{name: settings[name] for name in known})


def _of_the_cell(settings: Settings) -> dict[str, Any]:
    """The SNRs and the bandwidth that follow from a run's cell, if it is in one."""
    return dict(sited(Filler(_channel(settings))).settings) if settings.keys() & _PLACES else {}


def _rates(settings: Settings) -> Float[np.ndarray, "2"]:
    """NaN for a user's law or a file of gains, which a table only names."""
    is_known = is_built_in("fading", settings.get("fading", "rayleigh"))
    return _rates_of(_channel(settings)) if is_known else np.full(2, math.nan)


@functools.cache
def _rates_of(config: Config) -> Float[np.ndarray, "2"]:
    filler = Filler(config)
    filler.settings |= sited(filler).settings
    return weakest_rates(build_radio(filler))
