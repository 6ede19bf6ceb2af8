"""What a digital message costs, and which one a budget buys.

The tables are made on the host in float64, because float32 log-gamma is wrong by whole entries.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int


def update_costs(size: int, bits: int) -> Float[np.ndarray, " q"]:
    """Bits for a sparse binary vector, by q from 0 to W/2: b + log2 C(W, q). Silence is free."""
    costs = bits + _log2_binomials(size)[: size // 2 + 1]
    costs[0] = 0
    return _round_up(costs)


def logit_costs(rows: int, columns: int, bits: int) -> Float[np.ndarray, " q"]:
    """Bits for a table with q entries a row, by q from 0 to L: L (b q + log2 C(L, q))."""
    return _round_up(rows * (bits * np.arange(columns + 1) + _log2_binomials(columns)))


def largest_fit(costs: Float[np.ndarray, " q"], budget: Float[Array, ""]) -> Int[Array, ""]:
    """The largest q whose cost is within the budget. Costs need not rise with q."""
    return jnp.where(costs <= budget, jnp.arange(len(costs)), 0).max()


def best_fit(
    costs: Float[np.ndarray, " q"], budget: Float[Array, ""], benefits: Float[Array, " q"]
) -> Int[Array, ""]:
    """The smallest q of those with the greatest benefit within the budget."""
    return jnp.where(costs <= budget, benefits, -jnp.inf).argmax()


def _log2_binomials(n: int) -> Float[np.ndarray, " q"]:
    taken = np.arange(n // 2)
    half = np.concatenate([[0], np.cumsum(np.log2((n - taken) / (taken + 1)))])
    q = np.arange(n + 1)
    return half[np.minimum(q, n - q)]


def _round_up(costs: Float[np.ndarray, " q"]) -> Float[np.ndarray, " q"]:
    """Round up to float32, so that comparing with a float32 budget gives the exact answer."""
    rounded = costs.astype(np.float32)
    return np.where(rounded < costs, np.nextafter(rounded, np.float32(np.inf)), rounded)
