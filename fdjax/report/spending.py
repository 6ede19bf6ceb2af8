"""All that a run has spent by the end of each round, and what it uses that T does not pay for."""

import functools
import inspect
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from fdjax.config.settings import Config
from fdjax.core import InputError
from fdjax.core.measures import BUDGETS, WAYS
from fdjax.core.settings.tables import is_built_in
from fdjax.core.uncharged import as_items
from fdjax.radio.propagation import radio
from fdjax.report import grid
from fdjax.report.columns import COSTS, ONE_WAY_COSTS, built_in_settings, floats
from fdjax.report.columns import uncharged as uncharged
from fdjax.report.labels import joined
from fdjax.simulation.costs import BITS_A_VALUE, weakest_rates
from fdjax.simulation.filling import Filler
from fdjax.simulation.siting import build_radio

MARK = "†"

_UNITS = {"uses": "channel uses", "bits": "bits", "energy": "energy"}
# What can be added up, with its words: both directions, and then each by itself.
SPENT = _UNITS | {f"{n}_{way}": f"{way}link {_UNITS[n]}" for n in _UNITS for way in WAYS}

_RADIO = [*inspect.signature(radio).parameters, "rician_factor"]
_REMEDY = "Pass fdjax.load(DIR, rounds=True)"
_BESIDE_AN_IDEAL = {"up": "[ADV]-I", "down": "I-[AD]"}  # for runs that have no cost by direction


def spent(rounds: pd.DataFrame, what: str) -> pd.Series:
    """The channel `uses`, `bits` or `energy` spent by each round's end, offline phase included.

    These add the uplink and the downlink, and `uses_up` and the like count one. An ideal direction
    adds nothing. A round is charged its T, or what it took if that is more. Bits and energy are one
    sender's and the server's, and energy is in units of the noise power. IL spends nothing. The
    result is NaN where there is no price: if all that is counted is ideal, after an offline phase
    that would never end, for an analog link's bits, and for bits and energy after divergence.
    """
    if what not in list(SPENT):
        raise InputError(
            f"{what!r} is not something that is spent. Choose uses, bits or energy, or one "
            "direction of them, such as uses_up."
        )
    unit, _, only = what.partition("_")
    ways = [only] if only else WAYS
    besides = {"uses": [BUDGETS[w] for w in ways], "energy": [f"snr_{w}_db" for w in ways]}
    names = ["run", "round", "link", *COSTS, *(f"{unit}_{way}" for way in ways)]
    each = _every_round(rounds, names + besides.get(unit, []))

    counted, online = priced(each)[list(ways)], 0
    for way in ways:
        cost = floats(each[f"{unit}_{way}"])
        cost = np.fmax(cost, floats(each[BUDGETS[way]])) if unit == "uses" else cost
        online += cost.where(counted[way] & (each["link"].fillna("") != ""), 0)
    channel = [name for name in built_in_settings(each) if name in _RADIO]
    offline = {
        run["run"]: _offline(run, channel, unit, [way for way in ways if counted[way][at]])
        for at, run in each.drop_duplicates("run").iterrows()
    }
    total = each["run"].map(offline) + pd.Series(online).groupby(each["run"]).cumsum(skipna=False)
    total = total.where(counted.any(axis=1))

    total.index = pd.MultiIndex.from_frame(each[["run", "round"]])
    in_order = total.reindex(pd.MultiIndex.from_frame(rounds[["run", "round"]]))
    return pd.Series(in_order.to_numpy(float), rounds.index, name=what)


def with_a_price(rounds: pd.DataFrame, what: str) -> list[str]:
    """The single directions of this cost that have a price in rounds where it has none."""
    lacks, found = spent(rounds, what).isna().to_numpy(), []
    for name in (f"{what.partition('_')[0]}_{way}" for way in WAYS):
        if name in rounds and (spent(rounds, name).to_numpy()[lacks] > 0).any():
            found.append(name)
    return found


def words(what: str) -> str:
    """A cost's name on an axis."""
    return SPENT[what].capitalize() + " so far" + " / noise power" * what.startswith("energy")


def priced(table: pd.DataFrame) -> pd.DataFrame:
    """For each row, whether going `up` and going `down` have a price. An ideal link has none."""
    cells = table.reindex(columns=["link", "online_uses", *ONE_WAY_COSTS])
    return pd.DataFrame(
        {
            way: cells[["online_uses", f"online_uses_{way}"]].notna().any(axis=1)
            | cells["link"].map(str).astype(str).str.fullmatch(_BESIDE_AN_IDEAL[way])
            for way in WAYS
        }
    )


def one_way_notes(runs: pd.DataFrame, what: Iterable[str]) -> dict[str, Bool[np.ndarray, " runs"]]:
    """What to say of totals that count one direction alone, each with the runs that it is for."""
    has_price, notes = priced(runs), {}
    for way, other in (WAYS, WAYS[::-1]) if _UNITS.keys() & what else ():
        if (alone := (has_price[way] & ~has_price[other]).to_numpy(bool)).any():
            notes[f"Only the {way}link is counted where the {other}link is ideal"] = alone
    return notes


