"""What every report shares: which settings vary, and which runs belong together.

Only seeds are ever averaged. Any other setting that varies lies along x, names a curve, follows
one of those, or splits the runs into panels. Groups are many and small, so they are made with
dicts: pandas takes far longer over each.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdjax.errors import InputError
from fdjax.report.intervals import Estimate, estimate

Value = int | float | str
Curve = tuple[str, str]  # protocol, link

CURVE = ["protocol", "link"]
PAPER_PROTOCOLS = ("IL", "FL", "FD", "HFD")
PROTOCOLS = (*PAPER_PROTOCOLS, "FLD")
LINKS = ("D-D", "D-A", "A-D", "A-A")
ABSENT = ""  # a setting that does not apply to a run, such as IL's link
UNSET = "unset"  # a setting that applies but was left empty: a value like any other

_LEADERS = ("preset", "channel_uses", "snr_up_db", "optimizer")  # settings that others follow


class Panel(NamedTuple):
    """Runs that can be compared, and the settings that set them apart from the rest."""

    label: str
    runs: pd.DataFrame


def require(table: pd.DataFrame, columns: Sequence[str]) -> None:
    """Refuse anything but a table with these columns and some rows."""
    remedy = "Pass what fdjax.sweep or fdjax.load returns, with all its columns."
    if not isinstance(table, pd.DataFrame):
        kind = type(table).__name__
        raise InputError(f"The results must be a pandas DataFrame, not {kind}. {remedy}")
    if missing := [name for name in columns if name not in table]:
        raise InputError(f"The results have no column {', '.join(missing)}. {remedy}")
    if table.empty:
        raise InputError("The results have no rows. Run a sweep, or widen the selection.")


def tidy(table: pd.DataFrame) -> pd.DataFrame:
    """Check a results table, and keep its settings (with no gaps) and its accuracy.

    The functions below take what this one or `settings` returns.
    """
    if isinstance(table, pd.DataFrame) and "round" in table:
        raise InputError(
            "This table has a row a round, and a row a run is needed. "
            "Pass what fdjax.sweep returns, or fdjax.load(DIR) without rounds=True."
        )
    require(table, [*CURVE, "seed", "accuracy"])
    runs = settings(table)
    keys = rows(runs, list(runs))
    accuracy = _accuracy(table).to_numpy()
    first: dict[tuple[Value, ...], int] = {}
    for index, key in enumerate(keys):
        earlier = first.setdefault(key, index)
        if earlier != index and not np.array_equal(accuracy[earlier], accuracy[index], True):
            run = describe(runs.iloc[index][[*CURVE, "seed"]])
            raise InputError(
                f"The results give two accuracies for one run ({run}). "
                "Drop one, or add a column that tells them apart."
            )
    return runs.assign(accuracy=accuracy).iloc[list(first.values())]


def settings(table: pd.DataFrame) -> pd.DataFrame:
    """A table's settings as plain values, with each gap marked ABSENT or UNSET."""
    columns = {
        name: [_plain(value, name in CURVE) for value in table[name].tolist()]
        for name in _setting_names(table)
    }
    for name, column in columns.items():
        if name in CURVE or ABSENT not in column:
            continue
        # Runs with no link may all lack a setting, and a ready-built optimiser has no step size.
        using: set[Value]
        if name == "learning_rate" and "optimizer" in columns:
            kinds, using = columns["optimizer"], set()
        else:
            kinds, using = [link != ABSENT for link in columns["link"]], {True}
        pairs = list(zip(kinds, column, strict=True))
        having = using | {kind for kind, value in pairs if value != ABSENT}
        column[:] = [UNSET if value == ABSENT and k in having else value for k, value in pairs]
    return pd.DataFrame(columns, dtype=object)


def rows(runs: pd.DataFrame, names: Sequence[str]) -> list[tuple[Any, ...]]:
    """Each run's values in these columns."""
    return list(zip(*(runs[name].tolist() for name in names), strict=True))


def groups(runs: pd.DataFrame, names: Sequence[str]) -> dict[Any, list[int]]:
    """The positions of the runs with each combination of these settings, in the paper's order."""
    found = defaultdict(list)
    for position, key in enumerate(rows(runs, names) if names else [()] * len(runs)):
        found[key].append(position)
    return {key: found[key] for key in sorted(found, key=lambda key: [*map(_rank, key)])}


def swept(runs: pd.DataFrame) -> list[str]:
    """The settings that vary in their own right, apart from protocol, link and seed."""
    return _splitters(runs, None)


def choose_x(runs: pd.DataFrame, x: str | None) -> str:
    """Check x, or pick the swept setting with most values, a numeric one if there is any.

    Where nothing is swept, the links (or failing that, the protocols) lie along x.
    """
    if x is not None and x in _setting_names(runs):
        return x
    names = swept(runs)
    if x is not None:
        remedy = f"Choose a swept one: {', '.join(names)}" if names else "None is swept: omit x"
        raise InputError(f"x={x!r} is not a setting of these results. {remedy}.")
    if not names:
        return "link" if levels(runs["link"]) else "protocol"
    values = {name: levels(runs[name]) for name in names}
    return max(names, key=lambda name: (is_numeric(values[name]), len(values[name])))


