"""The bits that a digital link can carry in a round, and how an uplink's uses are shared."""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from fdjax.radio.band import through_beams
from fdjax.radio.beamforming import Beamformer, Optimized
from fdjax.radio.channel import Channel, energy

Allocation = Callable[[Channel], Float[Array, " devices"]]  # each device's share of T


class Slots(NamedTuple):
    """Each sender's part of an uplink."""

    channel: Channel
    share: Float[Array, " devices"]  # of the uses that pass while it sends
    power: ArrayLike  # in each use of its own
    uses: ArrayLike | None  # T, if that is fixed
    subcarriers: Bool[Array, "devices subcarriers"] | None = None  # if it has only some

    @classmethod
    def side_by_side(
        cls, channel: Channel, share: Float[Array, " devices"], uses: ArrayLike | None
    ) -> Self:
        """A device is silent in the others' slots, so its own get 1 / share times its power."""
        return cls(channel, share, channel.power / jnp.where(share > 0, share, 1), uses)

    def mean(self, of: Callable[[Array], Array] | None = None) -> Float[Array, " devices"]:
        """The mean over a sender's uses of a function of the SINR, or else of the capacity."""
        return rate(self.channel, self.power, self.uses, self.subcarriers, of)

    def bits(self) -> Float[Array, " devices"]:
        """In a fixed T. Side by side, B_k = s_k T log2(1 + P |h_k|² / s_k) for shares s_k."""
        assert self.uses is not None
        return self.share * self.uses * self.mean()


def downlink_bits(
    channel: Channel, channel_uses: ArrayLike, beamformer: Beamformer = Optimized()
) -> Float[Array, ""]:
    """Bits that every device can decode from a broadcast: B = min_k T log2(1 + P |g_k|²)."""
    return rate(beamed(channel, beamformer), channel.power, channel_uses).min() * channel_uses


def rate(
    channel: Channel,
    power: ArrayLike,
    uses: ArrayLike | None = None,
    subcarriers: Bool[Array, "devices subcarriers"] | None = None,
    of: Callable[[Array], Array] | None = None,
) -> Float[Array, " devices"]:
    """Bits a channel use. What arrives through the unknown part of a gain counts as noise.

    A receiver with many antennas sees ‖h‖². The mean over subcarriers weights each by how many of
    the `uses` are dealt to it, and without them equally. It can be over a device's own
    `subcarriers` alone, and `of` another function of the SINR.
    """

    def at(gain_power: Array, uncertainty: Array, power: ArrayLike) -> Array:
        return (of or _shannon)(gain_power * power / (1 + uncertainty * power))

    if channel.is_narrowband:
        return at(jnp.abs(channel.estimate.reshape(-1)) ** 2, channel.uncertainty, power)
    each = at(energy(channel.estimate), channel.uncertainty[:, None], jnp.reshape(power, (-1, 1)))
    if subcarriers is None:
        return _mean_over_uses(each, uses)
    return jnp.where(subcarriers, each, 0).sum(1) / jnp.maximum(subcarriers.sum(1), 1)


def beamed(channel: Channel, beamformer: Beamformer) -> Channel:
    """A downlink as it is known behind each subcarrier's beam, as if from one antenna."""
    if channel.is_narrowband:
        return channel
    gain = through_beams(channel, beamformer)[0][..., None]
    return channel._replace(gain=gain, estimate=gain)


def summarised(channel: Channel, uses: ArrayLike | None) -> Channel:
    """One gain a device, for an allocation: of a wideband channel, the root of the mean ‖h‖²."""
    if channel.is_narrowband:
        return channel.narrowband()
    gain, estimate = (
        jnp.sqrt(_mean_over_uses(energy(each), uses)).astype(each.dtype)
        for each in (channel.gain, channel.estimate)
    )
    return channel._replace(gain=gain, estimate=estimate)


def _shannon(sinr: Array) -> Array:
    return jnp.log1p(sinr) / jnp.log(2)


def _mean_over_uses(
    values: Float[Array, "devices subcarriers"], uses: ArrayLike | None
) -> Float[Array, " devices"]:
    if uses is None:
        return values.mean(1)
    each, left_over = jnp.divmod(uses, values.shape[1])
    dealt = each + (jnp.arange(values.shape[1]) < left_over)
    return (values * (dealt / uses)[None]).sum(1)


def equal(channel: Channel) -> Float[Array, " devices"]:
    """The paper's rule: the same for each."""
    return _in_proportion(channel.active.astype(jnp.float32))


def by_quality(channel: Channel) -> Float[Array, " devices"]:
    """In proportion to |h_k|², which maximises the total number of bits if the gains are known.

    Every slot then has the same SNR, and the total is the sum capacity, T log2(1 + P Σ|h_k|²).
    """
    return _in_proportion(channel.active * jnp.abs(channel.estimate) ** 2)


def _in_proportion(weights: Float[Array, " devices"]) -> Float[Array, " devices"]:
    return weights / jnp.where(weights.sum() > 0, weights.sum(), 1)
