"""Devices on a graph, with no server: each is the receiver of its neighbours.

Where a link delivers payloads apart, each device broadcasts once, at its weakest neighbour's rate.
Where it delivers their sum, each device hears all its neighbours at once.
"""

from collections.abc import Mapping, Sequence
from typing import Self

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from fdjax.core.measures import OF_A_LINK, LinkInfo
from fdjax.core.parts import RunInfo, Values, static
from fdjax.exchange.flow import Heard, Message, Pooled, Rows
from fdjax.exchange.weights import BySamples, Weighting, inverse
from fdjax.protocols.averaging import SHRUNK_MEAN
from fdjax.radio.channel import Channel
from fdjax.radio.power import UNDONE_WEIGHTS, acts
from fdjax.topology.hop import Hop
from fdjax.topology.stars import Stars, by_receiver, by_sender


class OnAGraph(Hop):
    """The uplink of a graph. Its `stars` are the neighbourhoods, or else each sender alone."""

    neighbourhoods: tuple[Stars, ...]
    degrees: Int[ArrayLike, " devices"]

    @property
    def _pools(self) -> tuple[Stars, ...]:
        return tuple(around.closed() for around in self.neighbourhoods)

    def _boost(self, receiver: Int[Array, ""]) -> ArrayLike:
        """Over the air a device sends once for each neighbour, and divides its energy among them.

        A link knows of one limit, so all in a slot keep to that of the one with most neighbours.
        """
        if self.separates:
            return super()._boost(receiver)
        most = [jnp.maximum(jnp.max(stars.taken(self.degrees), 1), 1) for stars in self.stars]
        return super()._boost(receiver) / by_receiver(self.stars, most)[receiver]

    def _with_neighbours(self, message: Message) -> Message:
        """The message as it goes on the air, without those whom no one could hear."""
        has_any = jnp.asarray(self.degrees) > 0
        weight, count = message.weight * has_any, message.count * has_any
        return message._replace(weight=weight, count=count).silenced()

    def _at_home(self, pooled: Sequence[Pooled]) -> Pooled:
        """By device, with each one's own part alone."""
        own = [x._replace(included=jax.tree.map(lambda n: n[:, 0], x.included)) for x in pooled]
        return by_receiver(self.neighbourhoods, own)._replace(has_any=jnp.array(True))


class Neighbours(OnAGraph):
    """For payloads that are no updates: each device's reply is the mean of its own and theirs."""

    def up(self, weighting: Weighting, message: Message, channel: Channel) -> tuple[Self, Heard]:
        weighting, message = weighting.among(message.rows), self._with_neighbours(message)
        hop, carried = self._sent_up(weighting, [s.seated(message) for s in self.stars], channel)
        heard, sent = self._heard(carried, len(message.weight)), message.values
        if self.separates:
            sent = jax.tree.map(lambda leaf: leaf[:, 0], carried[0].delivery.sent)
        weighted, closed, hearing = weighting.weighted(sent, message.rows), self._pools, []
        for number, (around, stars) in enumerate(zip(self.neighbourhoods, closed, strict=True)):
            by, lost = stars.taken((heard.by, heard.lost))
            if self.separates:
                total = stars.summed(jnp.asarray(stars.filled, jnp.float32), weighted)
            else:  # it adds its own to what it hears
                delivery, own = carried[number].delivery, around.receivers
                ours = jax.tree.map(lambda leaf, own=own: leaf[own], weighted)
                total = optax.tree.add_scale(ours, around.shape[1], delivery.estimate)
                by = jnp.hstack([message.weight[own, None] > 0, delivery.heard])
                lost = jnp.pad(delivery.lost, [(0, 0), (1, 0)])
            mean = optax.tree.scale(1 / stars.shape[1], total)
            hearing.append(Heard(mean, stars.taken(sent), by, lost=lost))
        hop, pooled = hop._pooled(weighting, [s.seated(message) for s in closed], hearing)
        return hop, heard._replace(sent=sent, pooled=self._at_home(pooled))

    def run_notices(self, run: RunInfo) -> Mapping[str, str]:
        found = dict(super().run_notices(run))
        if "consensus_step" in run.changed:
            found |= run.no_effect("no weights are mixed", "protocol", "consensus_step")
        return found


