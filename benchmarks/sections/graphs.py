"""Gossip on a ring: how it grows with the devices, and beside a loop in PyTorch."""

import sys

from benchmarks import contest
from benchmarks.isolation import alone
from benchmarks.machine import core_count
from benchmarks.markdown import at_least, at_most, gigabytes, section
from benchmarks.options import Options
from benchmarks.sections.short_rounds import BASE, MODELS
from benchmarks.work import Disagreement
from fdjax import Config

# A batch is all of a device's examples, so that both sides take the very same steps.
RING = BASE.replace(topology="ring", link="I-I", samples_per_device=32, test_size=1000)

_MOST = 11
_STABLE: dict[str, dict[str, object]] = {
    "I-I": {},
    "D-I": {"consensus_step": 0.1},
    "A-I": {"consensus_step": 0.1, "power_control": "inversion", "scaling": "unbiased"},
}
# With few devices, which are set beside ten times as many, and the rounds of their longer run.
_GROWING = (
    ("cnn", "ring", "I-I", 100, 240),
    ("cnn", "ring", "D-I", 100, 240),
    ("cnn", "ring", "A-I", 100, 240),
    ("linear", "ring", "I-I", 100, 1200),
    ("linear", "star", "I-I", 100, 1200),
    ("linear", "ring", "I-I", 1000, 160),
)
_CONTESTS = (("linear", 100, (100, 500)), ("cnn", 20, (40, 160)))  # with devices and rounds
_TARGET, _TOLERANCE = 3, 0.005


def report(options: Options) -> str:
    base = RING.replace(dataset=options.mnist, seed=options.seed)
    return f"{_growth(base, options)}\n\n{_contests(base, options)}"


def _growth(base: Config, options: Options) -> str:
    rows = []
    for model, topology, link, few, rounds in _GROWING:
        name, found = f"`{model}`, {topology}, {link}", []
        print(f"Timing fdjax: {name}", file=sys.stderr)
        # These rings need four slots, and in each a device can send every weight once.
        config = base.replace(model=model, topology=topology, link=link, partition="pool")
        config = config.replace(channel_uses=4 * MODELS[model], test_size=10, **_STABLE[link])
        for devices, longer in ((few, rounds), (10 * few, rounds // 10)):
            own = config.replace(num_devices=devices, rounds=longer)
            timed = alone("ours.short:rounds", own, longer // 4, options.accelerator).value
            arrays = alone("ours.short:arrays", own).value
            found.append((timed.seconds, arrays, timed.memory))
            rows.append([name, f"{devices:,}", f"{1e3 * timed.seconds:.2f}"])
            rows[-1] += [gigabytes(arrays), gigabytes(timed.memory)]
        ratios = [many / few for few, many in zip(*found, strict=True)]
        rows[-1] += [", ".join(f"{x:.1f}×" for x in ratios), at_most(max(ratios), _MOST, "×")]
    headers = "work", "devices", "ms a round", "its arrays", "peak memory", "ratios", "target"
    note = (
        f"Each run is `{RING}` with `partition=pool`. A round is the difference between a "
        "longer and a shorter warm run. Its arrays are the state and the working memory, as XLA "
        "counts them."
    )
    return section("Rings", headers, rows, note)


def _contests(base: Config, options: Options) -> str:
    if obstacle := contest.obstacle(options):
        return obstacle
    rows = []
    for model, devices, (fewer, rounds) in _CONTESTS:
        print(f"Timing fdjax and PyTorch: a ring with {model}", file=sys.stderr)
        config = base.replace(model=model, num_devices=devices, rounds=rounds)
        ours = alone("ours.short:rounds", config, fewer, options.accelerator).value
        (trial,) = alone("ours.short:trials", config, [config.seed]).value
        job = "peers.gossip:measure", trial.work, rounds, core_count(), options.accelerator
        seconds, accuracy, variant = alone(*job).value
        if not abs(accuracy - ours.accuracy) <= _TOLERANCE:
            raise Disagreement(
                f"On {config}, fdjax reached {ours.accuracy:.2%} and PyTorch {accuracy:.2%}. They "
                f"must agree within {100 * _TOLERANCE:g} points."
            )
        name, ratio = f"`{model}`, {devices} devices", seconds / ours.seconds
        rows.append([name, "fdjax", f"{1e3 * ours.seconds:.2f}", f"{ours.accuracy:.2%}"])
        rows.append([name, f"PyTorch, {variant}", f"{1e3 * seconds:.2f}", f"{accuracy:.2%}"])
        rows[-1] += [f"{ratio:.2f}×", at_least(ratio, _TARGET)]
    headers = "work", "side", "ms a round", "accuracy", "fdjax is faster by", "target"
    note = "Over ideal links. PyTorch loops over the devices, with fdjax's data and start weights."
    return section("Gossip", headers, rows, note)
