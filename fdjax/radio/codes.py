"""An uplink's channel codes: the bits that fit in a time, the time that bits take, and losses."""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float
from scipy import special

from fdjax.core.parts import Node
from fdjax.radio.capacity import Slots

ByDevice = Float[Array, " devices"]

_ITERATIONS = 8  # of a map that shrinks the error by about 1 / bits


class Code(Node):
    """The paper's, which reaches capacity and loses nothing."""

    draws: ClassVar[bool] = False  # whether it needs a key for each sender

    def bits(self, slots: Slots) -> ByDevice:
        """What each can send in its share of a fixed T."""
        return slots.bits()

    def uses(self, slots: Slots, bits: ByDevice) -> ByDevice:
        """How many of its own each needs. This is not finite at a rate of zero."""
        return bits / slots.mean()

    def lost(self, slots: Slots, keys: Array | None) -> ArrayLike:
        """Whose packet the server cannot decode."""
        return False


class Outage(Code):
    """A fixed rate, which is lost where the true gain's capacity is less."""

    rate_bits: float

    def bits(self, slots: Slots) -> ByDevice:
        return slots.share * slots.uses * self.rate_bits  # type: ignore[operator]

    def uses(self, slots: Slots, bits: ByDevice) -> ByDevice:
        return bits / self.rate_bits

    def lost(self, slots: Slots, keys: Array | None) -> ArrayLike:
        channel = slots.channel
        true = channel._replace(estimate=channel.gain, uncertainty=0 * channel.uncertainty)
        return slots._replace(channel=true).mean() < self.rate_bits


class FiniteBlock(Code):
    """The normal approximation of Polyanskiy, Poor and Verdú: n C − √(n V) Q⁻¹(ε) + ½ log₂ n.

    n counts real uses, and C and V are means over a sender's subcarriers. The bits are held to at
    most n C, since the last term alone would carry some through no channel at all.
    """

    draws = True

    block_error_rate: float
    deviations: float  # Q⁻¹(ε)

    def bits(self, slots: Slots) -> ByDevice:
        capacity, spread = self._moments(slots)
        n = 2 * slots.share * slots.uses  # type: ignore[operator]
        penalty = spread * jnp.sqrt(n) - jnp.log2(jnp.maximum(n, 1)) / 2
        return jnp.maximum(n * capacity - jnp.maximum(penalty, 0), 0)

    def uses(self, slots: Slots, bits: ByDevice) -> ByDevice:
        """But for the logarithm, the equation is a quadratic in √n."""
        capacity, spread = self._moments(slots)

        def closer(_: ArrayLike, root: ByDevice) -> ByDevice:
            rest = jnp.maximum(bits - jnp.log2(jnp.maximum(root, 1)), 0)
            return (spread + jnp.sqrt(spread**2 + 4 * capacity * rest)) / (2 * capacity)

        least = jnp.sqrt(bits / capacity)
        return jnp.maximum(jax.lax.fori_loop(0, _ITERATIONS, closer, least), least) ** 2 / 2

    def lost(self, slots: Slots, keys: Array | None) -> ArrayLike:
        drawn = jax.vmap(lambda key: jax.random.uniform(key, (), jnp.float32))(keys)
        return drawn < self.block_error_rate

    def _moments(self, slots: Slots) -> tuple[ByDevice, ByDevice]:
        """C, and √V Q⁻¹(ε), of a real use."""
        dispersion = slots.mean(lambda snr: snr / (1 + snr) * (snr + 2) / (1 + snr) / 2)
        return slots.mean() / 2, jnp.sqrt(dispersion) * math.log2(math.e) * self.deviations


def code_for(name: str, rate_bits: float, block_error_rate: float) -> Code:
    """The code that `channel_code` names."""
    if name == "finite":
        deviations = -float(special.ndtri(block_error_rate))
        return FiniteBlock(block_error_rate=block_error_rate, deviations=deviations)
    return Outage(rate_bits=rate_bits) if name == "outage" else Code()
