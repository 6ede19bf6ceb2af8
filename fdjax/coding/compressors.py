"""What a digital link makes of a payload, and what that costs. The paper's are in Section III-A.

Costs are found on the host in float64, because float32 log-gamma is wrong by whole entries.
"""

import math
from fractions import Fraction
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from fdjax.coding.quantize import quantize
from fdjax.coding.sparsify import is_positive_sent, sparse_binary, top_magnitude
from fdjax.core.parts import InputError, Node, Payload

SIDE_BITS = 32  # of a range, a norm, a scale or a seed

Message = tuple[Float[Array, "*shape"], PyTree]  # as it is decoded, and its sender's new memory


class Compressor(Node):
    """A family of messages for one sender's payload, numbered by q. Message 0 is silence.

    With a fixed T, a digital link sends the last that fits, and with `needed` the last of all.
    `bits` is the setting `quantization_bits`.

    >>> class Signs(Compressor):
    ...     def costs(self, shape, bits):
    ...         return np.array([0, math.prod(shape) + 32])
    ...     def compress(self, values, q, bits, key, memory):
    ...         return jnp.where(values < 0, -1, 1) * jnp.abs(values).mean(), memory
    """

    is_unbiased: ClassVar[bool] = False  # if so, `error_feedback=auto` is off

    def costs(self, shape: tuple[int, ...], bits: int) -> Float[np.ndarray, " q"]:
        """Each message's length in bits, with all that its receiver needs. The first is 0."""
        raise InputError(f"compressor {type(self).__name__} has no `costs`. Write that method.")

    def compress(
        self, values: Array, q: Int[Array, ""], bits: int, key: PRNGKeyArray, memory: PyTree
    ) -> Message:
        """Message q as it is decoded, and the sender's new memory. The key is the sender's own."""
        raise InputError(f"compressor {type(self).__name__} has no `compress`. Write that method.")

    def first_memory(self, shape: tuple[int, ...]) -> PyTree:
        """The arrays that a sender keeps from one of its messages to the next."""
        return None

    def entries(self, shape: tuple[int, ...], q: Int[Array, ""]) -> Int[Array, ""]:
        """What the columns `kept_up` and `kept_down` count of message q."""
        return q

    def wanted(self, shape: tuple[int, ...], bits: int, keep_fraction: float) -> int:
        """The q to send where no budget limits it."""
        return len(self.costs(shape, bits)) - 1


class Sparsifier(Compressor):
    """One of the paper's, which keep q entries and draw nothing. The range is side information."""

    def benefits(self, values: Float[Array, "*shape"], bits: int) -> Float[Array, " q"]:
        """‖u‖² − ‖u − message‖², for each message."""
        raise NotImplementedError

    def sparsify(self, values: Float[Array, "*shape"], q: Int[Array, ""]) -> Float[Array, "*shape"]:
        """One message, before it is quantised."""
        raise NotImplementedError

    def wanted(self, shape: tuple[int, ...], bits: int, keep_fraction: float) -> int:
        return min(share_of(shape[-1], keep_fraction), super().wanted(shape, bits, keep_fraction))


