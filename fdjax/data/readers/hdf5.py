"""An HDF5 file, through h5py."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from jaxtyping import Shaped

from fdjax.core import InputError, need
from fdjax.data.part import Part
from fdjax.data.readers.files import check_size, reading
from fdjax.data.readers.variables import choose_variables

if TYPE_CHECKING:
    import h5py

Node: TypeAlias = "h5py.Group | h5py.Dataset"
Stored: TypeAlias = "h5py.Dataset"

SUFFIXES = (".h5", ".hdf5", ".hdf", ".he5")
_WORDS_AT_ONCE = 64


@contextmanager
def opened(path: Path, form: str = "an HDF5 file", remedy: str = "") -> Iterator[dict[str, Node]]:
    """The file's groups and arrays by name, unread. Links to other files are not followed."""
    h5py = need("h5py", f"{path}: reading {form}")
    with reading(path, form, remedy), path.open("rb") as stream, h5py.File(stream, "r") as file:
        names: list[str] = []
        file.visit(names.append)
        # Under # MATLAB keeps what its cells point to.
        yield {name: file[name] for name in names if not name.startswith("#")}


def check_storage(array: Stored, path: Path) -> None:
    """Refuse an array whose values lie in other files, or whose smallest piece is too large."""
    if array.external or array.is_virtual:
        raise InputError(
            f"{path}: the values of {array.name} lie in other files, which are not opened. "
            "Save them in this one."
        )
    check_size(path, math.prod(array.chunks or ()) * array.dtype.itemsize)


def read_hdf5(path: Path, given: Sequence[str] = ()) -> list[Part]:
    """The training examples in the file, and the test examples if it has any."""
    with opened(path) as nodes:
        arrays = {name: node for name, node in nodes.items() if hasattr(node, "shape")}
        shapes = {name: array.shape or () for name, array in arrays.items()}
        pairs = choose_variables(shapes, path, [name.lstrip("/") for name in given])
        check_size(path, sum(arrays[name].nbytes for pair in pairs for name in pair))
        return [
            Part(_values(arrays[x], path), _values(arrays[y], path), f"{path} ({x}, {y})")
            for x, y in pairs
        ]


def _values(array: Stored, path: Path) -> Shaped[np.ndarray, "..."]:
    check_storage(array, path)
    if not array.dtype.hasobject:
        return np.asarray(array[()])
    if (array.dtype.metadata or {}).get("vlen") not in (str, bytes) or not array.shape:
        raise InputError(
            f"{path}: {array.name} holds references or rows of different lengths. "
            "Save a plain array, with the examples along its first axis."
        )
    # The header does not say how long words are.
    total, blocks = 0, [array[:0]]
    for start in range(0, len(array), _WORDS_AT_ONCE):
        blocks.append(array[start : start + _WORDS_AT_ONCE])
        total += sum(map(len, blocks[-1].flat))
        check_size(path, total)
    return np.concatenate(blocks)
