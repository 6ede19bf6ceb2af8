"""`fdjax compare`: the difference between two schemes, or the cost of reaching an accuracy."""

from absl import flags

from fdjax.cli.flags import comma_list
from fdjax.core import InputError
from fdjax.core.files import user_path

USAGE = """\
Usage: fdjax compare DIR... FIRST SECOND
       fdjax compare DIR... --reach=ACCURACY

Give the difference between two schemes, paired by seed, or what each scheme spends to reach an
accuracy. A scheme is a protocol, such as HFD, or settings, such as protocol=FL,link=A-A. Flags:"""


def compare_flags() -> flags.FlagValues:
    """The flags of `fdjax compare`."""
    values, styles = flags.FlagValues(), ["text", "markdown", "latex"]
    flags.DEFINE_string("y", "accuracy", "accuracy, worst_accuracy or a metric.", values)
    flags.DEFINE_float("reach", None, "An accuracy from 0 to 1, such as 0.8.", 0, 1, values)
    flags.DEFINE_string("units", "uses,energy", "For --reach: also bits, or as in uses_up.", values)
    flags.DEFINE_enum("table", "text", styles, "text, markdown or latex.", values)
    return values


def compare(words: list[str], values: flags.FlagValues) -> None:
    """Print the table that the flags ask for. A run that is in several folders counts once."""
    folders = _folders(words, values)

    from fdjax import api, report
    from fdjax.study.records import Record, results_table, rounds_table, with_settings

    by_id: dict[str, Record] = {}
    for folder in folders:
        for record in api.stored_records(user_path(folder)):
            if by_id.setdefault(record.run, record).accuracy != record.accuracy:
                raise InputError(
                    f"Run {record.run} has one accuracy in {folder} and another in an earlier "
                    "folder. Give folders that were made with the same code and data."
                )
    records = list(by_id.values())
    report.mention_differences(runs := results_table(records))
    if values.reach is None:
        table = report.compare(runs, *words[-2:], y=values.y)
    else:
        rounds = with_settings(records, rounds_table(records))
        table = report.cost_to_reach(rounds, values.reach, comma_list(values.units))
    print(table.text(values.table))


def _folders(words: list[str], values: flags.FlagValues) -> list[str]:
    """The words that name folders: all of them with --reach, and else those before the schemes."""
    if values.reach is None:
        if values["units"].present:
            raise InputError("--units has no effect without --reach. Leave it out.")
        if len(words) < 3:
            raise InputError(
                "compare takes a folder and two schemes, "
                "as in `fdjax compare results/sweep HFD FD`, or a folder and --reach=0.8."
            )
        return words[:-2]
    if values["y"].present:
        raise InputError("--y has no effect with --reach, which is an accuracy. Leave it out.")
    strays = [name for name in words[1:] if not user_path(name).is_dir()]
    if strays or not words:
        problem = f"'{strays[0]}' is not a folder" if strays else "No folder is given"
        raise InputError(
            f"{problem}. --reach lists every scheme, so it takes only folders, "
            "as in `fdjax compare results/sweep --reach=0.8`."
        )
    return words
