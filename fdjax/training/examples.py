"""A device's examples, and the orders in which it goes through them."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray, Shaped

from fdjax.kernels.random import permuted

Labels = Shaped[Array, "count ..."]  # classes, or a row of real targets for each example
Order = Int[Array, "steps batch"]


class Examples(NamedTuple):
    """Labelled data. Where devices differ in size, padding with the label −1 or NaN may follow."""

    inputs: Float[Array, "count ..."]
    labels: Labels

    @property
    def is_real(self) -> Bool[Array, "*devices count"]:
        """Which examples are not padding."""
        return are_real(self.labels)

    @property
    def size(self) -> Int[Array, "*devices"]:
        """How many examples are not padding, by device if they are stacked."""
        return self.is_real.sum(-1, dtype=jnp.int32)


def are_real(labels: Shaped[Array, "..."]) -> Bool[Array, "..."]:
    """Which labels are not padding."""
    return ~jnp.isnan(labels[..., 0]) if labels.dtype.kind == "f" else labels >= 0


def padding_for(labels: Shaped[ArrayLike, "..."]) -> float | int:
    """The label of padding among these."""
    return math.nan if jnp.result_type(labels).kind == "f" else -1


def unbroken(key: PRNGKeyArray, steps: int, batch: int, room: int, size: Array | None) -> Order:
    """Full batches from successive reshuffled passes. Only the first `size` of `room` are real."""
    needed = steps * batch
    passes = math.ceil(needed / (room if size is None else room // 2 + 1))
    shuffles = _passes(key, passes, room, min(needed, room), size)
    order = (
        shuffles.ravel()[:needed]
        if size is None
        else shuffles[jnp.divmod(jnp.arange(needed), size)]
    )
    return order.reshape(steps, batch)


def by_epochs(key: PRNGKeyArray, steps: int, batch: int, room: int, size: Array | None) -> Order:
    """The same, but no batch runs on into the next pass.

    A short batch is filled with repeats of its examples, each written as ~index and not counted.
    """
    count = room if size is None else size
    number, first = jnp.divmod(jnp.arange(steps)[:, None], -(-count // batch))
    left, place = count - first * batch, jnp.arange(batch)[None]
    order = first * batch + place % left
    if batch < room:
        passes = math.ceil(steps / math.ceil((room if size is None else room // 2 + 1) / batch))
        order = _passes(key, passes, room, room, size)[number, order]
    return jnp.where(place < left, order, ~order)


def _passes(
    key: PRNGKeyArray, passes: int, room: int, taken: int, count: Array | None
) -> Int[Array, "passes taken"]:
    """The first so many examples of each pass."""
    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, jnp.arange(passes))
    return jax.vmap(lambda own: permuted(own, room, jnp.arange(taken), count))(keys)
