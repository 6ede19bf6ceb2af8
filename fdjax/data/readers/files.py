"""What the file readers share: the size limit, stray files, and the names of splits."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fdjax.core import InputError
from fdjax.data.readers.content import refuse_stand_in

MAX_BYTES = 2**30
"""The most data that one file, archive or folder of images may hold after decompression."""

SPLITS = {
    **dict.fromkeys(["training", "train"], "train"),
    **dict.fromkeys(["testing", "test"], "test"),
    **dict.fromkeys(["validation", "valid", "val"], "validation"),
}

_STRAY = re.compile(r"\..*|~\$.*|@eadir|__macosx|__pycache__|thumbs\.db|desktop\.ini|icon\r")
_SAVE_LESS = (
    "Save less in it. A data set can also be loaded by your own code, and passed to "
    "fdjax.data.from_arrays."
)


def is_stray(name: str) -> bool:
    """Whether this is the name of something that systems and editors leave behind."""
    return _STRAY.fullmatch(name.lower()) is not None


def contents(folder: Path) -> list[Path]:
    """What a folder holds, sorted, without stray files."""
    return sorted(path for path in folder.iterdir() if not is_stray(path.name))


def split_name(name: str) -> tuple[str | None, str]:
    """The split that a name mentions and the rest of it: ("train", "x") for XTrain or train_x."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|[\W_]+", " ", name).lower()
    mention = rf"(?<![a-z])(x|y|)({'|'.join(SPLITS)})(x|y|set|data|images|labels|)(?![a-z])"
    found = re.search(mention, words)
    rest = re.sub(mention, r"\1\3", words, count=1).replace(" ", "")
    return (SPLITS[found[2]] if found else None), rest


def check_size(path: Path | str, size: int, remedy: str = _SAVE_LESS) -> None:
    """Refuse data that would take more than the limit in memory."""
    if size > MAX_BYTES:
        raise InputError(
            f"{path}: unpacks to {size:,} bytes or more, over the limit of "
            f"{MAX_BYTES / 2**30:g} GiB. {remedy}"
        )


@contextmanager
def reading(path: object, form: str, remedy: str = "") -> Iterator[None]:
    """Report a library's failure on a file. Decoders raise errors of any type on damaged input."""
    try:
        yield
    except (InputError, PermissionError):
        raise
    except Exception as error:
        if isinstance(path, Path):
            refuse_stand_in(path)
        cause = str(error)[:200] or type(error).__name__
        raise InputError(
            f"{path}: is damaged or is not {form} ({cause}). If a download or a copy was cut "
            f"short, repeat it. {remedy}".rstrip()
        ) from error
