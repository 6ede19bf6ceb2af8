"""What each of a table's columns is for, in whatever form it was saved."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace

from fdjax.core import InputError, tell
from fdjax.data.labels import is_number, tidy
from fdjax.data.readers.tables.forms import TableOptions
from fdjax.data.readers.tables.text import western
from fdjax.data.targets import REGRESSION

LABEL_NAMES = ("label", "labels", "class", "target")
TARGET_NAMES = ("label", "labels", "target", "targets")
LABEL_LIKE = re.compile(r"(.*[_ -])?labels?")

_INDEX_NAMES = re.compile(r"id|index|unnamed: 0(\.\d+)*")  # pandas adds one each time it saves


@dataclass(frozen=True)
class Columns:
    """A table's columns, counted from 0. `names` is empty if it has no header.

    `labels` is one column of classes or, if they `are_real`, any number of columns of targets.
    `categories` has the name of each categorical feature, by its place, and the codes that stand
    for its words while files are read. A data set's files share it, and the first finds the places.
    """

    width: int
    names: list[str]
    features: list[int]
    labels: Sequence[int] = ()
    device: int | None = None
    dropped: Sequence[int] = ()
    blank: Sequence[int] = ()
    categories: dict[int, tuple[str, dict[str, int]]] = field(default_factory=dict)
    is_first: bool = False
    are_real: bool = False

    @property
    def targets(self) -> list[int]:
        """The columns of labels that are read as numbers, as features are."""
        return list(self.labels) if self.are_real else []

    @property
    def target_names(self) -> tuple[str, ...]:
        """What a data set calls its targets."""
        return tuple((self.names and self.names[c]) or f"column {c + 1}" for c in self.targets)

    def describe(self, column: int) -> str:
        """A column as messages name it."""
        return f"column {column + 1}" + (f" ({self.names[column][:30]!r})" if self.names else "")


def column_name(cell: object) -> str:
    """A name without the differences that do not count, such as letter case."""
    return tidy(western(str(cell))).casefold()


def choose_columns(
    names: list[str],
    samples: list[list[str]],
    options: TableOptions,
    place: str,
    like: Columns | None = None,
    classes: Collection[int] = (),
) -> Columns:
    """The part that each column plays, from its name and its first cells.

    A further file of a data set drops the same columns as the first, `like`, and may lack them.
    `classes` are the columns that the file itself marks as labels. They are never features.
    """
    width = len(samples)
    if like:
        dropped = _same(like.dropped, like, names)
        devices = _same([] if like.device is None else [like.device], like, names)
    else:
        dropped = to_drop(options, names, width, place)
        wanted = options.device_column
        devices = [] if wanted is None else [_given(wanted, "device_column", names, width, place)]
    aside = {*dropped, *devices}
    # pandas and R write the row index first, under no name.
    index = {c for c, x in enumerate(names) if _INDEX_NAMES.fullmatch(x) or (c, x) == (0, "")}
    are_real = options.task == REGRESSION
    if options.label_column is not None:
        labels = _named_as_labels(like, names) or _labels(options, names, width, place)
    elif are_real:
        labels = [_find_target(names, width, aside | index, place)]
    else:
        labels = [_find_label(names, samples, aside | index, classes, place, quiet=bool(like))]
    if both := set(labels) & set(dropped):
        raise InputError(
            f"{place}: column {min(both) + 1} is in both label_column and drop_columns. Change one."
        )
    if are_real and set(labels) & set(devices):
        raise InputError(f"{place}: the device_column cannot be a target too. Change label_column.")
    free = [c for c in range(width) if c not in labels and c not in aside]
    blank = [c for c in free if not (names and names[c]) and not any(samples[c])]
    features = sorted(set(free) - {*blank, *index, *classes})
    if not features:
        raise InputError(f"{place}: has no column beside the labels. Add the features.")
    device, categories = next(iter(devices), None), like.categories if like else {}
    roles = (features, labels, device, dropped, blank)
    return Columns(width, names, *roles, categories, not like, are_real)


def matched(columns: Columns, like: Columns | None, source: str) -> Columns:
    """The columns with their features in the order of the first file's, if both have names."""
    if not (like and like.names and columns.names):
        return columns
    wanted, names = ([x.names[column] for column in x.features] for x in (like, columns))
    if names == wanted:
        return columns
    at = dict(zip(names, columns.features, strict=True))
    if sorted(names) != sorted(wanted) or len(at) < len(names):
        odd = sorted(set(names) ^ set(wanted))[:5] or "those whose names repeat"
        raise InputError(
            f"{source}: its columns differ from those of the first training file in {odd}. "
            "Give both the same header."
        )
    return replace(columns, features=[at[name] for name in wanted])


