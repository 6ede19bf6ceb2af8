"""One file in IDX, the format of MNIST.

Two zero bytes, a type code and the number of axes come first, then each axis's length as a
32-bit integer, then the values in row-major order. Everything is big-endian.
"""

import gzip
import math
import struct
import zlib
from io import BufferedIOBase
from pathlib import Path

import numpy as np
from jaxtyping import Shaped

from fdjax.core import InputError
from fdjax.data.readers.content import refuse_stand_in
from fdjax.data.readers.files import MAX_BYTES

_MAX_AXES = 4
_CHUNK_BYTES = 2**20
_GZIP_MAGIC = b"\x1f\x8b"
_TYPES = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}
_REPLACE = "Download or write the file again."


def read_idx(path: Path) -> Shaped[np.ndarray, "..."]:
    """The array in an IDX file, in this machine's byte order.

    The content says whether the file is gzipped, since browsers unpack downloads and keep the
    name. Reading stops one byte past the declared size, so a gzip bomb is never unpacked.
    """
    refuse_stand_in(path)
    try:
        with path.open("rb") as file:
            if not file.peek(2).startswith(_GZIP_MAGIC):
                return _read_array(file, path)
            with gzip.GzipFile(fileobj=file) as unpacked:
                return _read_array(unpacked, path)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip data is broken ({error}). {_REPLACE}") from error
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Check the file and its permissions."
        ) from error


def _read_array(stream: BufferedIOBase, path: Path) -> Shaped[np.ndarray, "..."]:
    dtype, shape = _read_header(stream, path)
    size = math.prod(shape) * dtype.itemsize
    if size == 0:
        raise InputError(f"{path}: holds no data, as its header declares shape {shape}. {_REPLACE}")
    if size > MAX_BYTES:
        raise InputError(
            f"{path}: the header declares {size:,} bytes, shape {shape}, over the limit of "
            f"{MAX_BYTES / 2**30:g} GiB a file. Use fewer examples or, if the shape is wrong, "
            "write the header's sizes big-endian."
        )
    values = np.frombuffer(_read_exactly(stream, size, path, "data"), dtype)
    if stream.read(1):
        raise InputError(
            f"{path}: has trailing bytes after the {size:,} that its header declares for shape "
            f"{shape}. {_REPLACE}"
        )
    return values.astype(dtype.newbyteorder("="), copy=False).reshape(shape)


def _read_header(stream: BufferedIOBase, path: Path) -> tuple[np.dtype, tuple[int, ...]]:
    magic = _read_exactly(stream, 4, path, "magic number")
    zeros, type_code, num_axes = struct.unpack(">HBB", magic)
    if zeros or type_code not in _TYPES or not 1 <= num_axes <= _MAX_AXES:
        raise InputError(
            f"{path}: is not an IDX file of images or labels. Its magic number is "
            f"{magic.hex(' ')}, where MNIST has 00 00 08 03 and 00 00 08 01. {_REPLACE}"
        )
    lengths = _read_exactly(stream, 4 * num_axes, path, "shape")
    return np.dtype(_TYPES[type_code]), struct.unpack(f">{num_axes}I", lengths)


def _read_exactly(stream: BufferedIOBase, size: int, path: Path, part: str) -> bytearray:
    """Read in chunks, so that memory follows what the file holds and not what it claims."""
    content = bytearray()
    while len(content) < size:
        chunk = stream.read(min(size - len(content), _CHUNK_BYTES))
        if not chunk:
            raise InputError(
                f"{path}: is truncated, with {len(content):,} of the {size:,} bytes of its "
                f"{part}. {_REPLACE}"
            )
        content += chunk
    return content
