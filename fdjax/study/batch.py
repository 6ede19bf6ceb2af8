"""Takes one batch of runs through all of its rounds."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from fdjax.models.variables import Stack, Variables
from fdjax.protocols.learner import Examples
from fdjax.simulation import stages
from fdjax.simulation.assembly import start
from fdjax.simulation.dealing import held_out
from fdjax.simulation.design import Blueprint
from fdjax.simulation.executor import Executor, Stage
from fdjax.simulation.round import step
from fdjax.simulation.state import Info, LinkInfo, State
from fdjax.study.checkpoints import Checkpoints
from fdjax.study.engine import Engine
from fdjax.study.metrics import Metric
from fdjax.study.records import MEASURES


class Outcome(NamedTuple):
    """What came of one run. From the round on which it diverges, its numbers are NaN."""

    status: str
    rounds: dict[str, Float[np.ndarray, " rounds"]]
    devices: dict[str, Float[np.ndarray, " devices"]]  # the scores after the last round
    variables: Variables | None


def run_batch(
    blueprints: Sequence[Blueprint],
    engine: Engine,
    checkpoints: Checkpoints,
    advance: Callable[[int], object],
    metrics: Sequence[Metric] = (),
    keep_models: bool = False,
) -> list[Outcome]:
    """Each run's outcome. `advance` hears how many run-rounds were played."""
    config, names = blueprints[0].config, [*MEASURES, *(metric.name for metric in metrics)]
    state = engine.load([start(blueprint) for blueprint in blueprints])
    examples = held_out(config, blueprints[0].dataset)
    test = engine.share(examples)
    history = np.full((len(blueprints), config.rounds, len(names)), np.nan)
    complete, (restored, history) = checkpoints.restore((_changing(state), history))
    state = restored._replace(shards=state.shards)
    advance(complete * len(blueprints))
    for number in range(complete + 1, config.rounds + 1):
        state, info = step(state, engine)
        measures = _columns(engine.get(info))
        if number == config.rounds or (config.eval_every and number % config.eval_every == 0):
            scores = _scores(engine, state, test, np.asarray(examples.labels), metrics)
            measures |= {name: values.mean(1) for name, values in scores.items()}
            measures["worst_accuracy"] = scores["accuracy"].min(1)
            measures["finite"] = measures["finite"] & np.isfinite(measures["accuracy"])
        for name, values in measures.items():
            history[:, number - 1, names.index(name)] = values
        advance(len(blueprints))
        if number < config.rounds:
            checkpoints.save_if_due(number, (_changing(state), history))

    healthy = np.logical_and.accumulate(history[..., 0] == 1, axis=1)
    history = np.where(healthy[..., None], history, np.nan)
    models = [devices.model.variables for devices in state.by_cohort(state.devices)]
    kept = engine.get(models) if keep_models else None
    return [
        Outcome(
            "ok" if ok else "diverged",
            dict(zip(names[1:], history[run].T[1:], strict=True)),
            {name: np.where(ok, values[run], np.nan) for name, values in scores.items()},
            kept and _variables(blueprints[run], kept, run),
        )
        for run, ok in enumerate(healthy[:, -1])
    ]


def on_test_set(on: Executor, stage: Stage, state: State, test: Examples) -> Any:
    """`stage(learner, model, test)` for every device."""

    def apply(protocol: Any, devices: Any) -> Any:
        learner = protocol.learner.replace(local_steps=0, padded=False)  # so cohorts share code
        return None, on.devices(stage, learner, (devices.model,), (test,))

    return on.cohorts(apply, state, (state.devices,))[1]


def _scores(
    engine: Engine, state: State, test: Examples, labels: np.ndarray, metrics: Sequence[Metric]
) -> dict[str, Float[np.ndarray, "runs devices"]]:
    """Logits come to the host only if there are metrics."""
    if not metrics:
        correct = engine.get(on_test_set(engine, stages.evaluate, state, test))
        return {"accuracy": correct.astype(float) / len(labels)}
    logits = engine.get(on_test_set(engine, stages.predict, state, test))
    functions: dict[str, Any] = {"accuracy": lambda own, true: np.mean(own.argmax(1) == true)}
    functions |= {metric.name: metric for metric in metrics}
    scores = {name: np.full(logits.shape[:2], np.nan) for name in functions}
    for place in np.ndindex(logits.shape[:2]):
        for name, function in functions.items() if np.isfinite(logits[place]).all() else ():
            scores[name][place] = function(logits[place], labels)
    return scores


def _variables(blueprint: Blueprint, by_cohort: Sequence[Any], run: int) -> Variables:
    own = jax.tree.map(lambda leaf: leaf[run], by_cohort)
    return Variables(
        [Stack(c.members, v) for c, v in zip(blueprint.parts.cohorts, own, strict=True)]
    )


def _changing(state: State) -> State:
    """The data is large, and follows from the seed."""
    return state._replace(shards=None)


def _columns(info: Info) -> dict[str, np.ndarray]:
    columns = {"finite": info.finite, "loss": info.loss}
    for direction, link in (("up", info.up), ("down", info.down)):
        if link is not None:
            columns |= {f"{name}_{direction}": getattr(link, name) for name in LinkInfo._fields}
    return {name: np.asarray(values) for name, values in columns.items()}
