"""Federated learning after distillation (FLD), after Oh et al., arXiv 2006.09801."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from fdjax.core.parts import Footprint, Payload, RunInfo, setting
from fdjax.protocols.base import Device
from fdjax.protocols.federated import FederatedLearning, vector_of
from fdjax.protocols.logits import SendsLogits
from fdjax.training.learner import Examples, Model


class Mixtures(NamedTuple):
    """Blends of two examples, with the same blend of their one-hot labels."""

    inputs: Float[Array, "count ..."]
    labels: Float[Array, "count classes"]


class Server(NamedTuple):
    """The global model, and what it is trained on."""

    model: Model
    mixtures: Mixtures
    key: PRNGKeyArray


class ServerDistillation(SendsLogits, FederatedLearning):
    """Logits go up, the server distils its model on mixed-up samples, and its update comes down.

    As in FL, a device adds the reply to the weights that it began the round with.
    """

    blends_inputs = True
    needs_classes = True

    mixup_samples: int = setting(
        10, "Mixtures that a device uploads", low=1, high=10**4, static=True
    )
    mixup_ratio: float = setting(0.1, "The lesser share in a mixture, λ", low=0, high=0.5)

    @property
    def downlink(self) -> Payload:
        return Payload("update", (vector_of(self).size,))

    @property
    def extra_examples(self) -> int:
        return self.mixup_samples

    @property
    def offline_values(self) -> tuple[int, int]:
        return self.mixup_samples * (math.prod(self.learner.network.input_shape) + 2), 0

    def run_memory(self, run: RunInfo) -> Mapping[str, Footprint]:
        pairs = self.mixup_samples * sum(run.sizes)
        choosing = Footprint(8 * pairs, ("mixup_samples", "samples_per_device", "num_devices"))
        return {**super().run_memory(run), "each mixture ranks its possible partners": choosing}

    def offline_upload(self, examples: Examples, key: PRNGKeyArray) -> Mixtures:
        """(1 − λ) of an example and λ of a partner, which has another label if there is one."""
        first_key, partner_key = jax.random.split(key)
        labels, learner = examples.labels, self.learner
        first = learner.shuffle(examples, first_key)[jnp.arange(self.mixup_samples) % examples.size]
        suitable = 2 * (labels[first, None] != labels[None])
        suitable += first[:, None] != jnp.arange(len(labels))[None]
        suitable = jnp.where(examples.is_real[None], suitable, -1)
        partner = (suitable + jax.random.uniform(partner_key, suitable.shape, "float32")).argmax(1)

        def blend(values: Array) -> Array:
            return (1 - self.mixup_ratio) * values[first] + self.mixup_ratio * values[partner]

        return Mixtures(blend(examples.inputs), blend(learner.one_hot(labels)))

    def offline_reply(
        self, uploads: Mixtures, start: Model, key: PRNGKeyArray
    ) -> tuple[None, Server]:
        pooled = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), uploads)
        return None, Server(start, pooled, key)

    def train(
        self, device: Device, examples: Examples, key: PRNGKeyArray
    ) -> tuple[Device, Float[Array, "classes classes"], Float[Array, ""]]:
        model, loss = self.learner.train(device.model, examples, key)
        rewound = vector_of(self).rewound(model, device.model)
        return device._replace(model=rewound), self.table(model, examples), loss

    def serve(
        self, server: Server, mean: Float[Array, "classes classes"], count: Float[Array, " rows"]
    ) -> tuple[Server, Float[Array, " weights"]]:
        """One local phase on the mixtures, towards the same blend of their labels' targets."""
        learner = self.learner.replace(proximal_weight=0.0)  # which is for devices only
        inputs, labels = server.mixtures
        key, next_key = jax.random.split(server.key)
        targets = jnp.matmul(labels, self.targets(mean, count > 0), precision="highest")
        order = learner.order(key, len(inputs), learner.steps)
        is_reset = learner.tuning.optimizer_state == "reset"
        start = learner.adopt(*server.model[:2]) if is_reset else server.model
        model, _ = learner.fit(start, inputs, targets, order, key)
        update = vector_of(self).change(server.model, model)
        return server._replace(model=model, key=next_key), update

    def server_model(self, server: Server) -> Model:
        return server.model