class SparseBinary(Sparsifier):
    """The q largest entries of one sign, all set to their mean."""

    def costs(self, shape: tuple[int, ...], bits: int) -> Float[np.ndarray, " q"]:
        """By q from 0 to W/2: b + log2 C(W, q). Silence is free."""
        costs = bits + log2_binomials(size := math.prod(shape))[: size // 2 + 1]
        costs[0] = 0
        return _round_up(costs)

    def benefits(self, values: Float[Array, "*shape"], bits: int) -> Float[Array, " q"]:
        """n entries that are set to their mean μ remove n μ².

        This peaks, since small entries pull the mean down. So the largest q is often not the best.
        """
        ranked, half = jnp.sort(values), len(values) // 2
        sides = jnp.maximum(jnp.stack([ranked[::-1][:half], -ranked[:half]]), 0)
        counts = jnp.cumsum(sides > 0, axis=1)
        means = jnp.cumsum(sides, axis=1) / jnp.maximum(counts, 1)
        positive, negative = counts * means**2
        return jnp.pad(jnp.where(is_positive_sent(*means), positive, negative), (1, 0))

    def sparsify(self, values: Float[Array, "*shape"], q: Int[Array, ""]) -> Float[Array, "*shape"]:
        return sparse_binary(values, q)


class LargestByRow(Sparsifier):
    """The q entries of largest magnitude in each row of a table. A vector is one row."""

    def costs(self, shape: tuple[int, ...], bits: int) -> Float[np.ndarray, " q"]:
        """By q from 0 to L: L (b q + log2 C(L, q)), for L rows and columns."""
        rows, columns = math.prod(shape[:-1]), shape[-1]
        return _round_up(rows * (bits * np.arange(columns + 1) + log2_binomials(columns)))

    def benefits(self, values: Float[Array, "*shape"], bits: int) -> Float[Array, " q"]:
        """A coarse quantiser can make a small entry worse."""
        table = values.reshape(-1, values.shape[-1])
        ranked = jnp.take_along_axis(table, jnp.argsort(-jnp.abs(table), axis=1), axis=1)
        removed = ranked**2 - (ranked - quantize(ranked, bits)) ** 2
        return jnp.pad(jnp.cumsum(removed.sum(0)), (1, 0))

    def sparsify(self, values: Float[Array, "*shape"], q: Int[Array, ""]) -> Float[Array, "*shape"]:
        rows = values.reshape(-1, values.shape[-1])
        return jax.vmap(top_magnitude, in_axes=(0, None))(rows, q).reshape(values.shape)


def compressor_for(payload: Payload) -> Compressor:
    """The paper's choice. A sparse binary vector is too coarse unless its error accumulates."""
    if payload.accumulates:
        return SparseBinary()
    if len(payload.shape) != 2 and (payload.kind != "values" or not payload.shape):
        raise InputError(
            f"The protocol sends {payload}, and a digital link takes logits as a table. "
            "Give them the shape (rows, columns)."
        )
    return LargestByRow()


def checked_costs(
    compressor: Compressor, shape: tuple[int, ...], bits: int
) -> Float[np.ndarray, " q"]:
    """Any compressor's costs, in a form that can be compared with a budget."""
    costs = np.asarray(compressor.costs(shape, bits), float)
    is_list = costs.ndim == 1 and len(costs) > 1 and np.isfinite(costs).all()
    if not is_list or costs[0] != 0 or (costs[1:] <= 0).any():
        raise InputError(
            f"compressor {type(compressor).__name__} has the costs {costs!s:.60}. Return a list "
            "of bits that starts with 0, for silence, and is positive from then on."
        )
    return _round_up(costs)


def share_of(size: int, fraction: float) -> int:
    """Rounded up, and as a decimal fraction, because in binary 0.07 × 100 is just above 7."""
    return math.ceil(Fraction(str(fraction)) * size)


def largest_fit(costs: Float[np.ndarray, " q"], budget: Float[Array, ""]) -> Int[Array, ""]:
    """The largest q whose cost is within the budget. Costs need not rise with q."""
    return jnp.where(costs <= budget, jnp.arange(len(costs)), 0).max()


def best_fit(
    costs: Float[np.ndarray, " q"], budget: Float[Array, ""], benefits: Float[Array, " q"]
) -> Int[Array, ""]:
    """The smallest q of those with the greatest benefit within the budget."""
    return jnp.where(costs <= budget, benefits, -jnp.inf).argmax()


def log2_binomials(n: int) -> Float[np.ndarray, " q"]:
    """The bits that say which q of n entries are kept, by q."""
    taken = np.arange(n // 2)
    half = np.concatenate([[0], np.cumsum(np.log2((n - taken) / (taken + 1)))])
    q = np.arange(n + 1)
    return half[np.minimum(q, n - q)]


def _round_up(costs: Float[np.ndarray, " q"]) -> Float[np.ndarray, " q"]:
    """Round up to float32, so that comparing with a float32 budget gives the exact answer."""
    rounded = costs.astype(np.float32)
    return np.where(rounded < costs, np.nextafter(rounded, np.float32(np.inf)), rounded)
