"""The paper's quantiser."""

import jax.numpy as jnp
from jaxtyping import Array, Float


def quantize(values: Float[Array, "*shape"], bits: int) -> Float[Array, "*shape"]:
    """Q_b: move each non-zero entry to the nearest of 2^b levels spread evenly over ±max|values|.

    Zeros stay zero, since only the other entries are sent. The range is side information.
    """
    limit = jnp.abs(values).max()
    steps = (2**bits - 1) / 2  # from zero to the limit: the levels are the odd half-steps
    nearest = (jnp.floor(values / jnp.where(limit > 0, limit, 1) * steps) + 0.5) / steps
    return jnp.where(values == 0, 0, jnp.clip(nearest, -1, 1) * limit)
