"""The two analog codes: one for a vector that fits the channel, one for a vector that does not."""

import typing

import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Float

from fdjax.coding.message_passing import in_a_link
from fdjax.coding.projection import Projection
from fdjax.coding.sparsify import top_magnitude
from fdjax.core.parts import Node, static


@typing.runtime_checkable
class Decoder(typing.Protocol):
    """Estimates a sparse vector from its noisy projection."""

    def __call__(
        self, y: Float[Array, " rows"], matrix: Projection, iterations: int, /
    ) -> Float[Array, " columns"]: ...


class Repetition(Node):
    """Send the whole vector ρ times, and average the copies."""

    copies: int = static()
    kept = jnp.nan

    def select(self, vector: Float[Array, " size"]) -> Float[Array, " size"]:
        return vector

    def encode(self, vector: Float[Array, " size"]) -> Float[Array, " length"]:
        return jnp.tile(vector, self.copies)

    def decode(self, codeword: Float[Array, " length"]) -> Float[Array, " size"]:
        return codeword.reshape(self.copies, -1).mean(0)


class CompressedSensing(Node):
    """Send a random projection of the q largest entries, and recover them with a decoder."""

    kept: int
    projection: Projection
    decoder: Decoder = static()
    iterations: int = static()
    copies = 1

    def select(self, vector: Float[Array, " size"]) -> Float[Array, " size"]:
        return top_magnitude(vector, self.kept)

    def encode(self, vector: Float[Array, " size"]) -> Float[Array, " length"]:
        return self.projection.apply(vector)

    def decode(self, codeword: Float[Array, " length"]) -> Float[Array, " size"]:
        def recover(y: Float[Array, " length"], matrix: Projection) -> Float[Array, " size"]:
            with in_a_link(True):
                return self.decoder(y, matrix, self.iterations)

        mapped = sequential_vmap(recover) if self.projection.in_turn else recover
        return mapped(codeword, self.projection)
