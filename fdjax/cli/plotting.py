"""`fdjax plot`: tables and figures from the runs in a folder."""

import sys
from pathlib import Path

from fdjax import api, report
from fdjax.config.settings import Config
from fdjax.config.study_file import drawing_options
from fdjax.errors import InputError
from fdjax.study import store
from fdjax.study.records import Record, results_table, rounds_with_settings

_PARTITION_SETTINGS = (
    *("dataset", "label_column", "input_shape", "holdout_fraction", "seed"),
    *("num_devices", "samples_per_device", "partition", "dirichlet_alpha", "shards_per_device"),
    *("scarce_labels", "scarce_samples"),
)


def plot_folder(
    directory: Path, x: str | None, y: str, title: str | None, table: str, partition: bool
) -> None:
    """Write what the flags ask for. Only the summary table goes to standard output."""
    records = api.stored_records(directory)
    if partition:
        _draw_partitions(directory, records)
    elif x == "round":
        figure = report.plot(rounds_with_settings(records), x, y=y, title=title)
        report.save_figure(figure, directory / f"{y}_by_round")
    elif y != "accuracy":
        raise InputError(f"--y={y} is drawn by round. Add --x=round.")
    else:
        drawing = drawing_options(directory / store.STUDY_FILE)
        x, title = x or drawing.get("x"), title or drawing.get("title")
        report.write_report(results_table(records), directory, x, title)
        store.write_tables(directory, records)
        print(report.summary(results_table(records), x, style=table))
    print(f"The figure is in {directory}", file=sys.stderr)


def _draw_partitions(directory: Path, records: list[Record]) -> None:
    """One heat map for each way of dealing the data, at its lowest seed."""
    ways: dict[tuple[object, ...], Config] = {}
    for record in sorted(records, key=lambda record: record.settings["seed"]):
        settings = {name: record.settings[name] for name in _PARTITION_SETTINGS}
        ways.setdefault(tuple((settings | {"seed": 0}).values()), Config(**settings))
    for number, config in enumerate(ways.values(), start=1):
        name = "partition" if len(ways) == 1 else f"partition_{number}"
        report.save_figure(api.plot_partition(config), directory / name)
