"""Flags and their help, made from the declared settings."""

import contextlib
import csv
import difflib
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from absl import flags

from fdjax._compat.names import LATER_OPTIONS
from fdjax._compat.options import among
from fdjax.config.catalogue import RELEASED, SETTINGS, owner_text
from fdjax.config.grid import Grid, make_grid, own_settings_of
from fdjax.core import InputError, label
from fdjax.core.measures import METRICS
from fdjax.core.settings.declaring import REQUIRED, Setting
from fdjax.core.settings.tables import TABLES
from fdjax.data.reading import READING

_USERS = "A setting of one of your components."
_BY = "The settings whose values are the curves. By default they are protocol,link."
_QUOTED = r'(?<![^,=])\s*"((?:[^"]|"")*)"'  # a whole item, or its new name
_RENAMING = re.compile(r"=(?![^(]*\))")  # not the sign in "FL (model = cnn) A-A"


def hardware_flags() -> flags.FlagValues:
    """The flags that say where and how runs are computed."""
    values = flags.FlagValues()
    flags.DEFINE_string("accelerator", "auto", "auto, cpu, gpu or tpu.", values)
    flags.DEFINE_string("kernels", "auto", "What computes on a CPU: auto, native or xla.", values)
    flags.DEFINE_string("max_batch", "auto", "The most runs that are computed together.", values)
    flags.DEFINE_string("shard", "auto", "What accelerators divide: auto, runs or devices.", values)
    return values


def sweep_flags(out: str) -> flags.FlagValues:
    """A flag for each setting, and those that steer a sweep."""
    values = hardware_flags()
    flags.DEFINE_bool("distributed", False, "Join the other hosts of a cluster job.", values)
    flags.DEFINE_string("config", None, "A study file in TOML. Other flags override it.", values)
    flags.DEFINE_string("mirror", None, "An address that serves the dataset's files.", values)
    flags.DEFINE_float("checkpoint_seconds", 60, "Least time between checkpoints.", 0, None, values)
    flags.DEFINE_string("out", out, "The folder for results.", values)
    flags.DEFINE_integer("seeds", 1, "Run seeds 0 to N-1.", 1, 10**6, values)
    flags.DEFINE_bool("quick", False, "A reduced grid, for a first look.", values)
    flags.DEFINE_bool("dry_run", False, "Count the runs and their memory, and stop.", values)
    flags.DEFINE_string("metrics", None, f"Any of {', '.join(METRICS)}, file.py:name.", values)
    flags.DEFINE_bool("save_models", False, "Store every device's trained model.", values)
    flags.DEFINE_string("by", None, _BY, values)
    for name, declared in SETTINGS.items():
        flags.DEFINE_string(name, None, _help(declared, owner_text(name)), values)
    flags.DEFINE_alias("T", "channel_uses", values)
    return values


def report_flags() -> flags.FlagValues:
    """The flags that `fdjax plot` and `fdjax compare` share."""
    values, styles = flags.FlagValues(), ["text", "markdown", "latex"]
    flags.DEFINE_string(
        "y", "accuracy", "Any column of results.csv or rounds.csv. A regression has mse.", values
    )
    flags.DEFINE_string("by", None, _BY, values)
    flags.DEFINE_string(
        "names", None, """New names, in order, as in 'Mine="Ours, tuned",optimal'.""", values
    )
    flags.DEFINE_string(
        "take", None, "Which value of a run's rounds: last, mean, sum, min or max.", values
    )
    flags.DEFINE_enum("table", "text", styles, "text, markdown or latex.", values)
    flags.DEFINE_string("caption", None, "The table's caption. Its headings become words.", values)
    flags.DEFINE_bool("raw_caption", False, "The caption is LaTeX, and is not escaped.", values)
    flags.DEFINE_string("label", None, "The LaTeX table's label, as in tab:power.", values)
    return values


def report_options(values: flags.FlagValues) -> dict[str, Any]:
    """Those of --y, --by and --names that were given, as keyword arguments."""
    given = {name: values[name].value for name in ("y", "by", "names") if values[name].present}
    return given | ({"names": renaming("names", values.names)} if "names" in given else {})


def captioning(values: flags.FlagValues) -> dict[str, Any]:
    """The flags that make a table one for a paper, as keyword arguments."""
    return {name: values[name].value for name in ("caption", "label", "raw_caption")}


