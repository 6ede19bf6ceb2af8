"""Where a CSV file's table starts, and what each of its columns is for."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from fdjax.data.csv_text import Row, western
from fdjax.data.labels import is_number, tidy
from fdjax.errors import InputError
from fdjax.messages import tell

__all__ = ["Layout", "find_layout"]

_LABEL_NAMES = ("label", "labels", "class", "target")
_INDEX_NAMES = re.compile(r"id|index|unnamed: 0(\.\d+)*")  # pandas adds one each time it saves
_FEWEST_NUMBERED_COLUMNS = 4


@dataclass(frozen=True)
class Layout:
    """A table's first row of data among the file's rows, and its columns, counted from 0."""

    start: int
    width: int
    names: list[str] | None
    label: int
    features: list[int]
    blank: list[int]


def find_layout(head: Sequence[Row], label_column: str | None, path: Path) -> Layout:
    """The layout that the first rows of a file show."""
    wanted = None if label_column is None else _name(str(label_column))
    header, start = _find_header(head, wanted, path)
    rows = head[start:]
    names = _names(header) if header else None
    width = len(names) if names else _usual_width(rows)
    columns = [[row.cells[c].strip() for row in rows if c < len(row.cells)] for c in range(width)]
    unnamed = [c for c in range(width) if not (names and names[c])]
    blank = [c for c in unnamed if not any(columns[c])]
    # pandas and R write the row index first, under no name.
    index = [
        c
        for c, name in enumerate(names or [])
        if _INDEX_NAMES.fullmatch(name) or (c, name) == (0, "")
    ]
    place = f"{path}, row {(header or rows[0]).number}"
    if wanted is None:
        label = _find_label(names or [], columns, index, place)
    else:
        label = _given_label(wanted, names or [], width, place)
    features = sorted(set(range(width)) - {label, *blank, *index})
    if not features:
        raise InputError(f"{place}: has no column beside the labels. Add the features.")
    return Layout(start, width, names, label, features, blank)


def _name(cell: str) -> str:
    return tidy(western(cell)).casefold()


def _names(row: Row) -> list[str]:
    first, *others = row.cells
    return [_name(cell) for cell in (first.removeprefix("#"), *others)]  # numpy.savetxt adds the #


def _usual_width(rows: Sequence[Row]) -> int:
    widths = Counter(len(row.cells) for row in rows)
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _find_header(head: Sequence[Row], wanted: str | None, path: Path) -> tuple[Row | None, int]:
    """The header, if there is one, and the index of the first row of data."""
    width = _usual_width([row for row in head if any(map(is_number, row.cells))])
    first = next((index for index, row in enumerate(head) if _is_data(row, width)), len(head))
    known = {*_LABEL_NAMES, "y"} | ({wanted} if wanted and not wanted.isdecimal() else set())
    # Columns may have numbers for names, so the first row with numbers may still be the header.
    named = [
        index
        for index, row in enumerate(head[: first + 1])
        if _is_full(row, width) and _names_the_labels(row, head[index + 1 :], known)
    ]
    if named:
        header, start = head[named[-1]], named[-1] + 1
    elif first and _is_full(head[first - 1], width):
        header, start = head[first - 1], first
    else:
        header, start = None, first
    if first == len(head) or start == len(head):
        raise InputError(f"{path}: has no rows of numbers. Give each example a row of them.")
    numbers = [cell.strip() for cell in head[start].cells if is_number(cell)]
    counting = [str(number) for number in range(max(len(numbers), _FEWEST_NUMBERED_COLUMNS))]
    if header is None and numbers == counting:
        raise InputError(
            f"{path}, row {head[start].number}: counts 0, 1, 2 and so on, so it is ambiguous "
            "whether it is a header. Give the table a header in which one column is called label."
        )
    return header, start


def _is_full(row: Row, width: int) -> bool:
    return sum(bool(cell.strip()) for cell in row.cells) > max(width / 2, 1)


def _is_data(row: Row, width: int) -> bool:
    """A title may hold one number, such as a year, and a comment any number of them."""
    numbers = sum(map(is_number, row.cells))
    is_comment = row.cells[0].startswith("# ")
    spans_the_table = len(row.cells) >= width and _is_full(row, width)
    return not is_comment and (numbers > 1 or (numbers == 1 and spans_the_table))


def _names_the_labels(row: Row, below: Sequence[Row], known: set[str]) -> bool:
    """A word such as target that comes again in its column is a class, and not a column's name."""
    return any(
        name in known
        and not any(_name(cell) == name for other in below[:50] for cell in other.cells[c : c + 1])
        for c, name in enumerate(_names(row))
    ) or (not any(map(is_number, row.cells)) and not known.isdisjoint(_names(row)))


def _given_label(wanted: str, names: list[str], width: int, place: str) -> int:
    matches = {c for c, name in enumerate(names) if name == wanted}
    if wanted.isdecimal() and len(wanted) < 10 and 1 <= int(wanted) <= width:
        return int(wanted) - 1
    if len(matches) == 1:
        return matches.pop()
    cause = f"{len(matches)} columns are" if matches else "no column is"
    raise InputError(
        f"{place}: {cause} called {wanted!r}. Set label_column to {_choices(names, width)}."
    )


def _find_label(names: list[str], columns: list[list[str]], index: list[int], place: str) -> int:
    named = [c for c, name in enumerate(names) if name in _LABEL_NAMES]
    if len(named) == 1:
        return named[0]
    words = [
        c
        for c, cells in enumerate(columns)
        if c not in index and sum(bool(x) and not is_number(x) for x in cells) > len(cells) / 2
    ]
    is_coordinate = "x" in names
    called_y = [c for c, name in enumerate(names) if name == "y" and not is_coordinate]
    candidates = named or called_y or words
    if len(candidates) != 1:
        cause = (
            f"columns {' and '.join(str(c + 1) for c in candidates[:5])} could each hold the labels"
            if candidates
            else "no column is called label or holds words"
        )
        raise InputError(
            f"{place}: the label column is ambiguous, as {cause}. "
            f"Set label_column to {_choices(names, len(columns))}."
        )
    if names and not called_y:
        tell(f"{place}: the labels are taken from {names[words[0]]!r}, the only column of words.")
    return candidates[0]


def _choices(names: list[str], width: int) -> str:
    shown = [repr(name[:30]) for name in names]
    shown = shown if len(shown) <= 8 else [*shown[:4], "...", *shown[-3:]]
    return f"a number from 1 to {width}" + (f" or one of {', '.join(shown)}" if shown else "")
