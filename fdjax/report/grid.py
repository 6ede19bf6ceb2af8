"""What every report shares: which settings vary, which runs belong together, and intervals.

Only seeds are ever averaged. Any other setting that varies lies along x, names a curve, follows
one of those, or splits the runs into panels.
"""

import math
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from fdjax.errors import InputError

Value = int | float | str

CURVE = ["protocol", "link"]
PROTOCOLS = ("IL", "FL", "FD", "HFD")
LINKS = ("D-D", "D-A", "A-D", "A-A")
ABSENT = ""  # a setting that does not apply to a run, such as IL's link
UNSET = "unset"  # a setting that applies but was left empty: a value like any other

_LEADERS = ("preset", "channel_uses", "snr_up_db")  # settings that others follow


class Estimate(NamedTuple):
    """A mean over seeds, and the half-width of its 95% t interval (NaN below two seeds)."""

    mean: float
    half_width: float
    seeds: int
    diverged: int


class Panel(NamedTuple):
    """Runs that can be compared, and the settings that set them apart from the rest."""

    label: str
    runs: pd.DataFrame


def estimate(samples: pd.Series) -> Estimate:
    """Summarise one number a seed. NaN stands for a diverged run, and is left out."""
    finite = samples.dropna().to_numpy(float)
    count = len(finite)
    mean = finite.mean() if count else math.nan
    error = finite.std(ddof=1) / math.sqrt(count) if count > 1 else math.nan
    return Estimate(
        float(mean), float(stdtrit(count - 1, 0.975) * error), count, len(samples) - count
    )


def tidy(table: pd.DataFrame) -> pd.DataFrame:
    """Check a results table, and keep its settings (with no gaps) and its accuracy.

    The other functions of this module take what this one returns.
    """
    needed = [*CURVE, "seed", "accuracy"]
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"The results must be a pandas DataFrame, not {type(table).__name__}. "
            "Pass what fdjax.sweep returns, or read results.csv with pandas."
        )
    if missing := [name for name in needed if name not in table]:
        raise InputError(
            f"The results have no column {', '.join(missing)}. "
            "Pass what fdjax.sweep returns, or the whole of results.csv."
        )
    if table.empty:
        raise InputError("The results have no rows. Run a sweep, or widen the selection.")

    table = table.reset_index(drop=True)
    runs = pd.DataFrame({name: _plain_column(table[name]) for name in _settings(table)})
    unlinked = runs["link"] == ABSENT
    for name in runs.columns.difference(CURVE):
        empty = runs[name] == ABSENT
        inapplicable = unlinked & empty[unlinked].all()
        runs.loc[empty & ~inapplicable, name] = UNSET
    runs["accuracy"] = _accuracy(table)

    runs = runs.drop_duplicates()
    if (repeated := runs[runs.duplicated(_settings(runs))]).size:
        run = describe(repeated.iloc[0][[*CURVE, "seed"]])
        raise InputError(
            f"The results give two accuracies for one run ({run}). "
            "Drop one, or add a column that tells them apart."
        )
    return runs


def swept(runs: pd.DataFrame) -> list[str]:
    """The settings that vary in their own right, apart from protocol, link and seed."""
    return _splitters(runs, [CURVE])


def choose_x(runs: pd.DataFrame, x: str | None) -> str:
    """Check x, or pick the swept setting with most values, a numeric one if there is any.

    Where nothing is swept, the links (or failing that, the protocols) lie along x.
    """
    names = swept(runs)
    if x is None:
        if not names:
            return "link" if levels(runs["link"]) else "protocol"
        values = {name: levels(runs[name]) for name in names}
        return max(names, key=lambda name: (is_numeric(values[name]), len(values[name])))
    if x not in _settings(runs):
        remedy = f"Choose a swept one: {', '.join(names)}" if names else "None is swept: omit x"
        raise InputError(f"x={x!r} is not a setting of these results. {remedy}.")
    return x


def panels(runs: pd.DataFrame, x: str) -> list[Panel]:
    """Split the runs until those with the same protocol, link and x differ by seed alone.

    A run joins every panel that agrees with the settings it has, so IL appears at each SNR.
    """
    names = _splitters(runs, [CURVE, [x]], apart_from=x)
    if not names:
        return [Panel("", runs)]
    keys = set(runs[names].itertuples(index=False, name=None))
    found = []
    for key in sorted(keys, key=lambda key: [_rank(value) for value in key]):
        if not any(other != key and _fits(key, other) for other in keys):
            member = [_fits(own, key) for own in runs[names].itertuples(index=False)]
            found.append(Panel(describe(dict(zip(names, key, strict=True))), runs[member]))
    return found


