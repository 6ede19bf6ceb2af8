"""A data set laid out as MNIST is: a folder of four IDX files."""

import re
from pathlib import Path

import numpy as np
from jaxtyping import Integer, Shaped

from fdjax.data.dataset import Dataset, from_arrays
from fdjax.data.idx import read_idx
from fdjax.errors import InputError

__all__ = ["read_idx_folder"]

_PREFIXES = {"training": ("train",), "test": ("t10k", "test")}


def read_idx_folder(folder: Path) -> Dataset:
    """Read the training and test images and labels in `folder`, and ignore all else in it."""
    train_images, train_labels, test_images, test_labels = (
        _find(folder, split, kind) for split in _PREFIXES for kind in ("images", "labels")
    )
    train_inputs, train_targets = _read_split(train_images, train_labels)
    test_inputs, test_targets = _read_split(test_images, test_labels)
    if _describe(train_inputs) != _describe(test_inputs):
        raise InputError(
            f"{test_images}: its images are {_describe(test_inputs)}, but those of "
            f"{train_images.name} are {_describe(train_inputs)}. Save both in one shape and type."
        )
    return from_arrays(train_inputs, train_targets, test_inputs, test_targets, source=str(folder))


def _find(folder: Path, split: str, kind: str) -> Path:
    """The file with one split's images or labels.

    Several may match if their content is the same: unpacking often leaves the .gz behind.
    """
    prefixes = _PREFIXES[split]
    name = re.compile(rf"({'|'.join(prefixes)})-{kind}[-.]idx\d-ubyte(\.gz)?", re.IGNORECASE)
    matches = sorted(
        path for path in folder.iterdir() if name.fullmatch(path.name) and path.is_file()
    )
    if not matches:
        example = f"{prefixes[0]}-{kind}-idx{3 if kind == 'images' else 1}-ubyte"
        raise InputError(
            f"{folder}: the {split} {kind} are missing. Add {example} or {example}.gz, or give "
            "the folder that directly holds the four IDX files."
        )
    first, *others = matches
    for other in others:
        if not np.array_equal(read_idx(first), read_idx(other), equal_nan=True):
            raise InputError(
                f"{folder}: the {split} {kind} are ambiguous, as {first.name} and {other.name} "
                "differ. Move one of them out of the folder."
            )
    return first


def _read_split(
    images_path: Path, labels_path: Path
) -> tuple[Shaped[np.ndarray, "examples height width channels"], Integer[np.ndarray, " examples"]]:
    labels = _read_labels(labels_path)
    images = _read_images(images_path)
    if len(images) != len(labels):
        raise InputError(
            f"{images_path}: has {len(images):,} images, but {labels_path.name} has "
            f"{len(labels):,} labels. Use files that belong together, with one label an image."
        )
    return images, labels


def _read_labels(path: Path) -> Integer[np.ndarray, " examples"]:
    labels = read_idx(path)
    if labels.ndim != 1 or labels.dtype.kind == "f":
        raise InputError(
            f"{path}: holds {labels.dtype} of shape {labels.shape}, which are not labels. "
            "Save one integer an image, on one axis."
        )
    return labels


def _read_images(path: Path) -> Shaped[np.ndarray, "examples height width channels"]:
    images = read_idx(path)
    if images.ndim < 3:
        raise InputError(
            f"{path}: holds shape {images.shape}, which is not images. "
            "Save them as (count, height, width) or (count, height, width, channels)."
        )
    if images.ndim == 3:
        images = images[..., np.newaxis]
    is_float = images.dtype.kind == "f"
    largest = float(np.finfo(np.float32).max)
    lowest_allowed, highest_allowed = (-largest, largest) if is_float else (0, 255)
    low, high = float(images.min()), float(images.max())
    if not lowest_allowed <= low <= high <= highest_allowed:
        raise InputError(
            f"{path}: its {images.dtype} pixels run from {low:g} to {high:g}. "
            "Save integers from 0 to 255, or finite float32 values scaled for the model."
        )
    return images.astype(np.float32 if is_float else np.uint8, copy=False)


def _describe(images: Shaped[np.ndarray, "examples height width channels"]) -> str:
    """One image's shape and type, such as "28x28x1 uint8"."""
    return f"{'x'.join(map(str, images.shape[1:]))} {images.dtype}"
