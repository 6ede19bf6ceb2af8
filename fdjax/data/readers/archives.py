"""Zip and tar archives, unpacked into a folder that lasts as long as the reading does.

Only plain files and folders are made, by this module and not by the libraries, so nothing can
lead outside that folder.
"""

import errno
import re
import shutil
import stat
import tarfile
import zipfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath
from tempfile import TemporaryDirectory
from typing import IO, Any

from fdjax.core import InputError
from fdjax.data.readers.content import decompressed
from fdjax.data.readers.files import check_size, is_stray, reading
from fdjax.data.readers.pickles import HEAD_BYTES, refuse_published_pickle

MAX_MEMBERS = 500_000
"""The most files and folders in an archive."""

Spare = Callable[[Collection[str]], Collection[str]]
"""Picks, from some names in an archive, those whose content will not be read."""

_SUFFIX = re.compile(r"\.(zip|tar(\.(gz|bz2|xz))?|tgz|tbz2?|txz)$", re.IGNORECASE)
_CHUNK_BYTES = 2**20
_UNPACK = "Unpack it yourself, and give the folder."


def archive_suffix(path: Path) -> str:
    """The end of an archive's name, such as .tar.gz. For any other name, nothing."""
    found = _SUFFIX.search(path.name)
    return found[0].lower() if found else ""


@contextmanager
def unpacked(path: Path, spare: Spare = lambda names: ()) -> Iterator[Path]:
    """A temporary folder with the archive's content, in which `spare` files are left empty.

    A refusal from within names the archive in place of the folder.
    """
    with TemporaryDirectory(prefix="fdjax-") as name:
        try:
            with reading(path, "a zip or tar archive"):
                with path.open("rb") as file:
                    is_zip = file.read(4) in (b"PK\3\4", b"PK\5\6")
                (_unzip if is_zip else _untar)(path, Path(name), spare)
            yield Path(name)
        except InputError as error:
            raise InputError(str(error).replace(name, str(path))) from error.__cause__


def check_compression(member: zipfile.ZipInfo, path: Path, remedy: str = _UNPACK) -> None:
    """Refuse bzip2 and LZMA, since zipfile puts no bound on what a block of them unpacks to."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{path}: {member.filename} is not compressed by deflate. {remedy}")
    if member.flag_bits & 1:
        raise InputError(f"{path}: {member.filename} has a password. {remedy}")


def _unzip(path: Path, folder: Path, spare: Spare) -> None:
    with zipfile.ZipFile(path) as archive:
        members, unread = archive.infolist(), set(spare(archive.namelist()))
        sizes = [member.file_size for member in members if member.filename not in unread]
        _check_totals(path, len(members), sum(sizes))
        for member in members:
            is_plain = stat.S_IFMT(member.external_attr >> 16) in (0, stat.S_IFREG, stat.S_IFDIR)
            is_folder = member.filename.endswith(("/", "\\"))
            target = _place(member.filename, is_plain, is_folder, path, folder)
            if target and member.filename in unread:
                target.touch()
            elif target:
                check_compression(member, path)
                with archive.open(member) as stream:  # it ends at the declared size
                    _write(stream, target)


def _untar(path: Path, folder: Path, spare: Spare) -> None:
    with decompressed(path) as stream:
        watched: Any = _Watched(stream, path)
        with tarfile.open(fileobj=watched, mode="r:") as archive:
            total = 0
            for count, member in enumerate(archive, 1):
                total += max(member.size, 0)
                _check_totals(path, count, total)
                is_plain = (member.isreg() or member.isdir()) and member.size >= 0
                target = _place(member.name, is_plain, member.isdir(), path, folder)
                if target and spare([member.name]):
                    target.touch()
                elif target and (content := archive.extractfile(member)):
                    _write(content, target)
        # tarfile takes a missing or damaged header for the end, and stops before the checksum.
        if watched.last != bytes(tarfile.BLOCKSIZE):
            raise ValueError("it is cut short, or a header is wrong")
        while block := watched.read(_CHUNK_BYTES):
            if block.strip(b"\0"):
                raise ValueError("there is more after its end")


class _Watched:
    """A tar stream with bounds on its length and on one read, as tarfile reads a header whole."""

    def __init__(self, stream: IO[bytes], path: Path) -> None:
        self.stream, self.path, self.last = stream, path, b""
        self.seek, self.tell, self.seekable = stream.seek, stream.tell, stream.seekable

    def read(self, size: int) -> bytes:
        if not 0 <= size <= 2 * _CHUNK_BYTES:
            raise ValueError("a header is too long")
        check_size(self.path, self.tell(), _UNPACK)
        self.last = self.stream.read(size)
        return self.last


def _check_totals(path: Path, count: int, size: int) -> None:
    check_size(path, size, _UNPACK)
    if count > MAX_MEMBERS:
        raise InputError(f"{path}: is over the limit of {MAX_MEMBERS:,} files. {_UNPACK}")


def _place(name: str, is_plain: bool, is_folder: bool, path: Path, folder: Path) -> Path | None:
    """Where a member's content goes, with the folders above it made. None if it has no use."""
    spelt = PureWindowsPath(name)  # which splits at both slashes, and knows drives
    target = folder.joinpath(*spelt.parts)
    if spelt.anchor or ".." in spelt.parts or not target.is_relative_to(folder):
        raise InputError(
            f"{path}: {name!r} leads outside the archive's folder. Pack it again with relative "
            "paths, if you trust where it came from."
        )
    if not is_plain:
        raise InputError(
            f"{path}: {name!r} is a link or a device, which is never unpacked. Pack the files "
            "themselves, as tar --dereference --hard-dereference does."
        )
    if any(map(is_stray, spelt.parts)):
        return None
    (target if is_folder else target.parent).mkdir(parents=True, exist_ok=True)
    if not is_folder and target.exists():
        raise InputError(f"{path}: holds {name!r} twice. Pack it again with one of them.")
    return None if is_folder else target


def _write(stream: IO[bytes], target: Path) -> None:
    head = stream.read(HEAD_BYTES)
    refuse_published_pickle(target, head)  # before the rest is unpacked in vain
    try:
        with target.open("xb") as file:
            file.write(head)
            shutil.copyfileobj(stream, file, _CHUNK_BYTES)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise InputError(
            f"{target}: there is no room to unpack it. Set TMPDIR to a folder with more."
        ) from error
