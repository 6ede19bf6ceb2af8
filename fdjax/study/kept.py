"""What a folder keeps of the values that its tables only name: arrays, and users' source.

Each is stored once in kept/, under its checksum. A run says which of them it was made with, and
kept/index.json says what each name in study.toml last stood for.
"""

import ast
import contextlib
import functools
import hashlib
import importlib
import importlib.metadata
import json
import re
import sys
import tokenize
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fdjax.config.catalogue import SETTINGS
from fdjax.config.grid import Grid
from fdjax.core import InputError, tell, write_atomically
from fdjax.core.files import user_path
from fdjax.core.settings.array_files import load_arrays, save_arrays
from fdjax.core.settings.arrays import Arrays, as_arrays
from fdjax.core.settings.kinds import numbers_together
from fdjax.core.settings.loading import load
from fdjax.core.settings.naming import REFERENCE, Named, PerDevice, is_gains_file, label, unnamed
from fdjax.core.settings.tables import TABLES
from fdjax.models.start import Origin, Start
from fdjax.runtime.metrics import Metric
from fdjax.study.records import Entry, Record
from fdjax.study.source import MAIN, VALUE, CannotKeep, Reference, Source

FORMAT = 1
FOLDER, METRICS = "kept", "metrics"

Index = dict[str, dict[str, Entry]]  # by setting, or METRICS, and label

_from_copies: dict[int, tuple[object, dict[str, str], Entry]] = {}  # by id: its files and entry


def keep(directory: Path, grids: Sequence[Grid], metrics: Sequence[Metric]) -> Index:
    """Store what these values need, and return their entries."""
    values = [(name, value) for grid in grids for name, axis in grid.items() for value in axis]
    values += [(METRICS, Named(m.text or m.name, _asked_as(m))) for m in metrics if not _is_ours(m)]
    found: Index = {}
    for name, value in values:
        if name == "dataset" or not isinstance(text := label(value), str):
            continue  # data may be large, or not the user's to pass on
        if entry := _entry(directory, name, value):
            found.setdefault(name, {})[text] = entry
        if "lacks" in entry:
            tell(f"The folder cannot keep {name} {text}, because {entry['lacks']}.")
    index = read_index(directory)
    if (both := index | {name: index.get(name, {}) | found[name] for name in found}) != index:
        text = json.dumps({"format": FORMAT, "values": both}, indent=1)
        write_atomically(directory / FOLDER / "index.json", text.encode())
    return found


def entries_of(
    index: Index, settings: Mapping[str, Any], metrics: Sequence[Metric]
) -> dict[str, Entry]:
    """One run's entries, by the name of the setting or the metric."""
    found = {name: index[name].get(settings.get(name, "")) for name in index}
    found |= {m.name: index.get(METRICS, {}).get(m.text or m.name) for m in metrics}
    return {name: entry for name, entry in found.items() if entry}


def read_index(directory: Path) -> Index:
    """What the names in the folder's study file stand for."""
    if not (path := directory / FOLDER / "index.json").exists():
        return {}
    try:
        index = json.loads(path.read_bytes())
        if (version := index["format"]) == FORMAT:
            values = index["values"]
            return {name: {k: dict(v) for k, v in values[name].items()} for name in values}
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} cannot be read ({error}). Restore it, or move it away."
        ) from error
    raise InputError(f"{path} has format {version}, and this fdjax reads {FORMAT}. Upgrade fdjax.")


def as_data(directory: Path, text: Any, entry: Entry) -> object:
    """A stored value, as far as it can be had without running any code."""
    value: Any
    if "arrays" in entry and (path := _place(directory, entry["arrays"])).exists():
        if not (value := load_arrays(path)).digest.startswith(path.stem):
            raise InputError(f"{path} is not what was stored there. Restore it, or move it away.")
        if "is_start" in entry:
            checksum, origin = json.loads(value.tree["about"].tobytes())
            value = Start(value.tree["start"], checksum, origin and Origin(*origin))
    elif "literal" in entry:
        value = ast.literal_eval(entry["literal"])
    else:
        if "arrays" in entry:
            tell(f"{path} is missing, so the arrays {text} are only named.")
        return text if entry else _guessed(text)
    return value if label(value) == text else Named(text, value)


