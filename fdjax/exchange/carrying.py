"""One use of a link by one receiver's senders, or by one sender's receivers, and its measures."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax

from fdjax.core.measures import OF_A_LINK, LinkInfo, Transmission
from fdjax.core.parts import Values
from fdjax.exchange.flow import Heard, Message
from fdjax.exchange.seats import chosen, merged
from fdjax.exchange.weights import Weighting
from fdjax.links.base import Delivery, Link, carry, mean, without_lost
from fdjax.radio.channel import Channel
from fdjax.radio.meter import Cost, metered


class Carried(NamedTuple):
    """A delivery, with what it took and what a perfect link would have delivered."""

    delivery: Delivery
    cost: Cost
    truth: Values

    def measures(self, estimates: Values, share: float = 1) -> LinkInfo:
        """Every one, for the distinct `estimates`. Only that `share` of the senders has rows."""
        delivery = self.delivery
        sent = Transmission(
            truth=self.truth,
            # Copies may be one array, broadcast. On a CPU, JAX 0.10's threads race in a sum over
            # such an axis, and now and then count a copy twice.
            estimates=jax.lax.optimization_barrier(estimates),
            heard=delivery.heard,
            bits=delivery.bits,
            kept=delivery.kept,
            power=delivery.power,
            energy=self.cost.energy,
            uses=self.cost.uses,
            share=share,
        )
        return LinkInfo._make(
            each.reduce(jnp.asarray(each.of(sent), jnp.float32)) for each in OF_A_LINK.values()
        )

    def heard_up(self, share: float = 1) -> Heard:
        """An uplink's outcome."""
        delivery, rows = self.delivery, len(self.delivery.heard)
        info = self.measures(jax.tree.map(lambda leaf: leaf[None], delivery.estimate), share)
        end = jnp.asarray(delivery.end, jnp.float32)
        needs = jnp.where(jnp.isnan(delivery.on_air), end, delivery.on_air)
        ending = jnp.broadcast_to(delivery.lost, rows), end, jnp.broadcast_to(needs, rows)
        return Heard(
            delivery.estimate, delivery.sent, delivery.heard, info, self.cost.energy, *ending
        )


def carried_up(
    link: Link, weighting: Weighting, message: Message, channel: Channel
) -> tuple[Link, Carried]:
    """An estimate of Σ_k w_k x_k / K."""
    channel, seats = channel._replace(active=message.on_air), message.seats
    rows, old = len(channel.active), seats.narrowed(link)
    (new, delivery), cost = metered(lambda: weighting.carry(old, message, channel), rows)
    cost = cost._replace(energy=cost.energy * (1 if message.power is None else message.power))
    if message.in_vain is not None:
        new = merged(functools.partial(chosen, message.in_vain), old, new)
        delivery = delivery._replace(lost=message.in_vain | delivery.lost)
        if link.separates:
            sent = without_lost(delivery).sent
            estimate = mean(weighting.weighted(sent, message.rows))
            delivery = without_lost(delivery)._replace(estimate=estimate)
    if not link.divides_by_rows:
        scale = seats.everyone(rows) / rows
        delivery = delivery._replace(estimate=optax.tree.scale(scale, delivery.estimate))
    truth = mean(weighting.weighted(message.values, message.rows))
    return seats.widened(link, new), Carried(delivery, cost, truth)


def carried_down(link: Link, reply: Values, channel: Channel) -> tuple[Link, Carried]:
    """A copy for each receiver."""
    (link, delivery), cost = metered(lambda: carry(link, "downlink", reply, channel), senders=1)
    return link, Carried(delivery, cost, reply)
