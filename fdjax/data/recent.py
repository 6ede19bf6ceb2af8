"""The data set that was loaded last, which the next run reuses while its files are unchanged."""

import os
import time
from collections.abc import Hashable
from pathlib import Path
from typing import Any

from fdjax.core.files import user_path
from fdjax.data.dataset import Dataset
from fdjax.data.fetching import downloads
from fdjax.data.sources import load

_SETTLED = 3  # seconds; a file system may give two writes within less the same time
_MOST_FILES = 200_000  # a larger folder was probably given by mistake

_last: dict[Hashable, Dataset] = {}


def recently_loaded(source: str | Path, **options: Any) -> Dataset:
    """`load`. What is known of the data, such as its checksum, is then not found again either."""
    try:
        stamps = _stamps(os.fspath(source))
    except (OSError, RuntimeError, ValueError):  # loading says what is wrong
        stamps = None
    if not stamps or any(time.time() - changed < _SETTLED for *_, changed in stamps):
        return load(source, **options)
    if (found := _last.get(key := (source, *options.items(), *stamps))) is None:
        _last.clear()
        found = _last[key] = load(source, **options)
    return found


def _stamps(given: str) -> list[tuple[str, int, int, float, float]]:
    """Of all that may be read: a name's downloads, a folder's files, or a file and its like."""
    files: list[Path] = []
    for name in filter(None, dict.fromkeys((given, given.rpartition(":")[0]))):
        roots = [user_path(name), *downloads.folders(name)]
        for root in filter(Path.exists, roots):
            for folder, below, names in os.walk(root):
                files += [Path(folder, each) for each in names]
                if len(files) > _MOST_FILES or any(Path(folder, x).is_symlink() for x in below):
                    return []
            if root.is_file():
                stem = root.name.partition(".")[0].lower()  # sat.tst goes with sat.trn
                files += [
                    each
                    for each in root.parent.iterdir()
                    if each.suffix == root.suffix or each.name.lower().startswith(f"{stem}.")
                ]
            if root.suffix.lower() == ".npy":  # test/ may lie beside it, or beside its folder
                for above in root.absolute().parents[:2]:
                    files += above.glob("*/*.[nN][pP][yY]")
    found = ((str(path.absolute()), path.stat()) for path in sorted(files) if path.is_file())
    return [(path, s.st_ino, s.st_size, s.st_mtime, s.st_ctime) for path, s in found]
