"""Hybrid federated distillation (HFD)."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from fdjax.node import static
from fdjax.protocols.base import Device
from fdjax.protocols.deviations import with_deviations
from fdjax.protocols.distillation import FederatedDistillation, Lessons
from fdjax.protocols.learner import Examples, Model
from fdjax.protocols.logits import mean_by_label

_MOST_VARIANTS = 64
# Folded into a device's key, clear of the numbers of its passes and of dropout's.
_SHARED, _DEVIATIONS = 2**31 - 1, 2**31 - 3


class Covariates(NamedTuple):
    """For each label, the mean input of the other devices that hold it, if any do."""

    means: Float[Array, "classes ..."]
    known: Bool[Array, " classes"]


class HybridDistillation(FederatedDistillation):
    """FD in which devices first distil on the others' mean inputs, then train as in IL."""

    hybrid_fraction: float = static()
    deviation_weight: float = static()

    @property
    def shared_steps(self) -> int:
        """The steps that use the mean inputs."""
        return round(self.hybrid_fraction * self.learner.steps)

    @property
    def variants(self) -> int:
        """How many versions of each mean input a round uses."""
        needed = self.shared_steps * self.learner.batch_size / self.learner.network.num_classes
        return min(max(math.ceil(needed), 1), _MOST_VARIANTS) if self.deviation_weight else 1

    @property
    def extra_examples(self) -> int:
        return self.variants * self.learner.network.num_classes

    @property
    def offline_values(self) -> tuple[int, int]:
        network = self.learner.network
        means = network.num_classes * math.prod(network.input_shape)
        return means, means

    def prepare(self, shards: Examples, start: Model, key: PRNGKeyArray) -> tuple[Lessons, Any]:
        network = self.learner.network
        flat = shards.inputs.reshape(*shards.labels.shape, -1)
        own, held = jax.vmap(lambda x, t: mean_by_label(x, t, network.num_classes))(
            flat, shards.labels
        )
        others = held.sum(0, keepdims=True) - held
        means = (own.sum(0, keepdims=True) - own) / jnp.maximum(others, 1)[..., None]
        covariates = Covariates(means.reshape(*held.shape, *network.input_shape), others > 0)
        lessons, server = super().prepare(shards, start, key)
        return lessons._replace(offline=covariates), server

    def local_phase(
        self, device: Device, examples: Examples, key: PRNGKeyArray
    ) -> tuple[Model, Float[Array, ""]]:
        learner, count = self.learner, len(examples.labels)
        teacher, has_teacher, (inputs, known) = device.memory
        targets = self.targets(teacher, has_teacher) * known[:, None]
        if self.deviation_weight:
            drawn = jax.random.fold_in(key, _DEVIATIONS)
            varied = with_deviations(inputs, examples, self.deviation_weight, self.variants, drawn)
            inputs = varied.reshape(-1, *inputs.shape[1:])
            targets = jnp.tile(targets, (self.variants, 1))
        shared = learner.order(jax.random.fold_in(key, _SHARED), len(inputs), self.shared_steps)
        own = learner.order(key, count, learner.steps - self.shared_steps)
        return learner.fit(
            device.model,
            inputs=jnp.concatenate([examples.inputs, inputs]),
            targets=jnp.concatenate([learner.one_hot(examples.labels), targets]),
            order=jnp.concatenate([count + shared, own]),
            key=key,
        )
