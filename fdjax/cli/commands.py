"""The commands. They import what runs and draws only once their flags are known to be right."""

import contextlib
import dataclasses
import functools
import io
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from absl.flags import FlagValues

import fdjax
from fdjax.cli import comparing, flags
from fdjax.config.grid import Grid, expand, make_grid, names_protocol, split_by_preset
from fdjax.config.settings import Config, dataset_settings
from fdjax.core import InputError, label
from fdjax.core.files import WriteError, remedy, user_path
from fdjax.data.reading import READING, load_dataset
from fdjax.study.study_file import Study, read_study

if TYPE_CHECKING:
    import pandas as pd

_USAGE = """\
Usage:
  fdjax sweep [--SETTING=VALUE[,VALUE...]]...   run every combination of the settings
  fdjax plot DIR [--x=X] [--y=Y] [--by=SETTING] draw the results in a folder again
  fdjax compare DIR FIRST SECOND                give two schemes' difference, paired by seed
  fdjax compare DIR --reach=ACCURACY            give each scheme's cost of reaching an accuracy
  fdjax data PATH                               show what is read from a data set
  fdjax check [--accelerator=gpu]               compare a short study there with one on the CPU
  fdjax --version

Each has its own --help."""
_PLOT = "Usage: fdjax plot DIR\n\nDraw the results in a folder again. Flags:"
_DATA = "Usage: fdjax data PATH\n\nShow what is read from a file, a folder or a name. Flags:"
_CHECK = "Usage: fdjax check\n\nCompare a short study with XLA's on the CPU. Flags:"
# The flags of `plot` that ask for a picture of one run, and the others that each of them takes.
_PICTURES = {
    "partition": ("title",),
    "cell": ("title", "style", "run"),
    "timeline": ("title", "style", "run", "rounds"),
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Experiment:
    """A command that sweeps a grid. A flag replaces the grid's values for its setting.

    A `--preset` that names its own protocol replaces the grid's protocols and links too.
    """

    name: str
    title: str | None = None
    x: str | None = None
    grid: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    quick: Mapping[str, object] = dataclasses.field(default_factory=dict)  # changes under --quick

    def main(self, arguments: Sequence[str] | None = None) -> int:
        """Run with these arguments, or else the process's. Returns the exit code."""
        return _exit_code(functools.partial(_sweep, self), arguments)


def main(arguments: Sequence[str] | None = None) -> int:
    """The `fdjax` command. Returns the exit code."""
    return _exit_code(_dispatch, arguments)


def _exit_code(
    command: Callable[[Sequence[str]], int | None], arguments: Sequence[str] | None
) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a legacy code page has no α
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        code = (_version if "--version" in arguments else command)(arguments) or 0
        print(end="", flush=True)  # a closed pipe may show only now
    except InputError as error:
        return _failed(str(error), 2)
    except KeyboardInterrupt:
        return _failed("interrupted. Finished runs are stored; run again to go on.", 130)
    except BrokenPipeError:
        return _failed("the output was closed before its end.", 141)
    except OSError as error:
        if not (advice := remedy(error)):
            raise
        return _failed(f"Cannot use {error.filename or 'a file'} ({error.strerror}). {advice}", 2)
    return code


def _failed(message: str, code: int) -> int:
    """Say why, if that can still be done. Python would try a broken stream again as it exits."""
    for stream, text in ((sys.stdout, ""), (sys.stderr, f"fdjax: {message}\n")):
        try:
            print(text, end="", file=stream, flush=True)
        except OSError:
            with contextlib.suppress(OSError), Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), stream.fileno())
    return code


def _version(_: Sequence[str]) -> int:
    print(f"fdjax {fdjax.__version__}")
    return 0


def _dispatch(arguments: Sequence[str]) -> int | None:
    match arguments:
        case ["sweep", *rest]:
            _sweep(Experiment(name="sweep", quick={"test_size": 2000}), rest)
        case [name, *rest] if name in _COMMANDS:
            carry_out, make_flags, usage = _COMMANDS[name]
            values = make_flags()
            if not _wants_help(rest):
                return carry_out(flags.parse(values, rest), values)
            print(usage, flags.describe(values, {}), sep="\n\n")
        case [] | ["-h" | "--help" | "help"]:
            print(_USAGE)
        case _:
            raise InputError(
                f"There is no command '{arguments[0]}'. Use sweep, plot, compare, data or check."
            )
    return 0


