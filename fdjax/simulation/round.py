"""A round, as a plain composition of stages."""

from fdjax.core.compiling import precise
from fdjax.core.measures import LinkInfo
from fdjax.exchange.flow import Message, Plan, Reply
from fdjax.simulation.devices import Work, absorbed, trained
from fdjax.simulation.executor import Executor
from fdjax.simulation.keeping import remembered
from fdjax.simulation.stages import draw, logged, send_down, send_up, summarise
from fdjax.simulation.state import Info, State


@precise
def step(state: State, on: Executor = Executor()) -> tuple[State, Info]:
    """One round: train, send up, aggregate and serve, send down, absorb. It can be jitted.

    This is one global iteration of Section II of the paper. Device k trains and sends x_k, the
    server estimates (1 / K) Σ_k x_k, and each device uses its own copy of the reply. `on` applies
    each stage, so that a sweep can compile them apart.

    >>> import fdjax, jax
    >>> state = fdjax.simulation.initial_state(fdjax.Config(model="linear", link="I-I"))
    >>> state, info = jax.jit(fdjax.simulation.step)(state)
    >>> round(float(info.up.nmse), 9)
    0.0
    """
    protocol, senders, receiver = state.protocol, state.senders, state.receiver
    on, population = on.for_a_round(), state.population

    clock, radio, drawn = on.run(draw, state.clock, state.radio, population.caller)
    world, plan = on.ask(population.seat, drawn, on.ask(senders.schedule, drawn))
    work = trained(on, state, plan, world.training)
    message = on.ask(senders.sender_steps, work.message, world)
    uplink, heard = on.carry(send_up, state.uplink, receiver.weighting, message, world.up)
    receiver, server, reply = on.ask(receiver.serve, protocol, state.server, message, heard)
    downlink, copies = on.carry(send_down, state.downlink, reply.values, world.down, population)
    sent = on.ask(senders.attack.unforged, work.message, heard.sent)
    devices = absorbed(on, state, work.devices, message, sent, reply, copies)

    state = state._replace(clock=clock, radio=radio, devices=devices, server=server)
    state = state._replace(uplink=uplink, receiver=receiver, downlink=downlink)
    state = remembered(on, state, drawn, message, work.losses, heard, copies)
    return measured(on, state, plan, work, message, reply, heard.info, copies.info)


def measured(
    on: Executor,
    state: State,
    plan: Plan,
    work: Work,
    message: Message,
    reply: Reply,
    *links: LinkInfo | None,
) -> tuple[State, Info]:
    """The state for the next round, and the round's measures."""
    honest = on.ask(state.senders.attack.unforged, work.message, message.values)
    values = honest, reply.values, state.weights
    turns, loss, finite = on.run(summarise, state.turns, plan, work.losses, values)
    found = [each for each in on.logged or () if each]
    own = on.run(logged, found, message.weight, message.seats) if found else {}
    return state._replace(turns=turns).with_the_round(), Info(loss, finite, links[0], links[1], own)
