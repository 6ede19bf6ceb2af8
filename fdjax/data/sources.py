"""From the `dataset` setting, a name or a path, to the reader for it."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

from fdjax.data.dataset import Dataset
from fdjax.data.idx_folder import read_idx_folder
from fdjax.errors import InputError

__all__ = ["load"]


@cache
def _mnist_10k() -> Dataset:
    return read_idx_folder(Path(__file__).with_name("mnist10k"))


_NAMED: dict[str, Callable[[], Dataset]] = {"mnist-10k": _mnist_10k}


def load(name_or_path: str) -> Dataset:
    """The data set of that name, in any letter case, or the one in that folder of IDX files.

    A name wins over a folder of the same name, which `./name` reaches.
    """
    if named := _NAMED.get(name_or_path.lower()):
        return named()
    try:
        path = Path(name_or_path).expanduser()
        if name_or_path and path.is_dir():
            return read_idx_folder(path)
        is_file = path.is_file()
    except (OSError, RuntimeError) as error:  # RuntimeError: ~name, where name is no user
        raise InputError(
            f"dataset {name_or_path!r} cannot be read ({error}). "
            "Check the path and its permissions."
        ) from error
    if is_file:
        raise InputError(
            f"dataset {name_or_path!r} is a file. Give the folder that holds the four IDX files."
        )
    raise InputError(
        f"dataset {name_or_path!r} is neither a known name nor a folder. "
        f"Use {', '.join(_NAMED)}, or the path of a folder of IDX files."
    )
