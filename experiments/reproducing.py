"""What the reproductions share: their flags, and the printing and storing of what they find.

A reproduction is a function from a `Request` to `Findings`, which `Reproduction` makes a command.
"""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from absl import flags as absl_flags
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import fdjax
from fdjax.cli import flags
from fdjax.cli.commands import _exit_code, _wants_help
from fdjax.core.errors import InputError
from fdjax.core.files import prepare, user_path, write_atomically
from fdjax.report import save_figure
from fdjax.report.figures.style import PaperFigure, paper_style
from fdjax.report.intervals import interval
from fdjax.runtime.hardware import find_hardware

PACKAGED = "mnist-10k"  # the data of --quick, which downloads nothing
GUESS = 10.0  # the accuracy before the first round has ended, or after divergence

# Paul Tol's high-contrast scheme, as in the other figures, and two more.
COLOURS = ("#004488", "#BB5566", "#DDAA33", "#44AA99", "#000000")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Request:
    """What the flags ask for."""

    out: Path
    quick: bool = False
    accelerator: str = "auto"
    seeds: range = range(1)
    dataset: str = PACKAGED


@dataclasses.dataclass(frozen=True, kw_only=True)
class Table:
    """Our values beside the published or exact ones. It is stored, unrounded, as `name`.csv."""

    name: str
    rows: pd.DataFrame
    caption: str | None = None  # a table without one is stored and not printed
    float_format: str = ".4g"

    def __str__(self) -> str:
        rounded = f"{{:{self.float_format}}}".format
        return (
            f"{self.caption}\n{self.rows.to_string(index=False, float_format=rounded, na_rep='-')}"
        )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Findings:
    """Tables, a figure, and a note that is printed below the tables."""

    tables: Sequence[Table]
    figure: Figure
    note: str = ""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Reproduction:
    """A command that calls `find`, in fdjax's plot style, and prints and stores its findings."""

    name: str
    title: str
    find: Callable[[Request], Findings]
    seeds: int = 1  # the default of --seeds, which is 1 under --quick
    dataset: str | None = None  # the default of --dataset; with None there is no such flag

    def main(self, arguments: Sequence[str] | None = None) -> int:
        """Run with these arguments, or else the process's. Returns the exit code."""
        return _exit_code(self._carry_out, arguments)

    def _carry_out(self, arguments: Sequence[str]) -> None:
        values = self._flags()
        if _wants_help(arguments):
            print(f"{self.title}.\nFlags and their defaults:\n\n{_describe(values)}")
            return
        if stray := flags.parse(values, arguments):
            raise InputError(f"'{stray[0]}' is not a flag. Write --NAME=VALUE with no spaces.")
        request = _request(values)
        prepare(request.out)
        with paper_style():
            findings = self.find(request)
        shown = [self.title, *(table for table in findings.tables if table.caption), findings.note]
        try:
            for table in findings.tables:
                text = table.rows.to_csv(index=False, lineterminator="\n")
                write_atomically(request.out / f"{table.name}.csv", text.encode())
            save_figure(findings.figure, request.out / self.name)
            shown.append(f"Tables and figure are in {request.out}")
        finally:
            print(*filter(None, shown), sep="\n\n")

    def _flags(self) -> absl_flags.FlagValues:
        values = absl_flags.FlagValues()
        absl_flags.DEFINE_bool("quick", False, "A small version, for a first look.", values)
        absl_flags.DEFINE_string("out", f"results/{self.name}", "The folder for results.", values)
        absl_flags.DEFINE_string("accelerator", "auto", "auto, cpu, gpu or tpu.", values)
        seeds = "Run seeds 0 to N-1. With --quick the default is 1."
        absl_flags.DEFINE_integer("seeds", self.seeds, seeds, 1, 10**6, values)
        if self.dataset:
            data = f"A name or a path. With --quick the default is {PACKAGED}."
            absl_flags.DEFINE_string("dataset", self.dataset, data, values)
        return values


def panels(count: int, title: str | None = None) -> tuple[Figure, list[Axes]]:
    """A figure with a row of empty panels."""
    figure = PaperFigure(figsize=(1.0 + 3.3 * count, 3.4), layout="constrained")
    if title:
        figure.suptitle(title)
    row = list(figure.subplots(1, count, squeeze=False)[0])
    for axes in row:
        axes.grid(axis="y")
    return figure, row


def plot_mean(axes: Axes, samples: pd.DataFrame, colour: str, style: str, label: str) -> None:
    """The mean of the rows, which are seeds, against the columns, with its interval shaded."""
    mean, half = interval(samples.to_numpy())
    axes.plot(samples.columns, mean, style, color=colour, linewidth=1.2, label=label)
    axes.fill_between(samples.columns, mean - half, mean + half, fc=colour, alpha=0.15)


def swept(request: Request, name: str, config: fdjax.Config, **axes: Any) -> pd.DataFrame:
    """A row a run and round of a sweep in a folder of that name, whatever else it holds."""
    folder = request.out / "runs" / name
    runs = fdjax.sweep(config, out=folder, accelerator=request.accelerator, **axes)
    rounds = fdjax.load(folder, rounds=True)
    return rounds[rounds.run.isin(runs.run)]


def _request(values: absl_flags.FlagValues) -> Request:
    if not values.out:
        raise InputError("out is empty. Give a folder, or leave the flag out.")
    find_hardware(values.accelerator)  # refuses one that is not there
    chosen = values.flag_values_dict()
    if values.quick:
        smaller = {"out": f"{values.out}_quick", "seeds": 1, "dataset": PACKAGED}
        chosen |= {n: v for n, v in smaller.items() if n in values and not values[n].present}
    chosen |= {"out": user_path(chosen["out"]), "seeds": range(chosen["seeds"])}
    return Request(**chosen)


def _describe(values: absl_flags.FlagValues) -> str:
    """Not `flags.describe`, which would take --dataset for the setting, with its default."""
    shown = {n: "" if values[n].boolean else f"={values[n].default}" for n in values}
    return "\n".join(f"  --{n}{default}\n      {values[n].help}" for n, default in shown.items())
