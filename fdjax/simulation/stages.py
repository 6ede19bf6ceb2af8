"""The stages of a round that are no part's own: drawing, sending, and summing up.

Each takes only what it needs, so runs that differ in the rest share its compiled form.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

from fdjax.core import logs
from fdjax.core.measures import LOSS
from fdjax.core.parts import Values
from fdjax.exchange.carrying import carried_down, carried_up
from fdjax.exchange.flow import Heard, Message, Plan, World
from fdjax.exchange.seats import Seats
from fdjax.exchange.senders import Senders
from fdjax.exchange.weights import Weighting
from fdjax.links.base import Link, mean
from fdjax.radio.channel import Channel
from fdjax.radio.propagation import Keys, Radio
from fdjax.simulation.population import Population
from fdjax.simulation.state import Clock, Purpose, Turns
from fdjax.topology.hop import Hop
from fdjax.training.optimizing import widened


def draw(clock: Clock, radio: Radio, caller: Senders | None = None) -> tuple[Clock, Radio, World]:
    """The next round's clock and radio, and all that chance decides in this one.

    With a `caller`, only those whom it calls have an uplink and a key.
    """
    keys = jax.vmap(clock.key)(jnp.arange(Purpose.PUBLIC + 1))  # at once, to compile sooner
    pairs = (keys[up : up + 2] for up in (Purpose.FADING_UP, Purpose.NOISE_UP, Purpose.PILOTS_UP))
    of_radio, seats = Keys._make([*pairs, keys[Purpose.ATTENDANCE]]), Seats()
    radio, gains = radio.advance(of_radio, clock.round)
    up, down = radio.channels(of_radio, gains)
    if caller:
        called = caller.called(jnp.asarray(clock.round), keys[Purpose.SCHEDULING])
        up, seats = (
            radio.uplink_of(of_radio, called),
            Seats(devices=called, population=len(up.gain)),
        )
    devices = seats.numbers(len(up.active))
    present = Plan(
        weight=up.active.astype(jnp.float32),
        count=jnp.ones(len(devices), jnp.float32),
        most=len(devices) if caller or radio.participation is not None else None,
        seats=seats,
    )
    training = jax.vmap(jax.random.fold_in, in_axes=(None, 0))(keys[Purpose.TRAINING], devices)
    choices = keys[Purpose.SCHEDULING], keys[Purpose.SENDING]
    world = World(jnp.asarray(clock.round), up, down, present, training, *choices)
    return clock._replace(round=clock.round + 1), radio, world._replace(raw=(of_radio, gains))


def send_up(
    link: Link, weighting: Weighting, message: Message, channel: Channel
) -> tuple[Link, Heard]:
    """The uplink, which estimates Σ_k w_k x_k / K at each of its receivers."""
    message, rows = message.discounted(), len(message.weight)
    if isinstance(link, Hop):
        return link.up(weighting, message, channel)
    link, carried = carried_up(link, weighting, message, channel)
    return link, carried.heard_up(share=rows / message.seats.everyone(rows))


def send_down(
    link: Link,
    reply: Values,
    channel: Channel,
    population: Population = Population(),
    local: PyTree = None,
) -> tuple[Link, Heard]:
    """The downlink, which gives each device a copy."""
    if isinstance(link, Hop):
        return link.down(reply, local, channel)
    link, carried = carried_down(link, reply, channel)
    delivery, distinct = carried.delivery, slice(1 if link.gives_one_copy else None)
    estimates, heard = jax.tree.map(lambda x: x[distinct], (delivery.estimate, delivery.heard))
    info = carried._replace(delivery=delivery._replace(heard=heard)).measures(estimates)
    copies, by = population.as_held((delivery.estimate, delivery.heard))
    return link, Heard(copies, delivery.sent, by, info, carried.cost.energy)


def summarise(
    turns: Turns, plan: Plan, losses: Float[Array, " devices"], values: PyTree[Array]
) -> tuple[Turns, Float[Array, ""], Bool[Array, ""]]:
    """The turns with this round's, the mean loss, and whether all is still finite.

    The `values` include the payloads, since a sparsifier can hide a NaN.
    """
    if turns is not None:
        turns = jnp.asarray(turns).at[plan.seats.numbers(len(losses))].add(plan.weight > 0)
    losses = jnp.where(plan.weight > 0, losses, 0)
    leaves = [widened(jnp.atleast_1d(x)) for x in jax.tree.leaves((losses, values)) if jnp.size(x)]
    finite = jnp.stack([jnp.isfinite(each).all() for each in mean(leaves)])  # a pass that is quick
    return turns, jnp.asarray(LOSS.reduce(LOSS.of(losses), where=plan.weight > 0)), finite.all()


def logged(
    found: list[logs.Logged], weight: Float[Array, " devices"], seats: Seats
) -> dict[str, Float[Array, ""]]:
    """What was logged, with devices' values averaged over those that have a weight."""
    return logs.means(found, seats.spread(weight > 0), weight > 0)
