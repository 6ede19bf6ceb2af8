"""Carries a payload that is a pytree, over links that each take one array."""

import functools
from collections.abc import Callable, Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTreeDef

from fdjax.core.parts import InputError, Payload, Values, described, static
from fdjax.links.base import Delivery, Link, carry, timed
from fdjax.radio.channel import Channel
from fdjax.radio.meter import metered


class Packed(Link):
    """All updates travel as one vector, and each other array on its own. These share T equally.

    A device counts as heard if any of its parts was, and none was lost. Over links that pace
    themselves, it sends one part after another, and the clock sees them as one packet.
    """

    wideband = True
    may_be_compacted = True  # its links answer for themselves

    structure: PyTreeDef = static()
    leaves: tuple[Payload, ...] = static()
    parts: tuple[tuple[int, ...], ...] = static()  # the leaves that each link carries
    links: tuple[Link, ...]

    @property
    def separates(self) -> bool:  # type: ignore[override]
        return all(link.separates for link in self.links)

    @property
    def gives_one_copy(self) -> bool:  # type: ignore[override]
        return all(link.gives_one_copy for link in self.links)

    @property
    def divides_by_rows(self) -> bool:  # type: ignore[override]
        return all(link.divides_by_rows for link in self.links)

    @property
    def paces_itself(self) -> bool:  # type: ignore[override]
        return all(link.paces_itself for link in self.links)

    @property
    def takes_turns(self) -> bool:  # type: ignore[override]
        return self.links[0].takes_turns

    def without_residuals(self) -> Self:
        return self.replace(links=tuple(link.without_residuals() for link in self.links))

    def signal_length(self, payload: Payload) -> int:
        return sum(
            link.signal_length(_whole(self.leaves, part))
            for link, part in zip(self.links, self.parts, strict=True)
        )

    def uplink(self, payloads: Values, channel: Channel) -> tuple[Self, Delivery]:
        if not self.paces_itself:
            return self._carry("uplink", payloads, channel, channel.active.shape)
        at_leisure = "uplink", payloads, channel._replace(timing=None), channel.active.shape
        (link, whole), cost = metered(lambda: self._carry(*at_leisure), len(channel.active))
        needs = jnp.asarray(whole.on_air) * channel.active
        power = cost.energy / jnp.where(needs > 0, needs, 1)
        return link, timed(whole._replace(on_air=needs), power, channel, self.takes_turns)

    def downlink(self, payload: Values, channel: Channel) -> tuple[Self, Delivery]:
        return self._carry("downlink", payload, channel, ())

    def _carry(
        self, way: str, tree: Values, channel: Channel, senders: tuple[int, ...]
    ) -> tuple[Self, Delivery]:
        arrays, structure = jax.tree.flatten(tree)
        found = [array.shape[len(senders) :] for array in arrays]
        expected = [leaf.shape for leaf in self.leaves]
        if structure != self.structure or found != expected:
            raise InputError(
                f"The protocol sends {jax.tree.unflatten(structure, found)}, and its `{way}` "
                f"describes {self.structure.unflatten(expected)}. Match them."
            )
        links, deliveries = [], []
        for number, (link, part) in enumerate(zip(self.links, self.parts, strict=True)):
            flat = jnp.concatenate([arrays[i].reshape(*senders, -1) for i in part], -1, jnp.float32)
            values = flat.reshape(*senders, *_whole(self.leaves, part).shape)
            key = jax.random.fold_in(channel.key, number) if len(self.links) > 1 else channel.key
            link, delivery = carry(link, way, values, channel._replace(key=key))
            links.append(link)
            deliveries.append(delivery)
        estimates, sent, heard, *measures = zip(*deliveries, strict=True)
        bits, kept, powers = (sum(map(jnp.asarray, each)) for each in measures)
        losses = [each.lost for each in deliveries if each.lost is not False]
        times = (jnp.where(jnp.isnan(d.on_air), d.end, d.on_air) for d in deliveries)
        return self.replace(links=tuple(links)), Delivery(
            self._unpack(estimates),
            self._unpack(sent),
            jnp.stack(heard).any(0),
            bits,
            kept,
            powers / len(links),
            lost=functools.reduce(jnp.logical_or, losses) if losses else False,
            on_air=sum(times) if self.paces_itself else jnp.nan,
        )

    def _unpack(self, arrays: Sequence[Array]) -> Values:
        found = {}
        for array, part in zip(arrays, self.parts, strict=True):
            outer = array.shape[: array.ndim - len(_whole(self.leaves, part).shape)]
            ends = np.cumsum([self.leaves[i].size for i in part])
            for i, piece in zip(
                part, jnp.split(array.reshape(*outer, -1), ends[:-1], -1), strict=True
            ):
                found[i] = piece.reshape((*outer, *self.leaves[i].shape))
        return self.structure.unflatten([found[i] for i in range(len(found))])


def link_for(description: object, channel_uses: int, make: Callable[[Payload, int], Link]) -> Link:
    """The link for what a protocol sends. `make` gives one for an array and its channel uses."""
    leaves, structure = described(description)
    if isinstance(description, Payload):
        return make(leaves[0], channel_uses)
    updates = tuple(i for i, leaf in enumerate(leaves) if leaf.accumulates)
    parts = [updates] * bool(updates) + [(i,) for i in range(len(leaves)) if i not in updates]
    if channel_uses < len(parts):
        raise InputError(
            f"channel_uses is {channel_uses}, and the payload has {len(parts)} parts. "
            "Give at least one channel use for each."
        )
    links = tuple(make(_whole(leaves, part), channel_uses // len(parts)) for part in parts)
    return Packed(structure=structure, leaves=leaves, parts=tuple(parts), links=links)


def _whole(leaves: Sequence[Payload], part: Sequence[int]) -> Payload:
    if leaves[part[0]].accumulates:
        return Payload("update", (sum(leaves[i].size for i in part),))
    return leaves[part[0]]
