"""What every report shares: which settings vary, and which runs belong together.

Only seeds are ever averaged. Any other setting that varies lies along x, names a curve, follows
one of those, or splits the runs into panels. Groups are many and small, so they are made with
dicts: pandas takes far longer over each.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from fdjax.config.catalogue import SETTINGS
from fdjax.core import InputError
from fdjax.core.measures import BUDGETS
from fdjax.report import columns, sameness

Value = int | float | str
Curve = tuple[Value, ...]  # the values of the settings in `by`
_Level = TypeVar("_Level", bound=Value)

CURVE = ["protocol", "link"]  # what names a curve, unless `by` says otherwise
DIVERGED = "fdjax.diverged"  # the column that follows the settings
PROTOCOLS = ("IL", "FL", "FD", "HFD", "FLD")  # these and the links come first, in this order
LINKS = ("D-D", "D-A", "A-D", "A-A")
ABSENT = ""  # a setting that does not apply to a run, such as IL's link
UNSET = "unset"  # a setting that applies but was left empty: a value like any other

_LEADERS = (*CURVE, "preset", "channel_uses", "snr_up_db", "optimizer")  # which others follow
# Numbers, beside text such as 10/50 or needed.
_MIXED: tuple[str, ...] = (
    "samples_per_device",
    "local_steps",
    *BUDGETS.values(),
    "distances_m",
    "power_up_dbm",
)
_MIXED += ("cpu_hz", "cycles_per_example")
_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?(e[-+]\d+)?")


class Panel(NamedTuple):
    """Runs that can be compared, and the settings that set them apart from the rest."""

    where: dict[str, Value]
    runs: pd.DataFrame

    @property
    def label(self) -> str:
        """Such as "preset = paper, fading = none"."""
        return describe(self.where)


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


def needs_rounds(asked: str) -> InputError:
    """The error for what a table of runs cannot show."""
    return InputError(
        f"{asked} needs a row a round, and this table has a row a run. "
        "Pass fdjax.load(DIR, rounds=True) or fdjax.run(config).rounds."
    )


def require_runs(table: pd.DataFrame) -> None:
    """Refuse anything but a table with a row a run."""
    if isinstance(table, pd.DataFrame) and ("round" in table or columns.has_devices(table)):
        row = "round" if "round" in table else "device"
        raise InputError(
            f"This table has a row a {row}, and a row a run is needed. "
            f"Pass what fdjax.sweep returns, or fdjax.load(DIR) without {row}s=True."
        )
    require(table, [*CURVE, "seed"])
    require(table, [columns.first_score(table)])


def tidy(table: pd.DataFrame) -> pd.DataFrame:
    """Check a table of runs. Keep its settings (with no gaps), then DIVERGED and its accuracy.

    The functions below take what this one, `with_outcomes` or `settings` returns.
    """
    require_runs(table)
    outcomes = {"accuracy": ("accuracy", columns.numbers(table, "accuracy"))}
    kept = table.drop(columns=columns.added_measures(table, None, "accuracy", ()))
    return with_outcomes(kept, columns.diverged(table), outcomes)


def with_outcomes(
    table: pd.DataFrame,
    diverged: Bool[np.ndarray, " rows"],
    outcomes: Mapping[str, tuple[str, Float[np.ndarray, " rows"]]],
) -> pd.DataFrame:
    """Each run once: its settings, DIVERGED, and a column for each outcome's name and values."""
    runs = settings(table)
    copies = sorted(runs.index[each].tolist() for each in groups(runs, list(runs)).values())
    kept = runs.loc[[members[0] for members in copies]].copy()
    kept[DIVERGED] = diverged[kept.index]
    for column, (name, cells) in outcomes.items():
        values = np.where(diverged, np.nan, cells)
        for members in copies:
            found = {value for value in values[members].tolist() if not math.isnan(value)}
            if len(found) > 1 or len(set(diverged[members])) > 1:
                run = describe(runs.loc[members[0]][[*CURVE, "seed"]])
                what = "accuracies" if name == "accuracy" else f"values of {name}"
                raise InputError(
                    f"The results give two {what} for one run ({run}). "
                    "Drop one, or add a column that tells them apart."
                )
            values[members[0]] = found.pop() if found else np.nan
        kept[column] = values[kept.index]
    return kept


