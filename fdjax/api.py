"""The Python interface: one run, or a grid of them."""

import dataclasses
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from fdjax import report
from fdjax.config.grid import Grid, expand, make_grid
from fdjax.config.settings import Config
from fdjax.errors import InputError
from fdjax.study import runner, store
from fdjax.study.hardware import Hardware, find_hardware
from fdjax.study.planner import plan
from fdjax.study.records import Record, results_table, rounds_table


@dataclasses.dataclass(frozen=True)
class Result:
    """The outcome of one run."""

    config: Config
    accuracy: float  # from 0 to 1, the mean over devices; NaN if the run diverged
    status: str  # ok or diverged
    rounds: pd.DataFrame = dataclasses.field(repr=False, compare=False)  # as in rounds.csv


def run(
    config: Config, *, accelerator: str = "auto", shard: str = "auto", progress: bool = False
) -> Result:
    """Simulate one run."""
    grid = make_grid(_given(config))
    (record,) = run_grids([grid], None, find_hardware(accelerator, shard), progress)
    accuracy = math.nan if record.accuracy is None else record.accuracy
    return Result(config, accuracy, record.status, rounds_table([record]))


def sweep(
    config: Config | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    accelerator: str = "auto",
    shard: str = "auto",
    progress: bool = True,
    **axes: Any,
) -> pd.DataFrame:
    """Simulate every combination of the `axes`, and return a table with a row a run.

    Each axis is a setting's name and its values, as in `seed=range(5)`. The other settings come
    from `config`. With `out`, results and figures are also written to that folder.
    """
    grid = make_grid(_given(Config() if config is None else config) | axes)
    directory = None if out is None else Path(out).expanduser()
    return results_table(run_grids([grid], directory, find_hardware(accelerator, shard), progress))


def run_grids(
    grids: Sequence[Grid],
    directory: Path | None,
    hardware: Hardware,
    progress: bool,
    x: str | None = None,
    title: str | None = None,
) -> list[Record]:
    """The records of all runs in the grids, in their order."""
    configs = [config for grid in grids for config in expand(grid)]
    runs = runner.check(configs)
    batches = plan([run.blueprint for run in runs], hardware)
    if directory:
        store.create(directory)
    if not hardware.leads:
        directory = None
    records = {}
    for record in runner.compute(runs, batches, hardware, progress):
        records[record.run] = record
        if directory:
            store.save(directory, record)
    if directory:
        stored = store.read(directory)
        store.write_tables(directory, stored)
        report.write_report(results_table(stored), directory, x, title)
    return [records[run.id] for run in runs]


def _given(config: Config) -> dict[str, Any]:
    if not isinstance(config, Config):
        raise InputError(f"config cannot be {config!r}. Give a fdjax.Config.")
    return config.given
