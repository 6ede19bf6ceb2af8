"""A data set laid out as MNIST is: a folder of IDX files of images and of labels."""

import re
from pathlib import Path

import numpy as np

from fdjax.core import InputError
from fdjax.data.part import Part
from fdjax.data.readers.idx import read_idx

_PREFIXES = {"training": "train", "test": "t10k|test"}


def is_idx(
    path: Path, prefixes: str = "train|t10k|test", kinds: str = "images|labels", start: str = ""
) -> bool:
    """Whether this is a file with one of MNIST's names, after `start`."""
    name = rf"{start}({prefixes})-({kinds})[-.]idx\d-ubyte(\.gz)?"
    return bool(re.fullmatch(name, path.name, re.IGNORECASE)) and not path.is_dir()


def read_idx_folder(folder: Path, start: str = "") -> list[Part]:
    """The training examples in `folder`, and any test examples. Files' names have that `start`."""
    has_test = any(is_idx(path, _PREFIXES["test"], start=start) for path in folder.iterdir())
    splits = ["training", "test"] if has_test else ["training"]
    files = [[_find(folder, each, kind, start) for kind in ("images", "labels")] for each in splits]
    return [_read_split(images, labels) for images, labels in files]


def _find(folder: Path, split: str, kind: str, start: str) -> Path:
    """The file with one split's images or labels.

    Several may match if their content is the same: unpacking often leaves the .gz behind.
    """
    prefixes = _PREFIXES[split]
    matches = sorted(path for path in folder.iterdir() if is_idx(path, prefixes, kind, start))
    if not matches:
        word = "test" if start and split == "test" else prefixes.split("|")[0]
        example = f"{start}{word}-{kind}-idx{3 if kind == 'images' else 1}-ubyte"
        raise InputError(
            f"{folder}: the {split} {kind} are missing. Add {example} or {example}.gz."
        )
    first, *others = matches
    for other in others:
        if not np.array_equal(read_idx(first), read_idx(other), equal_nan=True):
            raise InputError(
                f"{folder}: the {split} {kind} are ambiguous, as {first.name} and {other.name} "
                "differ. Move one of them out of the folder."
            )
    return first


def _read_split(images_path: Path, labels_path: Path) -> Part:
    labels = read_idx(labels_path)
    if labels.ndim != 1 or (labels.dtype.kind == "f" and (labels != labels.round()).any()):
        raise InputError(
            f"{labels_path}: holds {labels.dtype} of shape {labels.shape}, which are not labels. "
            "Save one integer an image, on one axis."
        )
    images = read_idx(images_path)
    if images.ndim < 2:
        raise InputError(
            f"{images_path}: holds shape {images.shape}, which is not images. "
            "Save them as (count, height, width) or (count, height, width, channels)."
        )
    if len(images) != len(labels):
        raise InputError(
            f"{images_path}: has {len(images):,} images, but {labels_path.name} has "
            f"{len(labels):,} labels. Use files that belong together, with one label an image."
        )
    return Part(images, labels, str(images_path))
