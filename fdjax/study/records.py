"""A finished run, and the two tables that runs make."""

import dataclasses
import hashlib
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from fdjax.config.settings import SETTINGS

_LINK_MEASURES = [f"{m}_{way}" for way in ("up", "down") for m in ("bits", "kept", "power", "nmse")]
ROUND_COLUMNS = ["loss", "accuracy", *_LINK_MEASURES]
MEASURES = ["finite", *ROUND_COLUMNS]


@dataclasses.dataclass(frozen=True)
class Record:
    """One finished run, in plain values. None stands for a number that does not exist."""

    run: str
    settings: dict[str, Any]
    status: str
    accuracy: float | None
    bill: dict[str, float | None]  # what was sent
    rounds: dict[str, list[float | None]]
    fingerprint: dict[str, str]  # checksums of what the settings only name
    environment: dict[str, str]  # library versions and the backend


def run_id(settings: Mapping[str, Any]) -> str:
    """A name for these settings. Defaults are left out, so a new setting renames no run."""
    chosen = {
        name: value
        for name, value in settings.items()
        if value is not None and value != SETTINGS[name].default
    }
    # The letter stops a spreadsheet from reading an id such as 12e345 as a number.
    return "r" + hashlib.sha256(json.dumps(chosen, sort_keys=True).encode()).hexdigest()[:12]


def outcome(history: Float[np.ndarray, "rounds measures"]) -> dict[str, Any]:
    """A record's status, accuracy and rounds. From the round that diverges on, all is empty."""
    healthy = np.logical_and.accumulate(history[:, 0] == 1)
    values = np.where(healthy[:, None], history[:, 1:], np.nan)
    rounds = {
        name: [value if math.isfinite(value) else None for value in column.tolist()]
        for name, column in zip(ROUND_COLUMNS, values.T, strict=True)
    }
    status = "ok" if healthy[-1] else "diverged"
    return {"status": status, "accuracy": rounds["accuracy"][-1], "rounds": rounds}


def results_table(records: Iterable[Record]) -> pd.DataFrame:
    """A row a run: its id, every setting, and its outcome."""
    rows = [
        {"run": r.run, **r.settings, "accuracy": r.accuracy, "status": r.status, **r.bill}
        for r in records
    ]
    table = pd.DataFrame(rows).astype({"accuracy": float})
    # A column of whole numbers with gaps, such as T beside IL, would otherwise turn into floats.
    gappy = [
        name
        for name in table.columns
        if table[name].dtype == float and any(type(row.get(name)) is int for row in rows)
    ]
    return table.astype(dict.fromkeys(gappy, "Int64"))


def rounds_table(records: Iterable[Record]) -> pd.DataFrame:
    """A row a run and round."""
    tables = []
    for record in records:
        table = pd.DataFrame(record.rounds, dtype=float)
        table.insert(0, "round", table.index + 1)
        table.insert(0, "run", record.run)
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def rounds_with_settings(records: Sequence[Record]) -> pd.DataFrame:
    """A row a run and round, with the run's settings and status beside it."""
    runs = results_table(records).drop(columns="accuracy")
    return runs.merge(rounds_table(records), on="run")
