"""EMNIST's six splits, as IDX or MATLAB files. Both store an image column by column."""

import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from string import ascii_lowercase, ascii_uppercase, digits

import numpy as np
from jaxtyping import Shaped

from fdjax.core import InputError
from fdjax.data.inputs import shape_text
from fdjax.data.part import Part
from fdjax.data.readers.files import check_size, contents, reading
from fdjax.data.readers.idx_folder import read_idx_folder
from fdjax.data.readers.matlab import read_variables, top_names
from fdjax.data.readers.request import Request

_MERGED = digits + ascii_uppercase + "abdefghnqrt"
CLASSES = {
    "balanced": dict(enumerate(_MERGED)),
    "byclass": dict(enumerate(digits + ascii_uppercase + ascii_lowercase)),
    "bymerge": dict(enumerate(_MERGED)),
    "digits": dict(enumerate(digits)),
    "letters": dict(enumerate(ascii_uppercase, 1)),
    "mnist": dict(enumerate(digits)),
}
"""The name of each label, by split. A capital stands for both cases where they are merged."""

_NAME = re.compile(
    rf"emnist-({'|'.join(CLASSES)})(\.mat|-(train|test)-(images|labels)[-.]idx\d-ubyte(\.gz)?)"
)
_SIDE = 28
_AGAIN = "Download or unpack it again."


def spare(names: Collection[str], variant: str | None) -> list[str]:
    """The files of the splits that will not be read: all, if there are several and no choice."""
    splits = {name: split for name in names if (split := _split_of(PureWindowsPath(name).name))}
    chosen = {variant.lower()} if variant else set(splits.values())
    return [name for name, split in splits.items() if {split} != chosen]


def read_folder(folder: Path, request: Request) -> list[Part] | None:
    """The chosen split, or None if the folder has no file of EMNIST."""
    files = {path: split for path in contents(folder) if (split := _split_of(path.name))}
    if not files:
        return None
    split = _chosen(sorted(set(files.values())), request, folder)
    for path in files:
        if files[path] == split and path.suffix.lower() == ".mat":  # it has the writers too
            if parts := read_file(path, request):
                return parts
            raise InputError(f"{path}: lacks EMNIST's dataset.train.images. {_AGAIN}")
    return _upright(read_idx_folder(folder, f"emnist-{split}-"), CLASSES[split], folder)


def read_file(path: Path, request: Request) -> list[Part] | None:
    """The split that this file holds or is a part of, or None if it is not EMNIST's."""
    split = _split_of(path.name)
    if split and path.suffix.lower() != ".mat":
        raise InputError(
            f"{path}: is one file of EMNIST. Give its folder and the split: {path.parent}:{split}."
        )
    if split:
        _chosen([split], request, path)
    if path.suffix.lower() != ".mat" or top_names(path) != {"dataset"}:
        return None

    def choose(names: Collection[str]) -> list[list[str]]:
        if "dataset" in names:  # choosing a struct opens it
            return [["dataset"]]
        if "dataset.train.images" not in names or not (split or "dataset.mapping" in names):
            return []
        if not split:
            request.allow(path)
        needed = [f"dataset.{a}.{b}" for a in ("train", "test") for b in ("images", "labels")]
        if lacking := [name for name in needed if name not in names]:
            raise InputError(f"{path}: lacks {' and '.join(lacking)}. {_AGAIN}")
        others = ["dataset.train.writers", "dataset.test.writers", "dataset.mapping"]
        return [needed + [name for name in others if name in names]]

    groups = read_variables(path, choose)
    arrays = {name.removeprefix("dataset."): array for group in groups for name, array in group}
    if "train.images" not in arrays:
        return None
    parts = []
    for a in ("train", "test"):
        images, labels = arrays[f"{a}.images"], arrays[f"{a}.labels"].ravel()
        writers = arrays[f"{a}.writers"].ravel() if f"{a}.writers" in arrays else None
        parts.append(Part(images, labels, f"{path} ({a})", owners=writers))
    return _upright(parts, CLASSES[split] if split else _mapped(arrays["mapping"], path), path)


def _split_of(name: str) -> str | None:
    found = _NAME.fullmatch(name.lower())
    return found[1] if found else None


def _chosen(splits: list[str], request: Request, source: Path) -> str:
    request.allow(source, "variant")
    if request.variant is None and len(splits) == 1:
        return splits[0]
    if (wanted := (request.variant or "").lower()) not in splits:
        lacks = f"has no split {request.variant!r}, but " if wanted else ""
        raise InputError(
            f"{source}: {lacks}holds EMNIST's {', '.join(splits)}. Choose one after a colon, "
            f"as in {request.path or source}:{splits[0]}."
        )
    return wanted


def _mapped(mapping: Shaped[np.ndarray, "classes columns"], path: Path) -> dict[int, str]:
    """A row has a label and then the ASCII code of its character."""
    with reading(path, "EMNIST, with a mapping from labels to characters", _AGAIN):
        return {int(row[0]): chr(int(row[1])) for row in mapping}


def _upright(parts: list[Part], names: dict[int, str], source: Path) -> list[Part]:
    check_size(source, sum(part.inputs.nbytes for part in parts))
    for part in parts:
        if part.inputs.shape[1:] not in ((_SIDE, _SIDE), (_SIDE**2,)):
            raise InputError(
                f"{part.source}: its images are {shape_text(part.inputs.shape[1:])}, where "
                f"EMNIST's are 28x28. {_AGAIN}"
            )
        if (wrong := np.flatnonzero(~np.isin(part.labels, list(names)))).size:
            raise InputError(
                f"{part.place(wrong[0])}: has the label {part.labels[wrong[0]]}, which this split "
                f"of EMNIST does not. {_AGAIN}"
            )
    images = [part.inputs.reshape(-1, _SIDE, _SIDE).transpose(0, 2, 1) for part in parts]
    return [
        replace(part, inputs=inputs, class_names=names)
        for part, inputs in zip(parts, images, strict=True)
    ]
