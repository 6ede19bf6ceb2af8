"""Channels between devices."""

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike, Int

from fdjax.core.parts import Node, static
from fdjax.radio.capacity import rate
from fdjax.radio.channel import Channel


class Pairs(Node):
    """On a graph, a law draws a row for each edge and direction, and not for each device."""

    senders: Int[ArrayLike, " edges"]
    devices: int = static()
    boost: float = 1  # of the power in a slot, on which it can depend who is the weakest

    def by_device(self, edges: Channel) -> Channel:
        """Each device's channel to its weakest neighbour, with all the edges' beside it."""
        rates, senders = rate(edges, self.boost * edges.power), jnp.asarray(self.senders)
        is_least = rates <= jax.ops.segment_min(rates, senders, self.devices)[senders]
        rows = jnp.where(is_least, jnp.arange(len(senders), dtype=jnp.int32), 0)
        rows = jnp.zeros(self.devices, jnp.int32).at[senders].max(rows)
        own = Channel.known(edges.gain[rows], edges.power, edges.key)
        return own._replace(
            estimate=edges.estimate[rows], uncertainty=edges.uncertainty[rows], edges=edges
        )