def for_a_rerun(directory: Path, name: str, text: Any, index: Index) -> object:
    """What a study file's text stands for. Kept code is run only where the original is gone."""
    entry = index.get(name, {}).get(text, {}) if isinstance(text, str) else {}
    if "lacks" in entry and not entry.get("references"):
        raise InputError(
            f"{name} {text} was not kept, because {entry['lacks']}. Put module:name in its place."
        )
    if "code" not in entry:
        return as_data(directory, text, entry) if entry else text
    if entry.get("references") and all(map(_is_at_hand, entry["references"])):
        return text
    folder = _place(directory, entry["code"])
    tell(f"Running the folder's copy of {name} {text}, from {folder}.")
    mention_edits(directory, [entry])
    value = _run(folder, files := _files(folder))
    _from_copies[id(value)] = value, files, entry
    return Named(text, value)


def mention_edits(directory: Path, entries: Iterable[Entry]) -> None:
    """Say which kept source is no longer what was stored."""
    for name in sorted({entry["code"] for entry in entries if "code" in entry}):
        if (folder := _place(directory, name)).is_dir() and _checksum(_files(folder)) != name:
            tell(f"{folder} has been edited, so it is no longer the source that made its runs.")


def mention_other_source(
    records: Iterable[Record], today: Mapping[str, Mapping[str, Entry]]
) -> None:
    """Say which of the runs that are reused were made by another version of their source."""
    changed = {
        (name, entry["code"])
        for record in records
        for name, entry in record.kept.items()
        if "code" in entry
        and today.get(record.run, {}).get(name, entry).get("code") != entry["code"]
    }
    for name, code in sorted(changed):
        tell(
            f"The source of {name} has changed since some stored runs, but not in what fdjax sees "
            f"it compute, so they stay. Their version is in {FOLDER}/{code}."
        )


def _asked_as(metric: Metric) -> object:
    return (
        metric.function if id(metric.function) in _from_copies else metric.text or metric.function
    )


def _is_ours(metric: Metric) -> bool:
    return metric.text is not None and ":" not in metric.text


def _entry(directory: Path, name: str, given: object) -> Entry:
    value, text = unnamed(given), label(given)
    if isinstance(value, Start):
        about = json.dumps([value.checksum, value.origin]).encode()
        value = as_arrays({"start": list(value.entries), "about": np.frombuffer(about, np.uint8)})
        return {"is_start": True} | _entry(directory, name, value)
    if isinstance(value, Arrays):
        path = directory / FOLDER / f"{value.digest[:16]}.npz"
        with contextlib.suppress(TypeError):  # a class of the user's is kept as source
            if not path.exists():
                save_arrays(path, value.tree)
            return {"arrays": path.name}
        value = value.tree
    is_choice = name in TABLES or name == METRICS
    parts = list(SETTINGS[name].kind.entries(value)) if name in TABLES and value else [value]
    if not (is_choice and any(map(_is_reference, parts))) and _is_literal(value):
        is_clear = given is value and (name in SETTINGS or _guessed(text) == value)
        return {} if is_clear else {"literal": repr(value)}
    entry: Entry = {}
    if name == METRICS and _is_reference(text):
        entry["references"] = [text]
    elif name in TABLES and given is value and all(map(_can_be_asked_for, parts)):
        entry["references"] = list(filter(_is_reference, map(label, parts)))
    try:
        if id(value) in _from_copies:
            _, files, entry = _from_copies[id(value)]
        else:
            parts = [_referred(name, p) if is_choice and _is_reference(p) else p for p in parts]
            whole = tuple(parts) if name == "link" else PerDevice(parts) if parts[1:] else parts[0]
            files = (source := Source(whole)).files
            entry["packages"] = _packages(frozenset(source.libraries))
    except (CannotKeep, InputError, SyntaxError, RecursionError) as error:
        return entry | {"lacks": str(error).rstrip(".")}
    folder = directory / FOLDER / _checksum(files)
    for place, content in files.items():
        if not (folder / place).exists():
            write_atomically(folder / place, _encoded(content))
    return entry | {"code": folder.name, "files": sorted(files)}


