"""A NumPy archive, as Keras keeps its data sets. Nothing in it is unpickled."""

import math
import zipfile
from pathlib import Path

import numpy as np
from jaxtyping import Shaped
from numpy.lib import format as npy

from fdjax.data.files import check_size, reading
from fdjax.data.part import Part
from fdjax.data.variables import choose_variables
from fdjax.errors import InputError

__all__ = ["read_npz"]

_SAVE = "Save it again with numpy.savez or numpy.savez_compressed."


def read_npz(path: Path) -> list[Part]:
    """The training examples in the archive, and the test examples if it has any."""
    with reading(path, "a .npz archive", _SAVE), zipfile.ZipFile(path) as archive:
        members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
        pairs = choose_variables(members, path)
        used = {name: members[name] for pair in pairs for name in pair}
        check_size(path, sum(_declared_size(archive, member, path) for member in used.values()))
        arrays = {name: _read(archive, member) for name, member in used.items()}
    return [Part(arrays[x], arrays[y], f"{path} ({x}, {y})") for x, y in pairs]


def _declared_size(archive: zipfile.ZipFile, member: zipfile.ZipInfo, path: Path) -> int:
    """The bytes that an array's header asks for. NumPy reads no more than that."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        # zipfile puts no bound on what a block of bzip2 or LZMA unpacks to.
        raise InputError(f"{path}: {member.filename} is not compressed as NumPy does it. {_SAVE}")
    check_size(path, member.file_size)
    with archive.open(member) as stream:
        is_short = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_short else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError(
            f"{path}: {member.filename} holds pickled Python objects, which can run code and are "
            "never loaded. Save plain arrays, such as inputs.astype(float) and labels.astype(str)."
        )
    return abs(math.prod(shape)) * max(dtype.itemsize, 1)


def _read(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Shaped[np.ndarray, "..."]:
    with archive.open(member) as stream:
        array = npy.read_array(stream, allow_pickle=False)
        if stream.read(1):  # the checksum is only verified at the end
            raise ValueError(f"{member.filename} is longer than its header says")
    return array
