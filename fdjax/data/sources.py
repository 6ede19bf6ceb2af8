"""From the `dataset` setting, a name or a path, to the reader for it."""

import os
from dataclasses import replace
from functools import cache
from pathlib import Path

from fdjax.data.csv_table import read_csv
from fdjax.data.dataset import Dataset, from_arrays, from_parts
from fdjax.data.files import contents, split_name
from fdjax.data.idx_folder import is_idx, read_idx_folder
from fdjax.data.image_folder import holds_images, read_image_folder
from fdjax.data.inputs import Shape, parse_shape
from fdjax.data.matlab import read_mat
from fdjax.data.npz import read_npz
from fdjax.data.part import Part
from fdjax.errors import InputError

__all__ = ["load"]

_BUNDLED = "mnist-10k"
_DOWNLOADED = ("mnist", "fashion_mnist")
_TABLES = (".csv", ".tsv", ".txt")
_SOUGHT_IN_FOLDERS = (".npz", ".mat", ".csv", ".tsv")
_FORMS = "a .npz, .mat or .csv file, a folder of IDX files, or a folder of images for each class"


def load(
    name_or_path: str | os.PathLike[str],
    *,
    label_column: str | None = None,
    input_shape: str | None = None,
    holdout_fraction: float = 0.2,
) -> Dataset:
    """The data set of that name, in any letter case, or the one in that file or folder.

    A name wins over a folder of the same name, which `./name` reaches. `label_column` is a CSV
    column's name or its number from 1. `input_shape` is text such as "28x28", "32x32x3" or "784".
    Where there are no test examples, `holdout_fraction` of the others are held out.
    """
    given, shape = os.fspath(name_or_path), parse_shape(input_shape)
    name = given.lower()
    if isinstance(name_or_path, str) and (
        name in (_BUNDLED, *_DOWNLOADED) or name.startswith("tfds:")
    ):
        _refuse_label_column(label_column, given)
        dataset = _named(given, holdout_fraction)
        return _reshaped(dataset, input_shape, given) if input_shape else dataset
    try:
        path = Path(given).expanduser()
        if not given or not (path.is_dir() or path.is_file()):
            raise InputError(
                f"dataset {given!r} is not a known name, a file or a folder. Use {_BUNDLED}, "
                f"{', '.join(_DOWNLOADED)}, tfds:NAME, or the path of {_FORMS}."
            )
        parts = (_read_folder if path.is_dir() else _read_file)(path, label_column, shape)
    except (OSError, RuntimeError) as error:  # RuntimeError: ~name, where name is no user
        raise InputError(
            f"dataset {given!r} cannot be read ({error}). Check the path and its permissions."
        ) from error
    return from_parts(parts, input_shape, holdout_fraction)


def _named(name: str, holdout_fraction: float) -> Dataset:
    if name.lower() == _BUNDLED:
        return _bundled()
    from fdjax.data.tfds_sources import load_tfds

    prefix, colon, rest = name.partition(":")
    return load_tfds(prefix.lower() + colon + rest, holdout_fraction)


@cache
def _bundled() -> Dataset:
    return from_parts(read_idx_folder(Path(__file__).with_name("mnist10k")))


def _reshaped(dataset: Dataset, input_shape: str, name: str) -> Dataset:
    arrays = (dataset.train_inputs, dataset.train_labels, dataset.test_inputs, dataset.test_labels)
    reshaped = from_arrays(*arrays, input_shape=input_shape, source=name)
    return replace(dataset, train_inputs=reshaped.train_inputs, test_inputs=reshaped.test_inputs)


def _read_folder(folder: Path, label_column: str | None, shape: Shape | None) -> list[Part]:
    paths = contents(folder)
    if any(map(is_idx, paths)):
        _refuse_label_column(label_column, folder)
        return read_idx_folder(folder)
    if holds_images(folder):
        _refuse_label_column(label_column, folder)
        return read_image_folder(folder, shape)
    files = [path for path in paths if path.suffix.lower() in _SOUGHT_IN_FOLDERS and path.is_file()]
    if not files:
        raise InputError(f"{folder}: holds no data set. Give {_FORMS}.")
    training = [path for path in files if split_name(path.stem)[0] == "train"]
    chosen, *others = training or files
    unpaired = [path for path in files if path != chosen and split_name(path.stem)[0] == "test"]
    if others or (unpaired and not _test_file(chosen)):
        rival = (others or unpaired)[0]
        raise InputError(
            f"{folder}: is ambiguous, as it holds {chosen.name} and {rival.name}. "
            "Give the path of one file, or name a pair alike, as train.csv and test.csv are."
        )
    return _read_file(chosen, label_column, shape)


def _read_file(path: Path, label_column: str | None, shape: Shape | None) -> list[Part]:
    suffix = path.suffix.lower()
    if suffix in _TABLES:
        test = _test_file(path)
        return read_csv([path, test] if test else [path], label_column)
    if is_idx(path):
        raise InputError(f"{path}: is a file of an IDX data set. Give the folder that holds it.")
    if suffix not in (".npz", ".mat"):
        raise InputError(
            f"{path}: is not in a form that fdjax reads. Unpack or convert it to {_FORMS}. "
            "Pickles are never loaded, as they can run code."
        )
    _refuse_label_column(label_column, path)

    def read(file: Path) -> list[Part]:
        return read_npz(file) if suffix == ".npz" else read_mat(file, shape)

    parts = read(path)
    if len(parts) == 1 and (test := _test_file(path)):
        parts.append(read(test)[-1])
    return parts


def _test_file(path: Path) -> Path | None:
    """The file beside a training file whose name says test where this one's says train."""
    split, rest = split_name(path.stem)
    if split != "train":
        return None
    matches = [
        other
        for other in contents(path.parent)
        if other.suffix.lower() == path.suffix.lower()
        and split_name(other.stem) == ("test", rest)
        and other.is_file()
    ]
    if len(matches) > 1:
        raise InputError(
            f"{path}: its test file is ambiguous, as {matches[0].name} and {matches[1].name} are "
            "both beside it. Move one away."
        )
    return matches[0] if matches else None


def _refuse_label_column(label_column: str | None, source: str | Path) -> None:
    if label_column is not None:
        raise InputError(
            f"{source}: is not a CSV file, so label_column would have no effect. Leave it out."
        )
