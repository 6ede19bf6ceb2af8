"""Local training, which every protocol shares."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from fdjax.models.network import Network
from fdjax.node import Node, static

_CPU_PIECE = 8  # examples whose activations stay in a core's cache


class Examples(NamedTuple):
    """Labelled data."""

    inputs: Float[Array, "count ..."]
    labels: Int[Array, " count"]


class Model(NamedTuple):
    """One trainable copy of the network."""

    weights: Any
    optimizer_state: Any


class Learner(Node):
    """Trains one model on soft targets.

    Cross-entropy is linear in its target, so a weighted sum of a label's loss and a teacher's is
    the loss of their weighted sum. Protocols therefore differ only in inputs, targets and order.
    """

    network: Network = static()
    optimizer: Callable[[Any], optax.GradientTransformation] = static()
    steps: int = static()
    batch_size: int = static()
    learning_rate: float

    def init(self, key: PRNGKeyArray) -> Model:
        """A model at its starting point."""
        weights = self.network.init(key)
        return Model(weights, self.optimizer(self.learning_rate).init(weights))

    def order(self, key: PRNGKeyArray, count: int, steps: int) -> Int[Array, "steps batch"]:
        """Each step's examples, taken from successive reshuffled passes over `count` of them."""
        needed = steps * self.batch_size
        passes = jnp.arange(math.ceil(needed / count))
        shuffles = jax.vmap(lambda i: jax.random.permutation(jax.random.fold_in(key, i), count))
        return shuffles(passes).reshape(-1)[:needed].reshape(steps, self.batch_size)

    def one_hot(self, labels: Int[Array, " count"]) -> Float[Array, "count classes"]:
        """Labels as targets."""
        return jax.nn.one_hot(labels, self.network.num_classes, dtype=jnp.float32)

    def train(
        self,
        model: Model,
        examples: Examples,
        key: PRNGKeyArray,
        targets: Float[Array, "count classes"] | None = None,
    ) -> tuple[Model, Float[Array, ""]]:
        """One local phase on a device's own examples, towards their labels or else `targets`."""
        targets = self.one_hot(examples.labels) if targets is None else targets
        order = self.order(key, len(targets), self.steps)
        return self.fit(model, examples.inputs, targets, order)

    def fit(
        self,
        model: Model,
        inputs: Float[Array, "count ..."],
        targets: Float[Array, "count classes"],
        order: Int[Array, "steps batch"],
    ) -> tuple[Model, Float[Array, ""]]:
        """Take a step for each row of `order`. Returns the model and its mean loss on the way.

        An example whose target is all zeros has no loss, and a step with no others is skipped.
        """
        optimizer = self.optimizer(self.learning_rate)

        def loss_of(weights: Any, batch: Array) -> Array:
            logits = self.network.apply(weights, inputs[batch])
            return optax.softmax_cross_entropy(logits, targets[batch]).mean()

        def step(old: Model, batch: Array) -> tuple[Model, Array]:
            loss, gradient = _in_pieces(jax.value_and_grad(loss_of), old.weights, batch)
            updates, state = optimizer.update(gradient, old.optimizer_state, old.weights)
            new = Model(optax.apply_updates(old.weights, updates), state)
            return optax.tree.where(counts[batch].any(), new, old), loss

        counts = targets.any(axis=1)
        model, losses = jax.lax.scan(step, model, order)
        return model, losses.sum() * self.batch_size / jnp.maximum(counts[order].sum(), 1)


def _in_pieces(mean_of: Callable[[Any, Array], Any], weights: Any, batch: Array) -> Any:
    """`mean_of(weights, batch)`. A CPU averages it over equal pieces of a large batch."""
    size = max(n for n in range(1, _CPU_PIECE + 1) if len(batch) % n == 0)
    pieces = batch.reshape(-1, size)
    if len(pieces) == 1:
        return mean_of(weights, batch)

    def add(total: Any, piece: Array) -> tuple[Any, None]:
        return optax.tree.add_scale(total, 1 / len(pieces), mean_of(weights, piece)), None

    zero = (jnp.float32(0), optax.tree.zeros_like(weights))
    return jax.lax.platform_dependent(
        cpu=lambda: jax.lax.scan(add, zero, pieces)[0], default=lambda: mean_of(weights, batch)
    )
