"""Where a table starts, below any titles, and whether it has a header."""

import re
from collections import Counter
from collections.abc import Sequence
from statistics import multimode
from typing import NamedTuple

from fdjax.core import InputError
from fdjax.data.labels import is_number, tidy
from fdjax.data.readers.tables.columns import LABEL_NAMES, column_name, listed
from fdjax.data.readers.tables.text import western

_FEWEST_NUMBERED_COLUMNS = 4
_COMMENT = re.compile(r"# |@attribute\s", re.IGNORECASE)  # the second starts ARFF's and KEEL's


class Row(NamedTuple):
    """A row's number, counted from 1, and its cells up to the last that is filled."""

    number: int
    cells: list[str]


def find_header(head: Sequence[Row], label_column: object, source: str) -> tuple[Row | None, int]:
    """The header, if there is one, and the index of the first row of data."""
    # Rows of numbers with only a label are found by their numbers, below whatever titles repeat.
    has_words = any(len(_words(row)) > 1 for row in head[len(head) // 2 :])
    worded = _rows_of_categories(head) if has_words else set()
    width = usual_width([x for x in head if x.number in worded or any(map(is_number, x.cells))])
    first = next((index for index, x in enumerate(head) if _is_data(x, width, worded)), len(head))
    wanted = map(column_name, [label_column or "", *listed(label_column)])
    known = {*LABEL_NAMES, "y", *(name for name in wanted if name and not name.isdecimal())}
    # Columns may have numbers for names, so the first row with numbers may still be the header.
    named = [
        index
        for index, row in enumerate(head[: first + 1])
        if row.number not in worded
        and _is_full(row, width)
        and _names_the_labels(row, head[index + 1 :], known)
    ]
    if named:
        header, start = head[named[-1]], named[-1] + 1
    elif first and _is_full(head[first - 1], width):
        header, start = head[first - 1], first
    else:
        header, start = None, first
    if first == len(head) or start == len(head):
        raise InputError(
            f"{source}: has no rows of numbers or categories. Give each example a row."
        )
    numbers = [cell.strip() for cell in head[start].cells if is_number(cell)]
    counting = [str(number) for number in range(max(len(numbers), _FEWEST_NUMBERED_COLUMNS))]
    if header is None and numbers == counting:
        raise InputError(
            f"{source}, row {head[start].number}: counts 0, 1, 2 and so on, so it is ambiguous "
            "whether it is a header. Give the table a header in which one column is called label."
        )
    return header, start


def header_names(row: Row) -> list[str]:
    """The names in a header, which numpy.savetxt starts with a #."""
    first, *others = row.cells
    return [column_name(cell) for cell in (first.removeprefix("#"), *others)]


def usual_width(rows: Sequence[Row]) -> int:
    """The count of cells that most rows have."""
    return max(multimode(len(row.cells) for row in rows), default=0)


def refuse_hidden_header(labels: Sequence[str], place: str) -> None:
    """A header such as 400,410,species looks like an example, but of a class with no other."""
    first, *others = (tidy(western(label)).rstrip(".") for label in labels)
    classes = {label.casefold() for label in others}
    is_word = first and not is_number(first)
    if is_word and first.casefold() not in classes and len(classes) <= len(others) / 2:
        raise InputError(
            f"{place}: it is ambiguous whether this is a header or the only example of "
            f"{first[:40]!r}. If it is a header, set label_column to that name. If not, add a "
            "header in which this column is called label."
        )


def _is_full(row: Row, width: int) -> bool:
    return sum(bool(cell.strip()) for cell in row.cells) > max(width / 2, 1)


def _words(row: Row) -> list[tuple[int, str]]:
    cells = enumerate(cell.strip().casefold() for cell in row.cells)
    return [(column, cell) for column, cell in cells if cell and not is_number(cell)]


def _rows_of_categories(head: Sequence[Row]) -> set[int]:
    """The numbers of the rows most of whose words come again in their columns, as no name does."""
    words = list(map(_words, head))
    counts = Counter(word for row in words for word in row)
    return {
        row.number
        for row, own in zip(head, words, strict=True)
        if sum(counts[word] > 1 for word in own) > max(len(own) / 2, 1)
    }


def _is_data(row: Row, width: int, worded: set[int]) -> bool:
    """A title may hold one number, such as a year, and a comment any number of them."""
    numbers = sum(map(is_number, row.cells))
    is_comment = _COMMENT.match(row.cells[0])
    spans_the_table = len(row.cells) >= width and _is_full(row, width)
    return not is_comment and (
        numbers > 1 or (spans_the_table and (numbers == 1 or row.number in worded))
    )


def _names_the_labels(row: Row, below: Sequence[Row], known: set[str]) -> bool:
    """A word such as target that comes again in its column is a class, and not a column's name."""
    names = header_names(row)
    return any(
        name in known
        and all(column_name(x) != name for other in below[:50] for x in other.cells[c : c + 1])
        for c, name in enumerate(names)
    ) or (not any(map(is_number, row.cells)) and not known.isdisjoint(names))
