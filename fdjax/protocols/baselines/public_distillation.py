"""Distillation on public examples (FedMD), after Li and Wang, arXiv 1910.03581."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray, PyTree

from fdjax.core.parts import Payload, RunInfo, setting, static
from fdjax.protocols.averaging import ReplyInfo
from fdjax.protocols.base import Device
from fdjax.protocols.logits import temperature_setting
from fdjax.protocols.public import UsesPublicExamples
from fdjax.training.learner import Examples, Model
from fdjax.training.phases import SHARED, empty_part, shared_then_own


class Consensus(NamedTuple):
    """The last reply: a device's memory in FedMD."""

    teacher: Float[Array, "public classes"]  # the devices' mean logits, a row a public example
    has_teacher: Bool[Array, ""]


class PublicDistillation(UsesPublicExamples):
    """Devices send their logits on public examples, and distil from the mean.

    The teacher for a public input x is s(x) = (1 / K) Σ_k f_k(x). A device first trains towards
    softmax(s(x) / temperature), or in a regression towards s(x), and then on its own examples.
    With no teacher, as in the first round, all its steps are on its own.

    >>> import fdjax
    >>> config = fdjax.Config(protocol="FedMD", model="linear+mlp", link="I-I")
    >>> fdjax.simulation.initial_state(config).protocol.uplink
    Payload(kind='logits', shape=(32, 10))
    """

    only_teaches = True

    num_devices: int = static()
    public_fraction: float = setting(
        0.4, "Share of the steps that use the public examples", low=0, high=1, static=True
    )
    temperature: float = temperature_setting()

    @property
    def uplink(self) -> Payload:
        return Payload("logits", (self.public_samples, self.learner.network.num_classes))

    def offline_reply(
        self, uploads: PyTree, start: Model, key: PRNGKeyArray
    ) -> tuple[Consensus, PyTree]:
        teacher = jnp.zeros((self.num_devices, *self.uplink.shape), jnp.float32)
        return Consensus(teacher, jnp.zeros(self.num_devices, bool)), None

    def train(
        self, device: Device, examples: Examples, key: PRNGKeyArray
    ) -> tuple[Device, Float[Array, "public classes"], Float[Array, ""]]:
        learner, (teacher, has_teacher) = self.learner, device.memory
        steps = round(self.public_fraction * learner.steps)
        public = learner.order(jax.random.fold_in(key, SHARED), self.public_samples, steps)
        taught = shared_then_own(learner, public, self.public_fraction, examples, key)
        alone = learner.order_of(examples, key, learner.steps)
        targets = learner.targets(examples.labels), learner.task.taught(teacher, self.temperature)
        model, loss = learner.fit(
            device.model,
            inputs=jnp.concatenate([examples.inputs, self.public_inputs]),
            targets=jnp.concatenate(targets),
            order=jnp.where(has_teacher, taught, alone),
            key=key,
        )
        return device._replace(model=model), learner.predict(model, self.public_inputs), loss

    def absorb(
        self,
        device: Device,
        sent: Float[Array, "public classes"],
        reply: Float[Array, "public classes"],
        news: ReplyInfo,
    ) -> Device:
        """A reply of zeros is a link's silence, and would teach that all labels are as likely."""
        has_teacher = news.arrived & news.contributors.any() & reply.any()
        return device._replace(memory=Consensus(reply, has_teacher))

    def run_notices(self, run: RunInfo) -> Mapping[str, str]:
        found = {**super().run_notices(run)}
        if run.name("task") == "regression" and self.temperature != 1:
            found |= run.no_effect("a teacher has no softmax to soften", "task", "temperature")
        return found | empty_part(run, "public_fraction", self.public_fraction)
