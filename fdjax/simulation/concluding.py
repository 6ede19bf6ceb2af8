"""The end of a round: its measures, and what its parts learn from it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from fdjax.core.compiling import structure
from fdjax.exchange.backlog import Backlog
from fdjax.exchange.clock import Stopwatch
from fdjax.exchange.control import Control
from fdjax.exchange.flow import Heard, Message, Plan, Reply, World
from fdjax.links.base import mean
from fdjax.radio.propagation import Radio
from fdjax.simulation.devices import Work
from fdjax.simulation.executor import Executor
from fdjax.simulation.keeping import remembered
from fdjax.simulation.population import apart
from fdjax.simulation.stages import logged, summarise
from fdjax.simulation.state import Info, State
from fdjax.training.optimizing import widened


class Played(NamedTuple):
    """All that has flowed through a round. Only its world has a row for every device."""

    world: World
    plan: Plan
    work: Work
    message: Message
    heard: Heard
    reply: Reply
    copies: Heard


def concluded(on: Executor, state: State, played: Played) -> tuple[State, Info]:
    """The state for the next round, and this one's measures."""
    world, plan, work, message, heard, reply, copies = played
    state = remembered(on, state, world, message, work.losses, heard, copies)
    timed: dict[str, Float[Array, ""]] = {}
    if state.timer:
        parts = state.timer, state.control, state.radio, state.backlog
        control, radio, backlog, timed = on.run(elapsed, *parts, world, message, heard, copies)
        state = state._replace(control=control, radio=radio, backlog=backlog)
    if heard.pooled:
        timed |= on.run(apart_from_a_star, state.weights, heard.backhaul, copies.backhaul)
    honest = on.ask(state.senders.attack.unforged, work.message, message.values)
    values = honest, reply.values, state.weights
    turns, loss, finite = on.run(summarise, state.turns, plan, work.losses, values)
    found = [each for each in on.logged or () if each]
    own = on.run(logged, found, message.weight, message.seats) if found else {}
    info = Info(loss, finite, heard.info, copies.info, own, timed)
    return state._replace(turns=turns).with_the_round(), info


def elapsed(
    timer: Stopwatch,
    control: Control,
    radio: Radio,
    backlog: Backlog,
    world: World,
    message: Message,
    *heard: Heard,
) -> tuple[Control, Radio, Backlog, dict[str, Float[Array, ""]]]:
    """The parts that change as the round's time passes, and the clock's measures."""
    spent = timer.spent(world, message, *heard)
    backlog, staleness = backlog.after(world, spent)
    measures = timer.measures(spent, staleness) | control.measures
    return control.told(spent, message), radio.after(spent.seconds), backlog, measures


def apart_from_a_star(
    weights: list[PyTree], *backhaul: Float[Array, ""] | None
) -> dict[str, Float[Array, ""]]:
    """The mean of ‖w_k − w̄‖², if all devices have one model, and what a backhaul took."""
    found = {} if backhaul[0] is None else {"uses_backhaul": jnp.stack(backhaul).sum()}  # type: ignore[arg-type]
    weights = apart(weights)[0]  # all agree on what they share
    if len({structure(jax.tree.map(lambda x: x[0], own)) for own in weights}) > 1:
        return found
    arrays = jax.tree.leaves(jax.tree.map(lambda *rows: widened(jnp.concatenate(rows)), *weights))
    squares = (jnp.sum(jnp.abs(x - mean(x)[None]) ** 2) / len(x) for x in arrays)
    return found | {"disagreement": sum(squares, jnp.zeros((), jnp.float32))}
