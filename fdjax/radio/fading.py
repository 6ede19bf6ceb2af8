"""Fading laws. Gains hold for a round, and each direction has its own."""

import jax.numpy as jnp
from jaxtyping import Array, Complex, PRNGKeyArray

from fdjax.node import Node, static
from fdjax.radio.channel import complex_normal


class Fading(Node):
    """A law of channel gains."""

    num_devices: int = static()

    def draw(self, key: PRNGKeyArray) -> Complex[Array, " devices"]:
        """One round's gains in one direction."""
        raise NotImplementedError


class Rayleigh(Fading):
    """CN(0, 1) gains, independent by device and round."""

    def draw(self, key: PRNGKeyArray) -> Complex[Array, " devices"]:
        return complex_normal(key, (self.num_devices,))


class NoFading(Fading):
    """Every gain is 1."""

    def draw(self, key: PRNGKeyArray) -> Complex[Array, " devices"]:
        return jnp.ones(self.num_devices, jnp.complex64)
