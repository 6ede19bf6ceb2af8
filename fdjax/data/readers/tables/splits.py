"""From the files of a table's training and test examples to a data set's parts."""

from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from fdjax.core import InputError, tell
from fdjax.data.categories import one_hot
from fdjax.data.inputs import Shape, shape_text
from fdjax.data.part import Categorical, Part
from fdjax.data.readers.files import check_size
from fdjax.data.readers.image_folder import read_images
from fdjax.data.readers.tables import forms
from fdjax.data.readers.tables.columns import Columns
from fdjax.data.readers.tables.delimited import read_delimited
from fdjax.data.readers.tables.doubts import check_totals, tell_of_other_labels
from fdjax.data.readers.tables.excel import read_workbook
from fdjax.data.readers.tables.forms import PARQUET, WORKBOOKS, TableOptions, stem, table_form
from fdjax.data.readers.tables.gaps import fill_gaps, without_gaps
from fdjax.data.readers.tables.har import find_har, read_har
from fdjax.data.readers.tables.hub import SHARD, find_splits
from fdjax.data.readers.tables.parquet import UNLABELLED, column_names, read_parquet, stated_size
from fdjax.data.readers.tables.records import ROWS_SAMPLED, find_separator, read_records
from fdjax.data.readers.tables.text import read_lines

Table = tuple[Part, Columns]

_FEWEST_ROWS = 10


def looks_like_table(path: Path) -> bool:
    """Whether a file holds a table and not notes: nearly all its first rows are of one width."""
    if (form := table_form(path)) != ".txt":
        return form in (*PARQUET, *WORKBOOKS)
    with suppress(InputError), closing(read_lines(path)) as lines:
        separator, again = find_separator(lines, str(path))
        rows = islice(read_records(again, separator, str(path)), ROWS_SAMPLED)
        widths = np.bincount([0, *(row.width for row in rows)])
        return bool(widths[2:].max(initial=0) >= max(0.8 * widths.sum(), _FEWEST_ROWS))
    return False


def read_table(
    paths_train: Sequence[Path],
    paths_test: Sequence[Path],
    options: TableOptions,
    shape: Shape | None = None,
) -> list[Part]:
    """The training examples and any test examples. Columns are matched across files by name.

    Images in a column are resized to `shape`.
    """
    shard = SHARD.fullmatch(stem(paths_train[0]))
    if shard and len(paths_train) < int(shard[3]):
        tell(f"{paths_train[0]}: is one shard of {int(shard[3])}. Give its folder to read all.")
    return _read_splits(paths_train, [paths_test], options, shape)


def read_table_folder(
    folder: Path, options: TableOptions, shape: Shape | None = None
) -> list[Part] | None:
    """The examples of a Hugging Face repository or of UCI HAR, or None for another folder."""
    if root := find_har(folder):
        return _finished(*read_har(root, options), options, shape)
    if splits := find_splits(folder):
        tests = [splits.get("test", []), splits.get("validation", [])]
        return _read_splits(splits["train"], tests, options, shape)
    return None


def _read_splits(
    train: Sequence[Path],
    tests: Sequence[Sequence[Path]],
    options: TableOptions,
    shape: Shape | None,
) -> list[Part]:
    """The first of `tests` that has labels gives the test examples."""
    tables = _read_files(train, options, None, may_hold_both=len(train) == 1 and not any(tests))
    columns = tables[0][1]
    splits = [tables[: len(train)], tables[len(train) :]]
    for paths in filter(None, tests):
        try:
            splits[1] = _read_labelled(paths, options, tables)
        except InputError as error:
            raise InputError(
                f"{error} This is the test file of {train[0].name}: without it, training examples "
                "are held out."
            ) from error
        if splits[1]:
            break
        tell(f"{paths[0]}: has no labels, so it is not used for testing.")
    parts = [_joined([part for part, _ in splits[0]])]
    if splits[1]:
        owned = all(part.owners is not None for part, _ in splits[1])
        parts.append(_joined([x if owned else replace(x, owners=None) for x, _ in splits[1]]))
    tell_of_other_labels(columns, str(train[0]))
    return _finished(parts, columns, options, shape)


