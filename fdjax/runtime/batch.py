"""Takes one batch of runs through all of its rounds."""

import threading
import time
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import CancelledError
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int, PyTree

from fdjax.config.settings import Config
from fdjax.core.compiling import structure
from fdjax.core.parts import Rounds
from fdjax.models.variables import Stack, Variables
from fdjax.runtime.checkpoints import Checkpoints
from fdjax.runtime.engine import Engine
from fdjax.runtime.examiner import Examiner
from fdjax.runtime.history import History
from fdjax.runtime.metrics import Metric
from fdjax.runtime.staged import Staged, loaded, unloaded
from fdjax.runtime.threads import in_threads
from fdjax.runtime.whole import Pace, pace, rolled
from fdjax.simulation.building.blueprint import Blueprint
from fdjax.simulation.building.start import start
from fdjax.simulation.population import Shared, apart, together
from fdjax.simulation.round import step
from fdjax.simulation.state import Info, State

# Of whole rounds, after which Ctrl-C is heard. Each call pays for touching new working memory.
_CHUNK_SECONDS = 2


class Outcome(NamedTuple):
    """What came of one run. From the round on which it diverges, its numbers are NaN."""

    status: str
    rounds: Rounds
    devices: dict[str, Float[np.ndarray, " devices"]]  # the scores after the last round
    variables: Variables | None
    turns: Int[np.ndarray, " devices"] | None  # in how many rounds each trained, if not in all


def run_batch(
    blueprints: Sequence[Blueprint],
    engine: Engine,
    checkpoints: Checkpoints,
    advance: Callable[[int], object],
    metrics: Sequence[Metric] = (),
    keep_models: bool = False,
) -> list[Outcome]:
    """Each run's outcome. `advance` hears how many run-rounds were played.

    A CPU gives each run of short rounds a thread and a batch of its own.
    """
    if not (blueprints[1:] and engine.in_threads and pace(blueprints[0]).chunk):
        return _together(blueprints, engine, checkpoints, advance, metrics, keep_models)
    has_stopped = threading.Event()

    def heard(rounds: int) -> None:
        if has_stopped.is_set():
            raise CancelledError
        advance(rounds)

    def alone(run: int) -> list[Outcome]:
        own = Engine(engine.devices, in_threads=True), checkpoints.of_one(run)
        return _together([blueprints[run]], *own, heard, metrics, keep_models)

    return [outcome for (outcome,) in in_threads(alone, range(len(blueprints)), has_stopped.set)]


def played(engine: Engine, batch: State, speed: Pace, most: int) -> tuple[State, Info, int]:
    """The batch after one call, its infos, and how many rounds that was: from 1 to `most`."""
    if not speed.chunk:
        return *step(batch, Staged(engine=engine, listens=speed.listens)), 1
    batch, infos = rolled(engine, batch, rounds := min(most, speed.chunk), speed)
    return batch, infos, min(rounds, engine.length(infos.loss))


def _together(
    blueprints: Sequence[Blueprint],
    engine: Engine,
    checkpoints: Checkpoints,
    advance: Callable[[int], object],
    metrics: Sequence[Metric],
    keep_models: bool,
) -> list[Outcome]:
    config, speed = blueprints[0].config, pace(blueprints[0])
    examiner = Examiner(blueprints, metrics, engine)
    history = History(blueprints, examiner, advance)
    number, batch, first = _resumed(blueprints, engine, history, checkpoints)
    has_ended, most = False, 1
    while not has_ended:
        infos, count, began = None, 0, time.monotonic()
        if number < config.rounds:
            most = min(most, _next_test(config, number) - number)
            batch, infos, count = played(engine, batch, speed, most)
        if speed.chunk and count:
            jax.block_until_ready(infos)
            in_time = count * _CHUNK_SECONDS / max(time.monotonic() - began, 1e-9)
            most = checkpoints.hardware.from_the_leader(int(np.clip(in_time, 1, speed.chunk)))
        number += count
        has_ended = number == config.rounds
        history.catch_up()  # with the call before, while the accelerator has this one to do
        is_tested = number == _next_test(config, number - 1)
        answers = examiner.ask(batch) if is_tested else None
        history.expect(number, count, engine.fetch((infos, answers)))
        del answers  # logits are large
        if count and checkpoints.is_due(has_ended):
            states = unloaded(engine, _changing(batch))
            if structure(states) == first:
                rows = history.catch_up()[:, :number]
                checkpoints.save(number, list(zip(states, rows, strict=True)))
            else:
                checkpoints.pass_over()

    table, is_ok = history.ended()
    models = [model.variables for model in batch.models]
    kept = engine.get((models, batch.protocol.learner.frozen)) if keep_models else None
    turns = None if batch.turns is None else engine.get(batch.turns)
    return [
        Outcome(
            "ok" if ok else "diverged",
            table[run],
            {name: np.where(ok, values[run], np.nan) for name, values in history.scores.items()},
            kept and _variables(blueprints[run], kept, run),
            None if turns is None else turns[run],
        )
        for run, ok in enumerate(is_ok)
    ]


def _next_test(config: Config, number: int) -> int:
    """The first round after this one that ends with an evaluation."""
    every = config.eval_every or config.rounds
    return min((number // every + 1) * every, config.rounds)


def _resumed(
    blueprints: Sequence[Blueprint], engine: Engine, history: History, checkpoints: Checkpoints
) -> tuple[int, State, Hashable]:
    """The number of complete rounds, the batch after them, and the first states' structure.

    The history is filled in.
    """
    states, number = list(map(start, blueprints)), checkpoints.latest()
    first = structure(changing := list(map(_changing, states)))
    like = list(zip(changing, history.table[:, :number], strict=True))
    if not (number and (restored := checkpoints.restore(number, like))):
        return 0, loaded(engine, states), first
    history.resume(np.stack([rows for _, rows in restored]))
    states = [x._replace(shards=old.shards) for (x, _), old in zip(restored, states, strict=True)]
    return number, loaded(engine, states), first


def _variables(blueprint: Blueprint, kept: PyTree, run: int) -> Variables:
    """An array that all devices hold, such as a frozen one, still takes the room of one."""
    by_cohort, frozen = jax.tree.map(lambda leaf: leaf[run], kept)
    stacks, protocol = [], blueprint.parts.protocol
    for cohort, own in zip(blueprint.parts.cohorts, by_cohort, strict=True):
        once = jax.tree.map(lambda leaf: Shared(value=leaf), frozen)
        learner = cohort.fitted(protocol).learner.replace(frozen=once)
        marked, shared = apart(own | {"params": learner.all_of(own["params"])})
        rows = [np.broadcast_to(each, (len(cohort.members), *each.shape)) for each in shared]
        stacks.append(Stack(cohort.members, together(marked, rows)))
    return Variables(stacks)


def _changing(state: State) -> State:
    """The data is large, and follows from the seed."""
    return state._replace(shards=None)
