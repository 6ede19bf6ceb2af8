"""Who works in a round, and who will arrive. That is settled before anyone is trained."""

import jax
import jax.numpy as jnp

from fdjax.core import logs
from fdjax.core.parts import Payload
from fdjax.exchange.clock import Foreseen, Stopwatch
from fdjax.exchange.flow import Message, Plan, World
from fdjax.exchange.weights import Weighting
from fdjax.links.base import Link
from fdjax.protocols.base import Protocol
from fdjax.simulation.devices import blank_rows
from fdjax.simulation.executor import Executor
from fdjax.simulation.stages import send_up
from fdjax.simulation.state import State


def planned(on: Executor, state: State, world: World) -> tuple[World, Plan]:
    """The world with the devices' times, and the plan of the scheduler and the clock."""
    backlog, timer = state.backlog, state.timer
    plan = on.ask(backlog.with_the_busy, world, on.ask(state.senders.schedule, world))
    world, plan = on.ask(timer.start, world, plan)
    if not timer.foresees:
        return world, plan
    _, uplink = on.link(foresee, state.uplink, state.protocol, timer, world, plan)
    return on.ask(timer.settle, world, plan, uplink)


def foresee(
    link: Link, protocol: Protocol, timer: Stopwatch, world: World, plan: Plan
) -> tuple[Link, Foreseen]:
    """Try the uplink, and leave it as it was. The compiler drops all that makes its values."""
    channel = world.up._replace(timing=None) if timer.races else world.up
    message = trial_message(protocol, plan)
    (_, heard), _ = logs.gathered(send_up, link, Weighting(), message, channel)
    assert heard.needs is not None and heard.lost is not None
    return link, Foreseen(jnp.nan_to_num(heard.needs), heard.lost)


def trial_message(protocol: Protocol, plan: Plan) -> Message:
    """With ones, of which no compressor can leave out any."""
    devices = len(plan.weight)

    def ones(payload: Payload) -> jax.Array:
        return jnp.ones((devices, *payload.shape), jnp.float32)

    values = jax.tree.map(ones, protocol.uplink, is_leaf=lambda node: isinstance(node, Payload))
    rows = jax.vmap(lambda _: blank_rows(protocol))(plan.weight)
    return Message(values, plan.weight, plan.count, rows, power=plan.power).silenced()