def settings(table: pd.DataFrame) -> pd.DataFrame:
    """A table's settings as plain values, with each gap marked ABSENT or UNSET.

    The index is the position in the table. `sameness` may add settings, and take out repeats.
    """
    own = columns.own_settings(table)
    found = {
        name: [_plain(value, name in CURVE) for value in table[name].tolist()]
        for name in columns.settings(table)
    }
    for name in found.keys() & {*_MIXED, *own}:
        found[name] = [_as_number(value) for value in found[name]]
    owners = components(found, columns.built_in_settings(table))
    parts = list(zip(*(found[name] for name in owners), strict=True))
    for name, column in list(found.items()):
        if name in CURVE or ABSENT not in column:
            continue
        # A component's setting is absent where the component is. Runs with no link may all lack
        # a setting, and a ready-built optimiser has no step size.
        kinds: Sequence[object]
        using: set[object] = set()
        if name in own:
            kinds = parts
            found[name] = found.pop(name)  # so that runs are split by its component first
        elif name == "learning_rate" and "optimizer" in found:
            kinds = found["optimizer"]
        else:
            kinds, using = [link != ABSENT for link in found["link"]], {True}
        pairs = list(zip(kinds, column, strict=True))
        having = using | {kind for kind, value in pairs if value != ABSENT}
        column[:] = [UNSET if value == ABSENT and k in having else value for k, value in pairs]
    runs = sameness.reconciled(found, table)
    runs.attrs = table.attrs | {columns.FOUND: columns.built_in_settings(table)}
    return runs


def mention_differences(table: pd.DataFrame) -> None:
    """Say if runs that seem alike were made with different data, starts or code."""
    if columns.FINGERPRINT in table:
        sameness.mention_variants(settings(table))


def components(runs: pd.DataFrame | Mapping[str, list[Value]], built_in: list[str]) -> list[str]:
    """The built-in settings whose values are names, and so may be users' components."""
    names = [name for name in built_in if name not in _MIXED]
    return [name for name in names if name in CURVE or _has_names(runs[name])]


def lacking(runs: pd.DataFrame, column: str) -> pd.Series:
    """Which runs did not diverge, and yet have no value in this column."""
    return runs[column].isna() & ~runs[DIVERGED]


def rows(runs: pd.DataFrame, names: Sequence[str]) -> list[tuple[Any, ...]]:
    """Each run's values in these columns."""
    return list(zip(*(runs[name].tolist() for name in names), strict=True))


def groups(runs: pd.DataFrame, names: Sequence[str]) -> dict[Any, list[int]]:
    """The positions of the runs with each combination of these settings, in the paper's order."""
    found = defaultdict(list)
    for position, key in enumerate(rows(runs, names) if names else [()] * len(runs)):
        found[key].append(position)
    return {key: found[key] for key in sorted(found, key=lambda key: [*map(_rank, key)])}


def swept(runs: pd.DataFrame, x: str | None = None, by: Sequence[str] = CURVE) -> list[str]:
    """The settings that vary in their own right, apart from the curve's, the seed and x.

    Neither the curve nor x determines one, once the runs are split by those found earlier.
    """
    by_curve = rows(runs, by)
    chosen: list[str] = []
    for name in followers(runs, x, by):
        column = runs[name].tolist()
        axes = [by_curve]
        # A name never follows a number: a line along α must not join two kinds of partition.
        if x is not None and (_has_names(runs[x]) or not _has_names(column)):
            axes.append(rows(runs, [x]))
        if x == "preset":  # which chooses by protocol
            axes.append(rows(runs, ["protocol", x]))
        if name in CURVE:  # these say too much to follow anything unseen
            axes = [[()] * len(runs)]
        parts = [[i for i in part if column[i] != ABSENT] for part in groups(runs, chosen).values()]
        if not all(any(_determines(axis, column, part) for axis in axes) for part in parts):
            chosen.append(name)
    return chosen


