"""How much of a payload's energy a digital message removes from the error, for every q at once.

Both tables are ‖u‖² − ‖u − message‖² by q from 0, as long as the tables of costs.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from fdjax.coding.quantize import quantize


def update_benefits(update: Float[Array, " size"]) -> Float[Array, " q"]:
    """For a sparse binary vector: n entries that are set to their mean μ remove n μ².

    This peaks, since small entries pull the mean down. So the largest q is often not the best.
    """
    ranked, half = jnp.sort(update), len(update) // 2
    sides = jnp.maximum(jnp.stack([ranked[::-1][:half], -ranked[:half]]), 0)
    counts = jnp.cumsum(sides > 0, axis=1)
    means = jnp.cumsum(sides, axis=1) / jnp.maximum(counts, 1)
    positive, negative = counts * means**2
    return jnp.pad(jnp.where(means[0] >= means[1], positive, negative), (1, 0))


def logit_benefits(table: Float[Array, "rows columns"], bits: int) -> Float[Array, " q"]:
    """For the q largest entries of each row. A coarse quantiser can make a small entry worse."""
    ranked = jnp.take_along_axis(table, jnp.argsort(-jnp.abs(table), axis=1), axis=1)
    removed = ranked**2 - (ranked - quantize(ranked, bits)) ** 2
    return jnp.pad(jnp.cumsum(removed.sum(0)), (1, 0))
