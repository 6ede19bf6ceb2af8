"""The two channel equations. Noise is CN(0, 1) a channel use, so ½ a real dimension."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, PRNGKeyArray

from fdjax.errors import InputError
from fdjax.radio.meter import charge

NOISE_VARIANCE = 0.5  # of one real dimension


class Channel(NamedTuple):
    """One direction's channel in one round. Signals meet `gain`, and radios know `estimate`.

    Both have the axes (devices, subcarriers, antennas), or in the `narrowband` form one number a
    device. They are the h_k or g_k of Section II-B of the paper, in y = Σ_k h_k x_k + z.

    >>> channel = Channel.known(jnp.ones((3, 1, 1), complex), jnp.array(1.0), jax.random.key(0))
    >>> channel.narrowband().gain.shape
    (3,)
    """

    gain: Complex[Array, "devices *axes"]
    power: Float[Array, ""]  # the limit on ‖x‖²/T, linear
    key: PRNGKeyArray  # of the noise
    estimate: Complex[Array, "devices *axes"]
    uncertainty: Float[Array, " devices"]  # E|gain − estimate|²
    active: Bool[Array, " devices"]  # who takes part

    @classmethod
    def known(
        cls, gain: Complex[Array, "devices *axes"], power: Float[Array, ""], key: PRNGKeyArray
    ) -> Self:
        """The paper's channel: its gains are known exactly, and every device takes part."""
        exact, everyone = jnp.zeros(len(gain), jnp.float32), jnp.ones(len(gain), bool)
        return cls(gain, power, key, gain, exact, everyone)

    def narrowband(self) -> Self:
        """The channel with one gain a device, which needs one subcarrier and one antenna."""
        if self.gain.size != len(self.gain):
            raise InputError(
                f"fading gives gains of shape {self.gain.shape}, and the link takes one a device. "
                "Give one subcarrier and one antenna, or a link with `wideband = True`."
            )
        return self._replace(gain=self.gain.reshape(-1), estimate=self.estimate.reshape(-1))


def multiple_access(
    signals: Complex[Array, "devices uses"], channel: Channel
) -> Complex[Array, "uses ..."]:
    """y = Σ_k h_k x_k + z: what the access point receives when all devices send at once.

    This is Section II-B of the paper. The uses and the energy are counted for `rounds.csv`. On a
    wideband channel, symbols are dealt among the subcarriers in turn, and y is by antenna too.

    >>> channel = Channel.known(jnp.ones(3, complex), jnp.array(1.0), jax.random.key(0))
    >>> multiple_access(jnp.ones((3, 5), complex), channel).shape
    (5,)
    """
    uses = signals.shape[-1]
    if channel.gain.ndim == 1:
        arrived = (channel.gain[:, None] * signals).sum(0)
    else:
        arrived = (_by_use(channel, uses) * signals[..., None]).sum(0)
    return charge(arrived + complex_normal(channel.key, arrived.shape), uses, energy(signals))


def broadcast(
    signal: Complex[Array, "uses ..."], channel: Channel
) -> Complex[Array, "devices uses"]:
    """y_k = g_k x + z_k: what each device receives from the access point.

    This is Section II-B of the paper. The uses and the energy are counted for `rounds.csv`. On a
    wideband channel, x has an axis of antennas, which one antenna can do without.

    >>> channel = Channel.known(jnp.ones(3, complex), jnp.array(1.0), jax.random.key(0))
    >>> broadcast(jnp.ones(5, complex), channel).shape
    (3, 5)
    """
    if channel.gain.ndim == 1:
        faded = channel.gain[:, None] * signal[None]
    else:
        by_antenna, antennas = signal.reshape(len(signal), -1), channel.gain.shape[2]
        if by_antenna.shape[1] != antennas:
            raise InputError(
                f"broadcast got a signal of shape {signal.shape}, and there are {antennas} "
                f"antennas. Give each its own: {(len(signal), antennas)}."
            )
        faded = (_by_use(channel, len(signal)) * by_antenna[None]).sum(2)
    received = faded + complex_normal(channel.key, faded.shape)
    return charge(received, len(signal), energy(signal.reshape(-1)))


def _by_use(channel: Channel, uses: int) -> Complex[Array, "devices uses antennas"]:
    return channel.gain[:, jnp.arange(uses) % channel.gain.shape[1]]


def complex_normal(key: PRNGKeyArray, shape: tuple[int, ...]) -> Complex[Array, "..."]:
    """Independent CN(0, 1) draws."""
    return jax.random.normal(key, shape, jnp.complex64)


def to_symbols(values: Float[Array, "*batch length"]) -> Complex[Array, "*batch uses"]:
    """Pair neighbours into in-phase and quadrature parts. An odd length gains one zero.

    x(m) = v(2m − 1) + j v(2m), as in Section III-C of the paper.

    >>> to_symbols(jnp.array([1.0, 2.0, 3.0])).tolist()
    [(1+2j), (3+0j)]
    """
    padded = jnp.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, values.shape[-1] % 2)])
    return jax.lax.complex(padded[..., 0::2], padded[..., 1::2])


def from_symbols(symbols: Complex[Array, "*batch uses"], length: int) -> Float[Array, "*batch _"]:
    """Undo `to_symbols`, and keep the first `length` values.

    v(2m − 1) = Re x(m) and v(2m) = Im x(m), as in Section III-C of the paper.

    >>> from_symbols(jnp.array([1 + 2j, 3 + 0j]), 3).tolist()
    [1.0, 2.0, 3.0]
    """
    pairs = jnp.stack([symbols.real, symbols.imag], axis=-1)
    return pairs.reshape(*symbols.shape[:-1], -1)[..., :length]


def energy(signal: Complex[Array, "*batch uses"]) -> Float[Array, "*batch"]:
    """‖x‖²."""
    return (signal.real**2 + signal.imag**2).sum(-1)


def counter_phase(gain: Complex[Array, " devices"]) -> Complex[Array, " devices"]:
    """exp(−j∠h), which turns a gain into its magnitude."""
    return jnp.exp(-1j * jnp.angle(gain))
