"""The Python interface: one run, a grid of them, or the results in a folder."""

import dataclasses
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fdjax import report
from fdjax.config.grid import make_grid
from fdjax.config.settings import Config
from fdjax.config.study_file import Study, drawing_options
from fdjax.config.unused import OWNERS, refuse_unused
from fdjax.errors import InputError
from fdjax.simulation.assembly import dataset_settings, deal, load_dataset
from fdjax.study import store
from fdjax.study.hardware import find_hardware
from fdjax.study.records import Record, results_table, rounds_table, rounds_with_settings
from fdjax.study.runner import Options, run_study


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
    study = Study([make_grid(_given(config))])
    (record,) = carry_out(study, Options(find_hardware(accelerator, shard), progress=progress))
    accuracy = math.nan if record.accuracy is None else record.accuracy
    return Result(config, accuracy, record.status, rounds_table([record]))


def sweep(
    config: Config | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    accelerator: str = "auto",
    shard: str = "auto",
    progress: bool = True,
    checkpoint_seconds: float = 60,
    **axes: Any,
) -> pd.DataFrame:
    """Simulate every combination of the `axes`, and return a table with a row a run.

    Each axis is a setting's name and its values, as in `seed=range(5)`. The other settings come
    from `config`. With `out`, runs are stored in that folder as they finish, with tables and a
    figure, and those that it already holds are not done again.
    """
    study = Study([make_grid(_given(Config() if config is None else config) | axes)])
    directory = None if out is None else Path(out).expanduser()
    options = Options(find_hardware(accelerator, shard), directory, progress, checkpoint_seconds)
    return results_table(carry_out(study, options))


def load(directory: str | os.PathLike[str], *, rounds: bool = False) -> pd.DataFrame:
    """The runs stored in a folder: a row a run, or with `rounds` a row a run and round."""
    records = stored_records(Path(directory).expanduser())
    return rounds_with_settings(records) if rounds else results_table(records)


def plot_partition(config: Config) -> Figure:
    """Draw how many examples of each label each device holds, as a heat map."""
    _given(config)
    refuse_unused([config])
    dataset = load_dataset(**dataset_settings(config))
    labels = dataset.train_labels[deal(config, dataset)]
    counts = np.stack([np.bincount(own, minlength=dataset.num_classes) for own in labels])
    own = [name for name, owner in OWNERS.items() if owner == ("partition", config.partition)]
    title = ", ".join(f"{name} = {getattr(config, name)}" for name in ("partition", *own, "seed"))
    return report.heat_map(counts, dataset.class_names, title=title)


def carry_out(study: Study, options: Options) -> list[Record]:
    """Run a study, and report on all that its folder then holds."""

    def write_report(directory: Path, records: list[Record]) -> None:
        asked = {"x": study.x, "title": study.title}
        drawing = drawing_options(directory / store.STUDY_FILE) | {
            k: v for k, v in asked.items() if v
        }
        report.write_report(results_table(records), directory, **drawing)

    return run_study(study, options, write_report)


def stored_records(directory: Path) -> list[Record]:
    """The runs in a folder, which must have some."""
    if not (records := store.read(directory)):
        raise InputError(f"{directory} holds no runs. Give the `out` folder of a sweep.")
    return records


def _given(config: Config) -> dict[str, Any]:
    if not isinstance(config, Config):
        raise InputError(f"config cannot be {config!r}. Give a fdjax.Config.")
    return config.given
