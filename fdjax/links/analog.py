"""Analog transmission: uncoded symbols, summed by the channel itself on the uplink."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from fdjax.coding.analog_codes import CompressedSensing, Decoder, Repetition
from fdjax.coding.projection import Projection
from fdjax.links.accumulator import Accumulator
from fdjax.links.base import Delivery, Link
from fdjax.node import static
from fdjax.payload import Payload
from fdjax.radio.channel import (
    Channel,
    broadcast,
    counter_phase,
    energy,
    from_symbols,
    multiple_access,
    to_symbols,
)
from fdjax.radio.power import amplitude_limit, receiver_scale

PowerControl = Callable[[Float[Array, " devices"], Float[Array, " devices"]], Array]


class Analog(Link):
    """Sections III-C and III-D of the paper."""

    code: Repetition | CompressedSensing
    power_control: PowerControl = static()
    channel_uses: int
    accumulator: Accumulator

    def signal_length(self, payload: Payload) -> int:
        return 2 * self.channel_uses

    def uplink(
        self, payloads: Float[Array, "devices *shape"], channel: Channel
    ) -> tuple[Self, Delivery]:
        link, sent, codewords = self.encode(payloads)
        symbols, magnitude = to_symbols(codewords), jnp.abs(channel.gain)
        limit = amplitude_limit(energy(symbols), channel.power * self.channel_uses)
        amplitude = self.power_control(limit, magnitude)
        signals = (amplitude * counter_phase(channel.gain))[:, None] * symbols

        scaled = receiver_scale(amplitude * magnitude) * multiple_access(signals, channel)
        total = self.code.decode(from_symbols(scaled, codewords.shape[1]))
        mean = total.reshape(payloads.shape[1:]) / len(payloads)
        power = energy(signals) / self.channel_uses
        return link, Delivery(mean, sent, amplitude > 0, kept=self.code.kept, power=power)

    def downlink(self, payload: Float[Array, "*shape"], channel: Channel) -> tuple[Self, Delivery]:
        link, (sent,), (codeword,) = self.encode(payload[None])
        symbols = to_symbols(codeword)
        amplitude = amplitude_limit(energy(symbols), channel.power * self.channel_uses)
        signal = amplitude * symbols

        arriving = amplitude * jnp.abs(channel.gain)
        scale = jax.vmap(receiver_scale)(arriving[:, None]) * counter_phase(channel.gain)
        scaled = scale[:, None] * broadcast(signal, channel)
        copies = jax.vmap(self.code.decode)(from_symbols(scaled, len(codeword)))
        copies = copies.reshape(-1, *payload.shape)
        power = energy(signal) / self.channel_uses
        return link, Delivery(copies, sent, arriving > 0, kept=self.code.kept, power=power)

    def encode(
        self, payloads: Float[Array, "senders *shape"]
    ) -> tuple[Self, Float[Array, "senders *shape"], Float[Array, "senders length"]]:
        """The link with its new accumulator, what each sender sends, and its codeword."""
        owed = self.accumulator.owed(payloads)
        selected = jax.vmap(self.code.select)(owed.reshape(len(owed), -1))
        sent = selected.reshape(owed.shape)
        link = self.replace(accumulator=self.accumulator.keep(owed - sent))
        return link, sent, jax.vmap(self.code.encode)(selected)


def analog(
    payload: Payload,
    senders: int,
    direction: str,
    channel_uses: int,
    analog_sparsity: float,
    projection: type[Projection],
    projection_seed: int,
    decoder: Decoder,
    decoder_iterations: int,
    power_control: PowerControl,
) -> Analog:
    """An analog link. It repeats a payload that fits in 2T real values, and compresses others."""
    code: Repetition | CompressedSensing
    if payload.size <= 2 * channel_uses:
        code = Repetition(copies=2 * channel_uses // payload.size)
    else:
        seed = (projection_seed, ["up", "down"].index(direction))
        code = CompressedSensing(
            # As a decimal fraction, because in binary 0.29 × 100 falls just short of 29.
            kept=min(math.floor(Fraction(str(analog_sparsity)) * channel_uses), payload.size),
            projection=projection(rows=2 * channel_uses, columns=payload.size, seed=seed),
            decoder=decoder,
            iterations=decoder_iterations,
        )
    return Analog(
        code=code,
        power_control=power_control,
        channel_uses=channel_uses,
        accumulator=Accumulator.empty(payload, senders),
    )
