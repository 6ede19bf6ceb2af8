"""Compressors whose message is the payload on average."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree
from scipy import optimize, special

from fdjax.coding.compressors import SIDE_BITS, Compressor, Message, share_of
from fdjax.coding.rounding import EXACT
from fdjax.core.parts import InputError, random_signs, static
from fdjax.kernels.largest import is_among_largest

Vector = Float[Array, " size"]
Flags = Bool[Array, " size"]

_UNSET, _EDEN_USUAL, _EDEN_MOST = 16, 2, 8  # bits: the default of b, and EDEN's


class Unbiased(Compressor):
    """Message q ≤ d has q of the d entries, which a seed picks. Each later one has a bit more.

    Error feedback diverges if a message's error is larger than its payload. So with it, the scale
    that is sent `shrinks` to the one with the least error.
    """

    is_unbiased = True

    shrinks: bool = static(default=False)

    def widths(self, bits: int) -> range:
        """The bits that an entry can have."""
        raise NotImplementedError

    def estimate(
        self, values: Vector, is_kept: Flags, width: Int[Array, ""], key: PRNGKeyArray
    ) -> Vector:
        """A vector whose mean is the values, times the share that is kept."""
        raise NotImplementedError

    def costs(self, shape: tuple[int, ...], bits: int) -> Float[np.ndarray, " q"]:
        size, widths = math.prod(shape), np.array(self.widths(bits), float)
        some = widths[0] * np.arange(1, size) + self.side_bits(bits, picks=True)
        return np.concatenate([[0], some, widths * size + self.side_bits(bits, picks=False)])

    def side_bits(self, bits: int, picks: bool) -> int:
        """What a message holds besides its entries: a norm, and a seed if it picks some."""
        return SIDE_BITS * (1 + picks)

    def compress(
        self, values: Array, q: Int[Array, ""], bits: int, key: PRNGKeyArray, memory: PyTree
    ) -> Message:
        flat, count, (picking, own) = (
            values.ravel(),
            self.entries(values.shape, q),
            jax.random.split(key),
        )
        is_kept = is_among_largest(jax.random.uniform(picking, flat.shape, jnp.float32), count)
        message = self.estimate(flat, is_kept, self.widths(bits)[0] + q - count, own)
        if self.shrinks:
            message *= _ratio((message * flat).sum(), (message**2).sum())
        else:
            message *= flat.size / jnp.maximum(count, 1)
        return message.reshape(values.shape), memory

    def entries(self, shape: tuple[int, ...], q: Int[Array, ""]) -> Int[Array, ""]:
        return jnp.minimum(q, math.prod(shape))


class RandomK(Unbiased):
    """q entries, times d / q, each rounded at random to one of 2^b levels over their range."""

    def widths(self, bits: int) -> range:
        return range(bits, bits + 1)

    def side_bits(self, bits: int, picks: bool) -> int:
        return SIDE_BITS * ((bits < EXACT) + picks)

    def estimate(
        self, values: Vector, is_kept: Flags, width: Int[Array, ""], key: PRNGKeyArray
    ) -> Vector:
        limit, half = jnp.abs(values * is_kept).max(), (2.0**width - 1) / 2
        level = _dithered(_ratio(values, limit) * half - 0.5, key) + 0.5
        return jnp.where(is_kept, jnp.where(width == EXACT, values, level / half * limit), 0)

    def wanted(self, shape: tuple[int, ...], bits: int, keep_fraction: float) -> int:
        return share_of(math.prod(shape), keep_fraction)


class Qsgd(Unbiased):
    """A sign, and |v_i| / ‖v‖ rounded at random to a multiple of 1 / s, for s = 2^(b−1) − 1.

    This is the quantiser of Alistarh et al. (NeurIPS 2017), with no entropy code.
    """

    def widths(self, bits: int) -> range:
        if bits < 2:
            raise InputError(
                "compressor=qsgd takes a bit for the sign and at least one for the level, and "
                "quantization_bits is 1. Give 2 or more, or compressor=eden."
            )
        return range(2, bits + 1)

    def estimate(
        self, values: Vector, is_kept: Flags, width: Int[Array, ""], key: PRNGKeyArray
    ) -> Vector:
        values, levels = values * is_kept, 2.0 ** (width - 1) - 1
        norm = jnp.linalg.norm(values)
        return _dithered(_ratio(values, norm) * levels, key) / levels * norm


class Eden(Unbiased):
    """Rotate at random, round to the normal law's Lloyd–Max levels, and scale to be unbiased.

    This is by Vargaftik et al. (arXiv 2108.08842). The rotation is twice random signs and a Hartley
    transform, which unlike Hadamard's needs no padding to a power of two.
    """

    def widths(self, bits: int) -> range:
        if bits > _EDEN_MOST and bits != _UNSET:
            raise InputError(
                f"compressor=eden takes 1 to {_EDEN_MOST} bits a value, and quantization_bits is "
                f"{bits}. Lower that, or leave it out."
            )
        return range(1, min(bits, _EDEN_MOST) + 1)

    def side_bits(self, bits: int, picks: bool) -> int:
        """The scale, and one seed for both the rotation and the pick."""
        return 2 * SIDE_BITS

    def estimate(
        self, values: Vector, is_kept: Flags, width: Int[Array, ""], key: PRNGKeyArray
    ) -> Vector:
        first, second = random_signs(key, (2, len(values)))
        rotated, energy = _hartley(second * _hartley(first * values)), (values**2).sum()
        levels = jnp.asarray(lloyd_max(), jnp.float32)[width - 1]
        standard = _ratio(jnp.abs(rotated), jnp.sqrt(energy / len(values)))
        nearest = levels[jnp.searchsorted((levels[1:] + levels[:-1]) / 2, standard)]
        rounded = jnp.where(rotated < 0, -nearest, nearest)
        scale = _ratio(energy, (rounded * rotated).sum())
        return first * _hartley(second * _hartley(scale * rounded * is_kept))

    def wanted(self, shape: tuple[int, ...], bits: int, keep_fraction: float) -> int:
        return super().wanted(shape, _EDEN_USUAL if bits == _UNSET else bits, keep_fraction)


@functools.cache
def lloyd_max() -> Float[np.ndarray, "widths levels"]:
    """The positive levels with the least error for N(0, 1), by bits from 1. Infinities pad them."""

    def off_centre(levels: np.ndarray) -> np.ndarray:
        edges = np.concatenate([[0], (levels[1:] + levels[:-1]) / 2, [np.inf]])
        moments = np.diff(np.exp(-(edges**2) / 2)) / math.sqrt(2 * math.pi)
        return levels - moments / np.diff(special.ndtr(-edges))

    table = np.full((_EDEN_MOST, 2 ** (_EDEN_MOST - 1)), np.inf)
    for row, count in zip(table, 2 ** np.arange(_EDEN_MOST), strict=True):
        companded = math.sqrt(3) * special.ndtri(0.5 + (np.arange(count) + 0.5) / (2 * count))
        row[:count] = optimize.fsolve(off_centre, companded)
    return table


def _hartley(values: Vector) -> Vector:
    """Orthonormal, and its own inverse."""
    spectrum = jnp.fft.fft(values, norm="ortho")
    return spectrum.real - spectrum.imag


def _dithered(values: Vector, key: PRNGKeyArray) -> Vector:
    """One of the two nearest integers, so that the mean is the value."""
    below = jnp.floor(values)
    return below + (jax.random.uniform(key, values.shape, jnp.float32) < values - below)


def _ratio(above: Array, below: Array) -> Array:
    """For a quotient that is 0 / 0 where the payload is zeros."""
    return above / jnp.where(below > 0, below, 1)
