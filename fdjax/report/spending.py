"""All that a run has spent by the end of each round, and what it uses that T does not pay for."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from jaxtyping import Bool

from fdjax.core import InputError
from fdjax.core.measures import BUDGETS, WAYS, Measure, users_metric
from fdjax.core.uncharged import as_items
from fdjax.report import grid, offline
from fdjax.report.columns import COSTS, ONE_WAY_COSTS, built_in_settings, floats, no_value, timed
from fdjax.report.columns import uncharged as uncharged
from fdjax.report.labels import joined
from fdjax.topology.settings import STAR

MARK = "†"

_UNITS = {"uses": "channel uses", "bits": "bits", "energy": "energy"}
# What can be added up, with its words: both directions, and then each by itself.
SPENT = _UNITS | {f"{n}_{way}": f"{way}link {_UNITS[n]}" for n in _UNITS for way in WAYS}
_TIMED = {
    "seconds": "time (s)",
    "seconds_compute": "computing time (s)",
    "seconds_up": "uplink time (s)",
    "seconds_down": "downlink time (s)",
    "joules": "devices' energy (J)",
    "joules_compute": "computing energy (J)",
    "joules_up": "sending energy (J)",
}

_REMEDY = "Pass fdjax.load(DIR, rounds=True)"
_BESIDE_AN_IDEAL = {"up": "[ADV]-I", "down": "I-[AD]"}  # for runs that have no cost by direction


def spendable(table: pd.DataFrame) -> dict[str, str]:
    """What can be added up in this table, with its words. A user may have taken a clock's name."""
    return SPENT | {n: _TIMED[base] for n, base in timed(table).items() if base in _TIMED}


def spent(rounds: pd.DataFrame, what: str) -> pd.Series:
    """The channel `uses`, `bits` or `energy` spent by each round's end, offline phase included.

    These add the uplink and the downlink, and `uses_up` and the like count one. An ideal direction
    adds nothing. A round is charged its T, or what it took if that is more. Bits and energy are one
    sender's and the server's, and energy is in units of the noise power. IL spends nothing. The
    result is NaN where there is no price: if all that is counted is ideal, after an offline phase
    that would never end, for an analog link's bits, and for bits and energy after divergence.

    `seconds`, `joules` and their parts are the clock's. Of runs without one, only IL has a price.
    """
    grid.require(rounds, [])
    if what not in list(spendable(rounds)):
        raise InputError(
            f"{what!r} is not something that is spent. Choose uses, bits or energy, or one "
            f"direction of them, such as uses_up. Runs with a clock also have "
            f"{', '.join(name for name in spendable(rounds) if name not in SPENT)}."
        )
    unit, _, only = what.removeprefix("fdjax.").partition("_")
    ways = [way for way in WAYS if only in ("", way) and (unit, way) != ("joules", "down")]
    if what in SPENT:
        besides = {"uses": [BUDGETS[w] for w in ways], "energy": [f"snr_{w}_db" for w in ways]}
        needed = [*(f"{unit}_{way}" for way in ways), *besides.get(unit, [])]
    elif "round" in rounds and what not in rounds:
        raise no_value(rounds, what)
    else:
        needed = [what]
    each = _every_round(rounds, ["run", "round", "link", *COSTS, *needed])

    counted, has_link = priced(each)[ways], each["link"].fillna("") != ""
    if what in SPENT:
        online = pd.Series(0.0, each.index)
        for way in ways:
            cost = floats(each[f"{unit}_{way}"])
            cost = np.fmax(cost, floats(each[BUDGETS[way]])) if unit == "uses" else cost
            online += cost.where(counted[way] & has_link, 0)
        online = online.where(counted.any(axis=1))
    else:
        online = floats(each[what])
        online = online.where(has_link | online.notna().groupby(each["run"]).transform("any"), 0)
    settings = built_in_settings(each)
    before = {
        run["run"]: offline.cost(run, settings, unit, [way for way in ways if counted[way][at]])
        for at, run in each.drop_duplicates("run").iterrows()
    }
    total = each["run"].map(before) + online.groupby(each["run"]).cumsum(skipna=False)

    total.index = pd.MultiIndex.from_frame(each[["run", "round"]])
    in_order = total.reindex(pd.MultiIndex.from_frame(rounds[["run", "round"]]))
    return pd.Series(in_order.to_numpy(float), rounds.index, name=what)


def with_a_price(rounds: pd.DataFrame, what: str) -> list[str]:
    """The single directions of this cost that have a price in rounds where it has none."""
    lacks, found = spent(rounds, what).isna().to_numpy(), []
    for name in (f"{what.partition('_')[0]}_{way}" for way in WAYS if what in SPENT):
        if name in rounds and (spent(rounds, name).to_numpy()[lacks] > 0).any():
            found.append(name)
    return found


def so_far(table: pd.DataFrame, what: str) -> Measure:
    """A cost as it is called on an axis."""
    words, _, unit = spendable(table)[what].removesuffix(")").partition(" (")
    words = words.capitalize() + " so far" + " / noise power" * what.startswith("energy")
    return users_metric(what)._replace(words=words, unit=unit)


def priced(table: pd.DataFrame) -> pd.DataFrame:
    """For each row, whether going `up` and going `down` have a price. An ideal link has none."""
    cells = table.reindex(columns=["link", "online_uses", *ONE_WAY_COSTS])
    links = cells["link"].map(str).astype(str).where(_has_a_server(table), "")
    return pd.DataFrame(
        {
            way: cells[["online_uses", f"online_uses_{way}"]].notna().any(axis=1)
            | links.str.fullmatch(_BESIDE_AN_IDEAL[way])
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
    lines, served = [], table[_has_a_server(table)]
    cells = served.reindex(columns=["protocol", *COSTS, *ONE_WAY_COSTS])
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


def _has_a_server(table: pd.DataFrame) -> pd.Series:
    """A graph has no downlink, and no channel on which an offline phase could be priced."""
    shapes = table.reindex(columns=["topology"])["topology"]
    return shapes.isna() | (shapes == STAR)


def _price(counts: pd.Series) -> str:
    if counts.isna().all():
        return "never end"
    return f"take {_span(counts)}" + (", or never end" if counts.isna().any() else "")


def _span(counts: pd.Series) -> str:
    least, most = int(counts.min()), int(counts.max())
    return (f"{least:,}" if least == most else f"{least:,} to {most:,}") + " channel uses"