def renaming(flag: str, text: str) -> dict[str, str]:
    """The names in a flag, each with the one to show: what follows its `=`, or itself."""
    items = (item[0] for item in re.finditer(f"(?:{_QUOTED}|[^,])+", text))
    bare = (re.sub(_QUOTED, lambda quoted: quoted[1].replace('""', '"'), item) for item in items)
    parts = [[part.strip() for part in _RENAMING.split(item, 1)] for item in bare]
    shown = {names[0]: names[-1] for names in parts}
    if not parts or len(shown) < len(parts) or not all(map(all, parts)):
        raise InputError(
            f"--{flag}={text!r} must name each curve once, as in --{flag}='IL,HFD A-A=Ours'."
        )
    return shown


def plot_flags() -> flags.FlagValues:
    """The flags of `fdjax plot`."""
    values = report_flags()
    flags.DEFINE_string(
        "x",
        None,
        "A setting, round, any other column, or a cost so far: uses, bits, energy, seconds, "
        "joules, or a part of one, as in uses_up. By default it is the swept setting.",
        values,
    )
    for axis in "xy":
        flags.DEFINE_enum(f"{axis}scale", None, ["linear", "log"], "linear or log.", values)
    flags.DEFINE_string("at", None, "The values of x that the table lists, as in 1,5,10.", values)
    flags.DEFINE_bool("bars", True, "Draw the intervals. --nobars leaves them out.", values)
    flags.DEFINE_bool("worst", False, "Draw the worst device as well as the mean.", values)
    flags.DEFINE_bool("partition", False, "Draw the labels that each device holds.", values)
    flags.DEFINE_bool("cell", False, "Draw the devices, their servers or edges, and slots.", values)
    flags.DEFINE_bool("timeline", False, "Draw who computed, sent and was late, and when.", values)
    flags.DEFINE_string("run", None, "The id of the run whose cell or timeline is drawn.", values)
    flags.DEFINE_integer(
        "rounds", 5, "The first rounds that a timeline shows.", 1, flag_values=values
    )
    flags.DEFINE_string("title", None, "The figure's title.", values)
    flags.DEFINE_enum(
        "style",
        "default",
        ["default", "ieee", "ieee-wide"],
        "default, ieee for one column of a paper, or ieee-wide for two.",
        values,
    )
    flags.DEFINE_string(
        "curves", None, "The curves to show, with any new names, as in 'IL,HFD A-A=Ours'.", values
    )
    return values


def data_flags() -> flags.FlagValues:
    """The flags of `fdjax data`."""
    values = flags.FlagValues()
    flags.DEFINE_string("out", "examples.png", "The file for a picture of some examples.", values)
    flags.DEFINE_string("mirror", None, "An address that serves the dataset's files.", values)
    flags.DEFINE_string("task", None, "classification or regression.", values)
    for name in READING:
        if name != "dataset":
            flags.DEFINE_string(name, None, _help(SETTINGS[name], ""), values)
    return values


def allow_users_flags(values: flags.FlagValues, arguments: Sequence[str]) -> None:
    """Define the unknown flags that have a value. They may belong to a user's component."""
    with contextlib.suppress(flags.Error):  # `parse` reports it
        arguments = values.read_flags_from_files(list(arguments), force_gnu=False)
    for argument, following in zip(arguments, [*arguments[1:], "--"], strict=False):
        name, equals, _ = argument.lstrip("-").partition("=")
        has_value = equals or not following.startswith("--")
        is_known = name in values or name.removeprefix("no") in values or name == "undefok"
        if argument.startswith("--") and name.isidentifier() and has_value and not is_known:
            flags.DEFINE_string(name, None, _USERS, values)


def parse(values: flags.FlagValues, arguments: Sequence[str]) -> list[str]:
    """Fill in the flags, and return the other arguments."""
    try:
        others = values(["fdjax", *arguments])[1:]
    except flags.UnrecognizedFlagError as error:
        raise _unknown(error.flagname, values, ()) from None
    except flags.Error as error:
        raise InputError(f"{error}. See --help.") from None
    for name in values:
        if values[name].present > 1 and not values[name].boolean:
            raise InputError(f"--{name} is given twice. Give it once, with a comma list to sweep.")
    return others


