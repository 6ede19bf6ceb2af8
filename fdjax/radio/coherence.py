"""How long gains last: for some rounds, or by the devices' speed and the seconds that pass."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, Int
from scipy import constants

from fdjax.core.parts import InputError, RunInfo
from fdjax.radio.fading import Correlated, Fading, Wrapper, blank_gains

_ASYMPTOTIC = 20  # from where Hankel's expansion is within 1e-7 of J₀
_SINES = np.sin((np.arange(12) + 0.5) * np.pi / 24).tolist()  # the midpoint rule, below that


class Held(Wrapper):
    """Block fading. The law takes one step for each block, and counts blocks as its rounds."""

    law: Fading
    coherence_rounds: Int[ArrayLike, ""]
    held_gains: Complex[ArrayLike, "2 devices ..."]

    def advance(
        self, keys: Array, round_: ArrayLike
    ) -> tuple[Self, Complex[Array, "2 devices ..."]]:
        block, place = jnp.divmod(round_, self.coherence_rounds)
        law, gains = jax.tree.map(
            lambda new, old: jnp.where(place == 0, new, old),
            self.law.advance(keys, block),
            (self.law, self.held_gains),
        )
        return self.replace(law=law, held_gains=gains), gains


def held(law: Fading, rounds: int) -> Fading:
    """The law, drawn anew every so many rounds."""
    if rounds == 1:
        return law
    blank = blank_gains(law)
    return Held(num_devices=law.num_devices, law=law, coherence_rounds=rounds, held_gains=blank)


class Moving(Correlated):
    """Clarke's correlation with the last draw, J₀(2π f_D τ), if that was τ seconds ago."""

    cause = "speed_kmh"

    doppler_hz: Float[ArrayLike, ""]
    seconds_since_drawn: Float[ArrayLike, ""] = 0.0

    def after(self, seconds: Float[Array, ""]) -> Self:
        """The law once so much more time has passed."""
        return self.replace(seconds_since_drawn=self.seconds_since_drawn + seconds)

    def advance(
        self, keys: Array, round_: ArrayLike
    ) -> tuple[Self, Complex[Array, "2 devices ..."]]:
        seconds = jnp.asarray(self.seconds_since_drawn)
        kept = bessel_j0(2 * jnp.pi * seconds * self.doppler_hz)
        kept = jnp.where(kept < 1, kept, 1)  # where √(1 − ρ²) has no slope
        now = self.replace(correlation=kept, seconds_since_drawn=jnp.zeros_like(seconds))
        return Correlated.advance(now, keys, round_)

    def check_run(self, run: RunInfo) -> None:
        if all(run.settings[name] is None for name in ("bandwidth_hz", "cpu_hz", "deadline_s")):
            raise InputError(
                "speed_kmh goes by the seconds that a round takes, and this run has no clock. Give "
                "bandwidth_hz or distances, or fading_correlation in place of speed_kmh."
            )


def doppler_hz(speed_kmh: float, carrier_ghz: float) -> float:
    """The largest Doppler shift, f_D = v f / c."""
    return speed_kmh * constants.kmh * carrier_ghz * constants.giga / constants.c


def bessel_j0(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """For x ≥ 0. JAX's own `bessel_jn` fails at small and at large arguments."""
    near, far = jnp.minimum(x, _ASYMPTOTIC), jnp.clip(x, _ASYMPTOTIC, 1e12)
    halves = jnp.stack([near * sine / 2 for sine in _SINES], axis=-1)
    integral = 1 - 2 * (jnp.sin(halves) ** 2).mean(-1)  # the mean of cos(x sin θ)
    inverse = 1 / far
    even, odd = 1 - 9 / 128 * inverse**2, inverse / 8 - 75 / 1024 * inverse**3
    waves = (even - odd) * jnp.cos(far) + (even + odd) * jnp.sin(far)
    return jnp.where(x < _ASYMPTOTIC, integral, waves * jnp.sqrt(inverse / jnp.pi))
