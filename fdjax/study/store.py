"""A study's folder. Each run is one JSON file, and the tables are made from those."""

import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from fdjax.errors import InputError
from fdjax.files import write_atomically
from fdjax.study.records import Record, results_table, rounds_table

FORMAT = 1


def create(directory: Path) -> None:
    """Make the folder, so that a wrong path is refused before any work."""
    try:
        (directory / "runs").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"out cannot be {directory} ({error.strerror}). Give a folder that you can write to."
        ) from error


def save(directory: Path, record: Record) -> None:
    """Store a finished run, whole or not at all."""
    text = json.dumps({"format": FORMAT, **dataclasses.asdict(record)}, allow_nan=False)
    write_atomically(directory / "runs" / f"{record.run}.json", f"{text}\n".encode())


def read(directory: Path) -> list[Record]:
    """Every stored run, ordered by its settings."""
    records = map(_read_record, (directory / "runs").glob("r*.json"))
    return sorted(records, key=lambda r: [(v is not None, v) for v in r.settings.values()])


def write_tables(directory: Path, records: Sequence[Record]) -> None:
    """Write results.csv and rounds.csv."""
    write_atomically(directory / "results.csv", _csv(results_table(records), None))
    write_atomically(directory / "rounds.csv", _csv(rounds_table(records), "%.9g"))


def _read_record(path: Path) -> Record:
    try:
        fields = json.loads(path.read_bytes())
        version = fields.pop("format")
        if version == FORMAT:
            return Record(**fields)
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} is not a readable run ({error}). Move it away, and the run will be done again."
        ) from error
    raise InputError(f"{path} has format {version}, and this fdjax reads {FORMAT}. Upgrade fdjax.")


def _csv(table: pd.DataFrame, float_format: str | None) -> bytes:
    texts = table.select_dtypes(exclude="number").columns
    table = table.assign(**{name: table[name].map(_as_text) for name in texts})
    return table.to_csv(index=False, float_format=float_format, lineterminator="\n").encode()


def _as_text(cell: Any) -> Any:
    """Keep a spreadsheet from reading a user's text as a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell
