"""Approximate message passing with a soft threshold (Donoho, Maleki and Montanari, 2009)."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from scipy import special

from fdjax.coding.projection import Projection, as_projection


@functools.partial(jax.jit, static_argnames="iterations")
def amp(
    y: Float[ArrayLike, " rows"],
    matrix: Float[ArrayLike, "rows columns"] | Projection,
    iterations: int = 25,
) -> Float[Array, " columns"]:
    """Estimate a sparse x from y = A x + noise, where A has entries of variance 1/M.

        x ← soft(x + Aᵀz, τ ‖z‖ / √M)
        z ← y − A x + z ‖x‖₀ / M

    τ is the minimax threshold for δ = M/W, and the last term is Onsager's correction.
    """
    projection, y = as_projection(matrix), jnp.asarray(y)
    level = minimax_threshold(projection.rows / projection.columns)

    def denoise(estimate: Array, residual: Array) -> Array:
        noise = jnp.sqrt(jnp.mean(residual**2))
        return soft_threshold(estimate + projection.transpose(residual), level * noise)

    def iterate(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        estimate, residual = carry
        onsager = residual * jnp.count_nonzero(estimate) / projection.rows
        residual = y - projection.apply(estimate) + onsager
        return denoise(estimate, residual), residual

    first = denoise(jnp.zeros(projection.columns, y.dtype), y)
    return jax.lax.fori_loop(1, iterations, iterate, (first, y))[0]


def soft_threshold(values: Float[Array, " size"], level: ArrayLike) -> Float[Array, " size"]:
    """Shrink towards zero by `level`."""
    return values - jnp.clip(values, jnp.negative(level), level)


def minimax_threshold(undersampling: float) -> float:
    """The threshold, in noise deviations, that recovers the densest signals at δ = M/W.

    It maximises ρ(τ) = (1 − 2m/δ) / (1 + τ² − 2m), where m = (1 + τ²) Φ(−τ) − τ φ(τ).
    The maximum is the Donoho–Tanner curve.
    """
    tau = np.linspace(1e-4, 8, 80_000)
    tail = (1 + tau**2) * special.ndtr(-tau) - tau * np.exp(-(tau**2) / 2) / np.sqrt(2 * np.pi)
    density = (1 - 2 * tail / undersampling) / (1 + tau**2 - 2 * tail)
    return float(tau[density.argmax()])
