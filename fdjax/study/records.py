"""A finished run, and the tables that runs make.

A setting or a measure that is newer than fdjax 0.3 has a column only where some run has use for it.
Where a user's field or metric has its name, that column is `fdjax.name`.
"""

import dataclasses
import hashlib
import json
import math
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from fdjax.config.catalogue import RELEASED, RELEASED_MEASURES, SETTINGS
from fdjax.core import uncharged
from fdjax.core.measures import DIAGNOSTICS, SCORES, TOTALS, Measure, beside
from fdjax.core.settings.tables import TABLES

Numbers = Sequence[float | None]
Probes = dict[str, list[float | None]]  # each metric's values on made-up logits
Entry = dict[str, Any]  # what a folder keeps of one value, and where

FINGERPRINT = "fdjax.fingerprint"  # a column, where a run's settings do not say all that made it
MAY_BE_PATHS = ("dataset", "start", *TABLES)

_DEVICE_COLUMNS = ["device", "model", "samples", "accuracy"]
_OF_A_SITE = ["distance_m", "attenuation_db", "mean_snr_db", "x_m", "y_m"]
_OF_A_SITE += ["neighbours", "slot", "edge_server"]
_COSTS = [f"{phase}line_uses{way}" for phase in ("off", "on") for way in ("", "_up", "_down")]
# Those that are neither settings nor measures, and that every run may have.
COLUMNS = {"run", "round", "status", "epsilon", "offline_values", uncharged.COLUMN, FINGERPRINT}
COLUMNS |= {*_COSTS, *_DEVICE_COLUMNS}
COLUMNS |= {"uses", "bits", "energy"}  # which reports add up


@dataclasses.dataclass(frozen=True)
class Record:
    """One finished run, in plain values. None stands for a number that does not exist."""

    run: str
    settings: dict[str, Any]
    given: list[str]  # the settings that were not left to a default
    status: str
    accuracy: float | None
    bill: dict[str, object]  # what was sent, the privacy that it cost, and what was not charged
    rounds: dict[str, list[float | None]]
    fingerprint: dict[str, Any]  # versions and checksums of what the settings only name
    environment: dict[str, str]  # library versions and the backend
    devices: dict[str, list[Any]] = dataclasses.field(default_factory=dict)
    metrics: Probes = dataclasses.field(default_factory=dict)
    labels: dict[str, str] = dataclasses.field(default_factory=dict)  # of settings and metrics
    own: dict[str, str] = dataclasses.field(default_factory=dict)  # each user's setting's table
    notices: dict[str, str] = dataclasses.field(default_factory=dict)  # by topic
    has_models: bool = False
    kept: dict[str, Entry] = dataclasses.field(default_factory=dict)  # by setting or metric
    logged: list[str] = dataclasses.field(default_factory=list)  # names among `rounds`
    less_is_better: list[str] = dataclasses.field(default_factory=list)  # of a user's task

    def is_own(self, name: str) -> bool:
        """Whether one of its settings is a field of a user's component."""
        return name not in SETTINGS or (name in self.own and name not in RELEASED)


def run_id(
    settings: Mapping[str, object], defaults: Mapping[str, object], own: Container[str] = ()
) -> str:
    """A name for these settings. Defaults are left out, so a new setting renames no run."""
    chosen = {
        name: value
        for name, value in settings.items()
        if value != defaults[name] and (value is not None or name in own or name not in SETTINGS)
    }
    # The letter stops a spreadsheet from reading an id such as 12e345 as a number.
    return "r" + hashlib.sha256(json.dumps(chosen, sort_keys=True).encode()).hexdigest()[:12]


def plain(values: Float[np.ndarray, " count"]) -> list[float | None]:
    """Numbers as a record holds them."""
    return [value if math.isfinite(value) else None for value in values.tolist()]


def settings_by_column(records: Sequence[Record]) -> list[dict[str, object]]:
    """Each run's settings, with the same columns in the same order: fdjax's, then users' own."""
    theirs = _users_names(records)

    def is_used(name: str, record: Record) -> bool:
        is_moved = record.settings.get(name) not in (None, SETTINGS[name].default)
        return not record.is_own(name) and (is_moved or name in record.given)

    newer = [n for n in SETTINGS if n not in RELEASED and any(is_used(n, r) for r in records)]
    own = _own_settings(records)
    return [
        {name: record.settings.get(name) for name in RELEASED}
        | {beside(n, theirs): None if record.is_own(n) else record.settings.get(n) for n in newer}
        | {_column(n): record.settings.get(n) if record.is_own(n) else None for n in own}
        for record in records
    ]


def results_table(records: Sequence[Record]) -> pd.DataFrame:
    """A row a run: its id, every setting, and its outcome."""
    measured, scores = _measures_by_column(records), _score_columns(records)
    theirs = _users_names(records)
    rows = [
        {"run": record.run, **settings}
        | {name: rounds.get(name, [None])[-1] for name in scores}
        | {"status": record.status}
        | {beside(n, theirs) if n in TOTALS else n: value for n, value in record.bill.items()}
        | {"epsilon": record.bill.get("epsilon")}
        for record, settings, rounds in zip(
            records, settings_by_column(records), measured, strict=True
        )
    ]
    table = pd.DataFrame(rows).astype(dict.fromkeys([*scores, "epsilon"], float))
    # A column of whole numbers with gaps, such as T beside IL, would otherwise turn into floats.
    gappy = [
        name
        for name in table.columns
        if table[name].dtype == float and {type(row.get(name)) for row in rows} == {int, type(None)}
    ]
    table = table.astype(dict.fromkeys(gappy, "Int64"))
    if any(fingerprints := list(map(_fingerprint, records))):
        table[FINGERPRINT] = fingerprints
    table.attrs["labels"] = {k: v for record in records for k, v in record.labels.items()}
    table.attrs["metrics"] = _metric_names(records)
    theirs = {name for record in records for name in record.metrics if name not in record.labels}
    measures = {*_measure_columns(records, DIAGNOSTICS), *scores} - theirs
    table.attrs["newer_measures"] = sorted(measures.difference(RELEASED_MEASURES))
    table.attrs["less_is_better"] = sorted({n for each in records for n in each.less_is_better})
    table.attrs["logged"] = _logged_names(records)
    table.attrs["own_settings"] = list(map(_column, _own_settings(records)))
    return table


