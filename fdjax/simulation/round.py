"""A round, as a plain composition of stages."""

from fdjax.core.compiling import precise
from fdjax.simulation.devices import absorbed, trained
from fdjax.simulation.executor import Executor
from fdjax.simulation.stages import draw, send_down, send_up, summarise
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
    population = state.population

    clock, radio, world = on.run(draw, state.clock, state.radio, population.caller)
    world, plan = on.ask(population.seat, world, on.ask(senders.schedule, world))
    work = trained(on, state, plan, world.training)
    message = on.ask(senders.sender_steps, work.message, world)
    uplink, heard = on.carry(send_up, state.uplink, receiver.weighting, message, world.up)
    receiver, server, reply = on.ask(receiver.serve, protocol, state.server, message, heard)
    downlink, copies = on.carry(send_down, state.downlink, reply.values, world.down, population)
    sent = on.ask(senders.attack.unforged, work.message, heard.sent)
    devices = absorbed(on, state, work.devices, plan.seats, sent, reply, copies)

    state = state._replace(clock=clock, radio=radio, devices=devices, server=server)
    state = state._replace(uplink=uplink, receiver=receiver, downlink=downlink)
    honest = on.ask(senders.attack.unforged, work.message, message.values)
    turns, loss, finite = on.run(
        summarise, state.turns, plan, work.losses, (honest, reply.values, state.weights)
    )
    return state._replace(turns=turns), Info(loss, finite, heard.info, copies.info)
