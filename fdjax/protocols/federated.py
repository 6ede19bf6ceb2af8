"""Federated learning (FL)."""

from typing import Any

from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PRNGKeyArray

from fdjax.payload import Payload
from fdjax.protocols.averaging import ReplyInfo
from fdjax.protocols.base import Device, Protocol
from fdjax.protocols.learner import Examples


class FederatedLearning(Protocol):
    """Devices send weight updates, and add the mean update to the weights that they started from.

    Section II-C of the paper: w ← w + (1 / K) Σ_k Δw_k. Local progress thus reaches a model only
    through the channel.

    >>> import fdjax
    >>> config = fdjax.Config(protocol=FederatedLearning, model="linear", link="I-I")
    >>> fdjax.simulation.initial_state(config).protocol.uplink
    Payload(kind='update', shape=(7850,))
    """

    shares_weights = True

    @property
    def uplink(self) -> Payload:
        return Payload("update", (self.learner.network.size,))

    def train(
        self, device: Device, examples: Examples, key: PRNGKeyArray
    ) -> tuple[Device, Float[Array, " weights"], Float[Array, ""]]:
        start = device.model.weights
        model, loss = self.learner.train(device.model, examples, key)
        update = weight_change(start, model.weights)
        return device._replace(model=model._replace(weights=start)), update, loss

    def absorb(
        self,
        device: Device,
        sent: Float[Array, "..."],
        reply: Float[Array, " weights"],
        news: ReplyInfo,
    ) -> Device:
        start, unravel = ravel_pytree(device.model.weights)
        return device._replace(model=device.model._replace(weights=unravel(start + reply)))


def weight_change(before: Any, after: Any) -> Float[Array, " weights"]:
    """The update Δw, as one vector."""
    return ravel_pytree(after)[0] - ravel_pytree(before)[0]
