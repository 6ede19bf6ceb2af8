"""Gives fdjax and a peer the same work, finds the peer's best variant, and checks the outcome.

Results are kept, so sections that need the same measurement share it.
"""

import functools
import itertools
import sys
from typing import Any

import numpy as np

from benchmarks.isolation import alone, together
from benchmarks.machine import core_count
from benchmarks.options import Options
from benchmarks.work import Disagreement, Score, Variant, Work
from fdjax import Config

_BASE = Config(protocol="IL", rounds=1, test_size=4000)
TASKS = {
    "batch 1": _BASE,
    # At the paper's rate so few steps would hardly move the accuracy that the sides must agree on.
    "batch 64": _BASE.replace(batch_size=64, local_steps=20, learning_rate=0.02),
    "evaluation": _BASE,
    "FL round": _BASE.replace(protocol="FL", link="I-I"),
}
PEERS = {
    "PyTorch loop": ("batch 1", "batch 64", "evaluation"),
    "PyTorch grouped": ("batch 1", "batch 64", "evaluation"),
    "pfl": ("FL round",),
}
_TOLERANCE = 0.01  # a point of accuracy
_TRIAL = 10  # variants are tried on the work shortened by this factor
_CHUNKS = {"cpu": (32, 128, 400), "gpu": (1000, 4000)}


@functools.cache
def obstacle(options: Options) -> str | None:
    """Why the peers cannot run on this accelerator, if they cannot."""
    if options.accelerator == "tpu":
        return "PyTorch and pfl cannot run on a TPU here"
    if options.accelerator == "gpu" and not alone("peers.jobs:has_cuda").value:
        return "PyTorch and pfl cannot run on this GPU: the installed PyTorch finds no CUDA device"
    return None


@functools.cache
def ours(options: Options, task: str) -> tuple[Score, Work]:
    """fdjax's score, and the work that it did."""
    print(f"Timing fdjax: {task}", file=sys.stderr)
    job = {"evaluation": "evaluation", "FL round": "whole_round"}.get(task, "training")
    config = TASKS[task].replace(seed=options.seed)
    (score, work), memory = alone(f"ours.stages:{job}", config, options.accelerator)
    return score._replace(memory=memory), work


@functools.cache
def theirs(options: Options, peer: str, task: str) -> Score:
    """A peer's score on fdjax's work, in its best variant."""
    reference, work = ours(options, task)
    variant = _best_variants(options, peer)[task]
    print(f"Timing {peer}: {task}", file=sys.stderr)
    shares = [work.share(index, variant.processes) for index in range(variant.processes)]
    calls = [(peer, share, variant, options.accelerator) for share in shares]
    finished = together("peers.jobs:measure", calls)
    seconds, outcomes = zip(*(each.value for each in finished), strict=True)
    mean = functools.partial(np.average, axis=0, weights=[len(share.labels) for share in shares])
    if peer == "pfl":  # each process returns the average model of its own devices
        merged = [mean(arrays).astype(np.float32) for arrays in zip(*outcomes, strict=True)]
        accuracy = alone("peers.jobs:accuracy", work._replace(weights=merged), variant).value
    else:
        accuracy = float(mean(outcomes))
    if not abs(accuracy - reference.accuracy) <= _TOLERANCE:
        raise Disagreement(
            f"On {task}, {peer} ({variant}) reached {accuracy:.2%} and fdjax "
            f"{reference.accuracy:.2%}. They must agree within a point."
        )
    return Score(_best(seconds), accuracy, sum(each.memory for each in finished), variant=variant)


@functools.cache
def _best_variants(options: Options, peer: str) -> dict[str, Variant]:
    """For each of a peer's tasks, the variant that is fastest on a part of it."""
    on_cpu, cores = options.accelerator == "cpu", core_count()
    works = {
        task: ours(options, task)[1].shortened(_TRIAL if on_cpu else 1) for task in PEERS[peer]
    }
    print(f"Trying the variants of {peer}", file=sys.stderr)
    chunks = _CHUNKS[options.accelerator]
    seconds: dict[str, dict[Variant, float]] = {task: {} for task in works}
    for processes in {1, min(cores, _BASE.num_devices) if on_cpu else 1}:
        trials = [
            (task, Variant(processes, cores // processes, channels_last, chunk))
            for task, channels_last in itertools.product(works, (False, True))
            for chunk in (chunks if task == "evaluation" else chunks[1:2])
        ]
        calls = [
            (peer, [(works[t].share(index, processes), v) for t, v in trials], options.accelerator)
            for index in range(processes)
        ]
        times = zip(*(each.value for each in together("peers.jobs:try_out", calls)), strict=True)
        for (task, variant), taken in zip(trials, times, strict=True):
            seconds[task][variant] = _best(taken)
    return {task: min(tried, key=tried.__getitem__) for task, tried in seconds.items()}


def _best(seconds: Any) -> float:
    """The best repeat, from a row a process. A repeat lasts as long as its slowest process."""
    return float(np.max(seconds, axis=0).min())
