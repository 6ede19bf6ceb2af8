"""The base of all tasks, and the two that are built in."""

from collections.abc import Callable, Mapping
from typing import ClassVar

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, ArrayLike, Bool, Float, Shaped

from fdjax.core import measures
from fdjax.core.node import Node

Outputs = Float[Array, "count outputs"]
Targets = Float[Array, "count width"]


class Task(Node):
    """Says what a model's outputs are trained towards, and how they are scored.

    `width` is the number of classes, or of an example's real targets.

    >>> class Absolute(Task):
    ...     def loss(self, outputs, targets):
    ...         return jnp.abs(outputs - targets).sum(1)
    ...     scores = {"mae": lambda outputs, labels: abs(outputs - labels).mean()}
    ...     less_is_better = ("mae",)
    >>> Absolute().loss(jnp.ones((1, 2)), jnp.zeros((1, 2))).tolist()
    [2.0]
    """

    has_classes: ClassVar[bool] = False  # or else the data is read with real targets
    # By column: NumPy functions of one model's outputs and the labels. The first is the main one.
    scores: ClassVar[Mapping[str, Callable[..., ArrayLike]]] = {}
    less_is_better: ClassVar[tuple[str, ...]] = ()  # the names of those that are errors

    def num_outputs(self, width: int) -> int:
        """How many numbers a model gives for an example."""
        return width

    def targets(self, labels: Shaped[Array, "count ..."], width: int) -> Targets:
        """What training aims at. Real labels are their own targets, with zeros for padding."""
        return jnp.nan_to_num(labels)

    def taught(self, outputs: Outputs, temperature: ArrayLike) -> Targets:
        """The targets that a teacher's outputs stand for."""
        return outputs

    def counts(self, targets: Targets) -> Bool[Array, " count"]:
        """Which examples have a loss at all."""
        return jnp.ones(len(targets), bool)

    def loss(self, outputs: Outputs, targets: Targets) -> Float[Array, " count"]:
        """Each example's."""
        raise NotImplementedError


class Classification(Task):
    """Cross-entropy towards probabilities, scored by accuracy.

    >>> Classification().targets(jnp.array([1]), 3).tolist()
    [[0.0, 1.0, 0.0]]
    """

    has_classes = True
    scores: ClassVar[Mapping[str, Callable[..., ArrayLike]]] = {"accuracy": measures.accuracy}

    def targets(self, labels: Shaped[Array, "count ..."], width: int) -> Targets:
        return jax.nn.one_hot(labels, width, dtype=jnp.float32)

    def taught(self, outputs: Outputs, temperature: ArrayLike) -> Targets:
        return jax.nn.softmax(outputs / temperature)

    def counts(self, targets: Targets) -> Bool[Array, " count"]:
        return targets.any(axis=1)

    def loss(self, outputs: Outputs, targets: Targets) -> Float[Array, " count"]:
        return optax.softmax_cross_entropy(outputs, targets)


class Regression(Task):
    """The loss ½‖f − y‖², scored by the mean of (f − y)².

    >>> Regression().loss(jnp.array([[3.0, 4.0]]), jnp.zeros((1, 2))).tolist()
    [12.5]
    """

    scores: ClassVar[Mapping[str, Callable[..., ArrayLike]]] = {"mse": measures.mse}

    def loss(self, outputs: Outputs, targets: Targets) -> Float[Array, " count"]:
        return optax.l2_loss(outputs, targets).sum(1)
