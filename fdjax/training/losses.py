"""The local objective: the loss, also for a target that is not one label, and penalties."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Int

from fdjax.core import InputError, logs
from fdjax.core.errors import cause_of
from fdjax.models.network import Weights
from fdjax.tasks import Task
from fdjax.training.optimizing import widened

Loss = Callable[[Array, Array], Array]
Penalty = Callable[[Weights], Float[Array, ""]]  # from the weights to a real number


def cross_entropy(
    logits: Float[Array, "batch classes"], labels: Int[Array, " batch"]
) -> Float[Array, " batch"]:
    """The paper's φ: −log softmax(logits)[label]."""
    return optax.softmax_cross_entropy_with_integer_labels(logits, labels)


def losses_of(
    task: Task, loss: Loss, outputs: Float[Array, "batch _"], targets: Float[Array, "batch width"]
) -> Float[Array, " batch"]:
    """Each example's, by the task's own loss unless the `loss` setting gives another."""
    if loss is cross_entropy:
        return task.loss(outputs, targets)
    return soft_loss(loss, outputs, targets) if task.has_classes else loss(outputs, targets)


def soft_loss(
    loss: Loss, logits: Float[Array, "batch classes"], targets: Float[Array, "batch classes"]
) -> Float[Array, " batch"]:
    """Σ_t target_t loss(logits, t): the expected loss, for a label drawn from the target."""

    def weighted(label: Array, weight: Array) -> Float[Array, " batch"]:
        # The loss of a label with no weight may overflow, and so may its gradient.
        present = jnp.where(weight[:, None] > 0, logits, jax.lax.stop_gradient(logits))
        return jnp.where(weight > 0, weight * loss(present, jnp.full(len(logits), label)), 0)

    if logs.are_gathered():  # what it logs is for each example's likeliest label, and not for all
        loss(logits, targets.argmax(1).astype(jnp.int32))
    labels = jnp.arange(logits.shape[1], dtype=jnp.int32)
    return logs.of_a_device(0, jax.vmap(weighted), labels, targets.T).sum(0)


def check_loss(task: Task, loss: Loss, outputs: int, width: int) -> None:
    """Refuse a task's or a user's loss that does not give one number for each example."""
    batch, name = (
        max(outputs, width) + 1,
        "loss" if loss is not cross_entropy else "the task's loss",
    )
    logits, targets = (jax.ShapeDtypeStruct((batch, n), jnp.float32) for n in (outputs, width))
    remedy = "Give a function of outputs (N, D) and real targets (N, D)"
    if task.has_classes and loss is not cross_entropy:
        targets = jax.ShapeDtypeStruct((batch,), jnp.int32)
        remedy = "Give a function of logits (N, L) and integer labels (N,)"
    try:
        found = jax.eval_shape(task.loss if loss is cross_entropy else loss, logits, targets)
    except Exception as error:
        cause = cause_of(error)
        raise InputError(f"{name} fails ({cause}). {remedy}.") from error
    if getattr(found, "shape", None) != (batch,) or not jnp.issubdtype(found.dtype, jnp.floating):
        raise InputError(
            f"{name} turns {batch} examples into {found}. {remedy} that returns a real loss for "
            "each example, and not their mean."
        )


class Objective(NamedTuple):
    """What an optimiser is told at one step. A line search needs all three to agree."""

    value: Float[Array, ""]
    gradient: Weights
    at: Penalty  # the value at other weights

    def plus(self, penalty: Penalty, weights: Weights) -> "Objective":
        """The objective at `weights` with one more term."""
        value, gradient = jax.value_and_grad(penalty)(weights)
        return Objective(
            self.value + value,
            optax.tree.add(self.gradient, gradient),
            lambda others: self.at(others) + penalty(others),
        )


def proximal(weight: float, start: Weights) -> Penalty:
    """FedProx's μ/2 ‖w − w_start‖² (Li et al., arXiv 1812.06127)."""

    def penalty(weights: Weights) -> Float[Array, ""]:
        moved = jax.tree.map(lambda new, old: widened(new) - widened(old), weights, start)
        return weight / 2 * inner_product(moved, moved)

    return penalty


def inner_product(left: Weights, right: Weights) -> Float[Array, ""]:
    """⟨a, b⟩ for trees of weights, where a complex weight is its real and its imaginary part."""
    terms = jax.tree.map(lambda a, b: (widened(a).conj() * widened(b)).real.sum(), left, right)
    return sum(jax.tree.leaves(terms), jnp.float32(0))