def with_flags(grids: Sequence[Grid], values: flags.FlagValues) -> list[Grid]:
    """The grids, changed by the settings that were given as flags.

    A setting of a user's component goes to the grids that have the component, and leaves with it.
    """
    axes = {
        name: comma_list(getattr(values, name)) for name in values if values[name].help == _USERS
    }
    flagged = {name: comma_list(getattr(values, name)) for name in SETTINGS if values[name].present}
    axes |= {name: flagged.pop(name) for name in list(flagged) if name not in RELEASED}
    if values["seeds"].present and "seed" in flagged:
        raise InputError("--seed and --seeds both choose the seeds. Give one of them.")
    built_in = make_grid(
        flagged | ({"seed": range(values.seeds)} if values["seeds"].present else {})
    )
    grids = [grid | built_in for grid in grids]
    options = later_options(values, grids)
    for name in LATER_OPTIONS:
        if values[name].present and name not in options:
            axes[name] = comma_list(getattr(values, name))
    if values.by is not None and _is_a_field("by", grids):
        axes["by"] = comma_list(values.by)
    later = {name: list(axis) for name, axis in axes.items() if name in TABLES}
    owns = [own_settings_of(g | later) if axes or g.keys() - RELEASED else {} for g in grids]
    theirs = set().union(*owns)
    for name in axes.keys() - theirs - SETTINGS.keys():
        raise _unknown(name, values, theirs)
    ours = SETTINGS.keys() - theirs
    return [
        make_grid({name: axis for name, axis in (grid | axes).items() if name in (*ours, *own)})
        for grid, own in zip(grids, owns, strict=True)
    ]


def replacements(values: flags.FlagValues) -> dict[str, list[str]]:
    """What the flags put in the place of a study file's settings and metrics."""
    names = (name for name in (*SETTINGS, "metrics") if values[name].present)
    return {name: comma_list(getattr(values, name)) for name in names}


def later_options(values: flags.FlagValues, grids: Sequence[Grid]) -> dict[str, str]:
    """--kernels and --max_batch, if they were given and are no settings of a user's component."""
    return among({name: getattr(values, name) for name in values if values[name].present}, grids)


def sweep_by(values: flags.FlagValues, grids: Sequence[Grid]) -> list[str] | None:
    """The settings in a sweep's --by, unless it is itself a setting of a user's component."""
    if values.by is None or _is_a_field("by", grids):
        return None
    names = ["channel_uses" if name == "T" else name for name in comma_list(values.by)]
    known = [*SETTINGS, *(name for grid in grids for name in own_settings_of(grid))]
    for name in (name for name in names or [""] if name not in known):
        close = difflib.get_close_matches(name, known, n=1)
        hint = f"Did you mean {close[0]}?" if close else "Name a swept one."
        raise InputError(f"by={name!r} is not a setting of this sweep. {hint}")
    return names


def _is_a_field(name: str, grids: Sequence[Grid]) -> bool:
    return any(name in own_settings_of(grid) for grid in grids)


def comma_list(text: str) -> list[str]:
    """A flag's values. One that holds a comma goes in double quotes."""
    return next(csv.reader([text], skipinitialspace=True), [])


def describe(values: flags.FlagValues, grid: Grid) -> str:
    """Every flag with its default, which `grid` may override, and its meaning.

    The settings of the users' components in the grid come last.
    """
    settings, lines = SETTINGS | own_settings_of(grid), []
    for name in dict.fromkeys([*values, *settings] if "T" in values else values):
        default: object
        if name in settings and ("T" in values or name in READING or name == "task"):
            declared = settings[name]
            shown = grid.get(name, [] if declared.default is REQUIRED else [declared.default])
            default = ",".join(str(declared.kind.unset if v is None else label(v)) for v in shown)
            meaning = _help(declared, owner_text(name) if declared.ours else "your component")
        else:
            default, meaning = values[name].default, values[name].help
        lines.append(f"  --{name}" if default in (None, False) else f"  --{name}={default}")
        lines += textwrap.wrap(meaning, 96, initial_indent=" " * 6, subsequent_indent=" " * 6)
    return "\n".join(lines)


def _help(declared: Setting, owner: str) -> str:
    parts = declared.help, owner and f"For {owner}", f"Takes {declared.kind.expected}"
    return " ".join(f"{part.rstrip('.')}." for part in parts if part)


def _unknown(name: str, values: flags.FlagValues, own: Iterable[str]) -> InputError:
    known = [*(each for each in values if values[each].help != _USERS), *own]
    close = difflib.get_close_matches(name, known, n=1)
    hint = f"Did you mean --{close[0]}?" if close else "See --help."
    return InputError(f"There is no flag --{name}. {hint}")
