"""A text table's separator, and how far each of its rows reaches.

pandas pads a short row, lets a stray quotation mark swallow the rows below it, and does not say
which line a row came from. So rows are measured here before it parses them.
"""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from fdjax.core import InputError
from fdjax.data.labels import is_number
from fdjax.data.readers.tables.text import Line

ROWS_SAMPLED = 100

_SEPARATORS = "\t;|,"  # commas come last, as they may be decimal marks beside any of the others
_SPACES = "".join(filter(str.isspace, map(chr, range(0x3001))))


class Record(NamedTuple):
    """A row: its first line's number, its text, its count of cells, and the last that is filled."""

    number: int
    text: str
    width: int
    filled: int


def find_separator(lines: Iterator[Line], source: str) -> tuple[str, Iterator[Line]]:
    """The separator, which is a space for runs of spaces, and the lines again."""
    sample = list(islice(filter(lambda line: line[1].strip(), lines), ROWS_SAMPLED))
    unquoted = [re.sub(r'"[^"]*"', "x", line).strip(" \n") for _, line in sample]
    below_titles = unquoted[len(unquoted) // 2 :]
    if sum(map(_is_spaced, below_titles)) > len(below_titles) / 2:
        return " ", chain(sample, lines)
    counts = {mark: sum(mark in line for line in unquoted[:50]) for mark in _SEPARATORS}
    is_unmarked = not any(mark in line for line in below_titles for mark in _SEPARATORS)
    widths = {len(line.split()) for line in below_titles}
    if is_unmarked and len(below_titles) > 1 and len(widths) == 1 and widths != {1}:
        return " ", chain(sample, lines)  # all its cells are words
    if not any(counts.values()):
        raise InputError(
            f"{source}: holds no table. Give each example a row, with its features and its label "
            "separated by commas, semicolons, tabs or spaces."
        )
    common = next(mark for mark, count in counts.items() if count > max(counts.values()) / 2)
    return common, chain(sample, lines)


def read_records(lines: Iterator[Line], separator: str, source: str) -> Iterator[Record]:
    """The rows that are not empty. A quoted cell may span several lines."""
    taken: list[str] = []

    def take(line: str) -> str:
        if separator == " ":  # a comment's mark stays in its first cell
            line = re.sub(r'^# ([^ "]+)', r'"# \1"', " ".join(line.split()))
        text = line.rstrip()
        taken.append(text + separator * line.count(separator, len(text)))
        return taken[-1] + "\n"

    for number, line in lines:
        taken.clear()
        text = take(line)
        if '"' in text:
            cells = split(chain([text], (take(x) for _, x in lines)), separator, number, source)
            width = len(cells)
            filled = next((c for c in range(width, 0, -1) if cells[c - 1].strip()), 0)
        else:
            width, body = text.count(separator) + 1, text.rstrip(_SPACES + separator)
            filled = body.count(separator) + bool(body)
        if filled:
            yield Record(number, "\n".join(taken), width, filled)


def split(lines: Iterable[str], separator: str, number: int, source: str) -> list[str]:
    """The cells of the first row."""
    try:
        return next(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error as error:
        raise InputError(
            f"{source}, row {number}: is not valid CSV ({error}). Check its quotation marks."
        ) from error


def _is_spaced(line: str) -> bool:
    """Whether spaces alone part a line's cells, and any commas in it are decimal marks."""
    if re.search(r"[\t;|]|,(?!\d)|(?<!\d),", line):
        return False
    cells = line.split()
    words = [cell for cell in cells if not is_number(cell)]
    enough = len(cells) > 1 and len(cells) - len(words) > ("," in line)
    return enough and not any("," in word for word in words)
