"""The paper's quantiser."""

import jax.numpy as jnp
from jaxtyping import Array, Float


def quantize(values: Float[Array, "*shape"], bits: int) -> Float[Array, "*shape"]:
    """Q_b: move each non-zero entry to the nearest of 2^b levels spread evenly over ±max|values|.

    Zeros stay zero, since only the other entries are sent. The range is side information.
    """
    limit = jnp.abs(values).max()
    step = jnp.where(limit > 0, limit, 1) * (2 / (2**bits - 1))
    nearest = (jnp.floor(values / step) + 0.5) * step  # the levels are the odd half-steps
    return jnp.where(values == 0, 0, jnp.clip(nearest, -limit, limit))
