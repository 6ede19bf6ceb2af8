"""One step's batch: its examples, how much each counts, and how a CPU cuts it up."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray, PyTree

from fdjax.models.network import Stats, Weights
from fdjax.training.augmenting import Augment
from fdjax.training.examples import Order

_Mean = tuple[tuple[Array, Stats], Weights]  # a batch's loss and statistics, and the gradient


class Batch(NamedTuple):
    """Places among the examples, for one step or stacked for all."""

    places: Int[Array, "*steps batch"]
    shares: Float[Array, "*steps batch"] | None  # in the mean, if it may be short; they average 1
    keys: PyTree[PRNGKeyArray]  # for augmenting each example, if that is done

    def of(self, inputs: Float[Array, "count ..."], augment: Augment | str) -> Float[Array, "..."]:
        """`inputs[places]`, augmented. XLA copies flat rows much faster."""
        rows = inputs.reshape(len(inputs), -1)[self.places].reshape(-1, *inputs.shape[1:])
        if self.keys is None or not callable(augment):
            return rows
        return jax.vmap(augment)(self.keys, rows).astype(rows.dtype)

    def mean(self, losses: Float[Array, " batch"]) -> Float[Array, ""]:
        """Over the examples that count."""
        return (losses if self.shares is None else losses * self.shares).mean()

    @property
    def fullness(self) -> ArrayLike:
        """The share of its places that count."""
        return 1 if self.shares is None else (self.shares > 0).mean(dtype=jnp.float32)

    def only_counted(self, flags: Bool[Array, "*shape"]) -> Bool[Array, "*shape"]:
        """Flags for its places, without those that only fill it."""
        return flags if self.shares is None else flags & (self.shares > 0)


def batches(order: Order, may_be_short: bool, key: PRNGKeyArray | None) -> Batch:
    """All steps' batches. An example's key follows from its step and its place."""
    shares = keys = None
    if may_be_short:
        counts = (order >= 0).astype(jnp.float32)
        shares = counts * order.shape[1] / jnp.maximum(counts.sum(1, keepdims=True), 1)
        order = jnp.where(order < 0, ~order, order)
    if key is not None:
        fold = jax.vmap(jax.random.fold_in, (None, 0))
        steps, places = map(jnp.arange, order.shape)
        keys = jax.vmap(fold, (0, None))(fold(key, steps), places)
    return Batch(order, shares, keys)


def in_pieces(mean_of: Callable[..., _Mean], weights: Weights, batch: Batch, most: int) -> _Mean:
    """`mean_of(weights, batch)`. A CPU averages it over equal pieces of a large batch."""
    if (length := len(batch.places)) <= most:
        return mean_of(weights, batch)
    size, filled = max(n for n in range(1, most + 1) if length % n == 0), batch
    if batch.shares is not None and size <= most // 2:  # a device's size may be a prime
        size, places = most, jnp.arange(length + -length % most)
        shares = jnp.pad(batch.shares, (0, len(places) - length)) * len(places) / length
        filled = jax.tree.map(lambda leaf: leaf[places % length], batch)._replace(shares=shares)
    pieces = jax.tree.map(lambda leaf: leaf.reshape(-1, size, *leaf.shape[1:]), filled)

    def add(total: _Mean, piece: Batch) -> tuple[_Mean, None]:
        return optax.tree.add_scale(total, 1 / len(pieces.places), mean_of(weights, piece)), None

    zero: _Mean = ((jnp.float32(0), {}), optax.tree.zeros_like(weights))
    return jax.lax.platform_dependent(
        cpu=lambda: jax.lax.scan(add, zero, pieces)[0], default=lambda: mean_of(weights, batch)
    )
