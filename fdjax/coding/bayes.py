"""AMP with a Bernoulli–Gaussian prior that it learns (after Vila and Schniter, 2011)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from fdjax.coding.message_passing import pass_messages
from fdjax.coding.projection import Projection

_LEAST_VARIANCE = 1e-12  # beside measurements of unit size, this is float32's rounding
_STEEPEST = 0.99  # orthogonal AMP divides by 1 − slope


class Prior(NamedTuple):
    """An entry is N(0, variance) with probability `density`, and else zero."""

    density: Float[Array, ""]
    variance: Float[Array, ""]


def bayes_amp(
    y: Float[Array, " rows"], matrix: Projection, iterations: int
) -> Float[Array, " columns"]:
    """AMP whose denoiser is the posterior mean, with one EM step on the prior an iteration.

    The first prior has a non-zero for every four measurements, and the energy of y.

    With orthogonal rows, y cannot tell noise from a dense Gaussian signal, and a share M/W of the
    noise is taken for signal. At low SNR, shrink y first, as `scaling=mmse` does.
    """
    peak = jnp.abs(y).max()
    scaled = y / jnp.where(peak > 0, peak, 1)
    entries = matrix.rows / 4
    density = jnp.asarray(entries / matrix.columns, y.dtype)
    first = Prior(density, jnp.maximum((scaled**2).sum() / entries, _LEAST_VARIANCE))
    return peak * pass_messages(scaled, matrix, iterations, denoise, first)


def denoise(
    noisy: Float[Array, " size"], noise: Float[Array, ""], prior: Prior
) -> tuple[Float[Array, " size"], Float[Array, ""], Prior]:
    """E[x | r] for r = x + N(0, noise), its mean derivative, and the prior after an EM step."""
    noise = jnp.maximum(noise, _LEAST_VARIANCE)
    shrink = prior.variance / (prior.variance + noise)
    evidence = shrink * noisy**2 / noise
    odds = jax.scipy.special.logit(prior.density) - jnp.log1p(prior.variance / noise) / 2
    present = jax.nn.sigmoid(odds + evidence / 2)
    slope = shrink * jnp.mean(present * (1 + (1 - present) * evidence))

    density = jnp.clip(present.mean(), 0.5 / len(noisy), 1 - 1e-6)
    energy = jnp.mean(present * ((shrink * noisy) ** 2 + shrink * noise))
    learnt = Prior(density, jnp.maximum(energy / density, _LEAST_VARIANCE))
    return present * shrink * noisy, jnp.minimum(slope, _STEEPEST), learnt
