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
from fdjax.core.parts import Condition, Payload, kinds, setting
from fdjax.links.base import Accumulator, Delivery, Link, feedback_setting
from fdjax.radio.band import steered
from fdjax.radio.beamforming import Beamformer, Optimized, beamformer_setting
from fdjax.radio.channel import Channel, counter_phase, energy, from_symbols, to_symbols
from fdjax.radio.power import PowerControl, amplitude_limit
from fdjax.radio.scaling import Scaling

_UPLINK = Condition("an analog uplink", lambda given: given["direction"] == "up")
_COMPRESSES = Condition(
    "an analog link whose payload is longer than 2T",
    lambda given: given["payload"].size > 2 * given["channel_uses"],
)


class Analog(Link):
    """Sections III-C and III-D of the paper."""

    wideband = True
    may_be_compacted = True

    code: Repetition | CompressedSensing
    power_control: PowerControl
    scaling: Scaling
    channel_uses: int
    accumulator: Accumulator
    beamformer: Beamformer = Optimized()

    def signal_length(self, payload: Payload) -> int:
        return 2 * self.channel_uses

    @property
    def sends_all(self) -> bool:
        """Whether every sender whose gain is not zero gets its whole payload on the air."""
        return isinstance(self.code, Repetition) and self.power_control.silences_no_one

    def without_residuals(self) -> Self:
        return self.replace(accumulator=Accumulator(error=None)) if self.sends_all else self

    def uplink(
        self, payloads: Float[Array, "devices *shape"], channel: Channel
    ) -> tuple[Self, Delivery]:
        owed = self.accumulator.owed(payloads)
        selected, codewords = jax.vmap(self.encode)(owed)
        energies = (codewords**2).sum(1)
        assumed = self.scaling.assumed(energies / codewords.shape[1], self.code.copies)
        limit = amplitude_limit(energies, channel.power * self.channel_uses) * channel.active
        scaled, spent, heard = self.beamformer.superpose(
            codewords, limit, channel, self.power_control, self.scaling, assumed
        )
        total = self.code.decode(from_symbols(scaled, codewords.shape[1]))
        mean = total.reshape(payloads.shape[1:]) / len(payloads)

        sent = jax.vmap(jnp.where, in_axes=(0, 0, None))(heard, selected, 0)
        link = self.replace(accumulator=self.accumulator.keep(owed - sent))
        power = spent / self.channel_uses
        return link, Delivery(mean, sent, heard, kept=self.code.kept, power=power)

    def downlink(self, payload: Float[Array, "*shape"], channel: Channel) -> tuple[Self, Delivery]:
        owed = self.accumulator.owed(payload[None])
        sent, codewords = jax.vmap(self.encode)(owed)
        symbols = to_symbols(codewords)
        assumed = self.scaling.assumed(energy(symbols) / codewords.shape[1], self.code.copies)
        amplitude = amplitude_limit(energy(symbols), channel.power * self.channel_uses)
        signal = amplitude[0] * symbols[0]

        def scales(magnitude: Float[Array, " devices"]) -> Float[Array, " devices"]:
            on_each = jax.vmap(self.scaling.scale, in_axes=(None, 0, 0, None))
            return on_each(amplitude, magnitude[:, None], channel.uncertainty[:, None], assumed)

        band = steered(channel, self.beamformer, len(signal))
        magnitude = jnp.abs(band.gain)
        equalizer = band.each(scales)(magnitude) * counter_phase(band.gain)
        scaled = band.by_use(equalizer) * band.broadcast(signal)
        copies = jax.vmap(self.code.decode)(from_symbols(scaled, codewords.shape[1]))
        copies = copies.reshape(-1, *payload.shape)

        link = self.replace(accumulator=self.accumulator.keep(owed - sent))
        heard, power = (
            band.anywhere(amplitude[0] * magnitude > 0),
            energy(signal) / self.channel_uses,
        )
        return link, Delivery(copies, sent[0], heard, kept=self.code.kept, power=power)

    def encode(
        self, owed: Float[Array, "*shape"]
    ) -> tuple[Float[Array, "*shape"], Float[Array, " length"]]:
        """What a sender selects of all that it owes, and the codeword for that."""
        selected = self.code.select(owed.reshape(-1))
        return selected.reshape(owed.shape), self.code.encode(selected)


def analog(
    payload: Payload,
    senders: int,
    direction: str,
    channel_uses: int,
    analog_sparsity: float = setting(
        0.8, "Entries kept a channel use, q/T", low=0, high=1e6, when=_COMPRESSES
    ),
    analog_sparsity_down: float | None = setting(
        None,
        "The same for the downlink; auto follows the uplink",
        kind=kinds.optional(kinds.real(0, 1e6), "auto"),
        when=_COMPRESSES,
    ),
    projection: Callable[..., Projection] = setting(
        "gaussian", "The random projection", when=_COMPRESSES
    ),
    projection_seed: int = setting(0, "Seed of the projections", low=0, when=_COMPRESSES),
    projection_down: str = setting(
        "independent",
        "Whether the downlink has a matrix of its own, or the uplink's",
        choices=["independent", "same"],
        when=_COMPRESSES,
    ),
    decoder: Decoder = setting("amp", "The sparse decoder", when=_COMPRESSES),
    decoder_iterations: int = setting(
        25, "Iterations of the decoder", low=1, high=10**5, when=_COMPRESSES
    ),
    power_control: PowerControl = setting("full", "The power policy", when=_UPLINK),
    scaling: Scaling = setting("unit", "What the receiver's ν assumes"),
    beamformer: Beamformer = beamformer_setting(),
    error_feedback: str = feedback_setting(),
) -> Analog:
    """An analog link. It repeats a payload that fits in 2T real values, and compresses others."""
    code: Repetition | CompressedSensing
    if payload.size <= 2 * channel_uses:
        code = Repetition(copies=2 * channel_uses // payload.size)
    else:
        if direction == "down" and analog_sparsity_down is not None:
            analog_sparsity = analog_sparsity_down
        seed = (projection_seed, int(direction == "down" and projection_down == "independent"))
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
        scaling=scaling,
        channel_uses=channel_uses,
        accumulator=Accumulator.empty(payload, senders, error_feedback),
        beamformer=beamformer,
    )
