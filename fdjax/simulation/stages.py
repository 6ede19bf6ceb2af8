"""The stages of a round that are no part's own: drawing, sending, and summing up.

Each takes only what it needs, so runs that differ in the rest share its compiled form.
"""

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, PyTree

from fdjax.core import logs
from fdjax.core.measures import LOSS, OF_A_LINK, LinkInfo, Transmission
from fdjax.core.parts import Values
from fdjax.exchange.flow import Heard, Message, Plan, World
from fdjax.exchange.seats import Seats
from fdjax.exchange.senders import Senders
from fdjax.exchange.weights import Weighting
from fdjax.links.base import Delivery, Link, carry, mean
from fdjax.radio.channel import Channel
from fdjax.radio.meter import Cost, metered
from fdjax.radio.propagation import Keys, Radio
from fdjax.simulation.population import Population
from fdjax.simulation.state import Clock, Purpose, Turns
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
    """The uplink, which estimates Σ_k w_k x_k / K."""
    channel = channel._replace(active=message.weight > 0)
    turned_down = 1 if message.power is None else message.power
    seats, rows = message.seats, len(channel.active)
    (new, delivery), cost = metered(
        lambda: weighting.carry(seats.narrowed(link), message, channel), rows
    )
    cost = cost._replace(energy=cost.energy * turned_down)
    share = rows / seats.everyone(rows)
    if not link.divides_by_rows:
        delivery = delivery._replace(estimate=optax.tree.scale(1 / share, delivery.estimate))
    truth = mean(weighting.weighted(message.values, message.rows))
    estimates = jax.tree.map(lambda leaf: leaf[None], delivery.estimate)
    info = _measured(delivery, cost, truth, estimates, share)
    ending = jnp.broadcast_to(delivery.lost, rows), jnp.asarray(delivery.end, jnp.float32)
    heard = Heard(delivery.estimate, delivery.sent, delivery.heard, info, cost.energy, *ending)
    return seats.widened(link, new), heard


def send_down(
    link: Link, reply: Values, channel: Channel, population: Population = Population()
) -> tuple[Link, Heard]:
    """The downlink, which gives each device a copy."""
    (link, delivery), cost = metered(lambda: carry(link, "downlink", reply, channel), senders=1)
    distinct = slice(1 if link.gives_one_copy else None)
    estimates, heard = jax.tree.map(lambda x: x[distinct], (delivery.estimate, delivery.heard))
    info = _measured(delivery._replace(heard=heard), cost, reply, estimates)
    copies, by = population.as_held((delivery.estimate, delivery.heard))
    return link, Heard(copies, delivery.sent, by, info, cost.energy)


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


def _measured(
    delivery: Delivery, cost: Cost, truth: Values, estimates: Values, share: float = 1
) -> LinkInfo:
    """Every measure of a delivery."""
    sent = Transmission(
        truth=truth,
        # Copies may be one array, broadcast. On a CPU, JAX 0.10's threads race in a sum over such
        # an axis, and now and then count a copy twice.
        estimates=jax.lax.optimization_barrier(estimates),
        heard=delivery.heard,
        bits=delivery.bits,
        kept=delivery.kept,
        power=delivery.power,
        energy=cost.energy,
        uses=cost.uses,
        share=share,
    )
    return LinkInfo._make(
        each.reduce(jnp.asarray(each.of(sent), jnp.float32)) for each in OF_A_LINK.values()
    )
