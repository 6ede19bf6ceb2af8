"""Approximate message passing with a soft threshold (Donoho, Maleki and Montanari, 2009)."""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from scipy import special

from fdjax.coding.by_columns import GaussianByColumns
from fdjax.coding.projection import Projection, as_projection
from fdjax.core import InputError
from fdjax.core.gradients import no_gradient

# An estimate whose misfit ‖y − Ax‖ is this many times that of zero has blown up.
_BLOWN_UP = 2.0

# Whether a link is decoding, by `amp` or by a decoder that calls it.
in_a_link = jax.make_user_context(False)
_JUMPS = (
    "decoder amp. It counts the entries above its threshold, so its estimate moves in jumps that "
    "a gradient misses. Give decoder=bayes or lasso, or channel_uses of at least half the payload."
)

State = TypeVar("State")

# From the noisy estimate r, its noise variance and the denoiser's own state, to the denoised
# estimate, its mean derivative with respect to r, and the new state.
Denoiser = Callable[[Array, Array, State], tuple[Array, Array, State]]

# From the base x, the residual z, the noise variance and the state, to the estimate, the new base,
# A times that base, the denoiser's mean derivative, and the new state.
_Updated = tuple[Array, Array, Array, Array, State]
_Update = Callable[[Array, Array, Array, State], _Updated[State]]
_Carry = tuple[Array, Array, State, Array, Array, Array]


@functools.partial(jax.jit, static_argnames="iterations")
def amp(
    y: Float[ArrayLike, "..."], matrix: Float[ArrayLike, "..."] | Projection, iterations: int = 25
) -> Float[Array, " columns"]:
    """Estimate a sparse x from y = A x + noise, where A is M × W with entries of variance 1/M.

        x ← soft(x + Aᵀz, τ ‖z‖ / √M)
        z ← y − A x + z ‖x‖₀ / M

    τ is the minimax threshold for δ = M/W, and the last term is Onsager's correction. It is the
    decoder of Sections III-C and III-D of the paper.

    >>> matrix = np.random.default_rng(0).normal(size=(50, 100)) / 50**0.5
    >>> x = amp(3 * matrix[:, 7], matrix)
    >>> int(x.argmax()), round(float(x[7]), 1)
    (7, 3.0)
    """
    projection = as_projection(matrix, y)
    level = minimax_threshold(projection.rows / projection.columns)

    def denoise(noisy: Array, variance: Array, _: None) -> tuple[Array, Array, None]:
        estimate = soft_threshold(noisy, level * jnp.sqrt(variance))
        return estimate, jnp.mean(estimate != 0, dtype=estimate.dtype), None

    def in_one_pass(base: Array, residual: Array, variance: Array, _: None) -> _Updated[None]:
        assert isinstance(projection, GaussianByColumns)
        estimate, fit = projection.shrink(residual, base, level * jnp.sqrt(variance))
        return estimate, estimate, fit, jnp.mean(estimate != 0, dtype=estimate.dtype), None

    measured = jnp.asarray(y, jnp.float32)
    if isinstance(projection, GaussianByColumns):
        found = _iterate(measured, projection, iterations, in_one_pass, None)
    else:
        found = pass_messages(measured, projection, iterations, denoise, None)
    return no_gradient(found, (measured, projection), _JUMPS) if in_a_link.value else found


def pass_messages(
    y: Float[Array, " rows"],
    projection: Projection,
    iterations: int,
    denoise: Denoiser,
    state: State,
) -> Float[Array, " columns"]:
    """AMP with any denoiser.

    Onsager's correction keeps the error in r Gaussian, and its form depends on the matrix. For
    orthogonal rows it is that of Ma and Ping's orthogonal AMP: the denoiser's linear part is
    removed from the estimate, in place of a term added to the residual.

    The theory is for large M, and with a few dozen measurements the iteration can blow up. The
    iterate that fitted y best is then returned in place of the last.
    """

    def update(base: Array, residual: Array, variance: Array, state: State) -> _Updated[State]:
        noisy = base + projection.transpose(residual)
        estimate, slope, state = denoise(noisy, variance, state)
        base = (estimate - slope * noisy) / (1 - slope) if projection.orthogonal else estimate
        return estimate, base, projection.apply(base), slope, state

    return _iterate(y, projection, iterations, update, state)


def _iterate(
    y: Float[Array, " rows"], projection: Projection, iterations: int, update: _Update, state: State
) -> Float[Array, " columns"]:
    if iterations < 1:
        raise InputError(f"iterations cannot be {iterations}. Give at least 1.")
    undersampling = projection.rows / projection.columns
    noise_share = 1 - undersampling if projection.orthogonal else 1

    def iterate(carry: _Carry[State], _: None) -> tuple[_Carry[State], Array]:
        base, residual, state, _last, best, least = carry
        variance = noise_share * jnp.mean(residual**2)
        estimate, base, fit, slope, state = update(base, residual, variance, state)
        unexplained = y - fit
        if projection.orthogonal:
            residual = unexplained
        else:
            residual = unexplained + residual * slope / undersampling
        misfit = jnp.linalg.norm(unexplained)
        best = jnp.where(misfit < least, estimate, best)
        return (base, residual, state, estimate, best, jnp.fmin(misfit, least)), misfit

    zero, norm = jnp.zeros(projection.columns, y.dtype), jnp.linalg.norm(y)
    start: _Carry[State] = (zero, y, state, zero, zero, norm)
    (*_, last, best, _), misfits = jax.lax.scan(iterate, start, length=iterations)
    return jnp.where(misfits[-1] <= _BLOWN_UP * norm, last, best) + 0 * norm  # NaN in, NaN out


def soft_threshold(values: Float[Array, " size"], level: ArrayLike) -> Float[Array, " size"]:
    """Shrink towards zero by `level`."""
    return values - jnp.clip(values, jnp.negative(level), level)


def minimax_threshold(undersampling: float) -> float:
    """The threshold τ, in noise deviations, that recovers the densest signals at δ = M/W.

    It solves δ = 2φ(τ) / (τ + 2φ(τ) − 2τΦ(−τ)), the Donoho–Tanner curve in parametric form.
    """
    tau = np.linspace(8, 0, 80_001)
    density = np.exp(-(tau**2) / 2) / np.sqrt(2 * np.pi)
    curve = 2 * density / (tau + 2 * density - 2 * tau * special.ndtr(-tau))
    return float(np.interp(undersampling, curve, tau))
