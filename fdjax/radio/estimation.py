"""Imperfect knowledge of the channel."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from fdjax.radio.channel import Channel, complex_normal


def estimated(
    channel: Channel, mean_power: Float[Array, " devices"], error: ArrayLike, key: PRNGKeyArray
) -> Channel:
    """The channel as both ends know it from a noisy pilot, whose SNR is (1 − ε) / ε.

    ĥ = (1 − ε) h + CN(0, ε (1 − ε) E|h|²) is the linear MMSE estimate. Its error has variance
    ε E|h|², and is uncorrelated with it.
    """
    uncertainty = mean_power * error
    spread = jnp.sqrt((1 - error) * uncertainty).reshape(-1, *[1] * (channel.gain.ndim - 1))
    noise = spread * complex_normal(key, channel.gain.shape)
    return channel._replace(estimate=(1 - error) * channel.gain + noise, uncertainty=uncertainty)
