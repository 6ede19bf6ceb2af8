"""Tables of logits with a row a label, which all kinds of distillation exchange."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from fdjax.core.parts import Payload, RunInfo, setting
from fdjax.protocols.base import Protocol
from fdjax.training.learner import Examples, Model
from fdjax.training.phases import UNUSED_REPLY


def temperature_setting() -> Any:
    """Declare `temperature`, for a protocol that has a teacher."""
    return setting(1.0, "Divides the teacher's logits", low=1e-6, high=1e6)


class SendsLogits(Protocol):
    """A protocol whose devices send their mean logits for each label."""

    rows_follow_labels = True

    distill_weight: float = setting(0.5, "Weight of the teacher in the loss, β", low=0, high=1)
    temperature: float = temperature_setting()

    @property
    def uplink(self) -> Payload:
        return Payload("logits", (self.learner.network.num_classes,) * 2)

    def holds(self, labels: Int[Array, " count"]) -> Bool[Array, " rows"]:
        return self.learner.one_hot(labels).any(0)

    def row_counts(self, labels: Int[Array, " count"]) -> Float[Array, " rows"]:
        return self.learner.one_hot(labels).sum(0)

    def table(self, model: Model, examples: Examples) -> Float[Array, "classes classes"]:
        """The model's mean logits for each label, and zeros for an absent one."""
        logits = self.learner.predict(model, examples.inputs)
        return mean_by_label(logits, examples.labels, self.learner.network.num_classes)[0]

    def targets(
        self, teacher: Float[Array, "classes classes"], has_teacher: Bool[Array, " classes"]
    ) -> Float[Array, "classes classes"]:
        """Each label's target: (1 − β) one-hot + β softmax(teacher / temperature)."""
        weight = self.distill_weight * has_teacher[:, None]
        taught = self.learner.task.taught(teacher, self.temperature)
        return (1 - weight) * self.learner.targets(jnp.arange(len(taught))) + weight * taught

    def run_notices(self, run: RunInfo) -> Mapping[str, str]:
        unused = {} if self.distill_weight else run.no_effect(UNUSED_REPLY, "distill_weight")
        return {**super().run_notices(run), **unused}


def mean_by_label(
    values: Float[Array, "count size"], labels: Int[Array, " count"], num_classes: int
) -> tuple[Float[Array, "classes size"], Bool[Array, " classes"]]:
    """The mean of each label's rows, zero for an absent label, and which labels are present."""
    membership = jax.nn.one_hot(labels, num_classes, dtype=values.dtype).T
    counts = membership.sum(1)
    sums = jnp.matmul(membership, values, precision="highest")
    return sums / jnp.maximum(counts, 1)[:, None], counts > 0
