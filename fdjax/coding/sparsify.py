"""The paper's two sparsifiers. q may be traced, because it follows the channel."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Real

from fdjax.core import InputError
from fdjax.kernels.largest import is_among_largest

_TIE = 1e-5  # means that differ by less than this share are equal but for rounding


@jax.jit
def top_magnitude(u: Real[ArrayLike, "..."], q: ArrayLike) -> Float[Array, " size"]:
    """The paper's thresh_q: keep the q entries of largest magnitude, and zero the rest.

    It is defined at the start of Section III. A tie goes to the lower index.

    >>> top_magnitude(jnp.array([1.0, -4.0, 3.0, 2.0]), 2).tolist()
    [0.0, -4.0, 3.0, 0.0]
    """
    u = _vector(u)
    return jnp.where(is_among_largest(jnp.abs(u), q), u, 0)


@jax.jit
def sparse_binary(u: Real[ArrayLike, "..."], q: ArrayLike) -> Float[Array, " size"]:
    """The paper's sparse_q: at most q entries survive, all with one value.

    Take the positive entries among the q largest, and the negative ones among the q smallest.
    The side whose mean is larger in magnitude is set to that mean, and all else to zero. A tie
    in magnitude goes to the positive side, and a tie in rank to the lower index. It is defined at
    the start of Section III.

    >>> sparse_binary(jnp.array([1.0, -2.0, 5.0, 3.0]), 2).tolist()
    [0.0, 0.0, 4.0, 4.0]
    """
    positive, positive_mean = _positive_side(_vector(u), q)
    negative, negative_mean = _positive_side(-_vector(u), q)
    return jnp.where(
        is_positive_sent(positive_mean, negative_mean),
        jnp.where(positive, positive_mean, 0),
        jnp.where(negative, -negative_mean, 0),
    )


def is_positive_sent(
    positive: Float[Array, "*q"], negative: Float[Array, "*q"]
) -> Bool[Array, "*q"]:
    """Of the two means' magnitudes. Ties are common: a linear classifier's update sums to zero."""
    return positive >= (1 - _TIE) * negative


def _vector(u: ArrayLike) -> Float[Array, " size"]:
    u = jnp.asarray(u, jnp.float32)
    if u.ndim != 1:
        raise InputError(f"u has shape {u.shape}. Give a vector, and use jax.vmap for several.")
    return u


def _positive_side(
    u: Float[Array, " size"], q: ArrayLike
) -> tuple[Bool[Array, " size"], Float[Array, ""]]:
    members = is_among_largest(jnp.where(u > 0, u, 0), q) & (u > 0)
    return members, jnp.where(members, u, 0).sum() / jnp.maximum(members.sum(), 1)
