"""All of Fig. 2, beside an extrapolation for the PyTorch loop with AMP in NumPy."""

import csv
import functools
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import contest
from benchmarks.isolation import alone
from benchmarks.markdown import at_least, at_most, gigabytes, section
from benchmarks.options import Options
from benchmarks.peers.radio import Costs
from fdjax import Config

_SAMPLED_T = 1000

Run = dict[str, str]  # a row of results.csv


def flags(options: Options, out: Path) -> list[str]:
    """The flags of the sweep."""
    return [f"--accelerator={options.accelerator}", f"--seed={options.seed}", f"--out={out}"]


@functools.cache
def timed(options: Options) -> tuple[float, float, int, list[Run]]:
    """The sweep's seconds, those of compiling, its peak memory and its runs."""
    print("Timing fdjax: Fig. 2", file=sys.stderr)
    with tempfile.TemporaryDirectory() as scratch:
        out, start = (options.out or Path(scratch)).expanduser(), time.perf_counter()
        compiling, memory = alone("ours.runs:figure", flags(options, out))
        seconds = time.perf_counter() - start
        with (out / "results.csv").open(encoding="utf-8-sig", newline="") as file:
            return seconds, compiling, memory, list(csv.DictReader(file))


def report(options: Options) -> str:
    seconds, compiling, memory, runs = timed(options)
    share = 100 * compiling / seconds
    rows = [
        ["fdjax", f"{seconds:,.0f} s"],
        ["compiling", f"{compiling:.1f} s, {share:.1f}%", at_most(share, 10, "%")],
        ["peak memory", gigabytes(memory), at_most(memory / 1e9, 4, " GB")],
    ]
    notes = [
        f"`python -m experiments.sweep_T` makes {len(runs)} runs. It is timed once, from the start "
        "of its process to the end, with an empty compilation cache."
    ]
    if obstacle := contest.obstacle(options):
        notes.append(f"{obstacle}.")
    else:
        parts = _extrapolate(options, runs)
        total = sum(parts.values())
        rows += [
            ["PyTorch loop with NumPy AMP, extrapolated", f"{total:,.0f} s"],
            *([f"its {name}, extrapolated", f"{part:,.0f} s"] for name, part in parts.items()),
            ["fdjax is faster by", f"{total / seconds:.2f}×", at_least(total / seconds, 5)],
        ]
        notes.append(
            "The peer's time is extrapolated, not measured whole: a round of training and an "
            "evaluation in its best variant are scaled to all runs, and FL's analog links, sampled "
            f"on the CPU at T = {_SAMPLED_T}, are scaled by T. The downlink's copies are decoded "
            "as one matrix product, each matrix is drawn once, and FL with a digital downlink "
            "evaluates one model. Start-up, sparsifying, digital links, distillation and the "
            "report cost the peer nothing."
        )
    return section("All of Fig. 2", ["what", "figure", "target"], rows, *notes)


def _extrapolate(options: Options, runs: list[Run]) -> dict[str, float]:
    """The peer's seconds for the runs that fdjax made."""

    def per_example(task: str) -> float:
        examples = contest.ours(options, task)[1].examples
        return contest.theirs(options, "PyTorch loop", task).seconds / examples

    paper = Config()
    trained = paper.rounds * paper.num_devices * paper.local_steps * paper.batch_size * len(runs)
    tested = sum(int(run["test_size"]) * _distinct_models(run) for run in runs)
    weights = sum(array[0].size for array in contest.ours(options, "batch 1")[1].weights)
    print("Timing NumPy: analog links", file=sys.stderr)
    sizes = (_SAMPLED_T, weights, paper.num_devices, paper.decoder_iterations)
    costs: Costs = alone("peers.radio:sample", *sizes).value
    radio = 0.0
    for direction, cost in enumerate((costs.uplink, costs.downlink)):
        uses = [int(run["channel_uses"]) for run in runs if _fl_link(run, direction) == "A"]
        radio += paper.rounds * cost * sum(uses) + costs.draw * sum(set(uses))
    return {
        "training": trained * per_example("batch 1"),
        "evaluation": tested * per_example("evaluation"),
        "analog links": radio,
    }


def _distinct_models(run: Run) -> int:
    return 1 if _fl_link(run, direction=1) == "D" else int(run["num_devices"])


def _fl_link(run: Run, direction: int) -> str | None:
    """The kind of FL's uplink (0) or downlink (1). The other protocols need no AMP."""
    return run["link"].split("-")[direction] if run["protocol"] == "FL" else None
