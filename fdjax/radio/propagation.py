"""Both directions' channels, round by round."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from fdjax.radio.channel import Channel
from fdjax.radio.estimation import estimated
from fdjax.radio.fading import Fading


class Keys(NamedTuple):
    """A round's random keys. The first three have one for each direction."""

    fading: Array
    noise: Array
    pilots: Array
    attendance: Array


class Radio(NamedTuple):
    """The fading law and the two power limits, linear. An effect that is None is left out."""

    fading: Fading
    power_up: Float[ArrayLike, ""]
    power_down: Float[ArrayLike, ""]
    path_gain: Float[ArrayLike, " devices"] | None = None
    csi_error: Float[ArrayLike, ""] | None = None
    participation: Float[ArrayLike, ""] | None = None

    def advance(self, keys: Keys, round_: ArrayLike) -> tuple[Self, Channel, Channel]:
        """The radio with its new state, and a round's uplink and downlink channels."""
        fading, gains = self.fading.advance(keys.fading, round_)
        mean_power = jnp.broadcast_to(jnp.asarray(fading.mean_power, jnp.float32), gains.shape)
        if self.path_gain is not None:
            path_gain = jnp.broadcast_to(self.path_gain, gains.shape)
            gains, mean_power = gains * jnp.sqrt(path_gain), mean_power * path_gain

        def channel(way: int, power: ArrayLike) -> Channel:
            known = Channel.known(gains[way], jnp.asarray(power), keys.noise[way])
            if self.csi_error is None:
                return known
            return estimated(known, mean_power[way], self.csi_error, keys.pilots[way])

        up, down = channel(0, self.power_up), channel(1, self.power_down)
        if self.participation is not None:
            active = jax.random.bernoulli(keys.attendance, self.participation, up.active.shape)
            up = up._replace(active=active)
        return self._replace(fading=fading), up, down
