"""RERUN.txt, which tells a colleague what a folder needs to be run again, and checks on that."""

import contextlib
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from fdjax.config.catalogue import SETTINGS
from fdjax.core import InputError, tell, write_atomically
from fdjax.core.settings.naming import is_gains_file
from fdjax.core.settings.tables import TABLES
from fdjax.data.reading import READING
from fdjax.study import kept, store
from fdjax.study.records import Record
from fdjax.study.runs import Run
from fdjax.study.source import MAIN

FILE = "RERUN.txt"
_VERSIONS = ("python", "fdjax", "jax", "jaxlib", "flax", "optax", "numpy")
_COMMAND = """\
To run this study again, with FOLDER as the path of this folder:

    fdjax sweep --config=FOLDER/study.toml --out=again
"""
_WARNING = """
That runs the Python code listed below, so read it first. Where a file or module that study.toml
names is at hand, it is used. Otherwise the kept copy is, and the command says so.
"""
_ELSEWHERE = "is not in this folder"
_WHERE = """
Put a file that is not in this folder at the path above, which starts from the folder that the
command runs in. Or name its place with a flag, as in --dataset=PATH.
"""


def write_note(directory: Path, records: Sequence[Record]) -> None:
    """Write it for all the runs in the folder."""
    index = kept.read_index(directory)
    entries = [(f"{n} {text}", entry) for n in index for text, entry in index[n].items()]
    today = {entry.get("code") for _, entry in entries}
    code = [
        f"{what}: " + ", ".join(f"{kept.FOLDER}/{entry['code']}/{file}" for file in files)
        for what, entry in entries
        if (files := sorted(entry.get("files", ()), key=MAIN.__eq__))
    ]
    sections = {
        "Versions": (
            ", ".join(f"{n} {r.environment[n]}" for n in _VERSIONS if n in r.environment)
            for r in records
        ),
        "Computed on": (r.environment.get("hardware", "") for r in records),
        "Other packages that the code imports": (
            f"{name}=={version}"
            for _, entry in entries
            for name, version in entry.get("packages", {}).items()
            if name not in _VERSIONS
        ),
        "Data, with fdjax's checksum of its content": (
            line for record in records for line in _data(record)
        ),
        "Kept code": code,
        "Earlier versions, which made some of the runs (see `kept` in runs/)": (
            f"{name}: {kept.FOLDER}/{entry['code']}"
            for record in records
            for name, entry in record.kept.items()
            if "code" in entry and entry["code"] not in today
        ),
        "Kept arrays": (f"{w}: {kept.FOLDER}/{e['arrays']}" for w, e in entries if "arrays" in e),
        "Not kept, so ask the author": (
            *(f"{what}: {entry['lacks']}" for what, entry in entries if "lacks" in entry),
            *(
                f"{name} {record.settings[name]}: it was run before folders kept code"
                for record in records
                for name in _unkept(record, index)
            ),
        ),
    }
    text = _COMMAND + _WARNING * bool(code)
    for title, lines in sections.items():
        if distinct := list(filter(None, dict.fromkeys(lines))):
            text += f"\n{title}:\n" + "".join(f"    {line}\n" for line in distinct)
            text += _WHERE * any(line.endswith(_ELSEWHERE) for line in distinct)
    write_atomically(directory / FILE, text.encode())


@contextlib.contextmanager
def as_first_run(origin: Path | None) -> Iterator[list[Record]]:
    """The runs beside a study file. If the block misses their data, it says where that belongs."""
    records: list[Record] = []
    with contextlib.suppress(InputError):  # a folder that cannot be read can still be run again
        records = store.read(origin) if origin else []
    try:
        yield records
    except InputError as error:
        for text in {record.settings["dataset"] for record in records}:
            if f"dataset {text!r} is not a known name" in str(error):
                raise InputError(
                    f"The runs in {origin} read dataset {text}, which a folder does not keep, and "
                    f"it is not here. Put it at {Path(text).absolute()}, or give --dataset=PATH."
                ) from error
        raise


def mention_other_data(origin: Path, first: Sequence[Record], runs: Sequence[Run]) -> None:
    """Say which files, read in the same way, no longer hold what made the first folder's runs."""
    for name, key, reading in ("dataset", "data", (*READING, "task")), ("start", "start", ()):
        then, now = (
            {
                (str(each.settings[name]), str([each.settings.get(n) for n in reading]), checksum)
                for each in side
                if (checksum := each.fingerprint.get(key))
            }
            for side in (first, runs)
        )
        known = {found[:2] for found in then}
        for text in sorted({found[0] for found in now - then if found[:2] in known}):
            tell(
                f"{name} {text} is not what made the runs in {origin}: its checksum differs. "
                "These results will not repeat those. Ask their author for the file."
            )


def _data(record: Record) -> Iterable[str]:
    for name, key in (("dataset", "data"), ("start", "start")):
        if key in record.fingerprint and "arrays" not in record.kept.get(name, ()):
            text, checksum = record.settings[name], record.fingerprint[key]
            where = _ELSEWHERE
            if text == SETTINGS[name].default:
                where = "comes with fdjax"
            elif text == f"arrays-{checksum[:8]}":
                where = "was given from Python, and is not in this folder: put a path in its place"
            yield f"{name} {text} ({checksum[:16]}) {where}"
    if is_gains_file(gains := record.settings.get("fading")):
        yield f"fading {gains} {_ELSEWHERE}"


def _unkept(record: Record, index: kept.Index) -> list[str]:
    chosen = {n: text for n, text in record.settings.items() if n in TABLES and type(text) is str}
    chosen = {name: text for name, text in chosen.items() if not record.is_own(name)}
    return [
        name
        for name, text in chosen.items()
        if text not in index.get(name, ()) and not is_gains_file(text)
        if not {*re.split("[+-]", text)} <= TABLES[name].parts.keys()
    ]
