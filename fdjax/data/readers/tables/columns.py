"""What each of a table's columns is for, in whatever form it was saved."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace

from fdjax.core import InputError, tell
from fdjax.data.labels import is_number, tidy
from fdjax.data.readers.tables.forms import TableOptions
from fdjax.data.readers.tables.text import western

LABEL_NAMES = ("label", "labels", "class", "target")
LABEL_LIKE = re.compile(r"(.*[_ -])?labels?")

_INDEX_NAMES = re.compile(r"id|index|unnamed: 0(\.\d+)*")  # pandas adds one each time it saves


@dataclass(frozen=True)
class Columns:
    """A table's columns, counted from 0. `names` is empty if it has no header.

    `categories` has the name of each categorical feature, by its place, and the codes that stand
    for its words while files are read. A data set's files share it, and the first finds the places.
    """

    width: int
    names: list[str]
    features: list[int]
    label: int | None = None
    device: int | None = None
    dropped: Sequence[int] = ()
    blank: Sequence[int] = ()
    categories: dict[int, tuple[str, dict[str, int]]] = field(default_factory=dict)
    is_first: bool = False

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
    if options.label_column is None:
        label = _find_label(names, samples, aside | index, classes, place, quiet=bool(like))
    elif len(same := _named_as_label(like, names)) == 1:
        label = same[0]  # a number counts the first file's columns
    else:
        label = _given(options.label_column, "label_column", names, width, place)
    if label in dropped:
        raise InputError(
            f"{place}: column {label + 1} is in both label_column and drop_columns. Change one."
        )
    free = [c for c in range(width) if c != label and c not in aside]
    blank = [c for c in free if not (names and names[c]) and not any(samples[c])]
    features = sorted(set(free) - {*blank, *index, *classes})
    if not features:
        raise InputError(f"{place}: has no column beside the labels. Add the features.")
    device, categories = next(iter(devices), None), like.categories if like else {}
    return Columns(width, names, features, label, device, dropped, blank, categories, not like)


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
    """The columns in `drop_columns`. In text a + joins them, unless all of it is one's name."""
    given = () if options.drop_columns is None else options.drop_columns
    if isinstance(given, str) and column_name(given) not in names:
        given = given.split("+")
    several = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return sorted({_given(each, "drop_columns", names, width, place) for each in several})


def _same(columns: Sequence[int], like: Columns, names: list[str]) -> list[int]:
    if not names or not like.names or names == like.names:
        return list(columns)
    wanted = {like.names[column] for column in columns}
    return [column for column, name in enumerate(names) if name in wanted]


def _named_as_label(like: Columns | None, names: list[str]) -> list[int]:
    if not (like and like.names) or like.label is None:
        return []
    return [column for column, name in enumerate(names) if name == like.names[like.label]]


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
