"""Flags and their help, made from the declared settings."""

import csv
import difflib
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from absl import flags

from fdjax.config.grid import Grid, make_grid
from fdjax.config.settings import SETTINGS
from fdjax.errors import InputError


def sweep_flags(out: str) -> flags.FlagValues:
    """A flag for each setting, and those that steer a sweep."""
    values = flags.FlagValues()
    flags.DEFINE_string("accelerator", "auto", "auto, cpu, gpu or tpu.", values)
    flags.DEFINE_string("shard", "auto", "What accelerators divide: auto, runs or devices.", values)
    flags.DEFINE_bool("distributed", False, "Join the other hosts of a cluster job.", values)
    flags.DEFINE_string("config", None, "A study file in TOML. Other flags override it.", values)
    flags.DEFINE_string("mirror", None, "An address that serves the dataset's files.", values)
    flags.DEFINE_float("checkpoint_seconds", 60, "Least time between checkpoints.", 0, None, values)
    flags.DEFINE_string("out", out, "The folder for results.", values)
    flags.DEFINE_integer("seeds", 1, "Run seeds 0 to N-1.", 1, 10**6, values)
    flags.DEFINE_bool("quick", False, "A reduced grid, for a first look.", values)
    for name, field in SETTINGS.items():
        meaning = f"{field.metadata['meaning']}. Takes {field.metadata['kind'].expected}."
        flags.DEFINE_string(name, None, meaning, values)
    flags.DEFINE_alias("T", "channel_uses", values)
    return values


def plot_flags() -> flags.FlagValues:
    """The flags of `fdjax plot`."""
    values = flags.FlagValues()
    flags.DEFINE_string("x", None, "A setting, or round; by default the swept setting.", values)
    flags.DEFINE_string("y", "accuracy", "With --x=round, any column of rounds.csv.", values)
    flags.DEFINE_enum(
        "table", "text", ["text", "markdown", "latex"], "text, markdown or latex.", values
    )
    flags.DEFINE_bool("partition", False, "Draw the labels that each device holds.", values)
    flags.DEFINE_string("title", None, "The figure's title.", values)
    return values


def parse(values: flags.FlagValues, arguments: Sequence[str]) -> list[str]:
    """Fill in the flags, and return the other arguments."""
    try:
        others = values(["fdjax", *arguments])[1:]
    except flags.UnrecognizedFlagError as error:
        close = difflib.get_close_matches(error.flagname, list(values), n=1)
        hint = f"Did you mean --{close[0]}?" if close else "See --help."
        raise InputError(f"There is no flag --{error.flagname}. {hint}") from None
    except flags.Error as error:
        raise InputError(f"{error}. See --help.") from None
    for name in values:
        if values[name].present > 1 and not values[name].boolean:
            raise InputError(f"--{name} is given twice. Give it once, with a comma list to sweep.")
    return others


def flagged_grid(values: flags.FlagValues) -> Grid:
    """The settings that were given as flags."""
    axes: dict[str, Any] = {
        name: next(csv.reader([getattr(values, name)], skipinitialspace=True), [])
        for name in SETTINGS
        if values[name].value is not None
    }
    if values["seeds"].present:
        if "seed" in axes:
            raise InputError("--seed and --seeds both choose the seeds. Give one of them.")
        axes["seed"] = range(values.seeds)
    return make_grid(axes)


def describe(values: flags.FlagValues, grid: Mapping[str, Sequence[Any]]) -> str:
    """Every flag with its default, which `grid` may override, and its meaning."""
    lines = []
    for name in values:
        default = values[name].default
        if name in SETTINGS:
            default = ",".join(_shown(name, v) for v in grid.get(name, [SETTINGS[name].default]))
        lines.append(f"  --{name}" if default in (None, False) else f"  --{name}={default}")
        lines += textwrap.wrap(
            values[name].help, 96, initial_indent=" " * 6, subsequent_indent=" " * 6
        )
    return "\n".join(lines)


def _shown(name: str, value: Any) -> str:
    return SETTINGS[name].metadata["kind"].unset if value is None else str(value)
