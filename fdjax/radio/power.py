"""Transmit scaling γ and receiver scaling ν for analog links."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from fdjax.radio.channel import NOISE_VARIANCE


def amplitude_limit(energy: Float[Array, "*batch"], budget: ArrayLike) -> Float[Array, "*batch"]:
    """γ = √(P T) / ‖x‖, which spends the whole energy budget P T. It is 0 where x is."""
    return jnp.where(energy > 0, jnp.sqrt(budget) / jnp.sqrt(jnp.where(energy > 0, energy, 1)), 0)


def full_power(
    limit: Float[Array, " devices"], magnitude: Float[Array, " devices"]
) -> Float[Array, " devices"]:
    """The paper's policy: every device sends at its limit, whatever its channel."""
    return limit


def receiver_scale(arriving: Float[Array, " senders"]) -> Float[Array, ""]:
    """ν = Σ a_k / (½ + Σ a_k²), where a_k = γ_k |h_k| is the amplitude at which sender k arrives.

    This is the least-squares estimate of the sum of independent payloads of unit variance. With
    one sender it is the downlink's scaling.
    """
    return arriving.sum() / (NOISE_VARIANCE + (arriving**2).sum())
