"""SCAFFOLD, after Karimireddy et al., arXiv 1910.06378, with their option II."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from fdjax.core.parts import InputError, Payload, Values, static
from fdjax.protocols.averaging import ReplyInfo
from fdjax.protocols.base import Device
from fdjax.protocols.federated import FederatedLearning, vector_of
from fdjax.training.learner import Examples, Model
from fdjax.training.losses import Penalty, inner_product
from fdjax.training.optimizing import widened
from fdjax.training.weight_vector import WeightVector, weight_vector

_TINY = 1e-30


class Controls(NamedTuple):
    """A device's memory. The controls are gradients times `unit`, so as large as updates."""

    own: Float[Array, " weights"]  # c_k
    mean: Float[Array, " weights"]  # its copy of c
    unit: Float[Array, ""]  # the step size times the most steps of any device


class Scaffold(FederatedLearning):
    """FL in which each local gradient gains c − c_k, which cancels the device's drift.

    After E steps of size α, a device sends Δw_k and Δc_k = −c − Δw_k / (α E). That would make c_k
    the mean of the gradients that it met. Then w ← w + mean Δw_k and c ← c + (|S| / K) mean Δc_k,
    where the means are over the devices S that count.

    c_k moves only by what was really sent, which keeps c the mean of the c_k. What was not sent is
    part of the next Δc_k, so on the uplink it travels as `values`, which no link accumulates.

    >>> import fdjax
    >>> config = fdjax.Config(protocol="SCAFFOLD", model="linear", link="I-I")
    >>> fdjax.simulation.initial_state(config).protocol.uplink
    (Payload(kind='update', shape=(7850,)), Payload(kind='values', shape=(1, 7850)))
    """

    weighting: str = static()

    def __post_init__(self) -> None:
        if self.learner.optimizer is not optax.sgd or self.learner.tuning.momentum is not None:
            raise InputError(
                "SCAFFOLD reads a device's mean gradient from how far its weights moved, which "
                "holds only for plain SGD at a known step size. Give optimizer=sgd and a "
                "learning_rate. For momentum or Adam, give a server_optimizer."
            )

    @property
    def controlled(self) -> WeightVector:
        """The weights that train. Shared statistics have no gradient, and so no control."""
        return weight_vector(self.learner, with_statistics=False)

    @property
    def uplink(self) -> PyTree[Payload]:
        return super().uplink, Payload("values", (1, self.controlled.size))

    @property
    def downlink(self) -> PyTree[Payload]:
        return super().uplink, Payload("update", (self.controlled.size,))

    def offline_upload(self, examples: Examples, key: PRNGKeyArray) -> Float[Array, "1"]:
        """The device's weight in the server's mean."""
        by_samples = self.weighting == "samples"
        return self.row_counts(examples.labels) if by_samples else jnp.ones(1, jnp.float32)

    def offline_reply(
        self, uploads: Float[Array, "devices 1"], start: Model, key: PRNGKeyArray
    ) -> tuple[Controls, Float[Array, ""]]:
        """Controls start at zero. The server keeps only the weight of all devices together."""
        zeros = jnp.zeros((len(uploads), self.controlled.size), jnp.float32)
        unit = jnp.full(len(uploads), self.learner.learning_rate * self.learner.steps, jnp.float32)
        return Controls(zeros, zeros, unit), uploads.sum()

    def train(
        self, device: Device, examples: Examples, key: PRNGKeyArray
    ) -> tuple[Device, Values, Float[Array, ""]]:
        learner, start, (own, mean, unit) = self.learner, device.model, device.memory
        correction = self._adding((mean - own) / unit, start)
        model, loss = learner.train(start, examples, key, penalty=correction)
        steps = learner.steps if learner.own_steps is None else learner.own_steps
        length = jnp.maximum(learner.step_size * steps, _TINY)  # a schedule may reach zero
        descent = self.controlled.change(start, model) * unit / length
        vector = vector_of(self)
        payload = vector.change(start, model), -(mean + descent)[None]
        return device._replace(model=vector.rewound(model, start)), payload, loss

    def serve(
        self, server: Float[Array, ""], mean: Values, count: Float[Array, "1"]
    ) -> tuple[Float[Array, ""], Values]:
        update, change = mean
        return server, (update, count / server * change[0])

    def absorb(self, device: Device, sent: Values, reply: Values, news: ReplyInfo) -> Device:
        own, mean, unit = device.memory
        device = device._replace(memory=Controls(own + sent[1][0], mean + reply[1], unit))
        return super().absorb(device, sent[0], reply[0], news)

    def _adding(self, gradient: Float[Array, " weights"], model: Model) -> Penalty:
        """⟨gradient, w⟩, which adds that gradient to every step's."""
        zeros = jax.tree.map(lambda leaf: widened(jnp.zeros_like(leaf)), model.weights)
        slopes = self.controlled.moved(model._replace(weights=zeros), gradient).weights
        return lambda weights: inner_product(slopes, weights)
