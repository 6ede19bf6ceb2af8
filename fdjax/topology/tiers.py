"""Edge servers between the devices and the cloud, after Liu et al., arXiv 1905.06641.

Each round is a star at each edge. Every `edge_rounds`-th, the edges are the senders of one more
star, whose server is the run's: the protocol's own `serve` and the server's optimiser act there.
"""

from collections.abc import Mapping
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, ArrayLike, Bool, Int, PyTree

from fdjax.core import logs
from fdjax.core.parts import ByRow, RunInfo, Values, static, uncharged
from fdjax.exchange.aggregation import Mean
from fdjax.exchange.carrying import Carried, carried_down, carried_up
from fdjax.exchange.flow import Heard, Message, Pooled, Reply, Rows
from fdjax.exchange.receiver import pool
from fdjax.exchange.weights import BySamples, Weighting
from fdjax.links.base import Delivery, Link, only_where
from fdjax.protocols.averaging import OverAll
from fdjax.radio.channel import Channel
from fdjax.radio.meter import Cost
from fdjax.radio.propagation import Keys, Radio
from fdjax.topology.hop import Hop, fitted
from fdjax.topology.stars import Copies, by_receiver, by_sender

_BACKHAUL = 2**31 - 1  # folded into the round's key for noise, clear of the edges' numbers


class AtTheEdges(NamedTuple):
    """What the edges keep from a round's uplink for its downlink."""

    merges: Bool[Array, ""]
    means: Values  # their own replies, if there are rounds that do not merge
    drift: Values  # how far earlier rounds have moved their models from the cloud's
    channel: Channel  # of the backhaul's downlink


class Tier(Hop):
    """Either direction of a run with edge servers."""

    edge_of: Int[ArrayLike, " devices"]
    backhaul: Copies

    def uncharged_items(self, run: RunInfo) -> set[str]:
        return {uncharged.BACKHAUL}


class ToTheCloud(Tier):
    """The devices' uplinks, and the backhaul's."""

    radio: Radio  # of the backhaul
    edge_rounds: int = static()
    round: Int[ArrayLike, ""]
    drift: Values = None  # by edge, where replies are updates and not every round merges
    tally: ByRow = None  # how many that is over, in the mean of the rounds

    def fitted(self, radio: Radio) -> Self:
        return super().fitted(radio).replace(backhaul=fitted(self.backhaul, self.radio))

    def up(self, weighting: Weighting, message: Message, channel: Channel) -> tuple[Self, Heard]:
        weighting, devices = weighting.among(message.rows), len(message.weight)
        seated = [stars.seated(message) for stars in self.stars]
        hop, carried = self._sent_up(weighting, seated, channel)
        hearing = [
            Heard(*each.delivery[:3], lost=jnp.asarray(each.delivery.lost)) for each in carried
        ]
        hop, pooled = hop._pooled(weighting, seated, hearing)
        sent = by_sender(self.stars, [each.sent for each in hearing], devices)
        included = by_sender(self.stars, [each.included for each in pooled], devices)
        edges = by_receiver(self.stars, [each._replace(included=None) for each in pooled])
        means, count, has_news = only_where(edges.has_any, edges.values), edges.count, edges.has_any

        merges, values, tally = jnp.add(self.round, 1) % self.edge_rounds == 0, means, count
        if self.drift is not None:
            values, has_news = optax.tree.add(self.drift, means), jnp.ones_like(has_news)
            tally = optax.tree.add_scale(self.tally, 1 / self.edge_rounds, count)
            drift, kept = optax.tree.scale(1.0 - merges, (values, tally))
            hop = hop.replace(drift=drift, tally=kept)
        keys = jax.random.split(jax.random.fold_in(channel.key, _BACKHAUL), (4, 2))
        of_radio = Keys(keys[0], keys[1], keys[2], keys[3, 0])
        radio, gains = self.radio.advance(of_radio, self.round)
        up, down = radio.channels(of_radio, gains)
        backhaul, (cloud, uses) = self.backhaul.once_if(
            merges, lambda link: self._merged(link, values, tally, has_news, up)
        )

        def of_its_edge(by_edge: ByRow) -> ByRow:
            return jax.tree.map(lambda leaf: leaf[self.edge_of], by_edge)

        def told(whole: Array, own: Array) -> Array:
            return jnp.where(merges, whole[None], own)

        contributors = jax.tree.map(told, cloud.count, of_its_edge(count))
        counted = jax.tree.map(lambda n: ~merges | (n > 0), of_its_edge(cloud.included))
        included = jax.tree.map(jnp.multiply, included, counted)
        local = AtTheEdges(merges, means if self.edge_rounds > 1 else None, self.drift, down)
        heard = self._heard(carried, devices)._replace(
            sent=sent,
            pooled=cloud,
            reply=Reply(None, contributors, included, local),
            backhaul=jnp.nan_to_num(uses),
        )
        return hop.replace(radio=radio, backhaul=backhaul, round=self.round + 1), heard

    def run_notices(self, run: RunInfo) -> Mapping[str, str]:
        found = dict(super().run_notices(run))
        if self.edge_rounds > run.settings["rounds"]:
            found |= run.no_effect("the edges are never averaged", "edge_rounds", "rounds")
        return found

    def _merged(
        self, link: Link, values: Values, tally: ByRow, has_news: Array, channel: Channel
    ) -> tuple[Link, tuple[Pooled, Array]]:
        """The cloud's mean of the edges', each weighted by the devices behind it.

        An edge whose devices were all absent counts as they do, and has nothing to send.
        """
        held = jax.tree.map(lambda n: n > 0, tally)
        counts = jnp.hstack(jax.tree.leaves(held)).any(1).astype(jnp.float32)
        message = Message(values, counts * has_news, counts, Rows(held, tally))
        sending = link, BySamples(), message, channel
        link, carried = logs.of_a_few(message.weight > 0, carried_up, *sending)
        is_general = self.averaging is not None and self.averaging.may_be_compacted
        averaging = self.averaging if is_general else OverAll()
        _, cloud = pool(Mean(), BySamples(), averaging, message, carried.heard_up())  # type: ignore[arg-type]
        return link, (cloud, carried.cost.uses)


