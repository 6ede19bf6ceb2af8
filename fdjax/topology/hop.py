"""A hop is senders and receivers. Any link is a hop with one receiver, and this is one with many.

Each receiver and its senders are a small star, so links and aggregators are used as they are.
"""

from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, ArrayLike, Int, PyTree

from fdjax.core import logs
from fdjax.core.parts import Footprint, RunInfo, Values, map_nodes, nodes_in, parts_in
from fdjax.exchange.aggregation import Aggregator
from fdjax.exchange.carrying import Carried, carried_up
from fdjax.exchange.flow import Heard, Message, Pooled
from fdjax.exchange.receiver import check_pooling, pool
from fdjax.exchange.robust import Robust
from fdjax.exchange.seats import Seats
from fdjax.exchange.weights import Weighting
from fdjax.links.base import Delivery, Link
from fdjax.protocols.averaging import Averaging
from fdjax.radio.channel import Channel
from fdjax.radio.meter import Cost
from fdjax.radio.propagation import GoesByStatistics, Radio
from fdjax.topology.stars import Copies, Stars, by_sender

_COPIES_BY_SEAT = 4  # of a payload, live at once


class Hop(Link):
    """A link at each of several stars, which share T in equal slots.

    A sender is silent in the others' slots, so its own get the energy of all. That is the paper's
    rule for a digital uplink, and with `multiple_access=tdma` it is left out here too.
    """

    wideband: ClassVar[bool] = True

    stars: tuple[Stars, ...]
    links: tuple[Copies, ...]  # for each of those
    slots: int
    aggregators: tuple[Copies, ...] = ()  # of an uplink, for each group of those who pool
    averaging: Averaging | None = None

    @property
    def separates(self) -> bool:  # type: ignore[override]
        return self.links[0].part.separates

    @property
    def paces_itself(self) -> bool:  # type: ignore[override]
        return self.links[0].part.paces_itself

    @property
    def takes_turns(self) -> bool:  # type: ignore[override]
        return self.links[0].part.takes_turns

    @property
    def divides_by_rows(self) -> bool:  # type: ignore[override]
        return self.links[0].part.divides_by_rows

    def up(self, weighting: Weighting, message: Message, channel: Channel) -> tuple[Self, Heard]:
        """The devices' payloads, `pooled` at their receivers."""
        raise NotImplementedError

    def down(self, reply: Values, local: PyTree, channel: Channel) -> tuple[Self, Heard]:
        """Each device's copy of what its receiver replies."""
        raise NotImplementedError

    def fitted(self, radio: Radio) -> Self:
        """With the radio's statistics in the parts that go by them."""
        return self.replace(links=fitted(self.links, radio))

    def check_run(self, run: RunInfo) -> None:
        for each in self.aggregators[:1]:
            check_pooling(each.part, run)

    def run_notices(self, run: RunInfo) -> Mapping[str, str]:
        """Links and aggregators judge by all devices, and each of these has only a few."""
        too_long = f"too long for the {run.way}link"
        found = {too_long: "", f"{too_long}'s slot": self._in_the_fullest(run).get(too_long, "")}
        if not (self.aggregators and isinstance(robust := self.aggregators[0].part, Robust)):
            return found
        fewest = min(int(np.sum(stars.filled, 1).min()) for stars in self._pools)
        if fewest < (least := 2 * robust.forged + robust.margin):
            found["few to compare"] = (
                f"aggregator {run.name('aggregator')} needs {least} payloads to withstand "
                f"f = {robust.forged}, and a receiver has only {fewest}, so its guarantee does not "
                "hold there. Give more neighbours, or fewer edge_servers."
            )
        return found

    def _in_the_fullest(self, run: RunInfo) -> Mapping[str, str]:
        """What the link of the largest star would say, if that were the whole run."""
        snr, seats = f"snr_{run.way}_db", self.stars[0].shape[1]
        boost = 10 * np.log10(slot_boost(self, self.slots))
        few = run._replace(
            settings={**run.settings, snr: run.settings[snr] + boost},
            sizes=run.sizes[:seats],
            scheduled=run.scheduled and -(-run.scheduled * seats // len(run.sizes)),
        )
        said = (part.run_notices(few) for part in parts_in(self.links[0]) if isinstance(part, Link))
        return {topic: each[topic] for each in said for topic in each}

    @property
    def _pools(self) -> tuple[Stars, ...]:
        """Whose payloads each aggregator sees."""
        return self.stars

    def run_memory(self, run: RunInfo) -> Mapping[str, Footprint]:
        compares = any(each.part.needs_each for each in self.aggregators)
        seats = sum(np.size(stars.filled) for stars in (self._pools if compares else self.stars))
        size = 4 * _COPIES_BY_SEAT * seats * sum(each.size for each in run.payloads)
        cause = f"each receiver holds its senders' payloads on the {run.way}link"
        return {cause: Footprint(size, ("model", "num_devices"))}

    def _boost(self, receiver: Int[Array, ""]) -> ArrayLike:
        return slot_boost(self, self.slots)

    def _in_a_slot(
        self, channel: Channel, receiver: Int[Array, ""], senders: Array, paths: Array
    ) -> Channel:
        """A star's own channel. Its time passes more slowly, since it has only its slots."""
        own = Seats(devices=senders).channel(channel._replace(edges=None))
        if channel.edges is not None and not self.separates:
            gains = Seats(devices=paths).channel(channel.edges)
            own = own._replace(gain=gains.gain, estimate=gains.estimate)
            own = own._replace(uncertainty=gains.uncertainty)
        if timing := own.timing:
            ready, deadline = timing.ready / self.slots, timing.deadline / self.slots
            own = own._replace(timing=timing._replace(ready=ready, deadline=deadline))
        power = channel.power * self._boost(receiver)
        return own._replace(power=power, key=jax.random.fold_in(channel.key, receiver))

    def _sent_up(
        self, weighting: Weighting, seated: Sequence[Message], channel: Channel
    ) -> tuple[Self, list[Carried]]:
        """Use each star's uplink."""

        def at_one(
            link: Link, message: Message, filled: Array, *seats: Array
        ) -> tuple[Link, Carried]:
            narrowed = map_nodes(GoesByStatistics, Seats(devices=seats[-1]).narrowed, link)
            own = self._in_a_slot(channel, *seats)
            new, carried = logs.of_a_few(
                message.weight > 0, carried_up, narrowed, weighting, message, own
            )
            if not link.divides_by_rows:  # a verdict weighs as its devices, and not as its seats
                verdict = optax.tree.scale(
                    filled.mean(dtype=jnp.float32), carried.delivery.estimate
                )
                carried = carried._replace(delivery=carried.delivery._replace(estimate=verdict))
            whole = iter(nodes_in(link, GoesByStatistics))
            new = map_nodes(GoesByStatistics, lambda _: next(whole), new)
            return new, _by_seat(carried, len(message.weight))

        each = zip(self.links, seated, self.stars, strict=True)
        done = [
            links.mapped(at_one, message, stars.filled, stars.receivers, stars.senders, stars.paths)
            for links, message, stars in each
        ]
        return self.replace(links=tuple(links for links, _ in done)), [x for _, x in done]

    def _heard(self, carried: Sequence[Carried], devices: int) -> Heard:
        """What came of all the stars' uplinks, by device. It has no values yet."""
        deliveries, costs, truths = zip(*carried, strict=True)

        def of_each(name: str, how: str) -> Array:
            return by_sender(self.stars, [getattr(x, name) for x in deliveries], devices, how)

        whole = Delivery(
            estimate=[each.estimate for each in deliveries],
            sent=None,
            heard=of_each("heard", "max"),
            bits=of_each("bits", "max"),
            kept=of_each("kept", "max"),
            power=of_each("power", "add") / self.slots,
            lost=of_each("lost", "max"),
            end=self._longest([each.end for each in deliveries]),
            on_air=self.slots * of_each("on_air", "max"),
        )
        energy = by_sender(self.stars, [cost.energy for cost in costs], devices)
        cost = Cost(self._longest([cost.uses for cost in costs]), energy)
        return Carried(whole, cost, list(truths)).heard_up()._replace(estimate=None)

    def _longest(self, by_star: Sequence[Array]) -> Array:
        """The channel uses of all slots, each as long as the longest transmission."""
        return self.slots * jnp.concatenate(by_star).max()

    def _pooled(
        self, weighting: Weighting, seated: Sequence[Message], heard: Sequence[Heard]
    ) -> tuple[Self, list[Pooled]]:
        """What each receiver makes of its senders' payloads."""

        def at_one(
            aggregator: Aggregator, senders: Array, message: Message, heard: Heard
        ) -> tuple[Aggregator, Pooled]:
            averaging = Seats(devices=senders).narrowed(self.averaging)
            assert averaging is not None
            told = weighting, averaging, message, heard
            return logs.of_a_few(message.weight > 0, pool, aggregator, *told)

        each = zip(self.aggregators, self._pools, seated, heard, strict=True)
        done = [copies.mapped(at_one, stars.senders, *own) for copies, stars, *own in each]
        return self.replace(aggregators=tuple(new for new, _ in done)), [x for _, x in done]


def slot_boost(link: Link, slots: int) -> int:
    """The power in one of so many slots, over the limit on the round's mean."""
    return 1 if link.takes_turns else slots


def fitted(links: PyTree, radio: Radio) -> PyTree:
    """Links with the radio's statistics in those of their parts that go by them."""
    return map_nodes(GoesByStatistics | Hop, lambda part: part.fitted(radio), links)  # type: ignore[arg-type, attr-defined]


def _by_seat(carried: Carried, seats: int) -> Carried:
    """With an entry for each seat, where a link gives one number for all."""
    delivery = carried.delivery
    on_air = jnp.where(jnp.isnan(delivery.on_air), delivery.end, delivery.on_air)
    numbers = {name: getattr(delivery, name) for name in ("bits", "kept", "power")}
    numbers = {name: jnp.asarray(x, jnp.float32) for name, x in numbers.items()}
    each = numbers | {"on_air": on_air, "lost": jnp.asarray(delivery.lost, bool)}
    by_seat = {name: jnp.broadcast_to(x, seats) for name, x in each.items()}
    return carried._replace(delivery=delivery._replace(**by_seat))
