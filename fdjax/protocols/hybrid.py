"""Hybrid federated distillation (HFD)."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray, PyTree

from fdjax.core.parts import RunInfo, setting
from fdjax.protocols.base import Device
from fdjax.protocols.distillation import FederatedDistillation, Teaching
from fdjax.protocols.logits import mean_by_label
from fdjax.training.learner import Examples, Model
from fdjax.training.phases import SHARED, empty_part, shared_then_own

_MOST_VARIANTS = 64
_DEVIATIONS = 2**31 - 3  # folded into a device's key, clear of `SHARED` and of dropout's number


class Covariates(NamedTuple):
    """A mean input for each label, where there is one: a device's own, or the others'."""

    means: Float[Array, "classes ..."]
    known: Bool[Array, " classes"]


class HybridDistillation(FederatedDistillation):
    """FD in which devices first distil on the others' mean inputs, then train as in IL.

    Section II-C of the paper. Device k's input for label t is (K c_t − c_t^k) / (K − 1), where
    c_t^k is its own mean input, and K counts the devices that hold t.
    """

    blends_inputs = True

    hybrid_fraction: float = setting(
        0.4, "Share of the steps that use the mean inputs", low=0, high=1, static=True
    )
    deviation_weight: float = setting(
        0.0,
        "Share of a local example's deviation that is added to a mean input",
        low=0,
        high=10,
        static=True,
    )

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

    def offline_upload(self, examples: Examples, key: PRNGKeyArray) -> Covariates:
        flat = examples.inputs.reshape(len(examples.labels), -1)
        return Covariates(*mean_by_label(flat, examples.labels, self.learner.network.num_classes))

    def offline_reply(
        self, uploads: PyTree, start: Model, key: PRNGKeyArray
    ) -> tuple[Teaching, PyTree]:
        own, held = uploads
        others = held.sum(0, keepdims=True) - held
        means = (own.sum(0, keepdims=True) - own) / jnp.maximum(others, 1)[..., None]
        shape = (*held.shape, *self.learner.network.input_shape)
        teaching, server = super().offline_reply(uploads, start, key)
        return teaching._replace(offline=Covariates(means.reshape(shape), others > 0)), server

    def local_phase(
        self, device: Device, examples: Examples, key: PRNGKeyArray
    ) -> tuple[Model, Float[Array, ""]]:
        learner = self.learner
        teacher, has_teacher, (inputs, known) = device.memory
        targets = self.targets(teacher, has_teacher) * known[:, None]
        if self.deviation_weight:
            drawn = jax.random.fold_in(key, _DEVIATIONS)
            varied = with_deviations(inputs, examples, self.deviation_weight, self.variants, drawn)
            inputs = varied.reshape(-1, *inputs.shape[1:])
            targets = jnp.tile(targets, (self.variants, 1))
        return learner.fit(
            device.model,
            inputs=jnp.concatenate([examples.inputs, inputs]),
            targets=jnp.concatenate([learner.targets(examples.labels), targets]),
            order=self.order(examples, len(inputs), key),
            key=key,
        )

    def order(self, examples: Examples, means: int, key: PRNGKeyArray) -> Int[Array, "steps batch"]:
        """Steps on the mean inputs, which are numbered after the examples, and then on those."""
        shared = self.learner.order(jax.random.fold_in(key, SHARED), means, self.shared_steps)
        return shared_then_own(self.learner, shared, self.hybrid_fraction, examples, key)

    def run_notices(self, run: RunInfo) -> Mapping[str, str]:
        return {
            **super().run_notices(run),
            **empty_part(run, "hybrid_fraction", self.hybrid_fraction),
        }


def with_deviations(
    means: Float[Array, "classes *shape"],
    examples: Examples,
    weight: ArrayLike,
    variants: int,
    key: PRNGKeyArray,
) -> Float[Array, "variants classes *shape"]:
    """Each label's mean, plus `weight` × a random example's deviation from its own label's mean.

    A mean alone is a blur with no variety. How the device's examples vary, in whichever label, is
    a guess at how this label's do.
    """
    flat = examples.inputs.reshape(len(examples.labels), -1)
    deviations = flat - mean_by_label(flat, examples.labels, len(means))[0][examples.labels]
    chosen = jax.random.randint(key, (variants, len(means)), 0, examples.size, "int32")
    return means[None] + weight * deviations[chosen].reshape(variants, *means.shape)
