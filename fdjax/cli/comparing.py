"""`fdjax compare`: the difference between two schemes, or the cost of reaching an accuracy."""

from typing import TYPE_CHECKING

from absl import flags

from fdjax.cli.flags import captioning, comma_list, report_flags, report_options
from fdjax.core import InputError
from fdjax.core.files import user_path

if TYPE_CHECKING:
    from fdjax.study.records import Record

USAGE = """\
Usage: fdjax compare DIR... FIRST SECOND
       fdjax compare DIR... --reach=ACCURACY

Give the difference between two schemes, paired by seed, or what each scheme spends to reach an
accuracy. A scheme is a protocol, such as HFD, or settings, such as protocol=FL,link=A-A.
With --by, it is a value of those settings. Flags:"""


def compare_flags() -> flags.FlagValues:
    """The flags of `fdjax compare`."""
    values = report_flags()
    flags.DEFINE_float(
        "reach", None, "An accuracy, such as 0.8, or a value of --y.", None, None, values
    )
    flags.DEFINE_bool("less_is_better", False, "For --reach: your own --y must fall to it.", values)
    flags.DEFINE_string(
        "units", "uses,energy", "For --reach: also bits, seconds, joules, or as in uses_up.", values
    )
    return values


def compare(words: list[str], values: flags.FlagValues) -> None:
    """Print the table that the flags ask for. A run that is in several folders counts once."""
    folders, options = _folders(words, values), report_options(values)

    from fdjax import api, report
    from fdjax.cli.plotting import table_with
    from fdjax.report.columns import first_score
    from fdjax.study.records import results_table, rounds_table, with_settings

    by_id: dict[str, Record] = {}
    for folder in folders:
        for record in api.stored_records(user_path(folder)):
            if _result(by_id.setdefault(record.run, record)) != _result(record):
                raise InputError(
                    f"Run {record.run} has one result in {folder} and another in an earlier "
                    "folder. Give folders that were made with the same code and data."
                )
    records = list(by_id.values())
    report.mention_differences(runs := results_table(records))
    if values.reach is None:
        source = table_with(records, runs, None, options.get("y", first_score(runs)), values.take)
        table = report.compare(source, *words[-2:], take=values.take, **options)
    else:
        rounds = with_settings(records, rounds_table(records))
        if values["less_is_better"].present:
            options["less_is_better"] = values.less_is_better
        table = report.cost_to_reach(rounds, values.reach, comma_list(values.units), **options)
    print(table.text(values.table, **captioning(values)))


def _result(record: "Record") -> object:
    """A run's accuracy, or for a task that has none, its training losses."""
    return record.rounds.get("loss") if record.accuracy is None else record.accuracy


def _folders(words: list[str], values: flags.FlagValues) -> list[str]:
    """The words that name folders: all of them with --reach, and else those before the schemes."""
    if values.reach is None:
        for name in ("units", "less_is_better"):
            if values[name].present:
                raise InputError(f"--{name} has no effect without --reach. Leave it out.")
        if len(words) < 3:
            raise InputError(
                "compare takes a folder and two schemes, "
                "as in `fdjax compare results/sweep HFD FD`, or a folder and --reach=0.8."
            )
        return words[:-2]
    if values["take"].present:
        raise InputError("--take has no effect with --reach, which reads all rounds. Leave it out.")
    strays = [name for name in words[1:] if not user_path(name).is_dir()]
    if strays or not words:
        problem = f"'{strays[0]}' is not a folder" if strays else "No folder is given"
        raise InputError(
            f"{problem}. --reach lists every scheme, so it takes only folders, "
            "as in `fdjax compare results/sweep --reach=0.8`."
        )
    return words
