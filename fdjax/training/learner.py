"""Local training, which every protocol shares."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from fdjax.core.parts import Node, RunInfo, kinds, setting, static
from fdjax.kernels import choice
from fdjax.kernels.random import permuted
from fdjax.models.network import Network, Stats, Weights
from fdjax.training.losses import Loss, Objective, Penalty, proximal, soft_loss
from fdjax.training.optimizing import Optimizer, State, Step, follows_a_schedule, like, steady

# Examples whose activations stay in a core's cache. The native ConvPool keeps no patches.
_CPU_PIECE, _NATIVE_PIECE = 8, 32
_DROPOUT = 2**31 - 2  # folded into a key, clear of the numbers of the passes

_Mean = tuple[tuple[Array, Stats], Weights]  # a batch's loss and statistics, and the gradient


class Examples(NamedTuple):
    """Labelled data. Where devices differ in size, padding with the label −1 may follow it."""

    inputs: Float[Array, "count ..."]
    labels: Int[Array, " count"]

    @property
    def is_real(self) -> Bool[Array, "*devices count"]:
        """Which examples are not padding."""
        return self.labels >= 0

    @property
    def size(self) -> Int[Array, "*devices"]:
        """How many examples are not padding, by device if they are stacked."""
        return self.is_real.sum(-1, dtype=jnp.int32)


class Model(NamedTuple):
    """One trainable copy of the network."""

    weights: Weights
    stats: Stats  # such as batch norm's; like the optimiser's state, they never leave the device
    optimizer_state: State

    @property
    def variables(self) -> dict[str, Weights]:
        """The weights and statistics, as `module.apply` takes them."""
        return {"params": self.weights, **self.stats}


class Learner(Node):
    """Trains one model on soft targets.

    Cross-entropy is linear in its target, so a weighted sum of a label's loss and a teacher's is
    the loss of their weighted sum. Protocols therefore differ only in inputs, targets and order.
    """

    network: Network = static()
    local_steps: int = setting(
        640,
        "Optimiser steps a device and round",
        kind=kinds.by_device(kinds.integer(1, 10**7), "640/160"),
        label="Local steps per round",
        static=True,
    )
    batch_size: int = setting(
        1, "Examples a step", low=1, high=10**6, label="Batch size (examples)", static=True
    )
    learning_rate: float = setting(0.001, "Step size, α", low=1e-12, high=1e12)
    optimizer: Optimizer = setting("sgd", "The Optax optimiser", static=True)
    loss: Loss = setting("cross_entropy", "The training loss of an example", static=True)
    proximal_weight: float = setting(
        0.0,
        "FedProx's μ: the local loss gains μ/2 ‖w − w_start‖²",
        low=0,
        high=1e12,
        label="Proximal weight, μ",
        static=True,
    )
    padded: bool = static(default=False)  # whether up to half of the examples may be padding
    own_steps: ArrayLike | None = None  # this device's, where `local_steps` is the most of any

    @property
    def steps(self) -> int:
        """The steps of a local phase."""
        return self.local_steps

    def init(self, key: PRNGKeyArray) -> Model:
        """A model at its starting point."""
        return self.adopt(*self.network.init(key))

    def adopt(self, weights: Weights, stats: Stats) -> Model:
        """A model with these weights and statistics, and a fresh optimiser."""
        return Model(weights, stats, steady(self.optimizer, self.learning_rate).init(weights))

    def predict(self, model: Model, inputs: Float[Array, "count ..."]) -> Float[Array, "count _"]:
        """A model's logits."""
        return self.network.predict(model.weights, model.stats, inputs)

    def order(self, key: PRNGKeyArray, count: int, steps: int) -> Int[Array, "steps batch"]:
        """Each step's examples, taken from successive reshuffled passes over `count` of them."""
        needed = steps * self.batch_size
        shuffles = _passes(key, math.ceil(needed / count), count, min(needed, count))
        return shuffles.reshape(-1)[:needed].reshape(steps, self.batch_size)

    def order_of(self, examples: Examples, key: PRNGKeyArray, steps: int) -> Int[Array, "steps _"]:
        """The `order` of a device's own examples, which is the same with padding as without."""
        needed, room = steps * self.batch_size, len(examples.labels)
        if not self.padded:
            return self.order(key, room, steps)
        passes = math.ceil(needed / (room // 2 + 1))
        shuffles = _passes(key, passes, room, min(needed, room), examples.size)
        order = shuffles[jnp.divmod(jnp.arange(needed), examples.size)]
        return order.reshape(steps, self.batch_size)

    def shuffle(self, examples: Examples, key: PRNGKeyArray) -> Int[Array, " count"]:
        """The examples' indices in random order, with any padding last."""
        room = len(examples.labels)
        return permuted(key, room, jnp.arange(room), examples.size if self.padded else None)

    def one_hot(self, labels: Int[Array, " count"]) -> Float[Array, "count classes"]:
        """Labels as targets."""
        return jax.nn.one_hot(labels, self.network.num_classes, dtype=jnp.float32)

    def train(
        self,
        model: Model,
        examples: Examples,
        key: PRNGKeyArray,
        targets: Float[Array, "count classes"] | None = None,
        penalty: Penalty | None = None,
    ) -> tuple[Model, Float[Array, ""]]:
        """One local phase on a device's own examples, towards their labels or else `targets`."""
        targets = self.one_hot(examples.labels) if targets is None else targets
        order = self.order_of(examples, key, self.steps)
        return self.fit(model, examples.inputs, targets, order, key, penalty)

    def fit(
        self,
        model: Model,
        inputs: Float[Array, "count ..."],
        targets: Float[Array, "count classes"],
        order: Int[Array, "steps batch"],
        key: PRNGKeyArray,
        penalty: Penalty | None = None,
    ) -> tuple[Model, Float[Array, ""]]:
        """Take a step for each row of `order`. Returns the model and its mean loss on the way.

        An example whose target is all zeros has no loss, and a step with no others is skipped. So
        are the rows after a device's `own_steps`.

        Each step also descends `penalty(weights)` and the proximal term, which pulls towards
        `model`. The loss that is returned has neither.
        """
        network, penalties = self.network, [] if penalty is None else [penalty]
        if self.proximal_weight:
            penalties.append(proximal(self.proximal_weight, model.weights))
        piece = _CPU_PIECE if network.reroutes or choice.in_use() == "xla" else _NATIVE_PIECE

        def step(old: Model, this: tuple[Array, Array, Array | None]) -> tuple[Model, Array]:
            batch, taken, noise = this

            def loss_of(weights: Weights, batch: Array = batch) -> tuple[Array, Stats]:
                logits, stats = network.train(weights, old.stats, _rows(inputs, batch), noise)
                losses = soft_loss(self.loss, logits.astype(targets.dtype), targets[batch])
                return losses.mean(), stats

            differentiated = jax.value_and_grad(loss_of, has_aux=True)
            (loss, stats), gradient = (
                _in_pieces(differentiated, old.weights, batch, piece)
                if network.separable
                else differentiated(old.weights, batch)
            )
            objective = Objective(loss, gradient, lambda weights: loss_of(weights)[0])
            for term in penalties:
                objective = objective.plus(term, old.weights)
            updates, state = self.updates(
                objective.gradient, old.optimizer_state, old.weights, objective.value, objective.at
            )
            new = Model(optax.apply_updates(old.weights, updates), like(old.stats, stats), state)
            return optax.tree.where(taken, new, old), jnp.where(taken, loss, 0)

        counted = targets.any(axis=1)[order]
        if self.own_steps is not None:
            counted &= jnp.arange(len(order))[:, None] < self.own_steps
        dropout_key = jax.random.fold_in(key, _DROPOUT)
        noises = None if network.separable else jax.random.split(dropout_key, len(order))
        steps = order, counted.any(axis=1), noises
        if len(order) == 1:  # a loop would give each device a copy of weights that they share
            model, losses = step(model, jax.tree.map(lambda leaf: leaf[0], steps))
        else:
            model, losses = jax.lax.scan(step, model, steps)
        return model, losses.sum() * self.batch_size / jnp.maximum(counted.sum(), 1)

    def updates(
        self, gradient: Weights, state: State, weights: Weights, loss: Array, loss_of: Penalty
    ) -> Step:
        """The optimiser's step and its new state. Line searches need the last two arguments.

        For a complex weight, JAX gives the conjugate of the direction in which the loss rises.
        """
        rising = jax.tree.map(lambda x: x.conj() if jnp.iscomplexobj(x) else x, gradient)
        extra = {"value": loss, "grad": rising, "value_fn": loss_of}
        return steady(self.optimizer, self.learning_rate).update(rising, state, weights, **extra)

    def run_notices(self, run: RunInfo) -> dict[str, str]:
        found: dict[str, str] = {}
        if self.proximal_weight and self.local_steps == 1:
            what = "the proximal term has no effect, as it is zero where a round starts"
            found |= run.no_effect(what, "local_steps", "proximal_weight")
        sit_out = run.training < len(run.sizes) or (
            run.has_links and "participation" in run.changed
        )
        if sit_out and follows_a_schedule(self.optimizer, self.network.shapes[0]):
            found["own steps"] = (
                "The optimiser's schedule counts each device's own steps, and stands still while a "
                "device sits a round out. So it runs slower than the rounds do. Stretch it less, "
                "or put the schedule in server_optimizer, which counts rounds."
            )
        return found

    def run_suspects(self, run: RunInfo) -> list[str]:
        rate = "the step size inside optimizer"
        rate = run.given("learning_rate") if callable(self.optimizer) else rate
        if self.proximal_weight * self.learning_rate > 2 and callable(self.optimizer):
            return [f"Lower {run.given('proximal_weight')} or {rate}: their product is above 2."]
        if run.loss_held:
            return [f"Train for more than {run.given('rounds', 'local_steps')}, or change {rate}."]
        return [f"Lower {rate}, or try input_scale=standard."]


def _rows(inputs: Array, batch: Array) -> Array:
    """`inputs[batch]`. XLA copies flat rows much faster."""
    return inputs.reshape(len(inputs), -1)[batch].reshape(*batch.shape, *inputs.shape[1:])


def _in_pieces(mean_of: Callable[..., _Mean], weights: Weights, batch: Array, most: int) -> _Mean:
    """`mean_of(weights, batch)`. A CPU averages it over equal pieces of a large batch."""
    size = max(n for n in range(1, most + 1) if len(batch) % n == 0)
    pieces = batch.reshape(-1, size)
    if len(pieces) == 1:
        return mean_of(weights, batch)

    def add(total: _Mean, piece: Array) -> tuple[_Mean, None]:
        return optax.tree.add_scale(total, 1 / len(pieces), mean_of(weights, piece)), None

    zero: _Mean = ((jnp.float32(0), {}), optax.tree.zeros_like(weights))
    return jax.lax.platform_dependent(
        cpu=lambda: jax.lax.scan(add, zero, pieces)[0], default=lambda: mean_of(weights, batch)
    )


def _passes(
    key: PRNGKeyArray, passes: int, room: int, taken: int, count: Array | None = None
) -> Int[Array, "passes taken"]:
    """The first so many examples of each pass."""
    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, jnp.arange(passes))
    return jax.vmap(lambda own: permuted(own, room, jnp.arange(taken), count))(keys)
