"""Hybrid federated distillation (HFD)."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from fdjax.node import static
from fdjax.protocols.base import Device
from fdjax.protocols.distillation import FederatedDistillation, Lessons, mean_by_label
from fdjax.protocols.learner import Examples, Model


class Covariates(NamedTuple):
    """For each label, the mean input of the other devices that hold it, if any do."""

    means: Float[Array, "classes ..."]
    known: Bool[Array, " classes"]


class HybridDistillation(FederatedDistillation):
    """FD in which devices first distil on the others' mean inputs, then train as in IL."""

    hybrid_fraction: float = static()

    @property
    def offline_values(self) -> int:
        network = self.learner.network
        return network.num_classes * math.prod(network.input_shape)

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
        means, known = device.memory.offline
        shared_steps = round(self.hybrid_fraction * learner.steps)
        shared_order = learner.order(jax.random.fold_in(key, 2**31 - 1), len(means), shared_steps)
        own_order = learner.order(key, count, learner.steps - shared_steps)
        return learner.fit(
            device.model,
            inputs=jnp.concatenate([examples.inputs, means]),
            targets=jnp.concatenate(
                [learner.one_hot(examples.labels), self.targets(device.memory) * known[:, None]]
            ),
            order=jnp.concatenate([count + shared_order, own_order]),
            key=key,
        )
