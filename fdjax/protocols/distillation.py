"""Federated distillation (FD)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from fdjax.errors import InputError
from fdjax.node import static
from fdjax.payload import Payload
from fdjax.protocols.base import Device, Protocol
from fdjax.protocols.learner import Examples, Model


class Lessons(NamedTuple):
    """What a device has learnt from the others."""

    teacher: Float[Array, "classes classes"]  # their mean logits, a row a label
    has_teacher: Bool[Array, " classes"]
    offline: Any = None  # what an offline phase gave it


class FederatedDistillation(Protocol):
    """Devices send their mean logits by label, and distil from the mean of the others'."""

    num_devices: int = static()
    distill_weight: float
    temperature: float

    def __post_init__(self) -> None:
        if self.num_devices < 2:
            raise InputError(
                "num_devices is 1, but distillation learns from the other devices. "
                "Give at least 2, or use protocol IL or FL."
            )

    @property
    def uplink(self) -> Payload:
        return Payload("logits", (self.learner.network.num_classes,) * 2)

    def prepare(self, shards: Examples, start: Model, key: PRNGKeyArray) -> tuple[Lessons, Any]:
        teacher = jnp.zeros((self.num_devices, *self.uplink.shape), jnp.float32)
        return Lessons(teacher, jnp.zeros(teacher.shape[:2], bool)), None

    def train(
        self, device: Device, examples: Examples, key: PRNGKeyArray
    ) -> tuple[Device, Float[Array, "classes classes"], Float[Array, ""]]:
        model, loss = self.local_phase(device, examples, key)
        logits = self.learner.predict(model, examples.inputs)
        table, _ = mean_by_label(logits, examples.labels, self.learner.network.num_classes)
        return device._replace(model=model), table, loss

    def local_phase(
        self, device: Device, examples: Examples, key: PRNGKeyArray
    ) -> tuple[Model, Float[Array, ""]]:
        targets = self.targets(device.memory)[examples.labels]
        return self.learner.train(device.model, examples, key, targets)

    def targets(self, lessons: Lessons) -> Float[Array, "classes classes"]:
        """Each label's target: (1 − β) one-hot + β softmax(teacher / temperature)."""
        weight = self.distill_weight * lessons.has_teacher[:, None]
        taught = jax.nn.softmax(lessons.teacher / self.temperature)
        return (1 - weight) * jnp.eye(len(taught), dtype=taught.dtype) + weight * taught

    def absorb(
        self,
        device: Device,
        sent: Float[Array, "classes classes"],
        reply: Float[Array, "classes classes"],
    ) -> Device:
        """The teacher is the leave-one-out mean, (K s − s_k) / (K − 1)."""
        teacher = (self.num_devices * reply - sent) / (self.num_devices - 1)
        lessons = device.memory._replace(teacher=teacher, has_teacher=jnp.ones(len(teacher), bool))
        return device._replace(memory=lessons)


def mean_by_label(
    values: Float[Array, "count size"], labels: Int[Array, " count"], num_classes: int
) -> tuple[Float[Array, "classes size"], Bool[Array, " classes"]]:
    """The mean of each label's rows, zero for an absent label, and which labels are present."""
    membership = jax.nn.one_hot(labels, num_classes, dtype=values.dtype).T
    counts = membership.sum(1)
    sums = jnp.matmul(membership, values, precision="highest")
    return sums / jnp.maximum(counts, 1)[:, None], counts > 0
