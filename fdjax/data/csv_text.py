"""From the bytes of a CSV file to rows of cells, whatever its encoding and separator."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from fdjax.errors import InputError

__all__ = ["MAX_CSV_BYTES", "SAVE", "Row", "is_legacy", "open_rows", "western"]

MAX_CSV_BYTES = 2**29
"""A value takes two bytes or more, so as float32 the values stay within the limit for arrays."""

SAVE = "Save the table as CSV UTF-8."

_MAX_LINE = 2**22
_LINES_SAMPLED = 50
_SEPARATORS = "\t;|,"  # commas come last, as they may be decimal marks beside any of the others
_PACKED = (b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0")


class Row(NamedTuple):
    """A row's line in the file, counted from 1, and its cells up to the last that is filled."""

    number: int
    cells: list[str]


@contextmanager
def open_rows(path: Path) -> Iterator[tuple[str, Iterator[Row]]]:
    """The file's separator, and its rows that are not empty.

    Bytes of a legacy code page come through as surrogates. Numbers never contain any, so only
    the cells whose text matters need a code page.
    """
    if (size := path.stat().st_size) > MAX_CSV_BYTES:
        raise InputError(
            f"{path}: has {size:,} bytes, over the limit of {MAX_CSV_BYTES // 2**20} MiB a CSV "
            "file. Save fewer examples, or save them as .npz."
        )
    with path.open("rb") as file:
        encoding = _encoding(file.peek(4)[:4], path)
        errors = "surrogateescape" if encoding == "utf-8-sig" else "strict"
        with io.TextIOWrapper(file, encoding, errors) as text:
            lines = _lines(text, path)
            sample = list(islice(filter(lambda line: line[1].strip(), lines), _LINES_SAMPLED))
            separator = _separator([line for _, line in sample], path)
            yield separator, _rows(chain(sample, lines), separator, path)


def is_legacy(text: str) -> bool:
    """Whether text holds bytes that are not UTF-8."""
    return re.search("[\udc80-\udcff]", text) is not None


def western(text: str) -> str:
    """Text in which bytes that are not UTF-8 are read as Windows-1252."""
    if not is_legacy(text):
        return text
    return text.encode(errors="surrogateescape").decode("cp1252", "backslashreplace")


def _encoding(start: bytes, path: Path) -> str:
    if start.startswith(_PACKED):
        raise InputError(f"{path}: is a workbook or an archive, and not text. Unpack it. {SAVE}")
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start[1::2] == b"\0\0":
        return "utf-16-le"
    return "utf-16-be" if start[::2] == b"\0\0" else "utf-8-sig"


def _lines(text: io.TextIOWrapper, path: Path) -> Iterator[tuple[int, str]]:
    number = 0
    try:
        while line := text.readline(_MAX_LINE + 1):
            number += 1
            if "\0" in line:
                raise InputError(f"{path}, row {number}: holds binary data and not text. {SAVE}")
            if len(line) > _MAX_LINE:
                raise InputError(
                    f"{path}, row {number}: is over the limit of {_MAX_LINE:,} characters a row. "
                    "Save examples this large as .npz."
                )
            yield number, line
    except UnicodeError as error:
        raise InputError(f"{path}: its {text.encoding} text is damaged. {SAVE}") from error


def _separator(lines: list[str], path: Path) -> str:
    """The first separator that most lines have, or else the one that most have."""
    unquoted = [re.sub(r'"[^"]*"', "", line).strip(" \n") for line in lines]
    counts = {mark: sum(mark in line for line in unquoted) for mark in _SEPARATORS}
    if not any(counts.values()):
        raise InputError(
            f"{path}: holds no table. Give each example a row, with its features and its label "
            "separated by commas, semicolons or tabs."
        )
    return next(mark for mark, count in counts.items() if count > max(counts.values()) / 2)


def _rows(lines: Iterator[tuple[int, str]], separator: str, path: Path) -> Iterator[Row]:
    numbers: list[int] = []  # of the lines in the current row: a quoted cell may span several

    def texts() -> Iterator[str]:
        for number, line in lines:
            numbers.append(number)
            yield line.rstrip() + "\n"

    try:
        for cells in csv.reader(texts(), delimiter=separator, skipinitialspace=True, strict=True):
            while cells and not cells[-1].strip():
                cells.pop()
            if cells:
                yield Row(numbers[0], cells)
            numbers.clear()
    except csv.Error as error:
        raise InputError(
            f"{path}, row {numbers[0]}: is not valid CSV ({error}). Check its quotation marks."
        ) from error
