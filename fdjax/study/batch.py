"""Takes one batch of runs through all of its rounds."""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

from fdjax.simulation import stages
from fdjax.simulation.assembly import Blueprint, held_out, start
from fdjax.simulation.round import step
from fdjax.simulation.state import Info, LinkInfo, State
from fdjax.study.checkpoints import Checkpoints
from fdjax.study.engine import Engine
from fdjax.study.records import MEASURES

History = Float[np.ndarray, "runs rounds measures"]


def play(
    blueprints: Sequence[Blueprint],
    engine: Engine,
    checkpoints: Checkpoints,
    advance: Callable[[int], object],
) -> History:
    """The `MEASURES` of every run and round. `advance` hears how many run-rounds were played."""
    config = blueprints[0].config
    state = engine.load([start(blueprint) for blueprint in blueprints])
    examples = held_out(config, blueprints[0].dataset)
    test = engine.share(examples)
    history = np.full((len(blueprints), config.rounds, len(MEASURES)), np.nan)
    complete, (restored, history) = checkpoints.restore((_changing(state), history))
    state = restored._replace(shards=state.shards)
    advance(complete * len(blueprints))
    for number in range(complete + 1, config.rounds + 1):
        state, info = step(state, engine)
        measures = _columns(engine.get(info))
        if number == config.rounds or (config.eval_every and number % config.eval_every == 0):
            learner, models = state.protocol.learner, state.devices.model
            correct = engine.get(engine.devices(stages.evaluate, learner, (models,), (test,)))
            measures["accuracy"] = correct.mean(1, dtype=float) / len(examples.labels)
            measures["finite"] = measures["finite"] & np.isfinite(measures["accuracy"])
        for name, values in measures.items():
            history[:, number - 1, MEASURES.index(name)] = values
        advance(len(blueprints))
        if number < config.rounds:
            checkpoints.save_if_due(number, (_changing(state), history))
    return history


def _changing(state: State) -> State:
    """The data is large, and follows from the seed."""
    return state._replace(shards=None)  # type: ignore[arg-type]


def _columns(info: Info) -> dict[str, np.ndarray]:
    columns = {"finite": info.finite, "loss": info.loss}
    for direction, link in (("up", info.up), ("down", info.down)):
        if link is not None:
            columns |= {f"{name}_{direction}": getattr(link, name) for name in LinkInfo._fields}
    return {name: np.asarray(values) for name, values in columns.items()}
