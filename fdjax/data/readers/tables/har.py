"""UCI's Human Activity Recognition Using Smartphones, in the text files that it is published as."""

from contextlib import closing
from itertools import chain
from pathlib import Path

import numpy as np
from jaxtyping import Shaped

from fdjax.core import InputError
from fdjax.data.labels import is_number
from fdjax.data.part import Part
from fdjax.data.readers.files import contents
from fdjax.data.readers.tables.cells import Numbers
from fdjax.data.readers.tables.columns import Columns, column_name, to_drop
from fdjax.data.readers.tables.delimited import read_body
from fdjax.data.readers.tables.forms import TableOptions
from fdjax.data.readers.tables.records import read_records
from fdjax.data.readers.tables.text import read_lines, western
from fdjax.data.targets import REGRESSION, only_classes

_AGAIN = "Unpack the data set again."


def find_har(folder: Path) -> Path | None:
    """The folder with train/X_train.txt in it: this one, or the only such one just below."""
    for folders in ([folder], contents(folder)):
        found = [path for path in folders if (path / "train" / "X_train.txt").is_file()]
        if len(found) > 1:
            raise InputError(
                f"{folder}: is ambiguous, as it holds {found[0].name} and {found[1].name}. "
                "Give the folder of one."
            )
        if found:
            return found[0]
    return None


def read_har(folder: Path, options: TableOptions) -> tuple[list[Part], Columns]:
    """The training and any test examples, with the subjects as owners."""
    if options.task == REGRESSION:
        raise only_classes(folder)
    for setting in ("label_column", "device_column"):
        if getattr(options, setting) is not None:
            raise InputError(
                f"{folder}: has its labels and subjects in files of their own, so {setting} would "
                "have no effect. Leave it out."
            )
    activities = _numbered(folder / "activity_labels.txt")
    names = [column_name(name) for name in _numbered(folder / "features.txt").values()]
    parts, columns = [], None
    for split in ("train", "test") if (folder / "test").is_dir() else ("train",):
        path, labels, subjects = (
            folder / split / f"{x}_{split}.txt" for x in ("X", "y", "subject")
        )
        for needed in (path, labels):
            if not needed.is_file():
                raise InputError(f"{needed}: is missing. {_AGAIN}")
        with closing(read_lines(path)) as lines:
            records = read_records(lines, " ", str(path))
            if not (first := next(records, None)):
                raise InputError(f"{path}: is empty. {_AGAIN}")
            columns = columns or _columns(names, len(names) or first.filled, options, path)
            numbers = Numbers(str(path), columns, options.missing)
            inputs, _, rows, _ = read_body(chain([first], records), " ", numbers)
        owners = _column(subjects, len(rows), path) if subjects.is_file() else None
        classes = _column(labels, len(rows), path)
        parts.append(Part(inputs, classes, str(path), rows, owners, activities or None))
    assert columns
    return parts, columns


def _columns(names: list[str], width: int, options: TableOptions, path: Path) -> Columns:
    features = sorted(set(range(width)) - set(to_drop(options, names, width, str(path))))
    if not features:
        raise InputError(f"{path}: drop_columns leaves no column. Keep some.")
    return Columns(width, names, features)


def _column(path: Path, count: int, inputs: Path) -> Shaped[np.ndarray, " rows"]:
    """A file with a number on each line, one for each row of the inputs."""
    cells = {number: line.strip() for number, line in read_lines(path) if line.strip()}
    if wrong := next((row for row, cell in cells.items() if not is_number(cell)), None):
        cell = western(cells[wrong])[:40]
        raise InputError(f"{path}, row {wrong}: holds {cell!r}, and not one number. {_AGAIN}")
    if len(cells) != count:
        raise InputError(
            f"{path}: has {len(cells):,} rows, but {inputs.name} has {count:,}. {_AGAIN}"
        )
    return np.array(list(cells.values()), object)


def _numbered(path: Path) -> dict[int, str]:
    """A list with lines such as 1 WALKING, if the file is there."""
    names = {}
    for row, line in read_lines(path) if path.is_file() else ():
        match western(line).split(maxsplit=1):
            case [number, name] if number.isdecimal() and len(number) < 10:
                names[int(number)] = name.strip()
            case [_, *_]:
                raise InputError(f"{path}, row {row}: is not a number and a name. {_AGAIN}")
    return names
