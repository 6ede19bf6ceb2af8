"""Data sets by name: their publishers' files, downloaded once and checked at every load."""

import functools
import gzip
import hashlib
import zlib
from contextlib import suppress
from pathlib import Path

from fdjax._compat import tfds_cache
from fdjax.core import InputError, tell
from fdjax.data.fetching.download_table import SETS, Digest, File
from fdjax.data.fetching.transfers import data_dir, download, locked, mirrored

NAMES = tuple(SETS)

_PACKING_BYTES = 2**16  # what gzip may add to content that it does not compress


def is_named(text: str) -> bool:
    """Whether this is a name such as cifar10, emnist:letters or tfds:NAME, in any letter case."""
    name, colon, _ = text.lower().partition(":")
    return name in SETS or name + colon == "tfds:"


def class_names(text: str) -> dict[int, str] | None:
    """The name of each label, for a set whose publisher gives them outside its files."""
    return dict(enumerate(SETS[_parse(text)[0]].class_names)) or None


def folders(name: str) -> list[Path]:
    """Where the set of that name is kept, if there is such a set."""
    return [data_dir() / f"fdjax_{name.lower()}"] if name.lower() in SETS else []


def fetch(text: str) -> tuple[list[Path], str | None]:
    """A set's files in the cache, and its variant. Missing and damaged files are downloaded."""
    name, variant = _parse(text)
    (folder,) = folders(name)
    files = SETS[name].files
    if not all(_is_intact(folder / file.name, file) for file in files):
        if older := tfds_cache.unpacked(folder, files):
            folder = older
        else:
            with locked(folder.name):
                _download(name, folder)
    return [folder / file.name for file in files], variant


def _parse(text: str) -> tuple[str, str | None]:
    name, colon, variant = text.lower().partition(":")
    if name not in SETS:
        raise InputError(f"dataset {text!r} is not a known name. Use {', '.join(NAMES)}.")
    variants = SETS[name].variants
    if not colon:
        return name, next(iter(variants), None)
    if variant not in variants:
        known = ", ".join(f"{name}:{each}" for each in variants) or name
        raise InputError(f"dataset {text!r}: {name} has no variant {variant!r}. Use {known}.")
    return name, variant


def _download(name: str, folder: Path) -> None:
    """Checks again, as another process may have been first. A file gets its name once it passes."""
    wanted = [file for file in SETS[name].files if not _is_intact(folder / file.name, file)]
    addresses = [mirrored(f"{SETS[name].address}/{file.name}") for file in wanted]
    if wanted:
        tell(f"downloading {name} to {folder}")
    folder.mkdir(exist_ok=True)
    partial = folder / ".partial"
    try:
        for file, address in zip(wanted, addresses, strict=True):
            limit = file.content.size + _PACKING_BYTES if file.content else file.packed.size
            is_right = functools.partial(_has_content, file=file)
            download(address, partial, limit, name, is_right, decode=bool(file.content))
            if _is_unpacked(partial, file):
                partial.write_bytes(gzip.compress(partial.read_bytes(), compresslevel=1, mtime=0))
            partial.replace(folder / file.name)
    finally:
        with suppress(OSError):
            folder.rmdir()  # only if it is empty


def _has_content(path: Path, file: File) -> bool:
    return _is_intact(path, file) or _is_unpacked(path, file)


def _is_unpacked(path: Path, file: File) -> bool:
    return file.content is not None and file.content.matches(path)


def _is_intact(path: Path, file: File) -> bool:
    try:
        if file.packed.matches(path):
            return True
        if file.content is None:
            return False
        with gzip.open(path) as packed:
            content = packed.read(file.content.size + 1)
        return Digest(len(content), hashlib.sha256(content).hexdigest()) == file.content
    except (OSError, EOFError, zlib.error):
        return False
