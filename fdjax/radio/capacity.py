"""The bits that a digital link can carry in a round."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Complex, Float


def uplink_bits(
    gain: Complex[Array, " devices"], channel_uses: ArrayLike, power: ArrayLike
) -> Float[Array, " devices"]:
    """Bits that each device can send in its equal share of the uplink.

    B_k = (T / K) log2(1 + K P |h_k|²): a device is silent in the others' slots,
    so it spends K times its average power in its own.
    """
    devices = len(gain)
    return _capacity(jnp.abs(gain) ** 2 * power * devices) * channel_uses / devices


def downlink_bits(
    gain: Complex[Array, " devices"], channel_uses: ArrayLike, power: ArrayLike
) -> Float[Array, ""]:
    """Bits that every device can decode from a broadcast: B = min_k T log2(1 + P |g_k|²)."""
    return _capacity(jnp.abs(gain) ** 2 * power).min() * channel_uses


def _capacity(snr: Float[Array, " devices"]) -> Float[Array, " devices"]:
    return jnp.log1p(snr) / jnp.log(2)
