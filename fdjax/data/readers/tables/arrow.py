"""From Arrow's columns of numbers, lists and images to a model's inputs."""

import io
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from jaxtyping import Float, Int, Shaped

from fdjax.core import InputError
from fdjax.data.readers.files import check_size
from fdjax.data.readers.tables.cells import Numbers

if TYPE_CHECKING:
    import pyarrow

Cells: TypeAlias = "pyarrow.Array"


class PackedImage(io.BytesIO):
    """An image file that a cell holds. Messages name it by its row."""

    def __init__(self, content: bytes, source: str, row: int) -> None:
        super().__init__(content)
        self.size, self.source, self.row = len(content), source, row

    def __repr__(self) -> str:
        return f"{self.source}, row {self.row}"


def plain(column: "Cells | pyarrow.ChunkedArray") -> Cells:
    """A column as one array, without the wrapping of a dictionary or an extension type."""
    if hasattr(column, "combine_chunks"):
        column = column.combine_chunks()
    column = getattr(column, "storage", column)
    return column.dictionary_decode() if hasattr(column, "dictionary_decode") else column


def is_list(column: Cells) -> bool:
    """Whether each cell is a list."""
    return hasattr(column, "value_lengths")


def is_image(column: Cells) -> bool:
    """Whether each cell is a file, as Hugging Face stores one: a struct of bytes and path."""
    kind = column.type
    return {kind.field(index).name for index in range(kind.num_fields)} == {"bytes", "path"}


def as_images(column: Cells, source: str) -> Shaped[np.ndarray, " rows"]:
    """Each row's `PackedImage`, or None if its cell is empty."""
    images = np.full(len(column), None)
    for row, cell in enumerate(column.to_pylist(), 1):
        if cell and cell["bytes"] is not None:
            images[row - 1] = PackedImage(cell["bytes"], source, row)
        elif cell and cell["path"]:
            raise InputError(
                f"{source}, row {row}: holds only the path {cell['path'][:80]!r}, and no image. "
                "Save the table with the images' bytes, or give a folder of images for each class."
            )
    return images


def as_inputs(cells: Sequence[Cells], numbers: Numbers) -> Float[np.ndarray, "rows *example"]:
    """The features side by side. A lone column of nested lists keeps its shape."""
    rows, blocks, size = range(1, len(cells[0]) + 1), [], 0
    at: list[int] = []
    for column in numbers.columns.features:
        values = _values(cells[column], np.asarray(rows), numbers, column)
        check_size(numbers.source, size := size + 4 * values.size)
        flat = values.reshape(len(rows), -1)
        blocks.append(numbers.read(flat, rows, [column] * flat.shape[1]))
        at += [column] * flat.shape[1]
    inputs = numbers.finish(np.hstack(blocks), rows, at)
    is_lone_list = len(blocks) == 1 and values.ndim > 1
    return inputs.reshape(values.shape) if is_lone_list else inputs


def as_targets(
    cells: Sequence[Cells], numbers: Numbers
) -> tuple[Float[np.ndarray, "rows outputs"], tuple[str, ...]]:
    """The targets side by side, and their names. A list gives one for each entry."""
    rows, blocks, names = range(1, len(cells[0]) + 1), [], []
    for column, name in zip(numbers.columns.targets, numbers.columns.target_names, strict=True):
        flat = _values(cells[column], np.asarray(rows), numbers, column).reshape(len(rows), -1)
        blocks.append(numbers.read(flat, rows, [column] * (count := flat.shape[1])))
        names += [f"{name} {n + 1}" for n in range(count)] if count > 1 else [name]
    return numbers.finish(np.hstack(blocks), rows, ()), tuple(names)


def _values(
    cells: Cells, rows: Int[np.ndarray, " cells"], numbers: Numbers, column: int
) -> Shaped[np.ndarray, "cells *list"]:
    """Numbers with NaN for null, or text for a column of any other type."""
    from pyarrow import types

    if types.is_integer(cells.type) or types.is_floating(cells.type):
        return cells.to_numpy(zero_copy_only=False)
    if not is_list(cells):
        return np.array(["" if x is None else str(x) for x in cells.to_pylist()], object)
    lengths = cells.value_lengths().fill_null(0).to_numpy()
    filled = lengths > 0
    length = int(lengths[filled.argmax()])
    if (odd := filled & (lengths != length)).any():
        raise InputError(
            f"{numbers.source}, row {rows[odd.argmax()]}: {numbers.columns.describe(column)} holds "
            f"a list of {lengths[odd.argmax()]}, but row {rows[filled.argmax()]} has one of "
            f"{length}. Give all one length, or set drop_columns={column + 1}."
        )
    if not length:
        return np.full(len(cells), np.nan)
    entries = plain(cells.flatten())
    inner_rows = np.repeat(rows, lengths) if is_list(entries) else rows
    inner = _values(entries, inner_rows, numbers, column)
    inner = inner.reshape(-1, length, *inner.shape[1:])
    if filled.all():
        return inner
    check_size(numbers.source, 4 * len(cells) * inner[0].size)
    shape = (len(cells), *inner.shape[1:])
    gap = "" if inner.dtype == object else np.nan
    values = np.full(shape, gap, np.promote_types(inner.dtype, np.float32))
    values[filled] = inner
    return values
