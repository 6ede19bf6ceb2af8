"""MATLAB's version 7.3, which is HDF5 with the axes reversed. Arrays come out as SciPy's do."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from fdjax.core import InputError
from fdjax.data.inputs import Shape
from fdjax.data.readers.files import check_size
from fdjax.data.readers.hdf5 import Node, Stored, check_storage, opened

if TYPE_CHECKING:
    from scipy.sparse import sparray

SAVE = "In MATLAB or Octave, save plain arrays with save(FILE, NAMES..., '-v7')."

Value: TypeAlias = "np.ndarray | sparray"
Named = tuple[str, Value]
Choice = Callable[[Mapping[str, Shape]], Sequence[Sequence[str]]]
"""Picks groups of variables, given the names and shapes of all."""

_NUMBERS = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_CELL_BYTES = 128


def read_version_7_3(path: Path, choose: Choice) -> list[list[Named]]:
    """The groups of variables that `choose` picks, as pairs of name and value."""
    with opened(path, "a MATLAB file of version 7.3", SAVE) as nodes:
        structs = {"", *(name for name, node in nodes.items() if _is_struct(node))}
        variables = {
            name.replace("/", "."): node
            for name, node in nodes.items()
            if name not in structs and name.rpartition("/")[0] in structs
        }
        reader = _Reader(path)
        return [
            [(name, reader.value(variables[name], name)) for name in group]
            for group in choose({name: _shape(node) for name, node in variables.items()})
        ]


def _shape(node: Node) -> Shape:
    if "MATLAB_sparse" in node.attrs:
        return int(node.attrs["MATLAB_sparse"]), len(node.get("jc", [0])) - 1
    shape = () if node.attrs.get("MATLAB_empty") else getattr(node, "shape", None) or ()
    return shape[::-1][: 1 if _class_of(node) == "char" else None]


def _class_of(node: Node) -> str:
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _is_struct(node: Node) -> bool:
    return not hasattr(node, "shape") and _class_of(node) in ("struct", "")


class _Reader:
    """Reads variables, and keeps count of their bytes."""

    def __init__(self, path: Path) -> None:
        self.path, self.total = path, 0

    def value(self, node: Node, name: str, in_cell: bool = False) -> Value:
        kind = _class_of(node)
        if node.attrs.get("MATLAB_empty"):  # its values are its shape
            return np.zeros((0, 0))
        if "MATLAB_sparse" in node.attrs:
            return self._sparse(node)
        if kind == "cell" and not in_cell:
            self._count(node.size * _CELL_BYTES)
            references = self._stored(node).T
            cells = np.empty(references.shape, object)
            for index, reference in np.ndenumerate(references):
                cells[index] = self.value(node.file[reference], name, in_cell=True)
            return cells
        if kind == "char":
            rows = self._stored(node).T.astype("<u2")
            return np.array([row.tobytes().decode("utf-16-le") for row in rows])
        if kind in _NUMBERS or (not kind and not node.dtype.hasobject):
            return self._stored(node).T
        raise InputError(
            f"{self.path}: {name} holds a MATLAB {kind or 'array of structs'} and not an array. "
            f"{SAVE}"
        )

    def _count(self, size: int) -> None:
        self.total += size
        check_size(self.path, self.total)

    def _stored(self, array: Stored) -> np.ndarray:
        check_storage(array, self.path)
        self._count(array.nbytes)
        values = np.asarray(array[()])
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    def _sparse(self, group: Node) -> Value:
        from scipy.sparse import csc_array

        values, rows, starts = (
            self._stored(group[name]).ravel() if name in group else np.zeros(0)
            for name in ("data", "ir", "jc")
        )
        return csc_array(
            (values, rows.astype(np.int64), starts.astype(np.int64)), shape=_shape(group)
        )
