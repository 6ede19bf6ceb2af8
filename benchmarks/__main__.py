"""Measure fdjax beside its peers, and print the results as Markdown."""

import argparse
import sys
from pathlib import Path

from benchmarks import machine
from benchmarks.isolation import alone
from benchmarks.options import Options
from benchmarks.sections import (
    baselines,
    clock,
    figure,
    graphs,
    large,
    long_sweep,
    release,
    scaling,
    short_rounds,
    stock,
    training,
)
from benchmarks.work import Disagreement
from fdjax import Config, InputError

SECTIONS = {
    "training": training,
    "stock": stock,
    "short": short_rounds,
    "clock": clock,
    "graphs": graphs,
    "figure": figure,
    "release": release,
    "scaling": scaling,
    "baselines": baselines,
    "large": large,
    "long": long_sweep,
}


def main() -> int:
    """Returns the exit code. A missed target is a result, but sides that disagree are an error."""
    flags = vars(_parser().parse_args())
    chosen, options = flags.pop("only"), Options(**flags)
    try:
        _check(chosen, options)
        print(machine.describe(options.accelerator), flush=True)
        for name in chosen:
            print(f"\n{SECTIONS[name].report(options)}", flush=True)
    except (InputError, Disagreement) as error:
        print(f"benchmarks: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("--accelerator", choices=["cpu", "gpu", "tpu"], default="cpu", help="default: cpu")
    add("--only", type=_sections, default=list(SECTIONS), help=f"some of {','.join(SECTIONS)}")
    add("--seed", type=int, default=0, help="the seed of all runs; default: 0")
    add("--out", type=Path, help="a new folder in which to keep the results of Fig. 2")
    add("--mnist", default="mnist", help="all of MNIST, as a dataset's name or an IDX folder")
    return parser


def _sections(text: str) -> list[str]:
    names = list(dict.fromkeys(text.split(",")))
    if not set(names) <= set(SECTIONS):
        raise argparse.ArgumentTypeError(f"cannot be {text!r}. Give some of {','.join(SECTIONS)}.")
    return names


def _check(chosen: list[str], options: Options) -> None:
    """Refuse now what would otherwise fail minutes into the run."""
    Config(seed=options.seed)
    out = options.out and options.out.expanduser()
    if (
        {"figure", "release"} & set(chosen)
        and out
        and out.exists()
        and (out.is_file() or any(out.iterdir()))
    ):
        raise InputError(f"{out} is in use, and the whole sweep must be timed. Give a new folder.")
    if "large" in chosen:
        alone("ours.runs:check", large.crowd(options))
    if {"short", "graphs"} & set(chosen):
        alone("ours.runs:check", short_rounds.BASE.replace(dataset=options.mnist))


if __name__ == "__main__":
    sys.exit(main())