def _encoded(text: str) -> bytes:
    """In the encoding that the source declares."""
    lines = iter(text.encode().splitlines(keepends=True))
    return text.encode(tokenize.detect_encoding(lambda: next(lines, b""))[0])


def _is_reference(value: object) -> bool:
    is_code = isinstance(value, str) and not is_gains_file(value)
    return is_code and bool(re.fullmatch(REFERENCE, str(value)))


def _referred(role: str, text: str) -> Reference:
    load(role, text)
    home, _, attribute = text.rpartition(":")
    is_file = home.endswith(".py") and user_path(home).is_file()
    return Reference(user_path(home).stem if is_file else home, attribute)


def _can_be_asked_for(part: object) -> bool:
    """Whether its label is enough for a study file."""
    return isinstance(part, str) or (hasattr(part, "__qualname__") and _is_reference(label(part)))


def _is_literal(value: object) -> bool:
    with contextlib.suppress(ValueError, SyntaxError):
        return type(ast.literal_eval(repr(value))) is type(value)
    return False


def _guessed(text: object) -> object:
    """A table writes a tuple of numbers as text."""
    with contextlib.suppress(ValueError):
        return numbers_together().read(text) if isinstance(text, str) and text else text
    return text


@functools.cache
def _packages(libraries: frozenset[str]) -> dict[str, str]:
    """The installed packages that give these modules, with their versions."""
    found = {}
    for module in sorted(libraries - sys.stdlib_module_names):
        try:
            found[module] = importlib.metadata.version(module)
        except importlib.metadata.PackageNotFoundError:
            names = importlib.metadata.packages_distributions().get(module, ())
            found |= {name: importlib.metadata.version(name) for name in names}
    return found


def _place(directory: Path, name: str) -> Path:
    """Runs that were set aside share what their first folder keeps."""
    if not re.fullmatch(r"[0-9a-f]+(\.npz)?", str(name)):
        raise InputError(f"{directory} names {name!r} among its kept files. Restore the folder.")
    whole = directory.resolve()
    is_archive = whole.parent.name == "superseded" and not (directory / FOLDER / name).exists()
    return (whole.parents[1] if is_archive else directory) / FOLDER / name


def _files(folder: Path) -> dict[str, str]:
    files = {}
    for path in folder.rglob("[!.]*.py"):
        with contextlib.suppress(OSError, SyntaxError, UnicodeError), tokenize.open(path) as file:
            files[path.relative_to(folder).as_posix()] = file.read()
    return files


def _checksum(files: Mapping[str, str]) -> str:
    return hashlib.sha256(json.dumps(files, sort_keys=True).encode()).hexdigest()[:8]


def _is_at_hand(reference: str) -> bool:
    if (home := reference.rpartition(":")[0]).endswith(".py"):
        return user_path(home).is_file()
    try:
        load("", reference)
    except InputError as error:
        return not isinstance(error.__cause__, ModuleNotFoundError)
    return True


def _run(folder: Path, files: Mapping[str, str]) -> object:
    """Import kept files, apart from any other version of them that this process has."""
    tops = {place.split("/")[0].removesuffix(".py") for place in (MAIN, *files)}

    def taken_out() -> dict[str, Any]:
        return {n: sys.modules.pop(n) for n in list(sys.modules) if n.partition(".")[0] in tops}

    others, place, writes = taken_out(), str(folder.resolve()), sys.dont_write_bytecode
    sys.path.insert(0, place)
    sys.dont_write_bytecode = True
    try:
        importlib.invalidate_caches()
        return getattr(importlib.import_module(MAIN.removesuffix(".py")), VALUE)
    except Exception as error:
        raise InputError(
            f"{folder} cannot be run ({type(error).__name__}: {error}). See RERUN.txt for what "
            "it needs."
        ) from error
    finally:
        sys.path.remove(place)
        sys.dont_write_bytecode = writes
        taken_out()
        sys.modules.update(others)
        inside = rf"^[ \t]+(from|import) (\.|({'|'.join(map(re.escape, tops))})\b)"
        if any(re.search(inside, text, re.MULTILINE) for text in files.values()):
            sys.path.append(place)  # a function imports one of them when it is called
