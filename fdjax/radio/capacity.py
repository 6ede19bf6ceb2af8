"""The bits that a digital link can carry in a round."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from fdjax.radio.channel import Channel


def uplink_bits(
    channel: Channel, channel_uses: ArrayLike, share: Float[Array, " devices"]
) -> Float[Array, " devices"]:
    """Bits that each device can send in its share s_k of the uplink.

    B_k = s_k T log2(1 + P |h_k|² / s_k): a device is silent in the others' slots, so it spends
    1 / s_k times its average power in its own. The paper has s_k = 1 / K.
    """
    return share * channel_uses * rate(channel, channel.power / jnp.where(share > 0, share, 1))


def downlink_bits(channel: Channel, channel_uses: ArrayLike) -> Float[Array, ""]:
    """Bits that every device can decode from a broadcast: B = min_k T log2(1 + P |g_k|²)."""
    return rate(channel, channel.power).min() * channel_uses


def rate(channel: Channel, power: ArrayLike) -> Float[Array, " devices"]:
    """Bits a channel use. What arrives through the unknown part of a gain counts as noise."""
    snr = jnp.abs(channel.estimate) ** 2 * power / (1 + channel.uncertainty * power)
    return jnp.log1p(snr) / jnp.log(2)
