"""A study's folder. Each run is one JSON file, and the tables are made from those."""

import dataclasses
import itertools
import json
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from fdjax._compat.records import completed, from_format_1
from fdjax.config.catalogue import SETTINGS
from fdjax.core import InputError, write_atomically
from fdjax.core.files import prepare, writing
from fdjax.core.settings.declaring import RADIO
from fdjax.study import records as tables
from fdjax.study.records import Record, settings_by_column

FORMAT = 3
_SINCE_3 = "kept", "logged", "less_is_better"
STUDY_FILE = "study.toml"
_TABLES = ("results.csv", "rounds.csv", "devices.csv", "notices.csv")


def create(directory: Path) -> None:
    """Make the folder, so that a wrong path is refused before any work."""
    prepare(directory)
    with writing(directory, "out cannot be"):
        (directory / "runs").mkdir(exist_ok=True)


def new_archive(directory: Path) -> Path:
    """An empty study folder for results that no longer hold."""
    places = (directory / "superseded" / str(number) for number in itertools.count(1))
    archive = next(place for place in places if not place.exists())
    with writing(archive):
        (archive / "runs").mkdir(parents=True)
    return archive


def supersede(directory: Path, records: Sequence[Record], archive: Path) -> None:
    """Move runs to an archive, with their models."""
    with writing(archive):
        for record in records:
            _path(directory, record.run).rename(_path(archive, record.run))
            if (models := models_folder(directory, record.run)).is_dir():
                models_folder(archive, record.run).parent.mkdir(exist_ok=True)
                models.rename(models_folder(archive, record.run))
        for name in _TABLES:  # they show the old runs
            (directory / name).unlink(missing_ok=True)


def save(directory: Path, record: Record) -> None:
    """Store a finished run, whole or not at all."""
    fields = {"format": FORMAT, **vars(record)}
    if not any(map(fields.get, _SINCE_3)):  # so that an earlier fdjax can read it
        fields = {name: fields[name] for name in fields if name not in _SINCE_3} | {"format": 2}
    text = json.dumps(fields, allow_nan=False)
    write_atomically(_path(directory, record.run), f"{text}\n".encode())


def read(directory: Path) -> list[Record]:
    """Every stored run, ordered by its settings."""
    # Not every JSON file, because synced folders grow copies such as "r12 (1).json".
    records = list(map(_read_record, (directory / "runs").glob(f"r{'[0-9a-f]' * 12}.json")))
    ranks = [list(map(_rank, settings.values())) for settings in settings_by_column(records)]
    return [records[place] for place in sorted(range(len(records)), key=ranks.__getitem__)]


def find(directory: Path, run: str) -> Record | None:
    """One run, if it is stored."""
    return _read_record(path) if (path := _path(directory, run)).exists() else None


def models_folder(directory: Path, run: str) -> Path:
    """Where a run's models are, if they were saved."""
    return directory / "models" / run


def write_tables(directory: Path, records: Sequence[Record]) -> None:
    """Write results.csv, rounds.csv, devices.csv and notices.csv."""
    contents = (
        _csv(tables.results_table(records), None),
        _csv(tables.rounds_table(records), "%.9g"),
        _csv(tables.devices_table(records), "%.9g"),
        _csv(tables.notices_table(records), None),
    )
    for name, content in zip(_TABLES, contents, strict=True):
        write_atomically(directory / name, content)


def _path(directory: Path, run: str) -> Path:
    return directory / "runs" / f"{run}.json"


def _rank(value: object) -> tuple[bool, bool, object]:
    return value is not None, isinstance(value, str), value


def _read_record(path: Path) -> Record:
    try:
        fields = json.loads(path.read_bytes())
        version = fields.pop("format")
        if version in (1, 2, FORMAT):
            record = Record(**completed(from_format_1(fields) if version == 1 else fields))
            if record.run != path.stem or "data" not in record.fingerprint:
                raise ValueError("its id or fingerprint is wrong")
            return dataclasses.replace(record, settings=_with_defaults(record.settings))
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} is not a readable run ({error}). Move it away, and the run will be done again."
        ) from error
    raise InputError(
        f"{path} has format {version}, and this fdjax reads up to {FORMAT}. Upgrade fdjax."
    )


def _with_defaults(settings: dict[str, object]) -> dict[str, object]:
    """A run that was stored before a setting existed had that setting's default."""
    defaults = {
        name: None if declared.group == RADIO and not settings["link"] else declared.default
        for name, declared in SETTINGS.items()
    }
    return defaults | settings


def _csv(table: pd.DataFrame, float_format: str | None) -> bytes:
    texts = table.select_dtypes(exclude="number").columns
    table = table.assign(**{name: table[name].map(_as_text) for name in texts})
    table = table.rename(columns=_as_text)
    return table.to_csv(index=False, float_format=float_format, lineterminator="\n").encode()


def _as_text(cell: object) -> object:
    """Keep a spreadsheet from reading a user's text as a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell
