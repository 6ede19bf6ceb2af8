"""A weight belongs to a row of a payload, or to all of it."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


def times(weights: Any, payloads: Any) -> Any:
    """Multiply row by row. The weights' last axis is the rows, and any before it the devices.

    One array of weights serves a whole pytree, or each of its parts has its own.
    """

    def multiply(weight: Array, values: Array) -> Array:
        return values * weight.reshape((*weight.shape, *[1] * values.ndim)[: values.ndim])

    return jax.tree.map(
        lambda w, part: jax.tree.map(lambda x: multiply(w, x), part), weights, payloads
    )


def relative(counts: Float[Array, "devices rows"]) -> Float[Array, "devices rows"]:
    """Weights whose mean over the devices is 1, so that payloads keep their size on the air."""
    return counts * inverse(counts.mean(0, keepdims=True))


def inverse(weight: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """1 / w, and 0 where there is no weight."""
    return jnp.where(weight > 0, 1 / weight, 0)
