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
_DROPOUT = 2**31 - 2  # folded into a key, clear of the numbers of the passes


class Examples(NamedTuple):
    """Labelled data."""

    inputs: Float[Array, "count ..."]
    labels: Int[Array, " count"]


class Model(NamedTuple):
    """One trainable copy of the network."""

    weights: Any
    stats: Any  # such as batch norm's; like the optimiser's state, they never leave the device
    optimizer_state: Any


class Learner(Node):
    """Trains one model on soft targets.

    Cross-entropy is linear in its target, so a weighted sum of a label's loss and a teacher's is
    the loss of their weighted sum. Protocols therefore differ only in inputs, targets and order.
    """

    network: Network = static()
    optimizer: Any = static()  # an Optax optimiser, or a function from a step size to one
    steps: int = static()
    batch_size: int = static()
    learning_rate: float

    def init(self, key: PRNGKeyArray) -> Model:
        """A model at its starting point."""
        weights, stats = self.network.init(key)
        return Model(weights, stats, self._transformation().init(weights))

    def predict(self, model: Model, inputs: Float[Array, "count ..."]) -> Float[Array, "count _"]:
        """A model's logits."""
        return self.network.predict(model.weights, model.stats, inputs)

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
        return self.fit(model, examples.inputs, targets, order, key)

    def fit(
        self,
        model: Model,
        inputs: Float[Array, "count ..."],
        targets: Float[Array, "count classes"],
        order: Int[Array, "steps batch"],
        key: PRNGKeyArray,
    ) -> tuple[Model, Float[Array, ""]]:
        """Take a step for each row of `order`. Returns the model and its mean loss on the way.

        An example whose target is all zeros has no loss, and a step with no others is skipped.
        """
        optimizer, network = self._transformation(), self.network

        def step(old: Model, this: tuple[Array, Array | None]) -> tuple[Model, Array]:
            batch, noise = this

            def loss_of(weights: Any, batch: Array = batch) -> tuple[Array, Any]:
                logits, stats = network.train(weights, old.stats, inputs[batch], noise)
                losses = optax.softmax_cross_entropy(logits.astype(targets.dtype), targets[batch])
                return losses.mean(), stats

            differentiated = jax.value_and_grad(loss_of, has_aux=True)
            (loss, stats), gradient = (
                _in_pieces(differentiated, old.weights, batch)
                if network.is_plain
                else differentiated(old.weights, batch)
            )
            for_line_searches = {
                "value": loss,
                "grad": gradient,
                "value_fn": lambda w: loss_of(w)[0],
            }
            updates, state = optimizer.update(
                gradient, old.optimizer_state, old.weights, **for_line_searches
            )
            new = Model(optax.apply_updates(old.weights, updates), stats, state)
            return optax.tree.where(counts[batch].any(), new, old), loss

        counts = targets.any(axis=1)
        dropout_key = jax.random.fold_in(key, _DROPOUT)
        noises = None if network.is_plain else jax.random.split(dropout_key, len(order))
        model, losses = jax.lax.scan(step, model, (order, noises))
        return model, losses.sum() * self.batch_size / jnp.maximum(counts[order].sum(), 1)

    def _transformation(self) -> optax.GradientTransformationExtraArgs:
        built = self.optimizer(self.learning_rate) if callable(self.optimizer) else self.optimizer
        return optax.with_extra_args_support(built)


def _in_pieces(mean_of: Callable[[Any, Array], Any], weights: Any, batch: Array) -> Any:
    """`mean_of(weights, batch)`. A CPU averages it over equal pieces of a large batch."""
    size = max(n for n in range(1, _CPU_PIECE + 1) if len(batch) % n == 0)
    pieces = batch.reshape(-1, size)
    if len(pieces) == 1:
        return mean_of(weights, batch)

    def add(total: Any, piece: Array) -> tuple[Any, None]:
        return optax.tree.add_scale(total, 1 / len(pieces), mean_of(weights, piece)), None

    zero: Any = ((jnp.float32(0), {}), optax.tree.zeros_like(weights))
    return jax.lax.platform_dependent(
        cpu=lambda: jax.lax.scan(add, zero, pieces)[0], default=lambda: mean_of(weights, batch)
    )
