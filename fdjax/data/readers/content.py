"""What a file holds, by its first bytes: a form of data, or something that stands in its place."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import IO

from fdjax.core import InputError

_HEAD_BYTES = 1024
_DECOMPRESSORS = {rb"\x1f\x8b": gzip, rb"BZh\d(1AY|\x17rE)": bz2, rb"\xfd7zXZ": lzma}
_SIGNATURES = {
    rb"PK(\x03\x04|\x05\x06)": ".zip",
    rb".{257}ustar[ \0]+\0": ".tar",
    rb"PAR1\x15": ".parquet",
    rb"\xd0\xcf\x11\xe0": ".xls",
    rb"\x93NUMPY": ".npy",
    rb"MATLAB \d\.\d MAT-file": ".mat",
    rb"\x89HDF": ".h5",
}
_ZIPPED = {"xl/workbook.xml": ".xlsx", "xl/workbook.bin": ".xlsb", "META-INF/manifest.xml": ".ods"}
_WIDE_TEXT = rb"\xff\xfe|\xfe\xff|\0\0\xfe\xff|([\t-~]\0){4}|(\0[\t-~]){4}"
_STAND_INS = {
    rb"\Z": "is damaged, as it is empty. If a download or a copy was cut short, repeat it.",
    rb"version https://(git-lfs|hawser)\.": (
        "is a Git LFS pointer, and not the data. Run `git lfs pull` in its repository."
    ),
    rb"(\S*\.git)?/annex/objects/": (
        "is a git-annex pointer, and not the data. Run `git annex get` or `datalad get` on it."
    ),
    rb"(?i)(\xef\xbb\xbf)?\s*(<[?!][^>]*>\s*)*<(!doctype html|html|head|body)[\s>]": (
        "is an HTML page, and not the data, as when a download ends at an error, a login or a "
        "preview. Download the file itself, from its raw or direct link."
    ),
}


def decompressed(path: Path) -> IO[bytes]:
    """The file, opened through gzip, bzip2 or xz if its first bytes ask for that."""
    with path.open("rb") as file:
        head = file.read(8)
    for magic, module in _DECOMPRESSORS.items():
        if re.match(magic, head):
            return module.open(path, "rb")
    return path.open("rb")


def is_packed(stream: IO[bytes]) -> bool:
    """Whether `decompressed` had to unpack this."""
    return not isinstance(stream, io.BufferedReader)


def form_of(path: Path) -> str | None:
    """The usual ending for what a file holds, packed or not. None, if its content does not tell."""
    try:
        with decompressed(path) as stream:
            head, packed = stream.read(_HEAD_BYTES), is_packed(stream)
    except PermissionError:
        raise
    except Exception:  # broken packing, which the reader of text reports
        return ".txt"
    form = next((x for magic, x in _SIGNATURES.items() if re.match(magic, head, re.DOTALL)), None)
    if packed and form not in (None, ".tar"):  # only text and tar are read through packing
        return None
    if form == ".zip":
        with suppress(Exception), zipfile.ZipFile(path) as archive:  # its reader reports damage
            names = archive.namelist()
            if names and all(name.endswith(".npy") and "/" not in name for name in names):
                return ".npz"
            return next((x for name, x in _ZIPPED.items() if name in names), form)
    is_text = re.match(_WIDE_TEXT, head) or not re.search(rb"[\0-\x08]", head)
    return form or (".txt" if is_text else None)


def stand_in(path: Path) -> str:
    """A message, if this is what a download or a clone leaves in place of a file."""
    head, otherwise = None, ""
    if path.is_file():
        with suppress(Exception), decompressed(path) as stream:  # its reader reports damage
            head = stream.read(_HEAD_BYTES)
    elif path.is_symlink() and not path.exists():
        head = bytes(path.readlink())
        otherwise = f"{path}: is a link to {path.readlink()}, which is missing. Restore that."
    causes = (x for start, x in _STAND_INS.items() if head is not None and re.match(start, head))
    return next((f"{path}: {cause}" for cause in causes), otherwise)


def refuse_stand_in(path: Path) -> None:
    """Refuse an empty file, a pointer, a broken link or a web page, whatever its name."""
    if message := stand_in(path):
        raise InputError(message)