def choose_x(runs: pd.DataFrame, x: str | None, by: Sequence[str] = CURVE) -> str:
    """Check x, or pick the swept setting with most values, a numeric one if there is any.

    Where nothing is swept, the last of the curve's settings that applies lies along x.
    """
    if x is not None and x in setting_names(runs):
        return x
    names = swept(runs, by=by)
    if x is not None:
        remedy = f"Choose a swept one: {', '.join(names)}" if names else "None is swept: omit x"
        raise InputError(f"x={x!r} is not a setting of these results. {remedy}.")
    if not names:
        return next((name for name in reversed(by) if levels(runs[name])), by[0])
    values = {name: levels(runs[name]) for name in names}
    return max(names, key=lambda name: (is_numeric(values[name]), len(values[name])))


def panels(runs: pd.DataFrame, x: str | None, by: Sequence[str] = CURVE) -> list[Panel]:
    """Split the runs until those with the same curve and x differ by seed alone.

    A run joins every panel that agrees with the settings it has, so IL appears at each SNR.
    """
    names = swept(runs, x, by)
    members = groups(runs, names)
    gaps = {tuple(value == ABSENT for value in key) for key in members}
    agreeing = {
        key: {tuple(ABSENT if g else v for g, v in zip(gap, key, strict=True)) for gap in gaps}
        for key in members
    }
    guests = {other for key in members for other in agreeing[key] if other != key}
    return [
        Panel(
            dict(zip(names, key, strict=True)),
            runs.iloc[sorted(at for other in agreeing[key] for at in members.get(other, ()))],
        )
        for key in members
        if key not in guests
    ]


def followers(runs: pd.DataFrame, x: str | None, by: Sequence[str] = CURVE) -> list[str]:
    """The settings that vary, apart from x and the curve's. In a panel, they follow those."""
    values = dict(zip(runs.columns, runs.to_numpy().T, strict=True))
    names = [name for name in setting_names(runs) if name not in (*by, "seed", x)]
    varying = [name for name in names if len(set(values[name]) - {ABSENT}) > 1]
    return [n for n in _LEADERS if n in varying] + [n for n in varying if n not in _LEADERS]


def levels(column: Iterable[_Level]) -> list[_Level]:
    """The values that a setting takes: numbers upward, the paper's names, then other text."""
    return sorted({value for value in column if value != ABSENT}, key=_rank)


def is_numeric(values: Sequence[Value]) -> bool:
    """Whether the values have a place on a number line."""
    return all(not isinstance(value, str) and math.isfinite(value) for value in values)


def describe(settings: dict[str, Value] | pd.Series) -> str:
    """Settings as text, such as "preset = paper, fading = none"."""
    return ", ".join(f"{n} = {spelt(str(n), v)}" for n, v in settings.items() if v != ABSENT)


def spelt(setting: str, value: Value) -> str:
    """A value as text. A setting that was left empty may have a word for that, such as "all"."""
    has_word = value == UNSET and setting in SETTINGS
    return (SETTINGS[setting].kind.unset or UNSET) if has_word else str(value)


def setting_names(runs: pd.DataFrame) -> list[str]:
    """The columns that `tidy` puts before the outcomes."""
    names = list(runs)
    return names[: names.index(DIVERGED)] if DIVERGED in names else names


def _determines(axis: Sequence[object], column: Sequence[Value], part: Sequence[int]) -> bool:
    return len({axis[i] for i in part}) == len({(axis[i], column[i]) for i in part})


def _has_names(column: Iterable[Value]) -> bool:
    return any(isinstance(value, str) for value in set(column) - {ABSENT, UNSET})


def _rank(value: Value) -> tuple[int, float, str]:
    known = ("paper", *PROTOCOLS, *LINKS)
    if isinstance(value, str):
        return 1, known.index(value) if value in known else len(known), value
    return 0, value, ""


def _plain(value: object, as_text: bool) -> Value:
    """A Python number or text, the same whether the table came from a sweep or a CSV file."""
    if pd.isna(value) is True:
        return ABSENT
    if as_text or isinstance(value, str | bool | np.bool_) or not isinstance(value, Real):
        return str(value)
    number: Any = value
    return int(number) if float(number).is_integer() else float(number)


def _as_number(value: Value) -> Value:
    """Undo what a CSV file does to the numbers in a column that also holds text."""
    is_number = isinstance(value, str) and _NUMBER.fullmatch(value)
    return _plain(float(value), False) if is_number else value
