"""The examples in a Parquet file, which pyarrow parses, with what Hugging Face adds to one."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fdjax.core import InputError, need, tell
from fdjax.data.part import Part
from fdjax.data.readers import files
from fdjax.data.readers.files import check_size, reading
from fdjax.data.readers.tables import arrow
from fdjax.data.readers.tables import columns as roles
from fdjax.data.readers.tables.arrow import Cells, is_image, is_list, plain
from fdjax.data.readers.tables.cells import Numbers
from fdjax.data.readers.tables.columns import Columns, choose_columns, column_name, matched
from fdjax.data.readers.tables.forms import TableOptions
from fdjax.data.readers.tables.records import ROWS_SAMPLED
from fdjax.data.targets import only_classes

if TYPE_CHECKING:
    from pyarrow import Schema, Table
    from pyarrow.parquet import ColumnChunkMetaData, ParquetFile

UNLABELLED = -1
"""Hugging Face's mark for an example with no class."""

_FORM = "a Parquet file"
_VALUE_BYTES = {"INT64": 8, "DOUBLE": 8, "INT96": 12}
_ROWS_AT_ONCE = 2**14
_PANDAS_INDEX = re.compile(r"__index_level_\d+__")


def stated_size(path: Path) -> int:
    """The bytes that a file's metadata says its values take, as float32 or wider."""
    with reading(path, _FORM), _open(path) as file:
        return sum(
            max(x.total_uncompressed_size, x.num_values * _VALUE_BYTES.get(x.physical_type, 4))
            for group in _chunks(file)
            for x in group
        )


def column_names(path: Path) -> list[str]:
    """The names of a file's columns."""
    with reading(path, _FORM), _open(path) as file:
        return _names(file.schema_arrow)


def read_parquet(path: Path, options: TableOptions, like: Columns | None) -> tuple[Part, Columns]:
    """A file's examples and columns. Images stay packed, as an array of objects."""
    with reading(path, _FORM):
        table = _load(path)
        cells = [plain(column) for column in table.columns]
        names, classes = _names(table.schema), _class_names(table.schema)
        marked = set(classes)
        if classes or any(is_image(x) or is_list(x) for x in cells):
            marked |= {c for c, name in enumerate(names) if roles.LABEL_LIKE.fullmatch(name)}
        samples = [_sample(column) for column in cells]
        columns = choose_columns(names, samples, options, str(path), like, marked)
        columns = replace(columns, features=_features(columns, cells, table.schema, path))
        columns = matched(columns, like, str(path))
        unused = set(marked) | (set(range(len(names))) if _has_image(columns, cells) else set())
        unused -= {*columns.labels, columns.device, *columns.features, *columns.dropped}
        rows, label = range(1, len(table) + 1), columns.labels[0]
        numbers = Numbers(str(path), columns, options.missing)
        if _has_image(columns, cells):
            inputs = arrow.as_images(cells[columns.features[0]], str(path))
        else:
            inputs = arrow.as_inputs(cells, numbers)
        targets: tuple[str, ...] = ()
        if not columns.are_real:
            labels = np.array(cells[label].to_pylist(), object)
        elif classes.keys().isdisjoint(columns.labels):
            labels, targets = arrow.as_targets(cells, numbers)
        else:
            raise only_classes(path)
        if label in classes:
            labels[labels == UNLABELLED] = None
        owners = None
        if columns.device is not None:
            owners = np.fromiter(cells[columns.device].to_pylist(), object)
    if unused and not like:
        others = ", ".join(repr(names[column]) for column in sorted(unused)[:8])
        taken = ", ".join(repr(names[column]) for column in columns.labels)
        tell(
            f"{path}: the labels are taken from {taken}, and no features from "
            f"{others}. Choose with label_column, device_column and drop_columns."
        )
    part = Part(inputs, labels, str(path), rows, owners, classes.get(label), target_names=targets)
    return part, columns


def _open(path: Path) -> "ParquetFile":
    return need("pyarrow.parquet", f"{path}: reading it").ParquetFile(path)


def _chunks(file: "ParquetFile") -> list[list["ColumnChunkMetaData"]]:
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    return [[group.column(c) for c in range(group.num_columns)] for group in groups]


def _load(path: Path) -> "Table":
    """Metadata counts a text or an image once, however often it repeats, so these are measured."""
    import pyarrow

    with _open(path) as file:
        if not file.metadata.num_rows:
            raise InputError(f"{path}: has no rows. Give each example a row.")
        longest_row = max(
            sum(x.total_uncompressed_size for x in group if "BYTE_ARRAY" in x.physical_type)
            for group in _chunks(file)
        )
        rows = min(max(files.MAX_BYTES // (longest_row + 1), 1), _ROWS_AT_ONCE)
        batches, size = [], 0
        for batch in file.iter_batches(rows):
            check_size(path, size := size + batch.nbytes)
            batches.append(batch)
        return pyarrow.Table.from_batches(batches, file.schema_arrow)


def _names(schema: "Schema") -> list[str]:
    return ["index" if _PANDAS_INDEX.fullmatch(x) else column_name(x) for x in schema.names]


def _class_names(schema: "Schema") -> dict[int, dict[int, str]]:
    """For each ClassLabel column, the names of its numbers."""
    stored = json.loads((schema.metadata or {}).get(b"huggingface", "{}"))
    features = stored.get("info", {}).get("features") or {}
    described = [features.get(name) for name in schema.names]
    return {
        column: dict(enumerate(map(str, feature.get("names") or ())))
        for column, feature in enumerate(described)
        if isinstance(feature, dict) and feature.get("_type") == "ClassLabel"
    }


def _sample(column: Cells) -> list[str]:
    """A column's first cells as text. Images and lists are never words."""
    if is_image(column) or is_list(column):
        return ["0"]
    return ["" if x is None else str(x).strip() for x in column[:ROWS_SAMPLED].to_pylist()]


def _has_image(columns: Columns, cells: Sequence[Cells]) -> bool:
    return any(is_image(cells[column]) for column in columns.features)


def _features(columns: Columns, cells: Sequence[Cells], schema: "Schema", path: Path) -> list[int]:
    """An image is the whole example. A named index comes first, as in pandas's CSV."""
    images = [column for column in columns.features if is_image(cells[column])]
    if len(images) > 1:
        raise InputError(
            f"{path}: is ambiguous, as {' and '.join(map(columns.describe, images))} hold images. "
            "Leave out all but one with drop_columns."
        )
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    names = schema.names
    return images or sorted(columns.features, key=lambda column: names[column] not in index)
