"""Federated distillation (FD)."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray, PyTree

from fdjax.core.parts import InputError, static
from fdjax.protocols.averaging import ReplyInfo
from fdjax.protocols.base import Device
from fdjax.protocols.logits import SendsLogits
from fdjax.training.learner import Examples, Model


class Teaching(NamedTuple):
    """What the others teach a device: its memory in FD."""

    teacher: Float[Array, "classes classes"]  # their mean logits, a row a label
    has_teacher: Bool[Array, " classes"]
    offline: PyTree = None  # what an offline phase gave it


class FederatedDistillation(SendsLogits):
    """Devices send their mean logits by label, and distil from the mean of the others'.

    Section II-C of the paper. Device k sends s_t^k = E[logits | label t]. Its teacher is
    (K s_t − s_t^k) / (K − 1), where s_t is the mean over devices, and its loss is (1 − β) times the
    cross-entropy to the label plus β times that to the teacher's softmax.

    >>> import fdjax
    >>> config = fdjax.Config(protocol=FederatedDistillation, model="linear", link="I-I")
    >>> fdjax.simulation.initial_state(config).protocol.uplink
    Payload(kind='logits', shape=(10, 10))
    """

    only_teaches = True
    needs_classes = True

    num_devices: int = static()

    def __post_init__(self) -> None:
        if self.num_devices < 2:
            raise InputError(
                "num_devices is 1, but distillation learns from the other devices. "
                "Give at least 2, or use protocol IL or FL."
            )

    def offline_reply(
        self, uploads: PyTree, start: Model, key: PRNGKeyArray
    ) -> tuple[Teaching, PyTree]:
        teacher = jnp.zeros((self.num_devices, *self.uplink.shape), jnp.float32)
        return Teaching(teacher, jnp.zeros(teacher.shape[:2], bool)), None

    def train(
        self, device: Device, examples: Examples, key: PRNGKeyArray
    ) -> tuple[Device, Float[Array, "classes classes"], Float[Array, ""]]:
        model, loss = self.local_phase(device, examples, key)
        return device._replace(model=model), self.table(model, examples), loss

    def local_phase(
        self, device: Device, examples: Examples, key: PRNGKeyArray
    ) -> tuple[Model, Float[Array, ""]]:
        targets = self.targets(device.memory.teacher, device.memory.has_teacher)[examples.labels]
        return self.learner.train(device.model, examples, key, targets)

    def absorb(
        self,
        device: Device,
        sent: Float[Array, "classes classes"],
        reply: Float[Array, "classes classes"],
        news: ReplyInfo,
    ) -> Device:
        """The teacher is the leave-one-out mean, (K s − s_k) / (K − 1), over those who count."""
        count, included = news.contributors[:, None], news.included[:, None]
        teacher = (count * reply - included * sent) / jnp.maximum(count - included, 1)
        has_teacher = news.arrived & (news.contributors > news.included)
        teaching = device.memory._replace(teacher=teacher, has_teacher=has_teacher)
        return device._replace(memory=teaching)