class FromTheCloud(Tier):
    """The backhaul's downlink, and the edges'. A merged model replaces an edge's own."""

    def down(self, reply: Values, local: PyTree, channel: Channel) -> tuple[Self, Heard]:
        backhaul, cloud = self.backhaul.once_if(
            local.merges, lambda link: logs.of_a_few(True, carried_down, link, reply, local.channel)
        )
        replies = cloud.delivery.estimate
        if local.drift is not None:
            replies = optax.tree.sub(replies, local.drift)
        if local.means is not None:
            replies = optax.tree.where(local.merges, replies, local.means)

        def at_one(
            link: Link, filled: Array, receiver: Array, *seats: Array
        ) -> tuple[Link, Carried]:
            own = jax.tree.map(lambda leaf: leaf[receiver], replies)
            slot = self._in_a_slot(channel, receiver, *seats)
            return logs.of_a_few(filled, carried_down, link, own, slot)

        pairs = zip(self.links, self.stars, strict=True)
        done = [
            links.mapped(at_one, s.filled, s.receivers, s.senders, s.paths) for links, s in pairs
        ]
        carried, devices = [each for _, each in done], len(channel.active)
        by_seat = [(each.delivery.estimate, each.delivery.heard) for each in carried]
        copies, by = by_sender(self.stars, by_seat, devices)
        by &= ~local.merges | cloud.delivery.heard[self.edge_of] | (local.drift is not None)

        def of_each(name: str) -> Array:
            return jnp.concatenate([getattr(each.delivery, name).ravel() for each in carried])

        energy = jnp.concatenate([each.cost.energy[:, 0] for each in carried])
        cost = Cost(self._longest([each.cost.uses for each in carried]), energy)
        whole = Delivery(
            None, None, by, of_each("bits"), of_each("kept"), of_each("power") / self.slots
        )
        truth = jax.tree.map(lambda leaf: leaf[self.edge_of], replies)
        info = Carried(whole, cost, truth).measures(jax.tree.map(lambda x: x[None], copies))
        hop = self.replace(backhaul=backhaul, links=tuple(links for links, _ in done))
        uses = jnp.nan_to_num(cloud.cost.uses)
        return hop, Heard(copies, None, by, info, energy.mean(keepdims=True), backhaul=uses)
