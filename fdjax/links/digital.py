"""Digital transmission: compress to the channel's capacity, then deliver without error."""

from typing import Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from fdjax.coding.compressors import Compressor, best_fit, compressor_for, largest_fit
from fdjax.coding.quantize import quantize
from fdjax.core.gradients import no_gradient
from fdjax.core.parts import Condition, Payload, RunInfo, setting, static, uncharged
from fdjax.links.base import Accumulator, Delivery, Link
from fdjax.radio.beamforming import Beamformer, Optimized, beamformer_setting
from fdjax.radio.capacity import (
    Allocation,
    by_quality,
    downlink_bits,
    equal,
    summarised,
    uplink_bits,
)
from fdjax.radio.channel import Channel
from fdjax.radio.meter import charge

_UPLINK = Condition("a digital uplink", lambda given: given["direction"] == "up")
_STEPWISE = (
    "a digital link, whose bit budget and quantiser move in steps. Give an analog or an ideal link "
    "in its place, as in link=A-I, or write a Link with a smooth model of the quantiser."
)


class Digital(Link):
    """Sections III-A and III-B of the paper.

    Coding at capacity fills a sender's slot, and takes the energy P T unless it sends nothing.
    """

    wideband = True
    separates = True
    gives_one_copy = True

    compressor: Compressor
    bits: int = static()
    allocation: Allocation = static()
    least_distortion: bool = static()  # or else the largest q that fits
    channel_uses: int
    accumulator: Accumulator
    beamformer: Beamformer = Optimized()  # of a downlink

    @property
    def may_be_compacted(self) -> bool:  # type: ignore[override]
        """An allocation is a function, which declares this by an attribute."""
        function = getattr(self.allocation, "function", self.allocation)
        return getattr(function, "may_be_compacted", function in (equal, by_quality))

    def uplink(
        self, payloads: Float[Array, "devices *shape"], channel: Channel
    ) -> tuple[Self, Delivery]:
        shares = self.allocation(summarised(channel, self.channel_uses))
        budgets = uplink_bits(channel, self.channel_uses, shares)
        owed = self.accumulator.owed(payloads)
        sent, kept, bits = jax.vmap(self.compress)(owed, budgets)
        link = self.replace(accumulator=self.accumulator.keep(owed - sent))
        uses = jnp.round(shares.sum() * self.channel_uses)
        mean = charge(sent.mean(0), uses, (kept > 0) * channel.power * self.channel_uses)
        return link, Delivery(mean, sent, kept > 0, bits, kept)

    def downlink(self, payload: Float[Array, "*shape"], channel: Channel) -> tuple[Self, Delivery]:
        devices = len(channel.gain)
        budget = downlink_bits(channel, self.channel_uses, self.beamformer)
        owed = self.accumulator.owed(payload[None])
        sent, kept, bits = self.compress(owed[0], budget)
        link = self.replace(accumulator=self.accumulator.keep(owed - sent[None]))
        received = charge(sent, self.channel_uses, (kept > 0) * channel.power * self.channel_uses)
        copies = jnp.broadcast_to(received, (devices, *sent.shape))
        return link, Delivery(copies, sent, jnp.full(devices, kept > 0), bits, kept)

    def compress(
        self, values: Float[Array, "*shape"], budget: Float[Array, ""]
    ) -> tuple[Float[Array, "*shape"], Int[Array, ""], Float[Array, ""]]:
        """The message that fits a budget, its q, and its cost in bits."""
        costs = self.compressor.costs(values.shape, self.bits)
        if self.least_distortion:
            kept = best_fit(costs, budget, self.compressor.benefits(values, self.bits))
        else:
            kept = largest_fit(costs, budget)
        message = quantize(self.compressor.sparsify(values, kept), self.bits)
        return no_gradient((message, kept, jnp.asarray(costs)[kept]), (values, budget), _STEPWISE)

    def uncharged_items(self, run: RunInfo) -> set[str]:
        return {uncharged.LENGTHS} if self.least_distortion else set()


def digital(
    payload: Payload,
    senders: int,
    channel_uses: int,
    quantization_bits: int = setting(16, "Bits a value, b", low=1, high=32),
    allocation: Allocation = setting("equal", "How the uplink is shared", when=_UPLINK),
    digital_q: str = setting(
        "largest", "Which q, of those that fit", choices=["largest", "least_distortion"]
    ),
    multiple_access: str = setting(
        "fdma", "How senders share it", choices=["fdma", "tdma"], when=_UPLINK
    ),
    channel_code: str = setting(
        "capacity", "Its code", choices=["capacity", "outage", "finite"], when=_UPLINK
    ),
    beamformer: Beamformer = beamformer_setting(lambda given: given["direction"] == "down"),
) -> Digital:
    """A digital link with nothing accumulated yet."""
    return Digital(
        compressor=compressor_for(payload),
        bits=quantization_bits,
        allocation=allocation,
        least_distortion=digital_q == "least_distortion",
        channel_uses=channel_uses,
        accumulator=Accumulator.empty(payload, senders),
        beamformer=beamformer,
    )
