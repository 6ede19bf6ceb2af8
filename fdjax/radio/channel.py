"""The two channel equations. Noise is CN(0, 1) a channel use, so ½ a real dimension."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, PRNGKeyArray

NOISE_VARIANCE = 0.5  # of one real dimension


class Channel(NamedTuple):
    """One direction's channel in one round. Signals meet `gain`, and radios know `estimate`."""

    gain: Complex[Array, " devices"]
    power: Float[Array, ""]  # the limit on ‖x‖²/T, linear
    key: PRNGKeyArray  # of the noise
    estimate: Complex[Array, " devices"]
    uncertainty: Float[Array, " devices"]  # E|gain − estimate|²
    active: Bool[Array, " devices"]  # who takes part

    @classmethod
    def known(
        cls, gain: Complex[Array, " devices"], power: Float[Array, ""], key: PRNGKeyArray
    ) -> Self:
        """The paper's channel: its gains are known exactly, and every device takes part."""
        exact, everyone = jnp.zeros(gain.shape, jnp.float32), jnp.ones(gain.shape, bool)
        return cls(gain, power, key, gain, exact, everyone)


def multiple_access(
    signals: Complex[Array, "devices uses"], channel: Channel
) -> Complex[Array, " uses"]:
    """y = Σ_k h_k x_k + z: what the access point receives when all devices send at once."""
    noise = complex_normal(channel.key, signals.shape[1:])
    return (channel.gain[:, None] * signals).sum(0) + noise


def broadcast(signal: Complex[Array, " uses"], channel: Channel) -> Complex[Array, "devices uses"]:
    """y_k = g_k x + z_k: what each device receives from the access point."""
    faded = channel.gain[:, None] * signal[None]
    return faded + complex_normal(channel.key, faded.shape)


def complex_normal(key: PRNGKeyArray, shape: tuple[int, ...]) -> Complex[Array, "..."]:
    """Independent CN(0, 1) draws."""
    return jax.random.normal(key, shape, jnp.complex64)


def to_symbols(values: Float[Array, "*batch length"]) -> Complex[Array, "*batch uses"]:
    """Pair neighbours into in-phase and quadrature parts. An odd length gains one zero."""
    padded = jnp.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, values.shape[-1] % 2)])
    return jax.lax.complex(padded[..., 0::2], padded[..., 1::2])


def from_symbols(symbols: Complex[Array, "*batch uses"], length: int) -> Float[Array, "*batch _"]:
    """Undo `to_symbols`."""
    pairs = jnp.stack([symbols.real, symbols.imag], axis=-1)
    return pairs.reshape(*symbols.shape[:-1], -1)[..., :length]


def energy(signal: Complex[Array, "*batch uses"]) -> Float[Array, "*batch"]:
    """‖x‖²."""
    return (signal.real**2 + signal.imag**2).sum(-1)


def counter_phase(gain: Complex[Array, " devices"]) -> Complex[Array, " devices"]:
    """exp(−j∠h), which turns a gain into its magnitude."""
    return jnp.exp(-1j * jnp.angle(gain))
