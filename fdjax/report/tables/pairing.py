"""The difference between two schemes, paired by seed."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdjax.config.catalogue import SETTINGS
from fdjax.config.presets import PRESETS, defaults
from fdjax.core import InputError
from fdjax.core.measures import Measure
from fdjax.report import columns, grid, view
from fdjax.report.intervals import Estimate, estimate
from fdjax.report.naming import Names, Renaming
from fdjax.report.spending import MARK, footnote
from fdjax.report.tables.schemes import Scheme, find_scheme, listed
from fdjax.report.tables.summary import number_format
from fdjax.report.tables.writing import Sheet, Table
from fdjax.report.view import By, View, Y


class _Point(NamedTuple):
    """Values of the shared settings, and the two schemes' runs there, seed by seed."""

    at: tuple[grid.Value, ...]
    first: pd.DataFrame
    second: pd.DataFrame


def compare(
    table: pd.DataFrame,
    first: object,
    second: object,
    *,
    y: str = columns.FIRST_SCORE,
    by: By = None,
    names: Renaming | None = None,
    take: str | None = None,
) -> Table:
    """The first scheme's `y` minus the second's, paired by seed, with its 95% t interval.

    A scheme is a protocol's name, or settings such as {"protocol": "FL", "link": "A-A"} or
    "FL,link=A-A". There is a row for each point of the other settings at which both were run.
    A pair in which a run diverged is left out and counted. With `by`, a scheme is a value of those
    settings, as in `compare(table, "Mine", "optimal", by="power_control")`. `y`, `names` and
    `take` are as in `plot`.

    Print the result, or take its `text("markdown")` or `text("latex", caption=..., label=...)`.
    Its `numbers` are a DataFrame, in which accuracies are fractions.

    >>> import fdjax, pandas as pd
    >>> table = pd.DataFrame({"protocol": ["FD"] * 3 + ["FL"] * 3, "link": "A-A"})
    >>> table["seed"], table["accuracy"] = [0, 1, 2] * 2, [0.71, 0.82, 0.63, 0.66, 0.76, 0.56]
    >>> fdjax.compare(table, "FD", "FL").numbers.round(3)
       first  second  difference    low   high  pairs  diverged
    0   0.72    0.66        0.06  0.035  0.085      3         0
    """
    seen = view.of_runs(table, None, y, by, take)
    schemes = (find_scheme(seen.runs, each, seen.by if by else ()) for each in (first, second))
    one, other, shared = _aligned(*schemes)
    points = list(_points(one, other, shared))
    if not points:
        raise InputError(
            f"{one.name} and {other.name} were never run with the same "
            f"{', '.join([*shared, 'seed'])}. Sweep both over one grid."
        )
    shown = dict.fromkeys([*shared, "protocol", *one.settings, *other.settings])
    words = Names(seen.runs, seen.by, names, shown, [seen.measures[Y]])
    for at, name in reversed(list(enumerate(shared))):
        points.sort(key=lambda point: words.rank(name, point.at[at]))
    statistics, rows = zip(*(_difference(point, seen.measures[Y]) for point in points), strict=True)
    places = pd.DataFrame([point.at for point in points], columns=shared)
    numbers = pd.concat([places, pd.DataFrame(statistics)], axis=1)
    sheets = (
        _sheet(seen, (one, other), shared, list(zip(points, rows, strict=True)), each)
        for each in (words, words.worded())
    )
    return Table(numbers, *sheets)


def _sheet(
    seen: View,
    schemes: tuple[Scheme, Scheme],
    shared: list[str],
    rows: list[tuple[_Point, list[str]]],
    names: Names,
) -> Sheet:
    sides = [pd.concat([p.first for p, _ in rows]), pd.concat([p.second for p, _ in rows])]
    paired, free = pd.concat(sides), columns.uncharged(seen.table).to_numpy()
    heads, (one, other) = zip(*(scheme.called(names) for scheme in schemes), strict=True)
    if heads[0] == heads[1] or not all(heads):
        heads = (one, other) if names.in_words else ("first", "second")
    marked = [head + MARK * any(free[side.index]) for head, side in zip(heads, sides, strict=True)]
    ends = map(names.word, ["difference", "95% interval", "pairs"])
    top = [*map(names.heading, shared), *marked, *ends]
    cells = [[*map(names.value, shared, point.at), *row] for point, row in rows]

    y = names.measure(seen.measures[Y])
    caption = f"{y.label}: {one} minus {other}, paired by seed."
    caption += " Less is better." * y.less_is_better + seen.note
    if alone := len(schemes[0].runs.index.union(schemes[1].runs.index).difference(paired.index)):
        caption += f" Runs left out for want of a partner: {alone}."
    users = names.in_footnote(paired)
    if names.by != grid.CURVE:
        users = [head for head, side in zip(heads, sides, strict=True) for _ in side.index]
    return Sheet(caption, [top, *cells], len(shared), footnote(users, free[paired.index]))


