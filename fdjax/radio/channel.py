"""The two channel equations. Noise is CN(0, 1) a channel use, so ½ a real dimension."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Complex, Float, Int, PRNGKeyArray

from fdjax.core import InputError
from fdjax.core.tuples import unpacks_as
from fdjax.radio.meter import charge
from fdjax.radio.timetable import Decision, Timing

NOISE_VARIANCE = 0.5  # of one real dimension


@unpacks_as(6)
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
    plan: Decision | None = None  # the controller's, if there is one
    timing: Timing | None = None  # of an uplink, if there is a clock
    edges: "Channel | None" = None  # on a graph: with a row for each edge and direction

    @classmethod
    def known(
        cls, gain: Complex[Array, "devices *axes"], power: Float[Array, ""], key: PRNGKeyArray
    ) -> Self:
        """The paper's channel: its gains are known exactly, and every device takes part."""
        exact, everyone = jnp.zeros(len(gain), jnp.float32), jnp.ones(len(gain), bool)
        return cls(gain, power, key, gain, exact, everyone)

    @property
    def is_narrowband(self) -> bool:
        """Whether there is one subcarrier and one antenna."""
        return self.gain.size == len(self.gain)

    def narrowband(self) -> Self:
        """The channel with one gain a device, which needs one subcarrier and one antenna."""
        if not self.is_narrowband:
            raise InputError(
                f"The gains have the shape {self.gain.shape}, by device, subcarrier and antenna, "
                "and your link or sender step takes one a device. Leave subcarriers and "
                "num_antennas at 1, with a fading law that draws one gain a device, or let it take "
                "those axes and set `wideband = True`."
            )
        return self._replace(gain=self.gain.reshape(-1), estimate=self.estimate.reshape(-1))

    def in_use(self, uses: int) -> Self:
        """The channel with all three axes, less any subcarriers that so few uses do not reach."""
        shape = (*self.gain.shape, 1, 1)[:3]
        gain, estimate = (each.reshape(shape)[:, :uses] for each in (self.gain, self.estimate))
        return self._replace(gain=gain, estimate=estimate)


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
        gain = channel.in_use(uses).gain
        in_turns = contract("kmn,kml->lmn", gain, by_subcarrier(signals, gain.shape[1]))
        arrived = in_turns.reshape(-1, gain.shape[2])[:uses]
    return with_noise(arrived, channel, energy(signals))


def with_noise(
    arrived: Complex[Array, "uses ..."], channel: Channel, spent: Float[Array, " devices"]
) -> Complex[Array, "uses ..."]:
    """What the access point receives of signals that took so much energy."""
    return charge(arrived + complex_normal(channel.key, arrived.shape), len(arrived), spent)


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
        gain = channel.in_use(len(signal)).gain
        in_turns = contract("kmn,nml->klm", gain, by_subcarrier(by_antenna.T, gain.shape[1]))
        faded = in_turns.reshape(len(gain), -1)[:, : len(signal)]
    received = faded + complex_normal(channel.key, faded.shape)
    return charge(received, len(signal), energy(signal.reshape(-1)))


def by_subcarrier(
    symbols: Complex[Array, "rows uses"], subcarriers: int
) -> Complex[Array, "rows subcarriers turns"]:
    """Deal symbols among the subcarriers in turn. Zeros fill up the last turn."""
    padded = jnp.pad(symbols, [(0, 0), (0, -symbols.shape[1] % subcarriers)])
    return padded.reshape(len(symbols), -1, subcarriers).swapaxes(1, 2)


def contract(subscripts: str, *operands: ArrayLike) -> Array:
    """`einsum` in full single precision, which is not an accelerator's default."""
    return jnp.einsum(subscripts, *operands, precision=jax.lax.Precision.HIGHEST)


def complex_normal(key: PRNGKeyArray, shape: tuple[int, ...]) -> Complex[Array, "..."]:
    """Independent CN(0, 1) draws."""
    return jax.random.normal(key, shape, jnp.complex64)


def complex_normal_at(key: PRNGKeyArray, places: Int[Array, " some"]) -> Complex[Array, " some"]:
    """Those entries alone of a long `complex_normal`.

    JAX's default generator makes entry i from the two words of the key with i folded in.
    """

    def normal(own: PRNGKeyArray) -> Float[Array, " some"]:
        words = jax.random.key_data(jax.vmap(jax.random.fold_in, (None, 0))(own, places))
        fraction = ((words[:, 0] ^ words[:, 1]) >> 9).astype(jnp.float32) / 2**23
        return jax.lax.erf_inv(2 * fraction - (1 - 2**-24))

    return jax.lax.complex(*map(normal, jax.random.split(key)))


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


def counter_phase(gain: Complex[Array, "*shape"]) -> Complex[Array, "*shape"]:
    """exp(−j∠h), which turns a gain into its magnitude."""
    return jnp.exp(-1j * jnp.angle(gain))
