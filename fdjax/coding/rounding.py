"""Compressors that round to the nearest level, and so are biased."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray, PyTree

from fdjax.coding.compressors import SIDE_BITS, Compressor, Message, log2_binomials, share_of
from fdjax.kernels.largest import is_among_largest

EXACT = 32  # bits, at which a value goes as it is and needs no range


class Dense(Compressor):
    """Every entry. Message q has q bits for each, up to b."""

    def costs(self, shape: tuple[int, ...], bits: int) -> Float[np.ndarray, " q"]:
        widths = np.arange(1.0, bits + 1)
        return np.append(0, math.prod(shape) * widths + SIDE_BITS * (widths < EXACT))

    def compress(
        self, values: Array, q: Int[Array, ""], bits: int, key: PRNGKeyArray, memory: PyTree
    ) -> Message:
        return _rounded(values, jnp.ones(values.shape, bool), q), memory

    def entries(self, shape: tuple[int, ...], q: Int[Array, ""]) -> Int[Array, ""]:
        return (q > 0) * math.prod(shape)


class TopK(Compressor):
    """The q entries of largest magnitude in the whole payload, with their positions."""

    def costs(self, shape: tuple[int, ...], bits: int) -> Float[np.ndarray, " q"]:
        positions = np.ceil(log2_binomials(size := math.prod(shape))[1:] - 1e-9)
        return np.append(0, positions + bits * np.arange(1, size + 1) + SIDE_BITS * (bits < EXACT))

    def compress(
        self, values: Array, q: Int[Array, ""], bits: int, key: PRNGKeyArray, memory: PyTree
    ) -> Message:
        is_kept = is_among_largest(jnp.abs(values).reshape(-1), q).reshape(values.shape)
        return _rounded(values, is_kept, bits), memory

    def wanted(self, shape: tuple[int, ...], bits: int, keep_fraction: float) -> int:
        return share_of(math.prod(shape), keep_fraction)


def _rounded(
    values: Float[Array, "*shape"], is_kept: Bool[Array, "*shape"], bits: ArrayLike
) -> Float[Array, "*shape"]:
    """The nearest of 2^b − 1 levels over ±max|values|. One bit is a sign, on the mean magnitude."""
    sizes = jnp.where(is_kept, jnp.abs(values), 0)
    limit, steps = sizes.max(), jnp.maximum(2.0 ** (jnp.asarray(bits) - 1) - 1, 1)
    nearest = jnp.round(sizes / jnp.where(limit > 0, limit, 1) * steps) / steps * limit
    typical = is_kept * sizes.sum() / jnp.maximum(is_kept.sum(), 1)
    sizes = jnp.where(bits == EXACT, sizes, jnp.where(bits == 1, typical, nearest))
    return jnp.where(values < 0, -sizes, sizes)
