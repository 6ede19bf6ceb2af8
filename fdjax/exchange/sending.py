"""What a sender does to its payload before the link takes it."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, PRNGKeyArray

from fdjax.node import Node
from fdjax.radio.channel import Channel


class SenderStep(Node):
    """Changes each payload, say to clip it, add noise or attack, or says who sends at all.

    Device k sends f(x_k) in place of x_k, between the training of Section II-C of the paper and the
    links of Section III. It serves every protocol and link. This one changes nothing.

    >>> import optax
    >>> class Clip(SenderStep):
    ...     most: float = 1.0
    ...     def change(self, payload, device, key):
    ...         norm = optax.tree.norm(payload)
    ...         return optax.tree.scale(self.most / jnp.maximum(norm, self.most), payload)
    >>> Clip(most=2.5).change(jnp.array([3.0, 4.0]), 0, jax.random.key(0)).tolist()
    [1.5, 2.0]
    """

    def change(self, payload: Any, device: Int[Array, ""], key: PRNGKeyArray) -> Any:
        """One device's payload, changed. Devices count from 0."""
        return payload

    def select(self, payloads: Any, channel: Channel, key: PRNGKeyArray) -> Bool[Array, " devices"]:
        """Who sends, given all the changed payloads. One that sits the round out never does."""
        return jnp.ones_like(channel.active)

    def apply(self, payloads: Any, channel: Channel, key: PRNGKeyArray) -> tuple[Any, Channel]:
        """Every payload after this step, and the channel with only the senders active."""
        devices = jnp.arange(len(channel.active))
        keys = jax.random.split(key, len(devices) + 1)
        changed = jax.vmap(self.change)(payloads, devices, keys[1:])
        return changed, channel._replace(
            active=channel.active & self.select(changed, channel, keys[0])
        )
