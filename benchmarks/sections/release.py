"""This checkout beside a release, through the public interface that both have."""

import csv
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

from benchmarks.markdown import at_most, section
from benchmarks.options import Options
from benchmarks.sections import figure
from benchmarks.work import Disagreement
from fdjax import InputError

RELEASE = "251c7ad"
_ROOT = Path(__file__).parents[2]
_MOST = 1.1
_TURNS = 3

_IL = {"protocol": "IL", "rounds": 4, "test_size": 8}
_WORK = {
    "training, batch 1": _IL,
    "training, batch 64": _IL | {"batch_size": 64, "local_steps": 20, "learning_rate": 0.02},
    "evaluation": _IL | {"rounds": 1, "local_steps": 1, "test_size": 10000},
}
_TIMER = """
import json, sys, timeit
import fdjax

def best(settings):
    config, on = fdjax.Config(**settings), sys.argv[2]
    return min(timeit.repeat(lambda: fdjax.run(config, accelerator=on), number=1, repeat=3))

print(json.dumps({name: best(settings) for name, settings in json.loads(sys.argv[1]).items()}))
"""


def report(options: Options) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        old = _checked_out(Path(scratch, "source"))
        best = _short_work(old, options, Path(scratch))
        now, _, _, runs = figure.timed(options)
        print(f"Timing {RELEASE}: Fig. 2", file=sys.stderr)
        start, out = time.perf_counter(), Path(scratch, "figure")
        _python(
            old, Path(scratch, "cold"), "-m", "experiments.sweep_T", *figure.flags(options, out)
        )
        best["all of Fig. 2"] = time.perf_counter() - start, now
        with (out / "results.csv").open(encoding="utf-8", newline="") as file:
            before = {run["run"]: float(run["accuracy"]) for run in csv.DictReader(file)}
    if before.keys() != {run["run"] for run in runs}:
        raise Disagreement(f"The runs of Fig. 2 have other ids than in {RELEASE}.")
    gaps = [100 * abs(float(run["accuracy"]) - before[run["run"]]) for run in runs]
    rows = [
        [
            name,
            f"{then:.2f} s",
            f"{now:.2f} s",
            f"{now / then:.2f}×",
            at_most(now / then, _MOST, "×"),
        ]
        for name, (then, now) in best.items()
    ]
    notes = (
        f"Short work is a whole `fdjax.run`, at its best over {_TURNS} turns of each side. Fig. 2 "
        "is timed once on each, with an empty compilation cache.",
        f"Of Fig. 2's {len(gaps)} accuracies, {sum(gap < 1e-9 for gap in gaps)} are identical, and "
        f"the largest difference is {max(gaps):.2f} points.",
    )
    return section(f"Beside {RELEASE}", ["work", RELEASE, "now", "time", "target"], rows, *notes)


def _short_work(old: Path, options: Options, scratch: Path) -> dict[str, tuple[float, float]]:
    """The two sides take turns, so that a swing in the machine's speed meets both."""
    print(f"Timing fdjax and {RELEASE} in turn", file=sys.stderr)
    work = json.dumps({name: each | {"seed": options.seed} for name, each in _WORK.items()})
    turns = [
        json.loads(_python(side, scratch / "warm", "-c", _TIMER, work, options.accelerator))
        for side in (old, _ROOT) * _TURNS
    ]
    return {
        name: (min(turn[name] for turn in turns[::2]), min(turn[name] for turn in turns[1::2]))
        for name in _WORK
    }


def _checked_out(folder: Path) -> Path:
    done = subprocess.run(["git", "archive", RELEASE], cwd=_ROOT, capture_output=True, check=False)
    if done.returncode:
        raise InputError(f"Commit {RELEASE} is not here. Use a full clone, or leave out `release`.")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder, filter="data")
    return folder


def _python(source: Path, cache: Path, *arguments: str) -> str:
    """The current folder comes first on Python's path, so this uses the fdjax in `source`."""
    environment = os.environ | {"FDJAX_CACHE_DIR": str(cache)}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    command = [sys.executable, *arguments]
    return subprocess.check_output(command, cwd=source, env=environment, text=True)