def offline_note(runs: pd.DataFrame, what: Iterable[str]) -> str:
    """A sentence for costs that count an offline phase, if any of these runs has one."""
    has_one = (floats(runs.reindex(columns=["offline_values"])["offline_values"]) > 0).any()
    is_counted = any(not name.endswith("_compute") for name in what)
    return " Costs include any offline phase." * bool(has_one and is_counted)


def bill_note(table: pd.DataFrame) -> str:
    """A line for each protocol whose offline phase has a price, and nothing if none has."""
    lines, cells = [], table.reindex(columns=["protocol", *COSTS, *ONE_WAY_COSTS])
    for ending, where in [("", ""), *((f"_{way}", f" on the {way}link alone") for way in WAYS)]:
        offline, online = f"offline_uses{ending}", f"online_uses{ending}"
        lines += [
            f"{protocol}'s offline phase is not charged to T. It would {_price(runs[offline])}"
            f"{where}. Its rounds take {_span(runs[online])}{' there' * bool(where)}."
            for protocol, runs in cells[
                (cells["offline_values"] > 0) & cells[online].notna()
            ].groupby("protocol")
        ]
    return "\n".join(lines)


def footnote(protocols: Iterable[str], phrases: Iterable[str]) -> str:
    """What the mark stands for, from each run's protocol and its phrase from `uncharged`."""
    users: dict[str, set[str]] = {}
    for protocol, phrase in zip(protocols, phrases, strict=True):
        for item in as_items(phrase):
            users.setdefault(item, set()).add(protocol)
    parts = [f"{item} ({joined(grid.levels(users[item]))})" for item in sorted(users)]
    return f"{MARK} Not charged to T: {'; '.join(parts)}." if parts else ""


def _offline(run: pd.Series, settings: list[str], unit: str, ways: Sequence[str]) -> float:
    """What the offline phase costs in these directions, if it takes U_up uses up and U_down down.

    A device sends at K times its power in a K-th of the uplink, and the server at its own power,
    so the energy is P_up U_up + P_down U_down.
    """
    if unit == "uses" and len(ways) == len(WAYS):
        return _number(run, "offline_uses")
    channel, costs = run[settings].dropna().to_dict(), []
    for way in ways:
        if (unit, way) == ("bits", "up"):
            cost = BITS_A_VALUE * _number(run, "offline_values")
        elif (cost := _offline_uses(run, channel, way)) and unit == "energy":
            cost *= 10 ** (run[f"snr_{way}_db"] / 10)
        elif cost and unit == "bits":  # whole values, of which a table has no count
            cost = BITS_A_VALUE * np.floor(cost * _rates(channel)[1] / BITS_A_VALUE + 1e-6)
        costs.append(cost)
    return sum(costs)


def _offline_uses(run: pd.Series, channel: dict[str, Any], way: str) -> float:
    """Where a table holds only U_up + U_down, U_up is priced again on the run's channel."""
    if not math.isnan(_number(run, f"online_uses_{way}")):
        return _number(run, f"offline_uses_{way}")
    values, both = _number(run, "offline_values"), _number(run, "offline_uses")
    with np.errstate(divide="ignore"):
        up = np.ceil(BITS_A_VALUE * values / _rates(channel)[0]) if values else 0
    if not math.isnan(_number(run, "online_uses")):
        return np.minimum(up, both) if way == "up" else both - np.minimum(up, both)
    return up if math.isfinite(up) and (way == "up" or not values) else math.nan


def _number(run: pd.Series, name: str) -> float:
    return math.nan if pd.isna(run.get(name)) else float(run[name])


def _rates(channel: dict[str, Any]) -> Float[np.ndarray, "2"]:
    """NaN for a user's law or a file of gains, which a table only names."""
    is_known = is_built_in("fading", channel.get("fading", "rayleigh"))
    return _rates_of(Config(**channel)) if is_known else np.full(2, math.nan)


@functools.cache
def _rates_of(config: Config) -> Float[np.ndarray, "2"]:
    return weakest_rates(build_radio(Filler(config)))


def _every_round(rounds: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Each round of each run once, in order, from a table that must have these columns."""
    grid.require(rounds, [])
    if missing := [name for name in names if name not in rounds]:
        raise InputError(
            "Counting what is spent needs a row a round, with each run's settings and bill. "
            f"This table has no column {', '.join(missing)}. {_REMEDY}."
        )
    each = rounds.drop_duplicates(["run", "round"]).sort_values("round").reset_index(drop=True)
    if (gaps := floats(each["round"]) != each.groupby("run").cumcount() + 1).any():
        raise InputError(
            f"Run {each['run'][gaps].iloc[0]} lacks some of its earlier rounds, so what it spent "
            f"cannot be added up. {_REMEDY}, and select whole runs."
        )
    return each


def _price(counts: pd.Series) -> str:
    if counts.isna().all():
        return "never end"
    return f"take {_span(counts)}" + (", or never end" if counts.isna().any() else "")


def _span(counts: pd.Series) -> str:
    least, most = int(counts.min()), int(counts.max())
    return (f"{least:,}" if least == most else f"{least:,} to {most:,}") + " channel uses"