def _read_files(
    paths: Sequence[Path], options: TableOptions, like: Columns | None, may_hold_both: bool = False
) -> list[Table]:
    whole = paths[0] if len(paths) == 1 else paths[0].parent
    check_size(whole, sum(stated_size(path) for path in paths if table_form(path) in PARQUET))
    tables: list[Table] = []
    size = 0
    for path in paths:
        if table_form(path) in PARQUET:
            tables.append(read_parquet(path, options, like))
        elif table_form(path) in (*WORKBOOKS, *forms.OLD_WORKBOOKS):
            tables += read_workbook(path, options, like, may_hold_both)
        else:
            with closing(read_lines(path)) as lines:
                tables.append(read_delimited(lines, str(path), options, like))
        like, inputs = like or tables[0][1], tables[-1][0].inputs
        size += sum(x.size for x in inputs if x) if inputs.dtype == object else 4 * inputs.size
        check_size(whole, size)
    return tables


def _read_labelled(paths: Sequence[Path], options: TableOptions, train: list[Table]) -> list[Table]:
    """The tables of a test split, or none if it is Parquet whose labels were withheld."""
    like = train[0][1]
    if table_form(paths[0]) not in PARQUET:
        return _read_files(paths, options, like)
    if like.names and like.names[like.labels[0]] not in column_names(paths[0]):
        return []
    tables = _read_files(paths, options, like)
    if like.are_real:
        return [] if all(np.isnan(part.labels).all() for part, _ in tables) else tables
    is_a_class = any(np.any(part.labels == UNLABELLED) for part, _ in train)
    marks = [None] if is_a_class else [None, UNLABELLED]
    withheld = all(label in marks for part, _ in tables for label in part.labels.tolist())
    return [] if withheld else tables


def _joined(shards: list[Part]) -> Part:
    first = shards[0]
    for shard in shards:
        check_totals(shard)
        if shard.inputs.shape[1:] != first.inputs.shape[1:]:
            raise InputError(
                f"{shard.source}: its examples are {shape_text(shard.inputs.shape[1:])}, but those "
                f"of {first.source} are {shape_text(first.inputs.shape[1:])}. Save all alike."
            )
        if shard.labels.shape[1:] != first.labels.shape[1:]:
            raise InputError(
                f"{shard.source}: has {shard.labels.shape[1]} targets, but {first.source} has "
                f"{first.labels.shape[1]}. Save all alike."
            )
        if (shard.owners is None) != (first.owners is None):
            raise InputError(f"{shard.source}: lacks the device_column. Give it to every file.")
    if len(shards) == 1:
        return first
    owners = [shard.owners for shard in shards if shard.owners is not None]
    return replace(
        first,
        inputs=np.concatenate([shard.inputs for shard in shards]),
        labels=np.concatenate([shard.labels for shard in shards]),
        source=f"{first.source} and {len(shards) - 1} more",
        rows=None,
        owners=np.concatenate(owners) if owners else None,
    )


def _encoded(parts: list[Part], columns: Columns) -> list[Part]:
    """The parts with a feature for each category of the training rows, in alphabetical order."""
    train = parts[0].inputs
    if parts[-1].inputs.shape[1:] != train.shape[1:]:
        _joined(parts)  # which refuses them
    spelt = {place: np.array([*codes], object) for place, (_, codes) in columns.categories.items()}
    words = [{c: spelt[c][part.inputs[:, c].astype(int)] for c in spelt} for part in parts]
    encoded = tuple(
        Categorical(name, c, tuple(sorted(set(words[0][c]), key=lambda x: (x.casefold(), x))))
        for c, (name, _) in columns.categories.items()
    )
    width = train.shape[1] + sum(len(each.categories) - 1 for each in encoded)
    check_size(parts[0].source, 4 * width * sum(len(part.inputs) for part in parts))
    return [
        replace(part, inputs=one_hot(part.inputs, own, encoded, part.source), encoded=encoded)
        for part, own in zip(parts, words, strict=True)
    ]


def _finished(
    parts: list[Part], columns: Columns, options: TableOptions, shape: Shape | None
) -> list[Part]:
    """The parts without gaps, and with their categories encoded or their images unpacked."""
    parts = without_gaps(parts, options.missing)
    if parts[0].inputs.dtype != object:
        parts = _encoded(parts, columns) if columns.categories else parts
        widths = {place: len(categories) for _, place, categories in parts[0].encoded}
        repeats = [widths.get(place, 1) for place in range(len(columns.features))]
        names = np.repeat([columns.describe(c) for c in columns.features], repeats)
        return fill_gaps(parts, options, names.tolist())
    packed = [image for part in parts for image in part.inputs]
    images = read_images(packed, shape, parts[0].source)
    split = np.split(images, [len(parts[0].inputs)])
    return [replace(part, inputs=inputs) for part, inputs in zip(parts, split, strict=False)]
