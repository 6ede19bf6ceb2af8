"""A MATLAB file of any version, with its examples along the first axis or the last."""

import math
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from jaxtyping import Shaped

from fdjax.core import InputError
from fdjax.data.inputs import Shape, shape_text, with_channels
from fdjax.data.labels import MEASUREMENTS, one_hot_rows
from fdjax.data.part import Part
from fdjax.data.readers.files import check_size, reading
from fdjax.data.readers.matlab_hdf5 import SAVE, Choice, Named, Value, read_version_7_3
from fdjax.data.readers.matlab_tags import check_tags
from fdjax.data.readers.variables import choose_variables
from fdjax.data.targets import REGRESSION

_FORM = "a MATLAB file of plain arrays"
_ITEM_BYTES = {
    **{f"{sign}int{8 * size}": size for sign in ("", "u") for size in (1, 2, 4, 8)},
    **{"logical": 1, "char": 4, "single": 4, "double": 8, "sparse": 8, "cell": 8, "struct": 8},
}


def read_mat(
    path: Path, wanted: Shape | None, given: Sequence[str] = (), task: str | None = None
) -> list[Part]:
    """The training examples in the file, and the test examples if it has any."""
    groups = read_variables(path, lambda shapes: choose_variables(shapes, path, given))
    return [
        _examples_first(inputs, labels, wanted, f"{path} ({x}, {y})", task)
        for (x, inputs), (y, labels) in groups
    ]


def top_names(path: Path) -> set[str]:
    """The names of the file's variables, none of which is read."""
    found: set[str] = set()

    def note(names: Collection[str]) -> list[list[str]]:
        found.update(name.split(".")[0] for name in names)
        return []

    read_variables(path, note)
    return found


def read_named(path: Path, *names: str) -> list[Shaped[np.ndarray, "..."]]:
    """The variables of these names, all of which the file must have."""

    def choose(held: Collection[str]) -> list[tuple[str, ...]]:
        if lacking := [name for name in names if name not in held]:
            raise InputError(f"{path}: lacks {' and '.join(lacking)}. Download it again.")
        return [names]

    return [array for _, array in read_variables(path, choose)[0]]


def read_variables(path: Path, choose: Choice) -> list[list[tuple[str, Shaped[np.ndarray, "..."]]]]:
    """The groups of variables that `choose` picks by name, as pairs of name and array.

    A struct's fields have names such as dataset.train.images.
    """
    from scipy.io.matlab import matfile_version

    with reading(path, _FORM, SAVE), path.open("rb") as file:
        if matfile_version(file)[0] == 2:
            groups = read_version_7_3(path, choose)
        else:
            groups = _read_earlier_version(file, path, choose)
        sparse = [value for group in groups for _, value in group if hasattr(value, "toarray")]
        check_size(path, sum(math.prod(each.shape) * each.dtype.itemsize for each in sparse))
        return [[(name, _plain(value, name, path)) for name, value in group] for group in groups]


def _read_earlier_version(file: IO[bytes], path: Path, choose: Choice) -> list[list[Named]]:
    """Structs are opened only if the other variables do not do, since that means reading them."""
    from scipy.io import matlab

    listed = matlab.whosmat(file)
    if file.tell() > path.stat().st_size:  # SciPy skips to where the last variable should end
        raise ValueError(f"it ends inside {listed[-1][0]}")
    declared = {name: (shape, kind) for name, shape, kind in listed}
    structs = [name for name, (_, kind) in declared.items() if kind == "struct"]
    loaded: dict[str, Value] = {}

    def load(names: list[str]) -> None:
        check_size(path, sum(_declared_size(name, *declared[name], path) for name in names))
        if matlab.matfile_version(file)[0] == 1:
            check_tags(file, path, [name in names for name, _, _ in listed])
        file.seek(0)
        found = matlab.loadmat(file, variable_names=names)
        loaded.update(field for name in names for field in _fields(name, found[name]))

    try:
        # Without shapes nothing is chosen by them, before the names in structs have been seen.
        groups = choose({name: () if structs else shape for name, shape, _ in listed})
        look_inside = any(name in structs for group in groups for name in group)
    except InputError:
        if not (look_inside := bool(structs)):
            raise
    if look_inside:
        load(structs)
        outside = {name: shape for name, shape, _ in listed if name not in structs}
        groups = choose(outside | {name: np.shape(value) for name, value in loaded.items()})
    if unread := [name for group in groups for name in group if name not in loaded]:
        load(unread)
    return [[(name, loaded[name]) for name in group] for group in groups]


def _fields(name: str, value: Value) -> Iterator[Named]:
    # MATLAB's objects, such as strings, come as subclasses.
    if type(value) is np.ndarray and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item())
    else:
        yield name, value


def _declared_size(name: str, shape: Shape, kind: str, path: Path) -> int:
    if kind not in _ITEM_BYTES:
        raise InputError(f"{path}: {name} is a MATLAB {kind} and not an array. {SAVE}")
    return abs(math.prod(shape)) * _ITEM_BYTES[kind]


def _plain(value: Any, name: str, path: Path) -> Shaped[np.ndarray, "..."]:
    """A dense array, in which a cell array of words or numbers has become those values."""
    if hasattr(value, "toarray"):
        value.tocsc().check_format()  # SciPy gives either form, by its version
        return value.toarray()
    if value.dtype.names:
        raise InputError(f"{path}: {name} is an array of structs or an object. {SAVE}")
    if value.dtype != object:
        return value
    if any(cell.size > 1 or cell.dtype.hasobject for cell in value.flat):
        raise InputError(
            f"{path}: the cells of {name} hold arrays. Join them, as cat(4, {name}{{:}}) does for "
            f"images. {SAVE}"
        )
    cells = [cell.item() if cell.size else None for cell in value.flat]
    return np.array(cells, object).reshape(value.shape)


def _examples_first(
    inputs: Shaped[np.ndarray, "..."],
    labels: Shaped[np.ndarray, "..."],
    wanted: Shape | None,
    source: str,
    task: str | None,
) -> Part:
    """The examples lie along the end axis that is as long as the labels.

    A matrix of targets has them along the same end as the inputs or, failing that, the other.
    """
    if labels.size == max(labels.shape):
        labels = labels.ravel()
    elif labels.ndim == 2 and task != REGRESSION and not one_hot_rows(labels).all():
        labels = labels.T if one_hot_rows(labels.T).all() else labels
    ends = [labels, np.moveaxis(labels, -1, 0) if task == REGRESSION else labels]
    turned = [inputs, np.moveaxis(inputs, -1, 0)] if inputs.ndim > 1 else [inputs]
    alike, crossed = (
        [(x, y) for x, y in zip(turned, order, strict=False) if len(x) == len(y)]
        for order in (ends, ends[::-1])
    )
    layouts = alike or crossed
    if not layouts:
        raise InputError(
            f"{source}: the inputs are {shape_text(inputs.shape)}, but there are {len(labels):,} "
            "labels. Give one label an example, with the examples along the first or last axis."
            + f" {MEASUREMENTS}"
            * (labels.ndim > 1 and task != REGRESSION)
        )
    if len(layouts) > 1:
        layouts = [(x, y) for x, y in layouts if with_channels(x.shape[1:]) == wanted]
    if len(layouts) != 1:
        raise InputError(
            f"{source}: the inputs are {shape_text(inputs.shape)}, so it is ambiguous whether the "
            f"{len(labels):,} examples lie along the first axis or the last. Set input_shape if "
            "that tells them apart, or save one example fewer."
        )
    return Part(*layouts[0], source)
