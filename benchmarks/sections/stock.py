"""Models of stock Flax layers, with native kernels and with XLA, beside PyTorch."""

import itertools
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from benchmarks import contest
from benchmarks.isolation import alone, together
from benchmarks.machine import core_count
from benchmarks.markdown import section
from benchmarks.options import Options
from benchmarks.ours.stock import Stock
from benchmarks.stock_work import CHECKED, Outcome
from benchmarks.work import Disagreement, Variant, Work
from fdjax import Config

_DEVICES = 4
_MODELS = {"stock": (Stock, 384, 2000), "resnet": ("resnet", 128, 400)}  # examples: trained, tested
_TASKS = ("batch 1", "batch 64", "evaluation")
_TOLERANCE = 0.05  # of how far training moved the logits
_TRIAL = 4  # variants are tried on the work shortened by this factor
_CHUNKS = {"cpu": (25, 100), "gpu": (2000,)}

_HEADERS = (
    *("model", "work", "fdjax, native", "fdjax, XLA", "PyTorch"),
    *("fdjax is faster by", "gap in logits", "PyTorch's best variant"),
)

Job = tuple[str, str]  # a model and a task


def report(options: Options) -> str:
    native, xla = _ours(options, "native"), _ours(options, "xla")
    best = native or xla
    works = {job: work for job, (_, work) in best.items()}
    theirs = {} if contest.obstacle(options) else _theirs(options, works)
    rows = []
    for job in itertools.product(_MODELS, _TASKS):
        (ours, work), (peer, variant) = best[job], theirs.get(job, (None, None))
        sides = [ours if native else None, xla[job][0], peer]
        gap = np.max([ours.gap_to(side.logits) for side in sides if side])
        if not gap <= _TOLERANCE:
            raise Disagreement(
                f"On {job[1]} of the {job[0]} model, the sides' logits differ by {gap:.1%} of how "
                f"far training moved them. They must agree within {_TOLERANCE:.0%}."
            )
        times = [f"{1e6 * s.seconds / work.examples:,.1f}" if s else "cannot run" for s in sides]
        ratio = f"{peer.seconds / ours.seconds:.2f}×" if peer else ""
        chunk = f", {variant.chunk} images" if variant and work.order is None else ""
        rows.append([*job, *times, ratio, f"{gap:.2%}", f"{variant or ''}{chunk}"])
    note = (
        f"Times are µs an example, for {_DEVICES} devices on MNIST. `stock` is two 3×3 `nn.Conv` "
        "layers of 16 and 32 features, each with `nn.relu` and `nn.max_pool`, and a dense layer of "
        "64. `resnet` is the built-in ResNet-8 with group norm. PyTorch loops over the devices, "
        "from fdjax's start weights and example order. The gap is the largest distance between two "
        f"sides' logits on {CHECKED} test images, as a share of how far training moved them."
    )
    return section("Stock layers", _HEADERS, rows, note)


def _ours(options: Options, kernels: str) -> dict[Job, tuple[Outcome, Work]]:
    """Nothing, if there are no such kernels."""
    results: dict[Any, Any] = {}
    for name, (model, examples, tests) in _MODELS.items():
        print(f"Timing fdjax with {kernels} kernels: {name}", file=sys.stderr)
        base = Config(
            protocol="IL",
            model=model,
            num_devices=_DEVICES,
            rounds=1,
            test_size=tests,
            seed=options.seed,
        )
        configs = {
            "batch 1": base.replace(local_steps=examples),
            "batch 64": base.replace(batch_size=64, local_steps=examples // 64, learning_rate=0.02),
        }
        found = alone("ours.stock:measure", configs, options.accelerator, kernels).value or {}
        results |= {(name, task): each for task, each in found.items()}
    return results


def _theirs(options: Options, works: Mapping[Job, Work]) -> dict[Job, tuple[Outcome, Variant]]:
    """PyTorch's outcomes, each in the variant that is fastest on a part of the work."""
    cores, chunks = core_count(), _CHUNKS[options.accelerator]
    counts = {1, min(cores, _DEVICES) if options.accelerator == "cpu" else 1}
    trials = [
        (job, Variant(processes, cores // processes, channels_last, chunk))
        for job, processes, channels_last in itertools.product(works, counts, (False, True))
        for chunk in (chunks if job[1] == "evaluation" else chunks[-1:])
    ]
    print("Trying the variants of PyTorch", file=sys.stderr)
    tried = _timed(options, {job: work.shortened(_TRIAL) for job, work in works.items()}, trials)
    fastest = dict(sorted(trials, key=lambda trial: -tried[trial].seconds))
    print("Timing PyTorch", file=sys.stderr)
    outcomes = _timed(options, works, list(fastest.items()))
    return {job: (outcome, variant) for (job, variant), outcome in outcomes.items()}


def _timed(
    options: Options, works: Mapping[Job, Work], trials: Sequence[tuple[Job, Variant]]
) -> dict[tuple[Job, Variant], Outcome]:
    """Several processes divide the devices, and a repeat lasts as long as its slowest."""
    outcomes = {}
    for count in {variant.processes for _, variant in trials}:
        own = [(job, variant) for job, variant in trials if variant.processes == count]
        calls = [
            ([(job[0], works[job].share(index, count), v) for job, v in own], options.accelerator)
            for index in range(count)
        ]
        finished = [each.value for each in together("peers.stock:measure", calls)]
        for trial, *shares in zip(own, *finished, strict=True):
            seconds, parts = zip(*shares, strict=True)
            logits = np.stack([parts[k % count][k // count] for k in range(_DEVICES)])
            outcomes[trial] = Outcome(float(np.max(seconds, axis=0).min()), logits)
    return outcomes
