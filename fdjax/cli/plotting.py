"""`fdjax plot`: tables and figures from the runs in a folder."""

import sys
from pathlib import Path

from fdjax import api, report
from fdjax.config.settings import Config
from fdjax.config.study_file import drawing_options
from fdjax.config.unused import OWNERS
from fdjax.errors import InputError
from fdjax.report.style import paper_style
from fdjax.simulation.assembly import dataset_settings, load_dataset
from fdjax.study import store
from fdjax.study.records import Record, results_table, rounds_with_settings

_DEALING = (
    *("num_devices", "samples_per_device", "partition", "dirichlet_alpha", "shards_per_device"),
    *("scarce_labels", "scarce_samples"),
)
_PARTITION_SETTINGS = ("dataset", "label_column", "input_shape", "holdout_fraction", *_DEALING)


def plot_folder(
    directory: Path, x: str | None, y: str, title: str | None, table: str, partition: bool
) -> None:
    """Write what the flags ask for. Only the summary table goes to standard output."""
    records = api.stored_records(directory)
    if partition:
        names = _draw_partitions(directory, records, title)
    elif x == "round":
        figure = report.plot(rounds_with_settings(records), x, y=y, title=title)
        names = [f"{y}_by_round"]
        report.save_figure(figure, directory / names[0])
    elif y != "accuracy":
        raise InputError(f"--y={y} is drawn by round. Add --x=round.")
    else:
        drawing = drawing_options(directory / store.STUDY_FILE)
        x, title = x or drawing.get("x"), title or drawing.get("title")
        report.write_report(results_table(records), directory, x, title)
        store.write_tables(directory, records)
        print(report.summary(results_table(records), x, style=table))
        names = ["accuracy"]
    for name in names:
        print(f"Wrote {directory / name}.png and .pdf", file=sys.stderr)


def _draw_partitions(directory: Path, records: list[Record], title: str | None) -> list[str]:
    """One heat map for each way of dealing the data, at its lowest seed. Returns their names."""
    ways: dict[tuple[object, ...], Record] = {}
    for record in sorted(records, key=lambda record: record.settings["seed"]):
        ways.setdefault(tuple(record.settings[name] for name in _PARTITION_SETTINGS), record)
    columns = zip(_PARTITION_SETTINGS, zip(*ways, strict=True), strict=True)
    titled = ("partition", *OWNERS)
    varying = [name for name, column in columns if len(set(column)) > 1 and name not in titled]
    names = [f"partition_{n + 1}" for n in range(len(ways))] if len(ways) > 1 else ["partition"]
    for name, record in zip(names, ways.values(), strict=True):
        figure = api.plot_partition(_as_it_ran(record))
        lines = [figure.get_suptitle(), *(f"{n} = {record.settings[n]}" for n in varying)]
        if title:
            lines = [title, *lines] if len(ways) > 1 else [title]
        with paper_style():
            figure.suptitle("\n".join(lines))
        report.save_figure(figure, directory / name)
    return names


def _as_it_ran(record: Record) -> Config:
    """The settings of a run's partition, with the very data that it had."""
    config = Config(**{name: record.settings[name] for name in (*_PARTITION_SETTINGS, "seed")})
    if config.dataset == f"arrays-{record.fingerprint['data'][:8]}":
        raise InputError(
            "These runs had their data as arrays, which the folder does not hold. "
            "Draw the partition in Python, with fdjax.plot_partition(config)."
        )
    dataset = load_dataset(**dataset_settings(config))
    if dataset.checksum != record.fingerprint["data"]:
        raise InputError(
            f"{config.dataset} has changed since these runs, so their partition cannot be drawn. "
            "Restore it, or run the sweep again."
        )
    return Config(**{name: getattr(config, name) for name in (*_DEALING, "seed")}, dataset=dataset)