def rounds_table(records: Sequence[Record]) -> pd.DataFrame:
    """A row a run and round."""
    loss, *of_links = _measure_columns(records, DIAGNOSTICS)
    columns, tables = [loss, *_score_columns(records), *of_links], []
    columns += _logged_names(records)
    for record, rounds in zip(records, _measures_by_column(records), strict=True):
        table = pd.DataFrame(rounds, dtype=float).reindex(columns=columns)
        table.insert(0, "round", table.index + 1)
        table.insert(0, "run", record.run)
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def devices_table(records: Sequence[Record]) -> pd.DataFrame:
    """A row a run and device. A run of format 1 has none."""
    scores = [
        "accuracy",
        *(n for n in _metric_names(records) if any(n in r.devices for r in records)),
    ]
    placed = [n for n in _OF_A_SITE if n not in scores and any(n in r.devices for r in records)]
    names = "run", *_DEVICE_COLUMNS[:-1], *placed, *scores
    columns: dict[str, list[object]] = {name: [] for name in names}
    for record in records:
        count = len(record.devices.get("device", ()))
        for name, cells in columns.items():
            cells += (
                [record.run] * count if name == "run" else record.devices.get(name, [None] * count)
            )
    table = pd.DataFrame(columns, dtype=None if columns["run"] else object)
    return table.astype(dict.fromkeys(scores, float))


def notices_table(records: Sequence[Record]) -> pd.DataFrame:
    """A row a run and notice."""
    rows = [(record.run, notice) for record in records for notice in record.notices.values()]
    return pd.DataFrame(rows, columns=["run", "notice"])


def with_settings(records: Sequence[Record], table: pd.DataFrame) -> pd.DataFrame:
    """A table of rounds or devices, with each run's settings, status and costs beside it.

    A setting that is named like one of the table's own columns gets the suffix `_setting`.
    """
    totals = [beside(name, _users_names(records)) for name in TOTALS] if "round" in table else []
    runs = results_table(records).drop(columns=[*_score_columns(records), *totals], errors="ignore")
    merged = runs.merge(table, on="run", suffixes=("_setting", ""))
    merged.attrs = runs.attrs
    return merged


def _fingerprint(record: Record) -> str | None:
    """What its settings only name, as in "data=1a2b3c4d, parts=link A 2".

    Two traced programs can be compared only under one tracer, and for devices of the same sizes.
    """
    whole, label = record.fingerprint, record.settings["dataset"]
    found: dict[str, str] = {kind: whole[kind][:8] for kind in ("data", "start") if kind in whole}
    if label in (SETTINGS["dataset"].default, f"arrays-{found['data']}"):
        del found["data"]
    if "program" in whole:
        *python, source = whole["source"].split() if "host" in whole else [""]
        conditions = json.dumps([whole.get("tracer"), record.devices.get("samples"), *python])
        code = whole["program"][:8] + source[:8]
        found[f"code@{hashlib.sha256(conditions.encode()).hexdigest()[:8]}"] = code
    if raised := [f"{p} {v}" for p, v in sorted(whole.get("parts", {}).items()) if v != 1]:
        found["parts"] = "+".join(raised)
    return ", ".join(f"{kind}={value}" for kind, value in found.items()) or None


def _column(setting: str) -> str:
    """A user's field may be older than the outcome of the same name."""
    return f"{setting}_setting" if setting == uncharged.COLUMN else setting


def _own_settings(records: Iterable[Record]) -> list[str]:
    return sorted({name for record in records for name in record.settings if record.is_own(name)})


def _metric_names(records: Iterable[Record]) -> list[str]:
    return list(dict.fromkeys(name for record in records for name in record.metrics))


def _logged_names(records: Sequence[Record]) -> list[str]:
    names = dict.fromkeys(name for record in records for name in record.logged)
    return [name for name in names if name not in _metric_names(records)]


def _users_names(records: Sequence[Record]) -> set[str]:
    names = {*_own_settings(records), *_metric_names(records), *_logged_names(records)}
    return names.difference(RELEASED_MEASURES)


def _measures_by_column(records: Sequence[Record]) -> list[dict[str, Numbers]]:
    theirs = _users_names(records)
    return [
        {n if n in (*r.metrics, *r.logged) else beside(n, theirs): v for n, v in r.rounds.items()}
        for r in records
    ]


def _measure_columns(records: Sequence[Record], measures: Mapping[str, Measure]) -> list[str]:
    """Those of fdjax 0.3 in their order, and then the newer ones that have a value."""
    theirs, measured = _users_names(records), _measures_by_column(records)
    filled = {n for rounds in measured for n in rounds if any(v is not None for v in rounds[n])}
    newer = [beside(name, theirs) for name in measures if name not in RELEASED_MEASURES]
    released = [name for name in RELEASED_MEASURES if name in measures and measures[name].is_column]
    return released + [name for name in newer if name in filled]


def _score_columns(records: Sequence[Record]) -> list[str]:
    return [*_measure_columns(records, SCORES), *_metric_names(records)]
