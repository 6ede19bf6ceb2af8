"""Times short rounds through `fdjax.run` and `fdjax.sweep`, and writes down their work."""

import time
from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import PyTree

import fdjax
from benchmarks.isolation import peak_memory
from benchmarks.ours.staged import StagedRun
from benchmarks.ours.stages import for_pytorch, training_work
from benchmarks.short_work import Timed, Trial
from benchmarks.timing import REPEATS, repeat
from benchmarks.work import Disagreement, Weights
from fdjax.runtime.whole import pace
from fdjax.simulation.population import Shared
from fdjax.study.runs import Checker


def rounds(config: fdjax.Config, fewer: int, accelerator: str) -> Timed:
    """A round's time is what the config's run takes longer than one of `fewer` rounds."""
    shorter = config.replace(rounds=fewer)
    cold, memory = _run(shorter, accelerator)[0], peak_memory()
    if not pace(Checker().check([shorter])[0].blueprint).chunk:
        raise Disagreement(f"The rounds of {shorter} are not whole, so its time means nothing.")
    # Both run one program. They take turns, so that a swing in the machine's speed meets both.
    turns = [_run(each, accelerator) for each in (shorter, config) * REPEATS]
    difference = min(turns[1::2])[0] - min(turns[::2])[0]
    if difference <= 0:
        raise Disagreement(f"{config} took no longer than {fewer} rounds. Use a quiet machine.")
    return Timed(difference / (config.rounds - fewer), turns[-1][1], cold, memory)


def side_by_side(configs: Sequence[fdjax.Config], fewer: int, accelerator: str) -> list[float]:
    """The same for several configs, which take turns. The first turn compiles."""
    pairs = [(config.replace(rounds=fewer), config) for config in configs]
    turns = [
        [[_run(each, accelerator)[0] for each in pair] for pair in pairs]
        for _ in range(1 + 2 * REPEATS)
    ]
    shorter, longer = np.min(turns, axis=0).T
    return ((longer - shorter) / (configs[0].rounds - fewer)).tolist()


def arrays(config: fdjax.Config) -> int:
    """The bytes of the state and of a round's working memory."""
    step = jax.jit(fdjax.simulation.step, donate_argnums=0)
    found = step.lower(fdjax.simulation.initial_state(config)).compile().memory_analysis()
    return int(found.argument_size_in_bytes + found.temp_size_in_bytes)  # type: ignore[union-attr]


def repeated(config: fdjax.Config, accelerator: str) -> tuple[float, float]:
    """The seconds of a run when it is warm, and when it is the first."""
    cold = _run(config, accelerator)[0]
    return min(_run(config, accelerator)[0] for _ in range(REPEATS)), cold


def sweep(
    config: fdjax.Config, seeds: Sequence[int], accelerator: str
) -> tuple[float, list[float]]:
    """The best warm time of a sweep over seeds, and each seed's accuracy."""
    tables = []
    seconds = repeat(
        lambda: tables.append(
            fdjax.sweep(config, seed=seeds, accelerator=accelerator, progress=False)
        )
    )
    return min(seconds), tables[-1].sort_values("seed").accuracy.tolist()


def trials(config: fdjax.Config, seeds: Sequence[int]) -> list[Trial]:
    """Each seed's split and start weights."""
    energy = 10 ** (config.snr_up_db / 10) * config.channel_uses
    runs = (StagedRun(config.replace(seed=seed), "cpu") for seed in seeds)
    return [
        Trial(training_work(run, one_model), energy, config.rounds, seed)
        for seed, run in zip(seeds, runs, strict=True)
    ]


def one_model(held: PyTree) -> Weights:
    """The first device's weights, in PyTorch's layout."""
    weights = jax.tree.map(
        lambda each: np.asarray(each.value[None] if isinstance(each, Shared) else each[:1]),
        held,
        is_leaf=lambda node: isinstance(node, Shared),
    )
    if len(weights) > 1:
        return for_pytorch(weights)
    return [weights["Dense_0"]["kernel"].swapaxes(1, 2), weights["Dense_0"]["bias"]]


def _run(config: fdjax.Config, accelerator: str) -> tuple[float, float]:
    """A run's seconds, and its accuracy."""
    start = time.perf_counter()
    result = fdjax.run(config, accelerator=accelerator)
    seconds = time.perf_counter() - start
    if result.status != "ok":
        raise Disagreement(f"A run of {config} diverged, so its time and memory mean nothing.")
    return seconds, result.accuracy
