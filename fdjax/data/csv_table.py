"""A CSV file with a row for each example: its features or pixels, and its label."""

import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from fdjax.data.csv_layout import Layout, find_layout
from fdjax.data.csv_text import SAVE, Row, is_legacy, open_rows, western
from fdjax.data.labels import is_number, tidy
from fdjax.data.part import Part
from fdjax.errors import InputError
from fdjax.messages import tell

__all__ = ["read_csv"]

_ROWS_SAMPLED = 100
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_TOTALS = ("total", "totals", "grand total", "sum", "mean", "average")


def read_csv(paths: Sequence[Path], label_column: str | None) -> list[Part]:
    """The examples of a training file and of any test file, whose columns are matched by name."""
    train, names = _read_table(paths[0], label_column)
    if len(paths) == 1:
        return [train]
    try:
        test, test_names = _read_table(paths[1], label_column)
    except InputError as error:
        raise InputError(
            f"{error} This is the test file of {paths[0].name}: without it, training examples "
            "are held out."
        ) from error
    if names and test_names and names != test_names:
        columns = {name: column for column, name in enumerate(test_names)}
        if sorted(names) != sorted(test_names) or len(columns) < len(names):
            odd = sorted(set(names) ^ set(test_names))[:5] or "those whose names repeat"
            raise InputError(
                f"{paths[1]}: its columns differ from those of {paths[0].name} in {odd}. "
                "Give both files the same header."
            )
        test = replace(test, inputs=test.inputs[:, [columns[name] for name in names]])
    return [train, test]


def _read_table(path: Path, label_column: str | None) -> tuple[Part, list[str] | None]:
    """The examples, and the names of their features."""
    values, numbers, labels = array("f"), array("q"), []
    with open_rows(path) as (separator, rows):
        head = list(islice(rows, _ROWS_SAMPLED))
        layout = find_layout(head, label_column, path)
        marks = _DecimalMarks(path, separator)
        for row in chain(head[layout.start :], rows):
            _check_cells(row, layout, path)
            values.fromlist(_features(row, layout, marks, path))
            labels.append(row.cells[layout.label])
            numbers.append(row.number)
    marks.check()
    if layout.names is None:
        _refuse_hidden_header(labels, numbers[0], path)
    last_name = labels[-1].strip().casefold()
    if last_name in _TOTALS and labels.count(labels[-1]) == 1:
        raise InputError(f"{path}, row {numbers[-1]}: holds totals and no example. Remove it.")
    inputs = np.frombuffer(values, np.float32).reshape(len(labels), -1)
    part = Part(inputs, np.array(_decoded(labels, numbers, path), object), str(path), numbers)
    return part, [layout.names[column] for column in layout.features] if layout.names else None


def _refuse_hidden_header(labels: list[str], row: int, path: Path) -> None:
    """A header such as 400,410,species looks like an example, but of a class with no other."""
    first, *others = (tidy(western(label)) for label in labels)
    classes = {label.casefold() for label in others}
    if not is_number(first) and first.casefold() not in classes and len(classes) <= len(others) / 2:
        raise InputError(
            f"{path}, row {row}: it is ambiguous whether this is a header or the only example of "
            f"{first[:40]!r}. If it is a header, set label_column to that name. If not, add a "
            "header in which this column is called label."
        )


def _check_cells(row: Row, layout: Layout, path: Path) -> None:
    if len(row.cells) != layout.width:
        raise InputError(
            f"{path}, row {row.number}: ends at column {len(row.cells)}, but the table has "
            f"{layout.width} columns. Fill in what is missing, quote cells that hold the "
            "separator, or remove the row."
        )
    for column in layout.blank:
        if row.cells[column].strip():
            raise InputError(
                f"{path}, row {row.number}: has a value in column {column + 1}, which is empty "
                "in the rows above. Fill in the column or remove it."
            )


def _features(row: Row, layout: Layout, marks: "_DecimalMarks", path: Path) -> list[float]:
    cells = [row.cells[column] for column in layout.features]
    text = "\0".join(cells)
    marks.note(row.number, text)
    if "," in text or "−" in text:
        cells = text.replace(",", ".").replace("−", "-").split("\0")
    try:
        if "_" not in text:  # which Python would take for a thousands separator
            return list(map(float, cells))
    except ValueError:
        pass
    column = next(column for column in layout.features if not is_number(row.cells[column]))
    name = f" ({layout.names[column][:30]!r})" if layout.names else ""
    raise InputError(
        f"{path}, row {row.number}: column {column + 1}{name} holds "
        f"{western(row.cells[column])[:40]!r}, which is not a number. Write a plain number with no "
        "unit or thousands separator, or remove the row or the column. If the column holds the "
        f"labels, set label_column={column + 1}."
    )


@dataclass
class _DecimalMarks:
    """Points and commas are both read as decimal marks, and this makes sure that they were."""

    path: Path
    separator: str
    first: dict[str, tuple[int, str]] = field(default_factory=dict)
    proven: set[str] = field(default_factory=set)

    def note(self, row: int, text: str) -> None:
        for mark in ".,":
            if mark not in self.proven and mark in text:
                cells = [cell.strip() for cell in text.split("\0") if mark in cell]
                self.first.setdefault(mark, (row, cells[0]))
                if not all(map(_GROUPED.fullmatch, cells)):
                    self.proven.add(mark)

    def check(self) -> None:
        remedy = "Save the numbers with one decimal mark and no thousands separator"
        if len(self.first) == 2:
            (early_row, early), (row, cell) = sorted(self.first.values())
            raise InputError(
                f"{self.path}, row {row}: {cell!r} is ambiguous, as row {early_row} has "
                f"{early!r}. {remedy}."
            )
        unusual = "." if self.separator == ";" else ","
        if unusual in self.first and unusual not in self.proven:
            row, cell = self.first[unusual]
            raise InputError(
                f"{self.path}, row {row}: {cell!r} is ambiguous, as {unusual!r} may mark decimals "
                f"or thousands. {remedy}, with commas between cells and points in numbers."
            )


def _decoded(labels: list[str], rows: Sequence[int], path: Path) -> list[str]:
    """Labels in a legacy code page are read if they look Western: Latin letters, a few accented."""
    readings = {label: western(label) for label in dict.fromkeys(labels) if is_legacy(label)}
    for label, reading in readings.items():
        odd = [letter for letter in reading if not letter.isascii()]
        if len(odd) > len(reading) / 2 or not all(map(str.isalpha, odd)) or "\\x" in reading:
            raise InputError(
                f"{path}, row {rows[labels.index(label)]}: the label {reading[:40]!r} is in a "
                f"legacy code page, and it is ambiguous which. {SAVE}"
            )
    if readings:
        label, reading = next(iter(readings.items()))
        tell(
            f"{path}, row {rows[labels.index(label)]}: is not UTF-8, so the label is read as "
            f"Windows-1252: {reading[:40]!r}. If that is wrong, save the table as CSV UTF-8."
        )
    return [readings.get(label, label) for label in labels]