def _sweep(experiment: Experiment, arguments: Sequence[str]) -> None:
    values = flags.sweep_flags(out=f"results/{experiment.name}")
    flags.allow_users_flags(values, arguments)
    if _wants_help(arguments):
        grids = [make_grid(experiment.grid)]
        with contextlib.suppress(InputError):  # the other flags may name a user's component
            flags.parse(values, [each for each in arguments if not _wants_help([each])])
            grids = _grids(experiment, grids, values)
        print(f"{experiment.title or 'Run every combination of the settings'}.")
        print(
            "A comma list or a range, as in -10:20:5, sweeps a setting. Flags and their defaults:\n"
        )
        print(flags.describe(values, _as_shown(grids)))
        return
    if stray := flags.parse(values, arguments):
        raise InputError(f"'{stray[0]}' is not a flag. Write --NAME=A,B with no spaces.")
    if not values.out:
        raise InputError("out is empty. Give a folder, or leave the flag out.")
    _use_mirror(values)
    study = _study(experiment, values)
    by = flags.sweep_by(values, study.grids)
    own_folder = values.quick and not values["out"].present
    directory = user_path(f"{values.out}_quick" if own_folder else values.out)

    from fdjax import api
    from fdjax.cli.plotting import draw_by
    from fdjax.runtime.hardware import find_hardware, join_cluster
    from fdjax.study.computing import Options
    from fdjax.study.records import results_table

    if values.distributed:
        join_cluster()
    steering = flags.later_options(values, study.grids)
    hardware = find_hardware(values.accelerator, values.shard, **steering)
    options = Options(hardware, directory, True, values.checkpoint_seconds, needs_all=False)
    if values.dry_run:
        print(api.dry_run(study, options))
        return
    try:
        records = api.carry_out(study, options)
    except WriteError as error:
        if error.results is not None:
            print(_summaries(error.results, study.x, by))
        raise
    if hardware.leads and records:
        shown = _summaries(table := results_table(records), study.x, by)
        if by:
            draw_by(table, directory, by, study.x, study.title)
        has_claims = (directory / "claims.md").exists()
        files = "Tables, figure and claims" if has_claims else "Tables and figure"
        print(shown, f"{files} are in {directory}", sep="\n\n")


def _summaries(table: "pd.DataFrame", x: str | None, by: list[str] | None) -> str:
    from fdjax import report
    from fdjax.report.columns import first_score

    scored = [name for name in table.attrs["metrics"] if table[name].notna().any()]
    worst = [f"worst_{name}" for name in table.attrs["newer_measures"]]  # which `fdjax plot` shows
    shown = dict.fromkeys(name for name in (first_score(table), *scored) if name not in worst)
    parts = [report.summary(table, None if x in (by or ()) else x, y=y, by=by) for y in shown]
    return "\n\n".join(filter(None, [*parts, report.bill_note(table)]))


def _study(experiment: Experiment, values: FlagValues) -> Study:
    """The experiment's grid or the study file's, changed by --quick and then by the flags."""
    study = Study([make_grid(experiment.grid)], experiment.x, experiment.title)
    if values.config is not None:
        path = user_path(values.config)
        study = read_study(path, flags.replacements(values))._replace(origin=path.parent)
    quick = experiment.quick if values.quick else {}
    (most,) = make_grid({"test_size": quick.get("test_size") or [None]})["test_size"]
    grids = _grids(experiment, study.grids, values)
    if most and not values["test_size"].present:
        grids = [_with_fewer_tests(grid, most) for grid in grids]
    swept = len({label(value) for grid in grids for value in grid.get(study.x or "", ())}) > 1
    metrics = study.metrics if values.metrics is None else flags.comma_list(values.metrics)
    save_models = values.save_models if values["save_models"].present else study.save_models
    x = study.x if swept else None
    return study._replace(grids=grids, x=x, metrics=metrics, save_models=save_models)


