"""`fdjax plot`: tables and figures from the runs in a folder."""

import sys
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from absl.flags import FlagValues

from fdjax import api, report
from fdjax.cli import flags
from fdjax.cli.picturing import draw_pictures
from fdjax.core.files import WriteError
from fdjax.paper.files import write_report
from fdjax.report import columns, view
from fdjax.report.labels import file_stem
from fdjax.report.tables import writing
from fdjax.study import store
from fdjax.study.records import Record, results_table, rounds_table, with_settings
from fdjax.study.study_file import drawing_options


def plot_folder(directory: Path, asked: FlagValues, picture: str | None) -> None:
    """Write what the flags ask for. Only the summary table goes to standard output."""
    writing.check(asked.table, **flags.captioning(asked))
    flags.report_options(asked)
    curves = None if asked.curves is None else flags.renaming("curves", asked.curves)
    records = api.stored_records(directory)
    report.mention_differences(runs := results_table(records))
    for name in (
        draw_pictures(directory, records, picture, asked)
        if picture
        else [_draw(directory, records, runs, asked, curves)]
    ):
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
