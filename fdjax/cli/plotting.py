"""`fdjax plot`: tables and figures from the runs in a folder."""

import functools
import re
import sys
from pathlib import Path

from absl.flags import FlagValues

from fdjax import api, report
from fdjax.cli.flags import comma_list
from fdjax.config.catalogue import OWNERS, SETTINGS, own_settings
from fdjax.config.settings import Config, dataset_settings
from fdjax.core import InputError
from fdjax.core.files import WriteError
from fdjax.core.measures import DIAGNOSTICS
from fdjax.core.settings.declaring import DATA
from fdjax.data.reading import READING, load_dataset
from fdjax.paper.files import write_report
from fdjax.report import columns
from fdjax.report.figures.style import paper_style
from fdjax.report.spending import SPENT
from fdjax.study import store
from fdjax.study.records import Record, results_table, rounds_table, with_settings
from fdjax.study.result import stored_config
from fdjax.study.study_file import drawing_options

_DEALING = [name for name in SETTINGS if SETTINGS[name].group == DATA and name != "test_size"]
_RENAMING = re.compile(r"=(?![^(]*\))")  # not the sign in "FL (model = cnn) A-A"


def plot_folder(directory: Path, asked: FlagValues) -> None:
    """Write what the flags ask for. Only the summary table goes to standard output."""
    x, y, title, style = asked.x, asked.y, asked.title, asked.style
    stem = re.sub(r"[^\w-]", "_", y) + "_and_worst" * asked.worst
    ending = "_chosen" * (asked.curves is not None) + f"_{style}" * (style != "default")
    if asked.partition and ending:
        raise InputError("--style and --curves have no effect with --partition. Omit them.")
    chosen = None if asked.curves is None else _curves(asked.curves)
    draw = functools.partial(report.plot, y=y, worst=asked.worst, style=style, curves=chosen)
    records = api.stored_records(directory)
    report.mention_differences(runs := results_table(records))
    if asked.partition:
        names = _draw_partitions(directory, records, title)
    elif x == "round" or (x in SPENT and x not in runs):
        if asked.table != "text":
            raise InputError(f"--table has no effect with --x={x}. Run a command for each.")
        by_round = with_settings(records, rounds_table(records))
        names = [f"{stem}_by_{x}{ending}"]
        report.save_figure(draw(by_round, x, title=title), directory / names[0])
    elif y in columns.built_in(runs, DIAGNOSTICS):
        raise InputError(f"--y={y} is drawn by round. Add --x=round.")
    else:
        study = drawing_options(directory / store.STUDY_FILE)
        x, names = x or study.get("x"), [stem + ending]
        if style == "default":  # in a paper, the caption takes the title's place
            title = title or study.get("title")
        table = functools.partial(report.summary, runs, x, style=asked.table, y=y)
        try:
            if names == ["accuracy"]:
                write_report(runs, directory, x, title)
                store.write_tables(directory, records)
            else:
                report.save_figure(draw(runs, x, title=title), directory / names[0])
        except WriteError:
            print(table())
            raise
        print(table())
    for name in names:
        print(f"Wrote {directory / name}.png and .pdf", file=sys.stderr)


def _curves(text: str) -> dict[str, str]:
    """The names in --curves, each with the one to show: what follows its `=`, or itself."""
    parts = [[part.strip() for part in _RENAMING.split(item, 1)] for item in comma_list(text)]
    curves = {names[0]: names[-1] for names in parts}
    if not parts or len(curves) < len(parts) or not all(map(all, parts)):
        raise InputError(
            f"--curves={text!r} must name each curve once, as in --curves='IL,HFD A-A=Ours'."
        )
    return curves


def _draw_partitions(directory: Path, records: list[Record], title: str | None) -> list[str]:
    """One heat map for each way of dealing the data, at its lowest seed. Returns their names."""
    ways: dict[Config, Record] = {}
    for record in sorted(records, key=lambda record: record.settings["seed"]):
        ways.setdefault(_dealing(record), record)
    untitled = [name for name in _DEALING if name not in ("partition", *OWNERS)]
    varying = [name for name in untitled if len({getattr(way, name) for way in ways}) > 1]
    names = [f"partition_{n + 1}" for n in range(len(ways))] if len(ways) > 1 else ["partition"]
    for name, (way, record) in zip(names, ways.items(), strict=True):
        figure = api.plot_partition(_as_it_ran(way, record))
        lines = [figure.get_suptitle(), *(f"{n} = {record.settings[n]}" for n in varying)]
        if title:
            lines = [title, *lines] if len(ways) > 1 else [title]
        with paper_style():
            figure.suptitle("\n".join(lines))
        report.save_figure(figure, directory / name)
    return names


def _dealing(record: Record) -> Config:
    """The settings that decide who holds what."""
    config = stored_config(record, {})
    names = (*_DEALING, *own_settings({"partition": config.partition}))
    return Config(**{name: value for name, value in config.given.items() if name in names})


def _as_it_ran(config: Config, record: Record) -> Config:
    """The settings of a run's partition, with the very data that it had."""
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
    read = READING.keys() - own_settings(config.given)
    kept = {name: value for name, value in config.given.items() if name not in read}
    return Config(**kept, dataset=dataset, seed=record.settings["seed"])
