"""NumPy's files: one array each, or an archive as Keras keeps it. Nothing is unpickled."""

import math
import re
import zipfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from jaxtyping import Shaped
from numpy.lib import format as npy

from fdjax.core import InputError
from fdjax.data.inputs import Shape
from fdjax.data.part import Part
from fdjax.data.readers.archives import check_compression
from fdjax.data.readers.content import refuse_stand_in
from fdjax.data.readers.files import SPLITS, check_size, contents, reading
from fdjax.data.readers.variables import choose_variables, role_of

_FORM = ("a .npy file", "Save it again with numpy.save.")
_SAVE = "Save it again with numpy.savez or numpy.savez_compressed."


def declared_size(stream: IO[bytes], source: str | Path) -> int:
    """The bytes that an array's header asks for. NumPy reads no more than that."""
    shape, _, dtype = _header(stream)
    if dtype.hasobject:
        raise InputError(
            f"{source}: holds pickled Python objects, which can run code and are never loaded. "
            "Save plain arrays, such as inputs.astype(float) and labels.astype(str)."
        )
    return abs(math.prod(shape)) * max(dtype.itemsize, 1)


def _header(stream: IO[bytes]) -> tuple[Shape, bool, np.dtype]:
    is_short = npy.read_magic(stream) == (1, 0)
    return (npy.read_array_header_1_0 if is_short else npy.read_array_header_2_0)(stream)


def _shape(opening: Callable[[], IO[Any]]) -> Shape:
    with suppress(Exception), opening() as stream:  # damage matters only in an array that is used
        return _header(stream)[0]
    return ()


def read_array(stream: IO[bytes]) -> Shaped[np.ndarray, "..."]:
    """The array, read to the stream's end, which is where an archive verifies its checksum."""
    array = npy.read_array(stream, allow_pickle=False)
    if stream.read(1):
        raise ValueError("an array is longer than its header says")
    return array


def npy_files(folder: Path) -> list[Path]:
    """The .npy files in a folder, and in its folders called train, test or the like."""
    splits = [path for path in contents(folder) if path.name.lower() in SPLITS and path.is_dir()]
    paths = [path for each in (folder, *splits) for path in contents(each)]
    return [path for path in paths if path.suffix.lower() == ".npy" and not path.is_dir()]


def holds_data(files: list[Path]) -> bool:
    """Whether any of these .npy files is named as inputs or labels are."""
    return any(_prefix(path.stem) is not None for path in files)


def read_npy(path: Path, names: Sequence[str] = ()) -> list[Part]:
    """The data set in one array with named fields, or the one that this file is a part of."""
    prefix = _prefix(path.stem)
    if path.stem in names:
        return read_npy_files(npy_files(path.parent), path.parent, names)
    if prefix is not None and not names:
        folder, files = path.parent, npy_files(path.parent)
        if SPLITS.get(folder.name.lower()) == "train":  # test/ may lie beside it
            folder = folder.parent
            files = [other for other in npy_files(folder) if other.parent != folder]
        files = [other for other in files if _prefix(other.stem) == prefix]
        if len(files) > 1:
            return read_npy_files(files, folder, given=path)
    (array,) = _read_all([path], path)
    if not array.dtype.names:
        raise InputError(
            f"{path}: is one array, with no labels beside it. Save x.npy and y.npy in one folder, "
            "or x_train.npy, y_train.npy, x_test.npy and y_test.npy. Give other names, without "
            ".npy, as array_names=INPUTS+LABELS."
        )
    pairs = choose_variables({name: array[name].shape for name in array.dtype.names}, path, names)
    return [Part(array[x], array[y], f"{path} ({x}, {y})") for x, y in pairs]


def read_npy_files(
    files: list[Path], folder: Path, names: Sequence[str] = (), given: Path | None = None
) -> list[Part]:
    """The training examples in some files of a folder, and the test examples if there are any."""
    named = {}
    for path in files:
        # What precedes the role, as in digits_x_train, is treated as the name of a group.
        cut = 0 if names else len(_prefix(path.stem) or "")
        steps = (*path.relative_to(folder).parent.parts, path.stem[:cut], path.stem[cut:])
        named["/".join(filter(None, steps))] = path
    shapes = {name: _shape(partial(path.open, "rb")) for name, path in named.items()}
    try:
        pairs = [(named[x], named[y]) for x, y in choose_variables(shapes, folder, names)]
    except InputError:
        for path in files:
            refuse_stand_in(path)
        raise
    used = [path for pair in pairs for path in pair]
    prefixes = {_prefix(path.stem) for path in used} - {None}
    if (len(prefixes) > 1 and not names) or (given and given not in used):
        raise InputError(
            f"{given or folder}: is ambiguous, as the names lead to "
            f"{', '.join(path.name for path in used)}. Give each data set a folder of its own."
        )
    arrays = dict(zip(used, _read_all(used, folder), strict=True))
    return [Part(arrays[x], arrays[y], f"{x} (with {y.name})") for x, y in pairs]


def _prefix(stem: str) -> str | None:
    """What comes before the name of inputs or labels, if the stem ends in one."""
    starts = [0, *(found.end() for found in re.finditer(r"[\W_]+", stem))]
    return next((stem[:start] for start in starts if role_of(stem[start:])[1]), None)


def _read_all(paths: list[Path], source: Path) -> list[Shaped[np.ndarray, "..."]]:
    total, arrays = 0, []
    for path in paths:
        with reading(path, *_FORM), path.open("rb") as file:
            total += declared_size(file, path)
            check_size(source, total)
    for path in paths:
        with reading(path, *_FORM), path.open("rb") as file:
            arrays.append(read_array(file))
    return arrays


def read_npz(path: Path, names: Sequence[str] = ()) -> list[Part]:
    """The training examples in the archive, and the test examples if it has any."""
    with reading(path, "a .npz archive", _SAVE), zipfile.ZipFile(path) as archive:
        members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}

        def opened(member: zipfile.ZipInfo) -> IO[bytes]:
            check_compression(member, path, _SAVE)
            return archive.open(member)

        shapes = {name: _shape(partial(opened, member)) for name, member in members.items()}
        pairs = choose_variables(shapes, path, names)
        used = {name: members[name] for pair in pairs for name in pair}
        total, arrays = 0, {}
        for name, member in used.items():
            check_size(path, member.file_size)
            with opened(member) as stream:
                total += declared_size(stream, f"{path} ({name})")
        check_size(path, total)
        for name, member in used.items():
            with archive.open(member) as stream:
                arrays[name] = read_array(stream)
    return [Part(arrays[x], arrays[y], f"{path} ({x}, {y})") for x, y in pairs]