def curves(runs: pd.DataFrame, x: str) -> dict[tuple[str, str], dict[Value, Estimate]]:
    """A panel's accuracy in percent, by (protocol, link) and then by x, in the paper's order.

    A curve to which x does not apply has one entry, at ABSENT.
    """
    found = {}
    for curve, members in runs.groupby(CURVE, sort=False):
        points = dict(list(members["accuracy"].groupby(members[x], sort=False)))
        found[curve] = {at: estimate(100 * points[at]) for at in sorted(points, key=_rank)}
    return dict(sorted(found.items(), key=lambda item: [_rank(name) for name in item[0]]))


def seeds_note(parts: Iterable[Panel], x: str) -> str:
    """A sentence on how many seeds were run for each point of these panels."""
    keys = list(dict.fromkeys([*CURVE, x]))
    counts = pd.concat([panel.runs.groupby(keys, sort=False).size() for panel in parts])
    fewest, most = counts.min(), counts.max()
    if most == 1:
        return "One seed."
    return (
        f"Means and 95% t intervals over {most if fewest == most else f'{fewest} to {most}'} seeds."
    )


def followers(runs: pd.DataFrame, x: str) -> list[str]:
    """The settings that still vary within a panel, since they follow x, protocol or link."""
    return [name for name in _candidates(runs) if name != x and len(levels(runs[name])) > 1]


def levels(column: Iterable[Any]) -> list[Any]:
    """The values that a setting takes: numbers upward, the paper's names, then other text."""
    return sorted(set(column) - {ABSENT}, key=_rank)


def is_numeric(values: Sequence[Value]) -> bool:
    """Whether the values have a place on a number line."""
    return all(not isinstance(value, str) and math.isfinite(value) for value in values)


def describe(settings: dict[str, Value] | pd.Series) -> str:
    """Settings as text, such as "preset = paper, fading = none"."""
    return ", ".join(f"{name} = {value}" for name, value in settings.items() if value != ABSENT)


def _settings(table: pd.DataFrame) -> list[str]:
    outcomes = ("run", "accuracy", "status")
    return [name for name in table if name not in outcomes and not str(name).startswith("offline_")]


def _candidates(runs: pd.DataFrame) -> list[str]:
    names = [name for name in _settings(runs) if name not in (*CURVE, "seed")]
    return [name for name in _LEADERS if name in names] + [n for n in names if n not in _LEADERS]


def _splitters(runs: pd.DataFrame, axes: list[list[str]], apart_from: str = "") -> list[str]:
    """The settings that no axis determines, once the runs are split by those found earlier."""
    chosen: list[str] = []
    for name in _candidates(runs):
        if name == apart_from or len(levels(runs[name])) < 2:
            continue
        having = runs[runs[name] != ABSENT]
        parts = [part for _, part in having.groupby(chosen, sort=False)] if chosen else [having]
        if not all(any(_determines(part, axis, name) for axis in axes) for part in parts):
            chosen.append(name)
    return chosen


def _determines(runs: pd.DataFrame, columns: list[str], name: str) -> bool:
    return bool(runs.groupby(columns, sort=False)[name].nunique().max() == 1)


def _fits(own: Sequence[Value], key: Sequence[Value]) -> bool:
    return all(mine in (ABSENT, wanted) for mine, wanted in zip(own, key, strict=True))


def _rank(value: Value) -> tuple[int, float, str]:
    known = ("paper", *PROTOCOLS, *LINKS)
    if isinstance(value, str):
        return 1, known.index(value) if value in known else len(known), value
    return 0, value, ""


def _plain_column(column: pd.Series) -> pd.Series:
    """Python numbers and text, the same whether the table came from a sweep or a CSV file."""

    def plain(value: Any) -> Value:
        if pd.isna(value) is True:
            return ABSENT
        if (
            column.name in CURVE
            or isinstance(value, bool | np.bool_)
            or not isinstance(value, Real)
        ):
            return str(value)
        number: Any = value
        return int(number) if float(number).is_integer() else float(number)

    return pd.Series([plain(value) for value in column], dtype=object)


def _accuracy(table: pd.DataFrame) -> pd.Series:
    accuracy = pd.to_numeric(table["accuracy"], errors="coerce").astype(float)
    wrong = table["accuracy"].notna() & ~accuracy.between(0, 1)
    if wrong.any():
        raise InputError(
            f"The results hold the accuracy {table['accuracy'][wrong].iloc[0]}. "
            "Give a fraction from 0 to 1, or leave it empty for a run that diverged."
        )
    return accuracy.mask(table["status"].isin(["diverged"])) if "status" in table else accuracy
