"""Gains that were measured, and are played back."""

from typing import Self

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Complex, Float

from fdjax.radio.fading import Fading


class Measured(Fading):
    """A row of gains a round, whatever the seed. After the last row they start again."""

    gains: Complex[ArrayLike, "2 rounds devices"]

    @property
    def mean_power(self) -> Float[Array, "2 devices"]:
        return jnp.mean(jnp.abs(self.gains) ** 2, axis=1)

    def advance(self, keys: Array, round_: ArrayLike) -> tuple[Self, Complex[Array, "2 devices"]]:
        gains = jnp.asarray(self.gains)
        return self, gains[:, jnp.mod(round_, gains.shape[1])]