def _aligned(one: Scheme, other: Scheme) -> tuple[Scheme, Scheme, list[str]]:
    """The schemes, named by all that sets them apart, and the settings whose values they share."""
    both, shared = pd.concat([one.runs, other.runs]), []
    names = ["protocol", "link", *grid.followers(both, None)]
    for name in names:
        ours, theirs = set(grid.levels(one.runs[name])), set(grid.levels(other.runs[name]))
        is_named = name in one.settings or name in other.settings
        if len(ours | theirs) < 2 or (not is_named and _is_implied(both, name)):
            continue
        if not ours or not theirs or (ours & theirs and not is_named):
            shared.append(name)
        else:
            one, other = _pinned(one, name), _pinned(other, name)
    if one.runs.index.equals(other.runs.index):
        raise InputError(f"Both schemes are the runs of {one.name}. Name two that differ.")
    return one, other, shared


def _pinned(scheme: Scheme, name: str) -> Scheme:
    """The scheme with its one value of a setting on which it cannot be paired."""
    value, *more = grid.levels(scheme.runs[name])
    if more:
        given = ",".join(f"{n}={v}" for n, v in (scheme.settings | {name: value}).items())
        raise InputError(
            f"{scheme.name} is ambiguous: its runs have {name} {listed(scheme.runs, name)}. "
            f"Choose one, as in {given}."
        )
    return scheme._replace(settings=scheme.settings | {name: value})


def _is_implied(runs: pd.DataFrame, name: str) -> bool:
    """Whether each run has the value that follows from its uplink, or its preset and protocol."""
    if name in (*grid.CURVE, "preset") or name not in columns.built_in_settings(runs):
        return False
    runs = runs[runs[name] != grid.ABSENT]
    if name == "channel_uses_down" and "channel_uses" in runs:
        return bool((runs[name] == runs["channel_uses"]).all())
    if name == "snr_down_db" and "snr_up_db" in runs:
        up, down = columns.floats(runs["snr_up_db"]), columns.floats(runs[name])
        return bool(((down == up + 10) | (up.isna() & down.isna())).all())  # a cell has neither
    if "preset" not in runs or not set(runs["preset"]) <= PRESETS.keys():
        return False
    for preset, protocol, value in set(grid.rows(runs, ["preset", "protocol", name])):
        implied = defaults(preset, protocol).get(name, SETTINGS[name].default)
        if value != (grid.UNSET if implied is None else implied):
            return False
    return True


def _points(one: Scheme, other: Scheme, shared: list[str]) -> Iterator[_Point]:
    """A run agrees with any value of a setting that does not apply to it, as T does not to IL."""
    ours, theirs = grid.groups(one.runs, shared), grid.groups(other.runs, shared)
    for here, there in product(ours, theirs):
        values = list(zip(here, there, strict=True))
        if all(a == b or grid.ABSENT in (a, b) for a, b in values):
            first, second = one.runs.iloc[ours[here]], other.runs.iloc[theirs[there]]
            first, second = _with_seeds_of(first, second), _with_seeds_of(second, first)
            if len(first):
                yield _Point(tuple(b if a == grid.ABSENT else a for a, b in values), first, second)


def _with_seeds_of(runs: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    return runs[runs["seed"].isin(others["seed"])].sort_values("seed")


def _difference(point: _Point, y: Measure) -> tuple[dict[str, float], list[str]]:
    """A point's numbers and their text, over the pairs in which both runs have a value."""
    ours, theirs = point.first[Y].to_numpy(float), point.second[Y].to_numpy(float)
    whole = ~np.isnan(ours - theirs)
    gap = estimate((ours - theirs)[whole])
    diverged = int((point.first[grid.DIVERGED].to_numpy() | point.second[grid.DIVERGED]).sum())
    means = {"first": estimate(ours[whole]).mean, "second": estimate(theirs[whole]).mean}
    low, high = gap.mean - gap.half_width, gap.mean + gap.half_width
    signed = {"difference": gap.mean, "low": low, "high": high}

    scale, form = columns.scale(y), number_format([gap], y)
    first, second = (_mean(scale * value, form, y) for value in means.values())
    difference, *ends = (f"{scale * value:+{form}}" for value in signed.values())
    figures = [first, second, difference] if gap.seeds else ["-"] * 3
    lost = {"diverged": diverged, "with no value": len(ours) - gap.seeds - diverged}
    pairs = str(gap.seeds) + "".join(f" ({count} {why})" for why, count in lost.items() if count)
    row = [*figures, " to ".join(ends) if gap.seeds > 1 else "-", pairs]
    return means | signed | {"pairs": gap.seeds, "diverged": diverged}, row


def _mean(value: float, form: str, y: Measure) -> str:
    """A mean in its difference's form, unless it is so small that this would hide it."""
    is_hidden = y.unit != "%" and 0 < abs(value) < 0.01 and len(f"{value:{form}}".lstrip("-0.")) < 2
    return f"{value:{number_format([Estimate(value, 0, 1, 0)], y) if is_hidden else form}}"
