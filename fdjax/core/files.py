"""Users' paths, and writing files so that a crash or a full disk never leaves half of one."""

import contextlib
import errno
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from fdjax.core.drive import refuse_unmounted_drive
from fdjax.core.errors import InputError

LONGEST_PATH = 50  # characters that a sweep adds to its folder's path, after the separator

_WINDOWS_MOST = 247  # characters of a folder's path. Windows says that a longer one is not there.
_REMEDIES = {
    **dict.fromkeys((errno.ENOSPC, errno.EDQUOT, errno.EFBIG), "Free some space and try again."),
    errno.EROFS: "Use a folder that you can write to.",
    errno.EACCES: "Check the folder's permissions, or close the file, and try again.",
    errno.ENAMETOOLONG: f"Give a shorter path: fdjax adds up to {LONGEST_PATH} characters to it.",
}


class WriteError(InputError):
    """Something could not be stored. A sweep gives the table of its finished runs as `results`."""

    results: Any = None


def user_path(given: str | os.PathLike[str]) -> Path:
    """The path, with ~ for the home folder. `Path.expanduser` would refuse a name such as ~old."""
    return Path(os.path.expanduser(given))  # noqa: PTH111


def one_spelling(given: str) -> str:
    """The same text for d.csv, ./d.csv, sub/../d.csv and its absolute path."""
    return os.path.normcase(os.path.abspath(user_path(given)))  # noqa: PTH100 (it need not exist)


def remedy(error: OSError) -> str | None:
    """What to do about a full disk, a read-only folder and the like. None for other errors."""
    if error.errno == errno.ENOENT and len(one_spelling(str(error.filename))) > _WINDOWS_MOST:
        return _REMEDIES[errno.ENAMETOOLONG]
    return _REMEDIES.get(error.errno or 0)


@contextlib.contextmanager
def writing(path: Path, problem: str = "Cannot write") -> Iterator[None]:
    """Turn the system's refusal into one line."""
    try:
        yield
    except OSError as error:
        advice = remedy(error) or "Give a folder that you can write to."
        raise WriteError(f"{problem} {path} ({error.strerror or error}). {advice}") from error


def prepare(folder: Path) -> None:
    """Make a folder and try the longest path in it, to refuse a wrong one before any work."""
    refuse_unmounted_drive(folder)
    trial = folder / f".{secrets.token_hex(LONGEST_PATH)}"[:LONGEST_PATH]
    with writing(folder, "Cannot use the folder"):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            trial.write_bytes(b"room")
        finally:
            with contextlib.suppress(OSError):
                trial.unlink()


def write_atomically(path: Path, content: bytes) -> None:
    """Replace the file with `content`, or else leave it as it was."""
    with replacing(path) as file:
        file.write(content)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """The same for content that is written bit by bit. A failure leaves no new folder either."""
    partial = path.with_name(f".{secrets.token_hex(4)}.tmp")  # tempfile's would be owner-only
    with writing(path):
        is_new = not path.parent.exists()
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        except BaseException:
            with contextlib.suppress(OSError):
                partial.unlink(missing_ok=True)
                if is_new:
                    path.parent.rmdir()
            raise
