"""A round, as a plain composition of stages."""

from fdjax.core.compiling import precise
from fdjax.simulation.concluding import Played, concluded
from fdjax.simulation.devices import absorbed, trained
from fdjax.simulation.executor import Executor
from fdjax.simulation.planning import planned
from fdjax.simulation.stages import draw, send_down, send_up
from fdjax.simulation.state import Info, State


@precise
def step(state: State, on: Executor = Executor()) -> tuple[State, Info]:
    """One round: train, send up, aggregate and serve, send down, absorb. It can be jitted.

    This is one global iteration of Section II of the paper. `on` applies each stage, so that a
    sweep can compile them apart.

    >>> import fdjax, jax
    >>> state = fdjax.simulation.initial_state(fdjax.Config(model="linear", link="I-I"))
    >>> state, info = jax.jit(fdjax.simulation.step)(state)
    >>> round(float(info.up.nmse), 9)
    0.0
    """
    protocol, senders, receiver, timer = state.protocol, state.senders, state.receiver, state.timer
    on, population = on.for_a_round(), state.population

    clock, radio, world = on.run(draw, state.clock, state.radio, population.caller)
    world = on.ask(state.backlog.without_the_busy, world)
    control, world = on.ask(state.control.decide, radio, timer, world)
    drawn, plan = planned(on, state, world)
    world, plan = on.ask(population.seat, drawn, plan)
    work = trained(on, state, plan, world.training)
    message = on.ask(senders.sender_steps, on.ask(timer.punctual, work.message, plan), world)
    uplink, heard = on.carry(send_up, state.uplink, receiver.weighting, message, world.up)
    receiver, server, reply = on.ask(receiver.serve, protocol, state.server, message, heard)
    going_down = reply.values, world.down, population, reply.local
    downlink, copies = on.carry(send_down, state.downlink, *going_down)
    backlog, copies = on.ask(state.backlog.handed_over, drawn, copies)
    sent = on.ask(senders.attack.unforged, work.message, heard.sent)
    devices = absorbed(on, state, work.devices, message, sent, reply, copies)

    state = state._replace(clock=clock, radio=radio, control=control, backlog=backlog)
    state = state._replace(uplink=uplink, receiver=receiver, server=server, downlink=downlink)
    played = Played(drawn, plan, work, message, heard, reply, copies)
    return concluded(on, state._replace(devices=devices), played)
