"""A MATLAB file up to version 7, with its examples along the first axis or the last."""

import math
import struct
import zlib
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from jaxtyping import Shaped

from fdjax.data.files import check_size, reading
from fdjax.data.inputs import Shape, shape_text, with_channels
from fdjax.data.labels import one_hot_rows
from fdjax.data.part import Part
from fdjax.data.variables import choose_variables
from fdjax.errors import InputError

__all__ = ["read_mat", "read_variables"]

_SAVE = "In MATLAB or Octave, save plain arrays with save(FILE, NAMES..., '-v7')."
_ITEM_BYTES = {
    **{f"{sign}int{8 * size}": size for sign in ("", "u") for size in (1, 2, 4, 8)},
    **{"logical": 1, "char": 4, "single": 4, "double": 8, "sparse": 8, "cell": 8},
}
_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_VALUE_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CHAR_CLASS, _SPARSE_CLASS, _LAST_NUMERIC_CLASS = 4, 5, 15
_COMPLEX_FLAG = 0x800
_CHUNK_BYTES = 2**14  # unpacks to 17 MB at most


def read_mat(path: Path, wanted: Shape | None) -> list[Part]:
    """The training examples in the file, and the test examples if it has any."""
    groups = read_variables(path, lambda declared: choose_variables(declared, path))
    return [
        _examples_first(inputs, labels, wanted, f"{path} ({x}, {y})")
        for (x, inputs), (y, labels) in groups
    ]


def read_variables(
    path: Path, choose: Callable[[Collection[str]], Sequence[Sequence[str]]]
) -> list[list[tuple[str, Shaped[np.ndarray, "..."]]]]:
    """The groups of variables that `choose` picks by name, as pairs of name and array."""
    from scipy.io import matlab

    with reading(path, "a MATLAB file of plain arrays", _SAVE), path.open("rb") as file:
        version, _ = matlab.matfile_version(file)
        if version == 2:
            raise InputError(f"{path}: is a version 7.3 (HDF5) file, which is not read. {_SAVE}")
        declared = {name: (shape, kind) for name, shape, kind in matlab.whosmat(file)}
        groups = choose(declared)
        names = [name for group in groups for name in group]
        check_size(path, sum(_declared_size(name, *declared[name], path) for name in names))
        if version == 1:
            _check_variables(file, path)
        file.seek(0)
        loaded = matlab.loadmat(file, variable_names=names)
        return [[(name, _plain(loaded[name], name, path)) for name in group] for group in groups]


def _declared_size(name: str, shape: Shape, kind: str, path: Path) -> int:
    if kind not in _ITEM_BYTES:
        raise InputError(f"{path}: {name} is a MATLAB {kind} and not an array. {_SAVE}")
    return abs(math.prod(shape)) * _ITEM_BYTES[kind]


def _check_variables(file: BinaryIO, path: Path) -> None:
    """Unpack every variable and keep nothing, since a shape says little of what cells hold."""
    file.seek(_HEADER_BYTES - 2)
    tag = struct.Struct("<2I" if file.read(2) == b"IM" else ">2I")
    total = 0
    while header := file.read(tag.size):
        kind, length = tag.unpack(header)
        end = file.tell() + length
        if kind == _COMPRESSED:
            unpacker = zlib.decompressobj()
            while chunk := file.read(min(_CHUNK_BYTES, end - file.tell())):
                total += len(unpacker.decompress(chunk))
                check_size(path, total)
        else:
            total += length
            check_size(path, total)
            _check_matrix(file, end, tag)
        file.seek(end)


def _check_matrix(file: BinaryIO, end: int, tag: struct.Struct) -> None:
    """SciPy crashes the interpreter on a wrong tag, and uncompressed data has no checksum."""
    kinds: list[int] = []
    flags = 0
    while file.tell() < end:
        kind, length = tag.unpack(file.read(tag.size))
        if kind >> 16:  # up to four bytes of data are packed into the tag
            kind, length = kind & 0xFFFF, 0
        start = file.tell()
        if not kinds:
            flags, _ = tag.unpack(file.read(tag.size))
        elif kind == _MATRIX:
            _check_matrix(file, start + length, tag)
        kinds.append(kind)
        file.seek(start + length + -length % 8)
    if _CHAR_CLASS <= (matlab_class := flags & 0xFF) <= _LAST_NUMERIC_CLASS:
        # Flags, shape, name and values, with two indices if sparse and more values if complex.
        expected = 4 + 2 * (matlab_class == _SPARSE_CLASS) + bool(flags & _COMPLEX_FLAG)
        if len(kinds) != expected or not _VALUE_TYPES.issuperset(kinds):
            raise ValueError("an array's tags are wrong")


def _plain(value: Any, name: str, path: Path) -> Shaped[np.ndarray, "..."]:
    """A dense array, in which a cell array of words or numbers has become those values."""
    if hasattr(value, "toarray"):
        value.check_format()
        return value.toarray()
    if value.dtype != object:
        return value
    if any(cell.size > 1 or cell.dtype.hasobject for cell in value.flat):
        raise InputError(
            f"{path}: the cells of {name} hold arrays. Join them, as cat(4, {name}{{:}}) does for "
            f"images. {_SAVE}"
        )
    cells = [cell.item() if cell.size else None for cell in value.flat]
    return np.array(cells, object).reshape(value.shape)


def _examples_first(
    inputs: Shaped[np.ndarray, "..."],
    labels: Shaped[np.ndarray, "..."],
    wanted: Shape | None,
    source: str,
) -> Part:
    """The examples lie along the end axis that is as long as the labels."""
    if labels.size == max(labels.shape):
        labels = labels.ravel()
    elif labels.ndim == 2 and not one_hot_rows(labels).all() and one_hot_rows(labels.T).all():
        labels = labels.T
    layouts = [inputs, np.moveaxis(inputs, -1, 0)] if inputs.ndim > 1 else [inputs]
    layouts = [layout for layout in layouts if len(layout) == len(labels)]
    if not layouts:
        raise InputError(
            f"{source}: the inputs are {shape_text(inputs.shape)}, but there are {len(labels):,} "
            "labels. Give one label an example, with the examples along the first or last axis."
        )
    if len(layouts) > 1:
        layouts = [layout for layout in layouts if with_channels(layout.shape[1:]) == wanted]
    if len(layouts) != 1:
        raise InputError(
            f"{source}: the inputs are {shape_text(inputs.shape)}, so it is ambiguous whether the "
            f"{len(labels):,} examples lie along the first axis or the last. Set input_shape if "
            "that tells them apart, or save one example fewer."
        )
    return Part(layouts[0], labels, source)
