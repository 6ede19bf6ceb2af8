"""What every protocol offers."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from fdjax.node import Node
from fdjax.payload import Payload
from fdjax.protocols.averaging import News, OverAll
from fdjax.protocols.learner import Examples, Learner, Model


class Device(NamedTuple):
    """What one device carries from round to round."""

    model: Model
    memory: Any  # the protocol's own


class Protocol(Node):
    """A round is `train` on each device, then `serve`, then `absorb` on each device.

    `train` and `absorb` are written for one device, and are mapped over all of them.
    """

    learner: Learner
    averaging: OverAll

    @property
    def uplink(self) -> Payload | None:
        """What each device sends, or None if the protocol uses no link."""
        raise NotImplementedError

    @property
    def downlink(self) -> Payload | None:
        """What the server sends."""
        return self.uplink

    @property
    def offline_values(self) -> tuple[int, int]:
        """Real numbers that each device uploads before the first round, and that are broadcast."""
        return 0, 0

    @property
    def extra_examples(self) -> int:
        """How many examples it makes for each device, for estimates of memory."""
        return 0

    def holds(self, labels: Int[Array, " count"]) -> Bool[Array, " rows"]:
        """The rows of the payload for which a device has data. One entry stands for all of it."""
        return jnp.ones(1, bool)

    def prepare(self, shards: Examples, start: Model, key: PRNGKeyArray) -> tuple[Any, Any]:
        """The offline phase. Returns the devices' memories, stacked, and the server's state."""
        return None, None

    def train(
        self, device: Device, examples: Examples, key: PRNGKeyArray
    ) -> tuple[Device, Float[Array, "..."] | None, Float[Array, ""]]:
        """One local phase. Returns the device, its payload and its mean loss."""
        raise NotImplementedError

    def serve(
        self, server: Any, mean: Float[Array, "..."], count: Float[Array, " rows"]
    ) -> tuple[Any, Float[Array, "..."]]:
        """Turn the estimated mean of `count` payloads into the server's new state and its reply."""
        return server, mean

    def absorb(
        self, device: Device, sent: Float[Array, "..."], reply: Float[Array, "..."], news: News
    ) -> Device:
        """Use this device's copy of the reply. `sent` is what the device really sent."""
        raise NotImplementedError
