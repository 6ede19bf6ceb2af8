"""From the `dataset` setting, a name or a path, to a data set."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from fdjax.core import InputError, tell
from fdjax.core.files import user_path
from fdjax.data.dataset import Dataset, from_parts, rescaled
from fdjax.data.fetching import downloads
from fdjax.data.inputs import parse_shape
from fdjax.data.part import Part
from fdjax.data.readers.idx_folder import is_idx, read_idx_folder
from fdjax.data.readers.published import cifar
from fdjax.data.readers.request import Request, parse_names
from fdjax.data.synthetic import least_squares
from fdjax.data.targets import CLASSIFICATION, check_task

_BUNDLED = "mnist-10k"
_BUNDLED_FOLDER = Path(__file__).with_name("mnist10k")
_SYNTHETIC = "least_squares"
_NEVER_PATHS = (_BUNDLED, "mnist", "fashion_mnist", "tfds")


def load(
    name_or_path: str | os.PathLike[str],
    *,
    label_column: str | None = None,
    input_shape: str | None = None,
    holdout_fraction: float = 0.2,
    input_scale: str = "auto",
    drop_columns: str | None = None,
    device_column: str | None = None,
    missing: str = "refuse",
    array_names: str | Sequence[str] | None = None,
    task: str | None = None,
) -> Dataset:
    """The data set of that name, in any letter case, or the one in that file, folder or archive.

    Where there is a choice, it follows a colon: `emnist:letters`, `gzip.zip:letters`.
    `input_shape` is text such as "28x28", "32x32x3" or "784". `input_scale` is auto, pixels,
    standard or none. Where there are no test examples, `holdout_fraction` of the others are held
    out.

    `array_names` picks the inputs and the labels from a file of named arrays, and then any test
    inputs and test labels: "fea+gnd", or "Xtr+Ytr+Xte+Yte".

    The rest are for tables, whose columns go by name or by number from 1: `label_column` has the
    labels, `device_column` says who holds each row, and `drop_columns` are left out. `missing` is
    refuse, drop or mean. For CIFAR-100, `label_column` is fine or coarse.

    With `task="regression"`, the labels are real targets, and `label_column` may name several
    columns: "a+b". The set called least_squares is for regression without being told.

    >>> load("mnist-10k", input_shape="784").train_inputs.shape[1:]
    (784,)
    """
    given = os.fspath(name_or_path)
    check_task(task)
    choices = (label_column, drop_columns, device_column, missing, parse_names(array_names))
    request = Request(parse_shape(input_shape), holdout_fraction, input_scale, *choices, task)
    class_names = None
    try:
        if not (isinstance(name_or_path, str) and _is_name(given)):
            parts = _from_path(given, request)
        elif given.lower() == _SYNTHETIC:
            return _synthetic(given, request)
        elif given.lower() == _BUNDLED:
            request.allow(given)
            if input_shape is None and input_scale == "auto":
                return _bundled()
            parts = read_idx_folder(_BUNDLED_FOLDER)
        elif given.lower().startswith("tfds:"):
            from fdjax.data.fetching import tfds_catalog  # TFDS is slow to import

            request.allow(given)
            parts = tfds_catalog.read(given.partition(":")[2])
        else:
            parts, class_names = _downloaded(given, request), downloads.class_names(given)
    except (OSError, RuntimeError) as error:  # RuntimeError: ~name, where name is no user
        raise InputError(
            f"dataset {given!r} cannot be read ({error}). Check the path and its permissions."
        ) from error
    return from_parts(parts, input_shape, holdout_fraction, input_scale, class_names, task)


def _is_name(given: str) -> bool:
    """A folder called cifar10 is taken for the user's own copy. One called mnist is not."""
    if given.lower() == _SYNTHETIC:
        if is_path := Path(given).exists():
            tell(f"dataset {given!r} is read from the path of that name, and is not fdjax's own.")
        return not is_path
    if given.lower() != _BUNDLED and not downloads.is_named(given):
        return False
    name = given.partition(":")[0]
    if name.lower() in _NEVER_PATHS or not Path(name).is_dir():
        return True
    tell(f"dataset {given!r} is read from the folder of that name, and is not downloaded.")
    return False


def _from_path(given: str, request: Request) -> list[Part]:
    """What follows the last colon is a variant, unless it is a part of the path."""
    from fdjax.data.readers.layouts import FORMS, read_path  # pandas is slow to import

    start, _, end = given.rpartition(":")
    for text, variant in ((given, None), (start, end)):
        path = user_path(text)
        if text and (path.is_dir() or path.is_file() or (path.is_symlink() and not path.exists())):
            return read_path(path, replace(request, path=path, variant=variant))
    raise InputError(
        f"dataset {given!r} is not a known name, a file or a folder. Use {_BUNDLED}, "
        f"{', '.join(downloads.NAMES)}, tfds:NAME, or the path of {FORMS}."
    )


@cache
def _bundled() -> Dataset:
    return from_parts(read_idx_folder(_BUNDLED_FOLDER))


_least_squares = cache(least_squares)


def _synthetic(name: str, request: Request) -> Dataset:
    request.allow(name, "task")
    if request.task == CLASSIFICATION:
        raise InputError(f"{name}: has real targets and no classes. Set task=regression.")
    if request.shape is not None:
        raise InputError(
            f"{name}: its examples are rows of features. Leave input_shape out, and choose their "
            "number with fdjax.data.least_squares(features=...)."
        )
    return rescaled(_least_squares(), request.input_scale)


def _downloaded(name: str, request: Request) -> list[Part]:
    """Settings that would have no effect are refused before anything is downloaded."""
    if name.lower() == "cifar100":
        request.allow(name, "label_column")
        cifar.label_kind(request.label_column, name)
    else:
        request.allow(name)
    paths, variant = downloads.fetch(name)
    if is_idx(paths[0]):
        return read_idx_folder(paths[0].parent)
    from fdjax.data.readers.layouts import read_path

    return read_path(paths[0], replace(request, variant=variant))