def _grids(experiment: Experiment, grids: Sequence[Grid], values: FlagValues) -> list[Grid]:
    """The grids under --quick and the flags. A study file's protocols are its author's choice."""
    if values.quick:
        grids = [_quickened(grid, experiment.quick) for grid in grids]
    grids = flags.with_flags(grids, values)
    if values.config is not None or values["protocol"].present or not values["preset"].present:
        return grids
    keep_links = bool(values["link"].present)
    return [part for grid in grids for part in split_by_preset(grid, keep_links=keep_links)]


def _quickened(grid: Grid, quick: Mapping[str, object]) -> Grid:
    """The grid under --quick, but for its test set. A preset's own scheme stays as it is."""
    is_scheme = all(map(names_protocol, grid.get("preset", [Config().preset])))
    kept = ("test_size", "protocol", "link") if is_scheme else ("test_size",)
    return make_grid(grid | {name: axis for name, axis in quick.items() if name not in kept})


def _as_shown(grids: Sequence[Grid]) -> Grid:
    """For --help, each setting's values in any of the grids."""
    shown: Grid = {}
    for grid in grids:
        protocols = [Config(preset=preset).protocol for preset in grid.get("preset", ())]
        for name, axis in (({"protocol": protocols} if protocols else {}) | grid).items():
            shown[name] = [*shown.get(name, ()), *axis]
    return {name: list({label(v): v for v in axis}.values()) for name, axis in shown.items()}


def _with_fewer_tests(grid: Grid, most: int) -> Grid:
    """At most so many test examples, but never more than the grid asks for or its data has."""
    if "dataset" in grid:
        for config in expand({name: grid[name] for name in (*READING, "task") if name in grid}):
            most = min(most, len(load_dataset(**dataset_settings(config)).test_labels))
    sizes = [min(size or most, most) for size in grid.get("test_size", [None])]
    return grid | make_grid({"test_size": sizes})


def _plot(folders: list[str], values: FlagValues) -> None:
    if len(folders) != 1:
        raise InputError("plot takes one folder of results, as in `fdjax plot results/sweep`.")
    picture = next((kind for kind in _PICTURES if values[kind].value), None)
    for name in (name for name in values if values[name].present and name != picture):
        if picture and name not in _PICTURES[picture]:
            raise InputError(f"--{name} has no effect with --{picture}. Run a command for each.")
        if not picture and name in ("run", "rounds"):
            kinds = " or ".join(f"--{kind}" for kind in _PICTURES if name in _PICTURES[kind])
            raise InputError(f"--{name} has no effect without {kinds}. Add that, or leave it out.")

    from fdjax.cli.plotting import plot_folder

    plot_folder(user_path(folders[0]), values, picture)


def _data(sources: list[str], values: FlagValues) -> None:
    if len(sources) != 1:
        raise InputError("data takes one path or name, as in `fdjax data mnist-10k`.")
    _use_mirror(values)
    given = {
        name: getattr(values, name) for name in READING if name in values and values[name].present
    }
    config = Config(dataset=sources[0], **given)

    from fdjax.cli.inspecting import inspect_data

    inspect_data(config, user_path(values.out), values.task)


def _check(stray: list[str], values: FlagValues) -> int:
    if stray:
        raise InputError(f"'{stray[0]}' is not a flag. Write `fdjax check --accelerator=gpu`.")

    from fdjax.cli.checking import check
    from fdjax.runtime.hardware import find_hardware

    return 0 if check(find_hardware(**values.flag_values_dict())) else 1


def _use_mirror(values: FlagValues) -> None:
    if values.mirror is not None:
        os.environ["FDJAX_MIRROR"] = values.mirror


def _wants_help(arguments: Sequence[str]) -> bool:
    return bool({"-h", "--help"} & set(arguments))


# What each command but sweep does with its words and flags, those flags, and the head of its help.
_COMMANDS = {
    "plot": (_plot, flags.plot_flags, _PLOT),
    "compare": (comparing.compare, comparing.compare_flags, comparing.USAGE),
    "data": (_data, flags.data_flags, _DATA),
    "check": (_check, flags.hardware_flags, _CHECK),
}
