"""The Python interface: one run, a grid of them, or the results in a folder."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fdjax import report
from fdjax._compat.options import grid_and_options
from fdjax.config.catalogue import OWNERS
from fdjax.config.settings import Config, dataset_settings, resolve
from fdjax.core import InputError, label, tell
from fdjax.core.files import user_path
from fdjax.core.settings.naming import Named
from fdjax.data.reading import load_dataset
from fdjax.data.targets import bands
from fdjax.paper import files
from fdjax.report.figures.cell import draw_cell
from fdjax.report.figures.ieee import page_of
from fdjax.report.figures.timeline import draw_timeline
from fdjax.runtime.hardware import find_hardware
from fdjax.runtime.metrics import Metric, read_metrics
from fdjax.simulation.building.dealing import as_the_data_asks, deal
from fdjax.simulation.building.filling import Filler
from fdjax.simulation.building.siting import sited
from fdjax.simulation.timeline import timeline_of
from fdjax.study import kept, store
from fdjax.study import records as tables
from fdjax.study.computing import Options
from fdjax.study.idle_settings import refuse_unused
from fdjax.study.records import Record
from fdjax.study.result import Result, stored_result
from fdjax.study.runner import preview, run_one, run_study
from fdjax.study.study_file import Study, drawing_options

Folder = str | os.PathLike[str]


def run(
    config: Config,
    *,
    metrics: object = None,
    accelerator: str = "auto",
    shard: str = "auto",
    kernels: str = "auto",
    progress: bool = False,
) -> Result:
    """Simulate one run, and return its numbers and its trained models.

    `metrics` is `{name: function(logits, labels)}`, or a list of built-in names such as top5 and
    personal_accuracy. A function is taken for every device, on the test set. `kernels` is native,
    for fdjax's own code on a CPU, or xla. The default takes the native ones where it can.

    >>> result = run(Config(protocol="FD", model="linear", rounds=1), metrics=["top5"])
    >>> list(result.devices)
    ['device', 'model', 'samples', 'accuracy', 'top5']
    """
    _given(config)
    hardware = find_hardware(accelerator, shard, kernels)
    return run_one(config, Options(hardware, progress=progress, metrics=read_metrics(metrics)))


def sweep(
    config: Config | None = None,
    *,
    out: Folder | None = None,
    metrics: object = None,
    save_models: bool = False,
    accelerator: str = "auto",
    shard: str = "auto",
    progress: bool = True,
    checkpoint_seconds: float = 60,
    **axes: object,
) -> pd.DataFrame:
    """Simulate every combination of the `axes`, and return a table with a row a run.

    Each axis is a setting's name and its values, as in `seed=range(5)`. The other settings come
    from `config`. With `out`, runs are stored in that folder as they finish, with tables and a
    figure, and those that it already holds are not done again. `save_models` stores every device's
    model there too, for `load_result` and `start`. `metrics` is as in `run`. If the disk fills up,
    the error's `results` is the table of the runs that were finished.

    Two more keywords are options: `kernels`, as in `run`, and `max_batch`, the most runs that are
    computed together. If a component of yours has a field of either name, it is that setting.

    >>> sweep(Config(protocol="IL", model="linear", rounds=1), seed=range(2)).seed.tolist()
    [0, 1]
    """
    fixed = {
        name: [value] for name, value in _given(Config() if config is None else config).items()
    }
    grid, steering = grid_and_options(fixed, axes)
    study = Study([grid], save_models=bool(save_models))
    directory = None if out is None else user_path(out)
    hardware = find_hardware(accelerator, shard, **steering)
    options = Options(hardware, directory, progress, checkpoint_seconds)
    return tables.results_table(carry_out(study, options, metrics))


def load(directory: Folder, *, rounds: bool = False, devices: bool = False) -> pd.DataFrame:
    """The runs stored in a folder: a row a run, or a row for each of their `rounds` or `devices`.

    >>> load("results/sweep_T", devices=True).groupby("protocol").accuracy.min()  # doctest: +SKIP
    """
    if rounds and devices:
        raise InputError("A table has a row a round or a row a device. Ask for one at a time.")
    records = stored_records(user_path(directory))
    if devices and (lacking := sum(not record.devices for record in records)):
        tell(f"{lacking} of these runs were stored by fdjax 0.1, which kept nothing by device.")
    report.mention_differences(runs := tables.results_table(records))
    if rounds or devices:
        table = tables.rounds_table(records) if rounds else tables.devices_table(records)
        return tables.with_settings(records, table)
    return runs


def load_result(directory: Folder, run: str | None = None, **objects: object) -> Result:
    """One stored run by its id, as `fdjax.run` would return it. A folder's only run needs no id.

    It has `variables` and `predict` if it was swept with `save_models`. No code is run until
    `predict` imports your model, and never the folder's copy. So give a model that cannot be
    imported again, as `model=`.

    >>> load_result("study", "r512bd2111fdc").predict(images, device=3)  # doctest: +SKIP
    """
    folder = user_path(directory)
    return stored_result(folder, chosen_record(folder, stored_records(folder), run), objects)


def plot_partition(config: Config) -> Figure:
    """Draw how many examples of each label each device holds, as a heat map.

    >>> figure = plot_partition(Config(partition="dirichlet", dirichlet_alpha=0.1))
    """
    _given(config)
    refuse_unused([config])
    dataset = load_dataset(**dataset_settings(config))
    filler = Filler(config := as_the_data_asks(config, dataset))
    labels, names = dataset.train_labels, dataset.class_names
    if not dataset.has_classes:
        labels, names = bands(labels, dataset.target_names[0])
    shares = deal(config, dataset, filler)
    counts = np.stack([np.bincount(labels[share], minlength=len(names)) for share in shares])
    shown = {name: getattr(config, name) for name in OWNERS if name in filler.usage.read}
    shown |= {own.name: own.value for own in filler.usage.own}
    shown = {"partition": config.partition, **shown, "seed": config.seed}
    title = ", ".join(f"{name} = {label(value)}" for name, value in shown.items())
    return report.heat_map(counts, names, title=title)


def plot_cell(config: Config, *, title: str | None = None, style: str = "default") -> Figure:
    """Draw the devices, their servers or their graph's edges, and each one's slot.

    In a cell the axes are in metres. Without one, only the lines have a meaning. `style` is as in
    `plot`.

    >>> figure = plot_cell(Config(topology="geometric", cell_radius_m=100, range_m=90))
    """
    _given(config)
    refuse_unused([config])
    config = as_the_data_asks(config, load_dataset(**dataset_settings(config)))
    return draw_cell(sited(Filler(config)), resolve(config), title=title, style=style)


def plot_timeline(
    config: Config, rounds: int = 5, *, title: str | None = None, style: str = "default"
) -> Figure:
    """Draw when each device computed, waited, sent or was late, in a run with a clock.

    Its first `rounds` are simulated, or all if it has fewer. `style` is as in `plot`.

    >>> config = Config(model="linear", link="I-I", cpu_hz=1e8, compute_jitter=1, wait_for=4)
    >>> figure = plot_timeline(config, 3)
    """
    _given(config)
    page_of(style)
    refuse_unused([config])
    return draw_timeline(timeline_of(config, rounds), title=title, style=style)


def carry_out(study: Study, options: Options, metrics: object = None) -> list[Record]:
    """Run a study, and report on all that its folder then holds. `metrics` replace its own."""
    chosen = _metrics_of(study) if metrics is None else read_metrics(metrics)

    def write_report(directory: Path, records: list[Record]) -> None:
        asked = {name: getattr(study, name) for name in ("x", "title") if getattr(study, name)}
        drawing = drawing_options(directory / store.STUDY_FILE) | asked
        report.mention_differences(table := tables.results_table(records))
        files.write_report(table, directory, **drawing)

    options = options._replace(metrics=chosen, keep_models=study.save_models)
    return run_study(study, options, write_report)


def dry_run(study: Study, options: Options) -> str:
    """What `carry_out` would do."""
    metrics = _metrics_of(study)
    return preview(study, options._replace(metrics=metrics, keep_models=study.save_models))


def stored_records(directory: Path) -> list[Record]:
    """The runs in a folder, which must have some."""
    if not (records := store.read(directory)):
        raise InputError(f"{directory} holds no runs. Give the `out` folder of a sweep.")
    kept.mention_edits(directory, [entry for record in records for entry in record.kept.values()])
    return records


def chosen_record(directory: Path, records: Sequence[Record], run: str | None) -> Record:
    """The run with this id, or with none the only one."""
    found = [record for record in records if run is None or record.run == str(run)]
    if len(found) != 1:
        problem = f"{len(found)} runs" if found else f"no run {run!r}"
        raise InputError(
            f"{directory} holds {problem}. Give an id from the `run` column of its table."
        )
    return found[0]


def _metrics_of(study: Study) -> tuple[Metric, ...]:
    def from_a_copy(text: str, function: object) -> Metric:
        (metric,) = read_metrics({text.rpartition(":")[2]: function})
        return metric._replace(text=text if ":" in text else None)

    copies = [from_a_copy(m.name, m.component) for m in study.metrics if isinstance(m, Named)]
    return *read_metrics([m for m in study.metrics if not isinstance(m, Named)]), *copies


def _given(config: Config) -> dict[str, object]:
    if not isinstance(config, Config):
        raise InputError(f"config cannot be {config!r}. Give a fdjax.Config.")
    return config.given
