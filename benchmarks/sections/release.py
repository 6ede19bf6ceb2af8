"""This checkout beside a release."""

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

from benchmarks.markdown import at_least, at_most, section
from benchmarks.options import Options
from benchmarks.sections import figure, large
from benchmarks.work import Disagreement
from fdjax import InputError

RELEASE = "251c7ad"
_ROOT = Path(__file__).parents[2]
_TARGETS = {"training, batch 1": 2, "all of Fig. 2": 2}
_TURNS = 3
_RADIO = "the radio at a million weights"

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
_MILLION = """
import json, sys
import fdjax
from benchmarks.ours import million

profile = million.profile(fdjax.Config(**json.loads(sys.argv[1])), sys.argv[2])
print(json.dumps([profile.round - profile.radio, profile.radio]))
"""


def report(options: Options) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        old = _checked_out(Path(scratch, "source"))
        best = _short_work(old, options, Path(scratch))
        training, best[_RADIO] = _million_weights(old, options, Path(scratch))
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
            f"{then / now:.2f}×",
            at_least(then / now, _TARGETS[name]) if name in _TARGETS else "",
        ]
        for name, (then, now) in best.items()
    ]
    shares = [100 * radio / (radio + training) for radio in best[_RADIO]]
    label = f"that radio's share of a round, with {RELEASE}'s training"
    rows.append([label, *(f"{share:.0f}%" for share in shares), "", at_most(shares[1], 50, "%")])
    notes = (
        f"Short work is a whole `fdjax.run`, at its best over {_TURNS} turns of each side. Fig. 2 "
        "is timed once on each, with an empty compilation cache.",
        f"Of Fig. 2's {len(gaps)} accuracies, {sum(gap < 1e-9 for gap in gaps)} are identical, and "
        f"the largest difference is {max(gaps):.2f} points.",
    )
    headers = ["work", RELEASE, "now", "faster by", "target"]
    return section(f"Beside {RELEASE}", headers, rows, *notes)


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


def _million_weights(
    old: Path, options: Options, scratch: Path
) -> tuple[float, tuple[float, float]]:
    """The seconds of the release's round without its radio, and of each side's radio."""
    print(f"Timing fdjax and {RELEASE}: a million weights", file=sys.stderr)
    arguments = "-c", _MILLION, json.dumps(large.wide(options).given), options.accelerator
    then, now = (json.loads(_python(side, scratch / "warm", *arguments)) for side in (old, _ROOT))
    return then[0], (then[1], now[1])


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
