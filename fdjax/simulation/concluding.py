"""The end of a round: its measures, and what its parts learn from it."""

from typing import NamedTuple

from jaxtyping import Array, Float

from fdjax.exchange.clock import Stopwatch
from fdjax.exchange.control import Control
from fdjax.exchange.flow import Heard, Message, Plan, Reply, World
from fdjax.radio.propagation import Radio
from fdjax.simulation.devices import Work
from fdjax.simulation.executor import Executor
from fdjax.simulation.keeping import remembered
from fdjax.simulation.stages import logged, summarise
from fdjax.simulation.state import Info, State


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
        parts = state.timer, state.control, state.radio
        control, radio, timed = on.run(elapsed, *parts, world, message, heard, copies)
        state = state._replace(control=control, radio=radio)
    honest = on.ask(state.senders.attack.unforged, work.message, message.values)
    values = honest, reply.values, state.weights
    turns, loss, finite = on.run(summarise, state.turns, plan, work.losses, values)
    found = [each for each in on.logged or () if each]
    own = on.run(logged, found, message.weight, message.seats) if found else {}
    info = Info(loss, finite, heard.info, copies.info, own, timed)
    return state._replace(turns=turns).with_the_round(), info


def elapsed(
    timer: Stopwatch, control: Control, radio: Radio, world: World, message: Message, *heard: Heard
) -> tuple[Control, Radio, dict[str, Float[Array, ""]]]:
    """The controller and the radio once the round's time has passed, and the clock's measures."""
    spent = timer.spent(world, message, *heard)
    measures = timer.measures(spent) | control.measures
    return control.told(spent, message), radio.after(spent.seconds), measures
