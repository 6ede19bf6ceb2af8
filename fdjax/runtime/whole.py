"""Rounds in chunks, each one compiled loop, for short rounds. `staged` is the other way."""

import warnings
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import ArrayLike, Int, PyTree

from fdjax.coding.projection import Projection
from fdjax.core.parts import nodes_in
from fdjax.runtime.engine import Engine, with_projections
from fdjax.simulation.building.blueprint import Blueprint
from fdjax.simulation.executor import Executor
from fdjax.simulation.rolling import at_most
from fdjax.simulation.state import Info, State

LONGEST_CHUNK = 256  # rounds

# Seconds on a CPU, to within a factor of two or three.
_STAGES, _STAGE_A_DEVICE = 3e-3, 5e-4  # what it costs to call a round's stages one by one
_STEP, _WEIGHT, _ACTIVATION, _PRODUCT = 3e-5, 1e-9, 2e-10, 5e-11  # for a device's local step
_DECODING = 1e-9  # for each byte of a projection
_SHORT = 4  # a round is short if its work is no more than so many times its calls
_WORTH_A_PROGRAM = 0.3  # of calls in a whole run; each link and T then compiles a round anew
_IN_FLIGHT = 2**23  # values that a CPU's devices may make at once


class Pace(NamedTuple):
    """How a run's rounds are played. It follows from that run alone."""

    chunk: int = 0  # the most rounds in a call, and 0 for stage by stage
    at_once: int | None = None  # the devices that a CPU trains together, and None for all
    listens: bool = False  # whether anything is logged


def pace(run: Blueprint) -> Pace:
    """Whole rounds, if they are short and there are enough of them."""
    parts, most = run.parts, run.training
    calls = _STAGES + most * _STAGE_A_DEVICE
    work = _DECODING * sum(each.nbytes for each in nodes_in(parts, Projection))
    for cohort in parts.cohorts:
        weights, made = cohort.network.size, cohort.network.activations
        example = _ACTIVATION * made + _PRODUCT * cohort.network.whole_size
        step = _STEP + _WEIGHT * weights + cohort.batch * example
        work += min(len(cohort.members), most) * cohort.steps * step
    if work > _SHORT * calls or run.config.rounds * calls < _WORTH_A_PROGRAM:
        return Pace(listens=bool(run.logged))
    each = max(c.batch * c.network.activations + c.network.size for c in parts.cohorts)
    at_once = None if most * each <= _IN_FLIGHT else max(_IN_FLIGHT // each, 2)
    return Pace(LONGEST_CHUNK, at_once, bool(run.logged))


def rolled(engine: Engine, batch: State, rounds: int, speed: Pace) -> tuple[State, Info]:
    """`at_most` for a batch whose runs all have the same links. The batch is used up."""
    groups = batch.uplink, batch.downlink
    up, down = (each and each[0].link for each in groups)  # type: ignore[index]
    state = batch._replace(shards=None, uplink=up, downlink=down)
    constant = batch.shards, engine.drawn((up, down)), np.int32(rounds)
    on = Executor(speed.at_once if engine.in_threads else None, listens=speed.listens)
    with warnings.catch_warnings():  # a state whose types change cannot be used again
        warnings.filterwarnings("ignore", "Some donated buffers were not usable")
        state, infos = engine.call(_rollouts, on, state, *constant, loops=True)
    up, down = (
        old and (old[0]._replace(link=new),)  # type: ignore[index]
        for old, new in zip(groups, (state.uplink, state.downlink), strict=True)
    )
    return state._replace(shards=batch.shards, uplink=up, downlink=down), infos


def _rollouts(
    on: Executor, batch: State, shards: PyTree, drawn: list[Projection], rounds: Int[ArrayLike, ""]
) -> tuple[State, Info]:
    def of_one(state: State, shards: PyTree) -> tuple[State, Info]:
        links = state.uplink, state.downlink
        up, down = with_projections(links, drawn)
        whole = state._replace(shards=shards, uplink=up, downlink=down)
        state, infos = at_most(whole, rounds, LONGEST_CHUNK, on)
        up, down = with_projections((state.uplink, state.downlink), nodes_in(links, Projection))
        return state._replace(shards=None, uplink=up, downlink=down), infos

    if np.shape(batch.clock.seed) != (1,):
        return jax.vmap(of_one)(batch, shards)
    alone = of_one(*jax.tree.map(lambda leaf: leaf[0], (batch, shards)))  # so a branch stays one
    return jax.tree.map(lambda leaf: leaf[None], alone)
