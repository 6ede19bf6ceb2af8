"""The commands. They import the simulator only once their flags are known to be right."""

import dataclasses
import functools
import io
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from fdjax.cli import flags
from fdjax.config.grid import make_grid
from fdjax.errors import InputError

_USAGE = """\
Usage:
  fdjax sweep [--SETTING=VALUE[,VALUE...]]...   run every combination of the settings
  fdjax plot DIR [--x=SETTING]                  draw the results in a folder again

Each has its own --help."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Experiment:
    """A command that sweeps a grid. A flag replaces the grid's values for its setting."""

    name: str
    title: str | None = None
    x: str | None = None
    grid: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    quick: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # changes under --quick

    def main(self, arguments: Sequence[str] | None = None) -> int:
        """Run with these arguments, or else the process's. Returns the exit code."""
        return _exit_code(functools.partial(_sweep, self), arguments)


def main(arguments: Sequence[str] | None = None) -> int:
    """The `fdjax` command. Returns the exit code."""
    return _exit_code(_dispatch, arguments)


def _exit_code(command: Callable[[Sequence[str]], None], arguments: Sequence[str] | None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a legacy code page has no α
    try:
        command(sys.argv[1:] if arguments is None else arguments)
    except InputError as error:
        print(f"fdjax: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("fdjax: interrupted. Finished runs are stored.", file=sys.stderr)
        return 130
    return 0


def _dispatch(arguments: Sequence[str]) -> None:
    match arguments:
        case ["sweep", *rest]:
            _sweep(Experiment(name="sweep", quick={"test_size": 2000}), rest)
        case ["plot", *rest]:
            _plot(rest)
        case [] | ["-h" | "--help" | "help"]:
            print(_USAGE)
        case _:
            raise InputError(f"There is no command '{arguments[0]}'. Use sweep or plot.")


def _sweep(experiment: Experiment, arguments: Sequence[str]) -> None:
    values = flags.sweep_flags(out=f"results/{experiment.name}")
    if _wants_help(arguments):
        print(f"{experiment.title or 'Run every combination of the settings'}.")
        print("A comma list on any setting sweeps it. Flags and their defaults:\n")
        print(flags.describe(values, make_grid(experiment.grid)))
        return
    if stray := flags.parse(values, arguments):
        raise InputError(f"'{stray[0]}' is not a flag. Write --NAME=A,B with no spaces.")
    if not values.out:
        raise InputError("out is empty. Give a folder, or leave the flag out.")
    reduced = experiment.quick if values.quick else {}
    grid = make_grid({**experiment.grid, **reduced}) | flags.flagged_grid(values)
    own_folder = values.quick and not values["out"].present
    directory = Path(f"{values.out}_quick" if own_folder else values.out).expanduser()

    from fdjax import api, report
    from fdjax.study.hardware import find_hardware, join_cluster
    from fdjax.study.records import results_table

    if values.distributed:
        join_cluster()
    hardware = find_hardware(values.accelerator, values.shard)
    x = experiment.x if len(grid.get(experiment.x or "", ())) > 1 else None
    records = api.run_grids([grid], directory, hardware, True, x, experiment.title)
    if hardware.leads:
        print(report.summary(results_table(records), x))
        print(f"\nTables, figure and claims are in {directory}")


def _plot(arguments: Sequence[str]) -> None:
    values = flags.plot_flags()
    if _wants_help(arguments):
        print("Usage: fdjax plot DIR\n\nDraw the results in a folder again. Flags:\n")
        print(flags.describe(values, {}))
        return
    folders = flags.parse(values, arguments)
    if len(folders) != 1:
        raise InputError("plot takes one folder of results, as in `fdjax plot results/sweep`.")
    directory = Path(folders[0]).expanduser()

    from fdjax import report
    from fdjax.study import store
    from fdjax.study.records import results_table

    if not (records := store.read(directory)):
        raise InputError(f"{directory} holds no runs. Give the --out folder of a sweep.")
    table = results_table(records)
    report.write_report(table, directory, values.x, values.title)
    print(report.summary(table, values.x))
    print(f"\nFigure and claims are in {directory}")


def _wants_help(arguments: Sequence[str]) -> bool:
    return bool({"-h", "--help"} & set(arguments))
