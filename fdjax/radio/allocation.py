"""How a digital uplink's channel uses are shared. A device that sits out gets none."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Float

from fdjax.radio.channel import Channel

Allocation = Callable[[Channel], Float[Array, " devices"]]  # each device's share of T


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
