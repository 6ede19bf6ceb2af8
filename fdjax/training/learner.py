"""Local training, which every protocol shares."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray, PyTree

from fdjax.core import logs
from fdjax.core.parts import InputError, Node, RunInfo, kinds, setting, static
from fdjax.kernels import choice
from fdjax.kernels.random import permuted
from fdjax.models.freezing import Frozen, joined
from fdjax.models.network import Network, Stats, Weights
from fdjax.tasks import Classification, Task
from fdjax.training.augmenting import Augment, unchanged
from fdjax.training.batches import Batch, batches, in_pieces
from fdjax.training.examples import Examples, Labels, Order, by_epochs, unbroken
from fdjax.training.losses import Loss, Objective, Penalty, losses_of, proximal
from fdjax.training.optimizing import Optimizer, State, Step, follows_a_schedule, like, steady
from fdjax.training.tuning import Tuning

# Examples whose activations stay in a core's cache. The native ConvPool keeps no patches.
_CPU_PIECE, _NATIVE_PIECE = 8, 32
_DROPOUT, _AUGMENT = 2**31 - 2, 2**31 - 4  # folded into a key, clear of the passes' numbers


class Model(NamedTuple):
    """One trainable copy of the network."""

    weights: Weights  # with None for any that are frozen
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
        1,
        "Examples a step",
        kind=kinds.or_word(kinds.integer(1, 10**6), "all"),
        label="Batch size (examples)",
        static=True,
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
    augment: Augment | str = setting("none", "What is done to an example at each step", static=True)
    task: Task = Classification()
    tuning: Tuning = Tuning()
    frozen: tuple[Frozen, ...] = ()  # of each of the run's networks that has such weights
    width: int | None = static(default=None)  # of the targets, if not that of the outputs
    has_epochs: bool = static(default=False)  # whether a batch ends where a pass does
    padded: bool = static(default=False)  # whether up to half of the examples may be padding
    own_steps: ArrayLike | None = None  # this device's, where `local_steps` is the most of any

    @property
    def steps(self) -> int:
        """The steps of a local phase."""
        return self.local_steps

    @property
    def step_size(self) -> ArrayLike:
        """This round's, if the optimiser is a function of it."""
        return self.learning_rate * self.tuning.factor

    def init(self, key: PRNGKeyArray) -> Model:
        """A model at its starting point."""
        weights, stats = self.network.init(key)
        return self.adopt(self.network.parted(weights)[0], stats)

    def adopt(self, weights: Weights, stats: Stats) -> Model:
        """A model with these weights and statistics, and a fresh optimiser."""
        return Model(weights, stats, self._optimizer.init(weights))

    def all_of(self, weights: PyTree) -> PyTree:
        """A model's weights, with the frozen ones in their places."""
        own = [each.weights for each in self.frozen if each.network is self.network]
        return joined(weights, own[0]) if self.network.frozen else weights

    def predict(self, model: Model, inputs: Float[Array, "count ..."]) -> Float[Array, "count _"]:
        """A model's logits."""
        return self.network.predict(self.all_of(model.weights), model.stats, inputs)

    def order(self, key: PRNGKeyArray, count: int, steps: int) -> Order:
        """Each step's examples, taken from successive reshuffled passes over `count` of them."""
        return unbroken(key, steps, self.batch_size, count, None)

    def order_of(self, examples: Examples, key: PRNGKeyArray, steps: int) -> Order:
        """The order of a device's own examples, which is the same with padding as without.

        With epochs, places that only fill a short batch hold ~index, which `fit` allows for.
        """
        size = examples.size if self.padded else None
        order = by_epochs if self.has_epochs else unbroken
        return order(key, steps, self.batch_size, len(examples.labels), size)

    def shuffle(self, examples: Examples, key: PRNGKeyArray) -> Int[Array, " count"]:
        """The examples' indices in random order, with any padding last."""
        room = len(examples.labels)
        return permuted(key, room, jnp.arange(room), examples.size if self.padded else None)

    def targets(self, labels: Labels) -> Float[Array, "count _"]:
        """What the task makes of labels."""
        return self.task.targets(labels, self.width or self.network.num_classes)

    def one_hot(self, labels: Labels) -> Float[Array, "count classes"]:
        """A row of zeros for each label, with a one for its class."""
        if not self.task.has_classes:
            raise InputError(
                "The protocol calls learner.one_hot, and this task has no classes. Call "
                "learner.targets, which serves any task, or use FL, FedMD or IL."
            )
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
        targets = self.targets(examples.labels) if targets is None else targets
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

        With classes, an example whose target is all zeros has no loss, and a step with no others is
        skipped. So are the rows after a device's `own_steps`.

        Each step also descends `penalty(weights)` and the proximal term, which pulls towards
        `model`. The loss that is returned has neither.
        """
        network, penalties = self.network, [] if penalty is None else [penalty]
        if self.proximal_weight:
            penalties.append(proximal(self.proximal_weight, model.weights))
        piece = _CPU_PIECE if network.reroutes or choice.in_use() == "xla" else _NATIVE_PIECE
        augments = callable(self.augment) and self.augment is not unchanged

        def step(old: Model, this: tuple[Batch, Array, Array | None]) -> tuple[Model, Array]:
            batch, taken, noise = this

            def loss_of(weights: Weights, batch: Batch = batch) -> tuple[Array, Stats]:
                fed, aims = batch.of(inputs, self.augment), targets[batch.places]
                logits, stats = network.train(self.all_of(weights), old.stats, fed, noise)
                losses = losses_of(self.task, self.loss, logits.astype(targets.dtype), aims)
                return batch.mean(losses), stats

            differentiated = jax.value_and_grad(loss_of, has_aux=True)
            (loss, stats), gradient = (
                in_pieces(differentiated, old.weights, batch, piece)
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
            return optax.tree.where(taken, new, old), jnp.where(taken, loss * batch.fullness, 0)

        def counted_step(
            old: Model, this: tuple[Batch, Array, Array | None]
        ) -> tuple[Model, Array]:
            return logs.of_a_device(this[1], step, old, this)

        drawn = jax.random.fold_in(key, _AUGMENT) if augments else None
        each = batches(order, self.has_epochs, drawn)
        counted = each.only_counted(self.task.counts(targets)[each.places])
        if self.own_steps is not None:
            counted &= jnp.arange(len(order))[:, None] < self.own_steps
        dropout_key = jax.random.fold_in(key, _DROPOUT)
        noises = None if network.separable else jax.random.split(dropout_key, len(order))
        steps = each, counted.any(axis=1), noises
        if len(order) == 1:  # a loop would give each device a copy of weights that they share
            model, losses = counted_step(model, jax.tree.map(lambda leaf: leaf[0], steps))
        else:
            model, losses = jax.lax.scan(counted_step, model, steps)
        return model, losses.sum() * self.batch_size / jnp.maximum(counted.sum(), 1)

    def updates(
        self, gradient: Weights, state: State, weights: Weights, loss: Array, loss_of: Penalty
    ) -> Step:
        """The optimiser's step and its new state. Line searches need the last two arguments.

        For a complex weight, JAX gives the conjugate of the direction in which the loss rises.
        """
        rising = jax.tree.map(lambda x: x.conj() if jnp.iscomplexobj(x) else x, gradient)
        extra = {"value": loss, "grad": rising, "value_fn": loss_of}
        updates, state = self._optimizer.update(rising, state, weights, **extra)
        if self.tuning.round is not None:
            updates = like(updates, optax.tree.scale(self.tuning.factor, updates))
        return updates, state

    @property
    def _optimizer(self) -> optax.GradientTransformationExtraArgs:
        return steady(self.tuning.applied(self.optimizer), self.learning_rate)

    def run_notices(self, run: RunInfo) -> dict[str, str]:
        found: dict[str, str] = {}
        if self.proximal_weight and self.local_steps == 1:
            what = "the proximal term has no effect, as it is zero where a round starts"
            found |= run.no_effect(what, run.local_work, "proximal_weight")
        is_reset = self.tuning.optimizer_state == "reset"
        if is_reset and self.tuning.momentum and self.local_steps == 1:
            found |= run.no_effect("momentum never builds up", "optimizer_state", run.local_work)
        is_short = self.has_epochs and any(size % self.batch_size for size in set(run.sizes))
        if is_short and "batch_stats" in self.network.shapes[1]:
            found["short batch"] = (
                "A short batch is filled with repeats of its examples. They count for nothing in "
                "the loss, but batch norm's statistics see them. For exact ones, give a batch_size "
                "that divides each device's examples, or use group norm."
            )
        sit_out = run.training < len(run.sizes) or (
            run.has_links and "participation" in run.changed
        )
        if sit_out and not is_reset and follows_a_schedule(self.optimizer, self.network.shapes[0]):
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
            return [f"Train for more than {run.given('rounds', run.local_work)}, or change {rate}."]
        return [f"Lower {rate}, or try input_scale=standard."]
