"""The data sets that have a name, as `downloads.toml` lists them."""

import hashlib
import tomllib
from pathlib import Path
from typing import Any, NamedTuple


class Digest(NamedTuple):
    """A size in bytes and a SHA-256."""

    size: int
    sha256: str

    def matches(self, path: Path) -> bool:
        if path.stat().st_size != self.size:
            return False
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() == self.sha256


class File(NamedTuple):
    """A file as it is shipped. If its content after gunzip is known, any packing will do."""

    name: str
    packed: Digest
    content: Digest | None = None


class Published(NamedTuple):
    """A data set's files. The first variant is the default."""

    address: str
    files: tuple[File, ...]
    variants: tuple[str, ...] = ()
    class_names: tuple[str, ...] = ()


def _published(address: str, files: dict[str, dict[str, Any]], **lists: list[str]) -> Published:
    checked = [File(name, *(Digest(*each) for each in files[name].values())) for name in files]
    return Published(address, tuple(checked), **{key: tuple(lists[key]) for key in lists})


_LISTED = tomllib.loads(Path(__file__).with_name("downloads.toml").read_text(encoding="utf-8"))
SETS = {name: _published(**entry) for name, entry in _LISTED.items()}