def panels(runs: pd.DataFrame, x: str | None) -> list[Panel]:
    """Split the runs until those with the same protocol, link and x differ by seed alone.

    A run joins every panel that agrees with the settings it has, so IL appears at each SNR.
    """
    names = _splitters(runs, x)
    members = groups(runs, names)
    gaps = {tuple(value == ABSENT for value in key) for key in members}
    agreeing = {
        key: {tuple(ABSENT if g else v for g, v in zip(gap, key, strict=True)) for gap in gaps}
        for key in members
    }
    guests = {other for key in members for other in agreeing[key] if other != key}
    return [
        Panel(
            describe(dict(zip(names, key, strict=True))),
            runs.iloc[sorted(at for other in agreeing[key] for at in members.get(other, ()))],
        )
        for key in members
        if key not in guests
    ]


def curves(runs: pd.DataFrame, x: str) -> dict[Curve, dict[Value, Estimate]]:
    """A panel's accuracy in percent, by (protocol, link) and then by x, in the paper's order.

    A curve to which x does not apply has one entry, at ABSENT.
    """
    percent = 100 * runs["accuracy"].to_numpy()
    found: dict[Curve, dict[Value, Estimate]] = {}
    for (protocol, link, at), members in groups(runs, [*CURVE, x]).items():
        found.setdefault((protocol, link), {})[at] = estimate(percent[members])
    return found


def seeds_note(parts: Iterable[Panel], x: str | None) -> str:
    """A sentence on how many seeds were run for each point of these panels."""
    keys = CURVE if x is None else [*CURVE, x]
    counts = [count for panel in parts for count in Counter(rows(panel.runs, keys)).values()]
    fewest, most = min(counts), max(counts)
    if most == 1:
        return "One seed."
    return (
        f"Means and 95% t intervals over {most if fewest == most else f'{fewest} to {most}'} seeds."
    )


def followers(runs: pd.DataFrame, x: str | None) -> list[str]:
    """The settings that vary, apart from x. In a panel, they follow x, protocol or link."""
    columns = dict(zip(runs.columns, runs.to_numpy().T, strict=True))
    names = [name for name in _setting_names(runs) if name not in (*CURVE, "seed", x)]
    varying = [name for name in names if len(set(columns[name]) - {ABSENT}) > 1]
    return [n for n in _LEADERS if n in varying] + [n for n in varying if n not in _LEADERS]


def levels(column: Iterable[Any]) -> list[Any]:
    """The values that a setting takes: numbers upward, the paper's names, then other text."""
    return sorted(set(column) - {ABSENT}, key=_rank)


def is_numeric(values: Sequence[Value]) -> bool:
    """Whether the values have a place on a number line."""
    return all(not isinstance(value, str) and math.isfinite(value) for value in values)


def describe(settings: dict[str, Value] | pd.Series) -> str:
    """Settings as text, such as "preset = paper, fading = none"."""
    return ", ".join(f"{name} = {value}" for name, value in settings.items() if value != ABSENT)


def _setting_names(table: pd.DataFrame) -> list[str]:
    outcomes = ("run", "accuracy", "status", "offline_values", "offline_uses", "online_uses")
    return [name for name in table if name not in outcomes]


def _splitters(runs: pd.DataFrame, x: str | None) -> list[str]:
    """The settings that neither the curve nor x determines, once split by those found earlier."""
    by_curve = rows(runs, CURVE)
    chosen: list[str] = []
    for name in followers(runs, x):
        column = runs[name].tolist()
        axes = [by_curve]
        # A name never follows a number: a line along α must not join two kinds of partition.
        if x is not None and (_has_names(runs[x]) or not _has_names(column)):
            axes.append(rows(runs, [x]))
        if x == "preset":  # which chooses by protocol
            axes.append(rows(runs, ["protocol", x]))
        parts = [[i for i in part if column[i] != ABSENT] for part in groups(runs, chosen).values()]
        if not all(any(_determines(axis, column, part) for axis in axes) for part in parts):
            chosen.append(name)
    return chosen


def _determines(axis: Sequence[Any], column: Sequence[Value], part: Sequence[int]) -> bool:
    return len({axis[i] for i in part}) == len({(axis[i], column[i]) for i in part})


def _has_names(column: Iterable[Value]) -> bool:
    return any(isinstance(value, str) for value in set(column) - {ABSENT, UNSET})


def _rank(value: Value) -> tuple[int, float, str]:
    known = ("paper", *PROTOCOLS, *LINKS)
    if isinstance(value, str):
        return 1, known.index(value) if value in known else len(known), value
    return 0, value, ""


def _plain(value: Any, as_text: bool) -> Value:
    """A Python number or text, the same whether the table came from a sweep or a CSV file."""
    if pd.isna(value) is True:
        return ABSENT
    if as_text or isinstance(value, str | bool | np.bool_) or not isinstance(value, Real):
        return str(value)
    number: Any = value
    return int(number) if float(number).is_integer() else float(number)


def _accuracy(table: pd.DataFrame) -> pd.Series:
    accuracy = pd.to_numeric(table["accuracy"], errors="coerce").astype(float)
    wrong = table["accuracy"].notna() & ~accuracy.between(0, 1)
    if wrong.any():
        raise InputError(
            f"The results hold the accuracy {table['accuracy'][wrong].iloc[0]}. "
            "Give a fraction from 0 to 1, or leave it empty for a run that diverged."
        )
    return accuracy.mask(table["status"].isin(["diverged"])) if "status" in table else accuracy
