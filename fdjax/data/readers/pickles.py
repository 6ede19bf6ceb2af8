"""Telling a pickle by its first bytes, so as to refuse it with the way out."""

import re
import zipfile
from contextlib import suppress
from pathlib import Path

from fdjax.core import InputError
from fdjax.data.readers.content import decompressed

HEAD_BYTES = 256

# Protocols 2 to 5 announce themselves. Earlier ones start with a dict, a list or a class.
_START = re.compile(
    rb"\x80[\x02-\x05]|\(*(\([dl]p\d\n|[\]}]q[\0\1]|c[\w.]+\n\w+\n(p\d\n[(c]|q[\0\1]))"
)
_SUFFIXES = (".pkl", ".pickle", ".pt", ".pth", ".joblib")
_PUBLISHED = {
    r"(data_batch_\d|test_batch|batches\.meta|cifar-100-python/\w+)$": (
        "It belongs to CIFAR's Python version. Use the binary version or the MATLAB version, or "
        "the name cifar10 or cifar100."
    ),
    r"(rml2016|radioml.?2016)[^/]*$": (
        "RadioML 2016 is published only so. If you trust your copy, load it yourself and give the "
        "frames and their modulations to fdjax.data.from_arrays or numpy.savez. RadioML 2018's "
        "HDF5 file is read as it is."
    ),
}
_ANY_OTHER = (
    "If you trust it, load it yourself, and convert it to a .npz file with numpy.savez or pass "
    "the arrays to fdjax.data.from_arrays. For CIFAR, use the binary version."
)


def refuse_pickle(path: Path) -> None:
    """Refuse a pickle, whether it is plain, compressed, or zipped as PyTorch does."""
    head, is_torch = b"", False
    with suppress(Exception), decompressed(path) as stream:  # damage is for the reader to report
        head = stream.read(HEAD_BYTES)
        if head.startswith(b"PK\3\4"):
            with zipfile.ZipFile(path) as archive:
                names = {name.partition("/")[2] for name in archive.namelist()}
            is_torch = {"data.pkl", "version"} <= names
    refuse_published_pickle(path, head)
    if is_torch or _START.match(head) or path.suffix.lower() in _SUFFIXES:
        raise _refusal(path, _ANY_OTHER)


def refuse_published_pickle(path: Path, head: bytes) -> None:
    """Refuse a file of a known data set's pickles, of which `head` is the start."""
    if _START.match(head):
        for name, way_out in _PUBLISHED.items():
            if re.search(name, path.as_posix().lower()):
                raise _refusal(path, way_out)


def _refusal(path: Path, way_out: str) -> InputError:
    return InputError(f"{path}: is a pickle, which can run code and is never loaded. {way_out}")