def to_drop(options: TableOptions, names: list[str], width: int, place: str) -> list[int]:
    """The columns in `drop_columns`."""
    several = listed(options.drop_columns, names)
    return sorted({_given(each, "drop_columns", names, width, place) for each in several})


def listed(given: object, names: Collection[str] = ()) -> list[object]:
    """The columns that a setting lists. In text a + joins them, unless all of it is one's name."""
    if isinstance(given, str):
        return [given] if column_name(given) in names else [*given.split("+")]
    return [*given] if isinstance(given, Iterable) else [given] * (given is not None)


def _labels(options: TableOptions, names: list[str], width: int, place: str) -> list[int]:
    several = listed(options.label_column, names)
    labels = [_given(each, "label_column", names, width, place) for each in several]
    if not labels or len(set(labels)) < len(labels):
        raise InputError(f"{place}: label_column is {options.label_column!r}. Name each once.")
    if len(labels) > 1 and options.task != REGRESSION:
        raise InputError(
            f"{place}: label_column names {len(labels)} columns, but an example has one class. "
            "Name one, or set task=regression if they are real targets."
        )
    return labels


def _same(columns: Sequence[int], like: Columns, names: list[str]) -> list[int]:
    if not names or not like.names or names == like.names:
        return list(columns)
    wanted = {like.names[column] for column in columns}
    return [column for column, name in enumerate(names) if name in wanted]


def _named_as_labels(like: Columns | None, names: list[str]) -> list[int]:
    """A number in `label_column` counts the first file's columns."""
    wanted = [like.names[column] for column in like.labels] if like and like.names else []
    return list(map(names.index, wanted)) if all(names.count(x) == 1 for x in wanted) else []


def _given(given: object, setting: str, names: list[str], width: int, place: str) -> int:
    wanted = column_name(given)
    matches = {c for c, name in enumerate(names) if name == wanted}
    if wanted.isdecimal() and len(wanted) < 10 and 1 <= int(wanted) <= width:
        return int(wanted) - 1
    if len(matches) == 1:
        return matches.pop()
    cause = f"{len(matches)} columns are" if matches else "no column is"
    joining = " Join several with +." if setting == "drop_columns" else ""
    raise InputError(
        f"{place}: {cause} called {wanted!r}. Set {setting} to {_choices(names, width)}.{joining}"
    )


def _find_target(names: list[str], width: int, aside: set[int], place: str) -> int:
    """Only a name tells a target from a feature. Among x, y and others, y may be a coordinate."""
    free = {c: name for c, name in enumerate(names) if c not in aside}
    usual = [c for c in free if free[c] in TARGET_NAMES]
    found = usual or [c for c in free if free[c] == "y" and ("x" not in names or len(free) == 2)]
    if len(found) != 1:
        raise InputError(
            f"{place}: it is ambiguous which columns hold the targets. Set label_column to "
            f"{_choices(names, width)}. Join several with +."
        )
    return found[0]


def _find_label(
    names: list[str],
    samples: list[list[str]],
    aside: set[int],
    classes: Collection[int],
    place: str,
    quiet: bool,
) -> int:
    free = [c for c in range(len(samples)) if c not in aside]

    def called(*wanted: str) -> list[int]:
        return [c for c in free if names and names[c] in wanted]

    marked = [c for c in free if c in classes]
    fine = [c for c in called("fine_label") if c in marked]
    plain = called(*LABEL_NAMES) or fine or marked or ([] if "x" in names else called("y"))
    candidates = plain or [
        c
        for c in free
        if sum(bool(x) and not is_number(x) for x in samples[c]) > len(samples[c]) / 2
    ]
    if len(candidates) != 1:
        cause = (
            f"columns {' and '.join(str(c + 1) for c in candidates[:5])} could each hold the labels"
            if candidates
            else "no column is called label or holds words"
        )
        others = (
            " Leave out free text and dates with drop_columns." if candidates and not plain else ""
        )
        raise InputError(
            f"{place}: the label column is ambiguous, as {cause}. "
            f"Set label_column to {_choices(names, len(samples))}.{others}"
        )
    if not plain and not quiet and (names or candidates != free[-1:]):
        name = repr(names[candidates[0]]) if names else f"column {candidates[0] + 1}"
        tell(
            f"{place}: the labels are taken from {name}, the only column of words. If that is a "
            "feature, set label_column."
        )
    return candidates[0]


def _choices(names: list[str], width: int) -> str:
    shown = [repr(name[:30]) for name in names]
    shown = shown if len(shown) <= 8 else [*shown[:4], "...", *shown[-3:]]
    return f"a number from 1 to {width}" + (f" or one of {', '.join(shown)}" if shown else "")
