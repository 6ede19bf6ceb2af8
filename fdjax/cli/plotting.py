"""`fdjax plot`: tables and figures from the runs in a folder."""

import sys
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from absl.flags import FlagValues

from fdjax import api, report
from fdjax.cli import flags
from fdjax.config.catalogue import OWNERS, SETTINGS, own_settings
from fdjax.config.settings import Config, dataset_settings
from fdjax.core import InputError
from fdjax.core.files import WriteError
from fdjax.core.settings.declaring import DATA
from fdjax.data.reading import READING, load_dataset
from fdjax.paper.files import write_report
from fdjax.report import columns, view
from fdjax.report.figures.style import paper_style
from fdjax.report.labels import file_stem
from fdjax.report.tables import writing
from fdjax.study import store
from fdjax.study.records import Record, results_table, rounds_table, with_settings
from fdjax.study.result import stored_config
from fdjax.study.study_file import drawing_options

_DEALING = [name for name in SETTINGS if SETTINGS[name].group == DATA and name != "test_size"]


def plot_folder(directory: Path, asked: FlagValues) -> None:
    """Write what the flags ask for. Only the summary table goes to standard output."""
    writing.check(asked.table, **flags.captioning(asked))
    flags.report_options(asked)
    curves = None if asked.curves is None else flags.renaming("curves", asked.curves)
    records = api.stored_records(directory)
    report.mention_differences(runs := results_table(records))
    if asked.partition:
        names = _draw_partitions(directory, records, asked.title)
    else:
        names = [_draw(directory, records, runs, asked, curves)]
    for name in names:
        print(f"Wrote {directory / name}.png and .pdf", file=sys.stderr)


def draw_by(
    runs: pd.DataFrame, directory: Path, by: Sequence[str], x: str | None, title: str | None
) -> None:
    """Write the figure that `fdjax plot --by` would."""
    figure = report.plot(runs, None if x in by else x, by=by, title=title)
    report.save_figure(figure, directory / file_stem(columns.first_score(runs) + _per(by)))


def table_with(
    records: list[Record], runs: pd.DataFrame, x: str | None, y: str, take: str | None
) -> pd.DataFrame:
    """The table of runs, or that of rounds where x, y or `take` needs it."""
    has_x = _is_setting(runs, x) or (x in runs and x not in ("loss", *columns.timed(runs)))
    if take is None and has_x and y in runs and y != "loss":
        return runs
    return with_settings(records, rounds_table(records))


def _draw(
    directory: Path,
    records: list[Record],
    runs: pd.DataFrame,
    asked: FlagValues,
    curves: dict[str, str] | None,
) -> str:
    """Write the figure, print its table, and return the figure's name."""
    options, x, title, take = flags.report_options(asked), asked.x, asked.title, asked.take
    y = options.get("y", columns.first_score(runs))
    table = table_with(records, runs, x, y, take)
    is_setting = _is_setting(runs, x)
    by_round = "round" in table and take is None and not is_setting and x not in columns.TOTALS
    if "round" in table and not by_round:
        take = take or "last"
    if is_setting:
        study = drawing_options(directory / store.STUDY_FILE)
        if x is None and study.get("x") not in (view.listed(asked.by) if asked.by else ()):
            x = study.get("x")
        if asked.style == "default":  # in a paper, the caption takes the title's place
            title = title or study.get("title")
    name = file_stem(
        y
        + "_and_worst" * asked.worst
        + f"_by_{x}" * (not is_setting)
        + f"_{asked.take}" * (asked.take is not None)
        + (_per(view.listed(asked.by)) if asked.by else "")
        + "_chosen" * (curves is not None or "names" in options)
        + "".join(f"_{n[0]}{asked[n].value}" for n in ("xscale", "yscale") if asked[n].present)
        + "_nobars" * (not asked.bars)
        + f"_{asked.style}" * (asked.style != "default")
    )

    text = ""
    if not by_round or any(asked[name].present for name in ("table", "caption", "label", "at")):
        at = None if asked.at is None else flags.comma_list(asked.at)
        words = options | flags.captioning(asked)
        text = (
            report.summary(table, x, asked.table, take=take, curves=curves, at=at, **words) + "\n"
        )
    try:
        if name == file_stem(columns.first_score(runs)):
            write_report(runs, directory, x, title)
            store.write_tables(directory, records)
        else:
            looks = {n: getattr(asked, n) for n in ("worst", "style", "xscale", "yscale", "bars")}
            figure = report.plot(
                table, x, title=title, curves=curves, take=take, **options, **looks
            )
            report.save_figure(figure, directory / name)
    except WriteError:
        print(text, end="")
        raise
    print(text, end="")
    return name


def _is_setting(runs: pd.DataFrame, x: str | None) -> bool:
    """`loss` is a measure too, and is the setting only if that is swept."""
    return x is None or (x in columns.settings(runs) and (x != "loss" or runs[x].nunique() > 1))


def _per(by: Sequence[str]) -> str:
    return f"_per_{'_and_'.join(by)}"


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