class Gossip(OnAGraph):
    """CHOCO, after Koloskova, Stich and Jaggi, arXiv 1902.00340.

    A device that has trained to v_k sends the change in its public copy, v_k − x_k, and takes
    v_k + γ Σ_j W_kj (x_j − x_k). What a link leaves out is thus sent again, and needs no
    accumulator. Over the air each edge has its own copy, and a receiver knows only their sum.
    """

    consensus_step: float
    mixing: Float[ArrayLike, " edges"]  # W_kj
    has_begun: Bool[ArrayLike, ""]
    origin: Float[ArrayLike, " size"]  # the common start, from which the copies are measured
    copies: tuple[Float[ArrayLike, "stars seats size"], ...]
    pull: Float[ArrayLike, "devices size"] | None  # over the air: that sum, as it was heard

    def up(self, weighting: Weighting, message: Message, channel: Channel) -> tuple[Self, Heard]:
        assert message.weights is not None
        update = weighting.weighted(message.values, message.rows)
        origin = jnp.where(self.has_begun, self.origin, message.weights[0])
        trained = message.weights - origin[None] + update
        sending = self._with_neighbours(message._replace(values=None))
        publish = self._broadcast if self.separates else self._superposed
        hop, heard, pulls = publish(sending, trained, channel)

        seated, hearing = zip(*map(hop._as_updates, self.neighbourhoods, pulls), strict=True)
        typical = jax.tree.map(lambda held: jnp.ones(1), message.rows.held)
        hop, pooled = hop._pooled(BySamples(typical=typical), seated, hearing)
        moves = self._at_home(pooled)
        moves = moves._replace(values=update + self.consensus_step * moves.values)
        hop = hop.replace(origin=origin, has_begun=jnp.array(True))
        return hop, heard._replace(sent=message.values, pooled=moves)

    def run_notices(self, run: RunInfo) -> Mapping[str, str]:
        """Devices weight their own updates and mix whole models, so some notices do not hold."""
        untrue = dict.fromkeys([SHRUNK_MEAN, UNDONE_WEIGHTS, "different starts"], "")
        found = {**super().run_notices(run), **untrue}
        if not run.settings["consensus_step"]:
            found |= run.no_effect("no device moves towards its neighbours", "consensus_step")
        causes = [
            "With power_control=full its neighbours arrive with unequal strengths: give "
            "power_control=inversion and scaling=unbiased."
        ] * (acts(run) and run.settings["power_control"] == "full")
        causes += [
            "The decoder of a compressed sum errs too: lower consensus_step, or raise channel_uses."
        ] * ("decoder" in run.read)
        if causes and not self.separates:
            found["lasting errors"] = (
                "Over the air a device adds up the changes that it hears, so each round's error "
                f"stays, and training can stall or diverge at any SNR. {' '.join(causes)}"
            )
        return found

    def run_suspects(self, run: RunInfo) -> Sequence[str]:
        lag = f"Lower {run.given('consensus_step')}, which must be small where public copies lag."
        are_exact = run.link == "I" and run.turns is None
        return [*([] if are_exact else [lag]), *super().run_suspects(run)]

    def _broadcast(
        self, sending: Message, trained: Float[Array, "devices size"], channel: Channel
    ) -> tuple[Self, Heard, list[Array]]:
        """Each neighbourhood's Σ_j W_kj (x_j − x_k), once each device has sent to all of its."""
        public = jnp.asarray(self.copies[0])[:, 0]
        message = sending._replace(values=trained - public).silenced()
        alone = jax.tree.map(lambda leaf: leaf[:, None], message._replace(weights=None))
        hop, carried = self._sent_up(Weighting(), [alone], channel)
        public = public + carried[0].delivery.sent[:, 0]
        pulls = []
        for around in self.neighbourhoods:
            theirs = self._weights(around)
            weights = jnp.hstack([-theirs.sum(1, keepdims=True), theirs])
            pulls.append(around.closed().summed(weights, public))
        return hop.replace(copies=(public[:, None],)), self._heard(carried, len(public)), pulls

    def _superposed(
        self, sending: Message, trained: Float[Array, "devices size"], channel: Channel
    ) -> tuple[Self, Heard, list[Array]]:
        """The same, once each device has heard its neighbours' sum. They weight what they send."""
        weights = [self._weights(stars) for stars in self.stars]
        means = [
            w.sum(1, keepdims=True) / jnp.maximum((w > 0).sum(1, keepdims=True), 1) for w in weights
        ]
        seated = []
        for stars, old, weight, mean in zip(self.stars, self.copies, weights, means, strict=True):
            message = stars.seated(sending)
            factor = jnp.where(message.weight > 0, weight * inverse(mean), 0)
            change = trained[stars.senders] - old
            seated.append(message._replace(values=factor[..., None] * change))
        hop, carried = self._sent_up(Weighting(), seated, channel)

        copies, given, got = [], [], []
        for old, (delivery, *_), weight, mean in zip(
            self.copies, carried, weights, means, strict=True
        ):
            given.append(mean[..., None] * delivery.sent)  # W_kj times the change in the copy
            copies.append(old + inverse(weight)[..., None] * given[-1])
            got.append(mean * weight.shape[1] * delivery.estimate)
        pull = self.pull + by_receiver(self.stars, got) - by_sender(self.stars, given, len(trained))
        hop = hop.replace(copies=tuple(copies), pull=pull)
        return hop, self._heard(carried, len(trained)), [pull[s.receivers] for s in self.stars]

    def _weights(self, around: Stars) -> Float[Array, "stars seats"]:
        return around.emptied(jnp.asarray(self.mixing)[around.paths])

    def _as_updates(self, around: Stars, pull: Float[Array, "stars size"]) -> tuple[Message, Heard]:
        """What an aggregator is shown: each x_j − x_k, weighted by W_kj. Its own comes first."""
        stars, theirs, gaps = around.closed(), self._weights(around), None
        weights = stars.shape[1] * jnp.hstack([1 - theirs.sum(1, keepdims=True), theirs])
        if self.separates:
            public = jnp.asarray(self.copies[0])[:, 0]
            gaps = stars.emptied(public[stars.senders] - public[stars.receivers, None])
        filled = jnp.asarray(stars.filled)
        counts, rows = filled.astype(jnp.float32), Rows(filled[..., None], weights[..., None])
        return Message(gaps, counts, counts, rows), Heard(pull, gaps, filled)


class NoDownlink(Hop):
    """On a graph each device makes its own reply, so nothing is sent down."""

    stars: tuple[Stars, ...] = ()
    links: tuple[PyTree, ...] = ()
    slots: int = static(default=1)
    separates = paces_itself = takes_turns = False
    divides_by_rows = True

    def down(self, reply: Values, local: PyTree, channel: Channel) -> tuple[Self, Heard]:
        nothing = jnp.full((), jnp.nan, jnp.float32)
        info = LinkInfo._make(
            (dict.fromkeys(OF_A_LINK, nothing) | {"arrived": jnp.array(True)}).values()
        )
        return self, Heard(reply, None, jnp.ones(len(channel.active), bool), info, nothing[None])

    def run_notices(self, run: RunInfo) -> Mapping[str, str]:
        return {}

    def run_memory(self, run: RunInfo) -> Mapping[str, PyTree]:
        return {}
