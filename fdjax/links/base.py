"""What every link offers."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from fdjax.errors import InputError
from fdjax.node import Node
from fdjax.payload import Payload
from fdjax.radio.channel import Channel


class Delivery(NamedTuple):
    """The outcome of one transmission. The last three fields are diagnostics, by sender."""

    estimate: Float[Array, "..."]  # up: the mean of the K payloads; down: a copy a device
    sent: Float[Array, "..."]  # the payloads after sparsifying and quantising
    heard: Bool[Array, " devices"]  # up: whom the server heard; down: who heard the server
    bits: ArrayLike = jnp.nan
    kept: ArrayLike = jnp.nan  # q
    power: ArrayLike = jnp.nan  # ‖x‖²/T


class Link(Node):
    """Carries payloads in one direction, and returns itself with its new state."""

    def signal_length(self, payload: Payload) -> int:
        """How many real values a sender puts on the air, for estimates of memory."""
        return 0

    def uplink(
        self, payloads: Float[Array, "devices *shape"], channel: Channel
    ) -> tuple[Self, Delivery]:
        """Turn the devices' payloads into an estimate of their mean. Inactive ones' are zero."""
        raise InputError(f"link {type(self).__name__} has no uplink. Use it as a downlink only.")

    def downlink(self, payload: Float[Array, "*shape"], channel: Channel) -> tuple[Self, Delivery]:
        """Turn the server's payload into an estimate on each device."""
        raise InputError(f"link {type(self).__name__} has no downlink. Use it as an uplink only.")
