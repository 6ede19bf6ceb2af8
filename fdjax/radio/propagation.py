"""Both directions' channels, round by round: fading, path loss, and what is known of them."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, Int, PRNGKeyArray, PyTree

from fdjax.core import Condition, InputError, kinds, link_sides, setting
from fdjax.core.parts import Node, map_nodes
from fdjax.radio.cell import CARRIER, MOST_DB
from fdjax.radio.channel import Channel, complex_normal, complex_normal_at
from fdjax.radio.coherence import Moving, doppler_hz, held
from fdjax.radio.fading import Fading, Measured, correlated
from fdjax.radio.pairs import Pairs
from fdjax.radio.wideband import marginal, widened

_DECIBELS = kinds.real(-MOST_DB, MOST_DB)
_PHASES = 2  # folded into the uplink's key for pilots, whose noise takes 0 and 1


def _felt(words: str, *ways: int) -> Condition:
    """Holds if a channel in one of these directions can act. A sender's step may read it too."""

    def holds(given: Mapping[str, Any]) -> bool:
        looks = given["scheduling"] != "all" or given["sender_step"] != "none"
        looks |= given["controller"] != "none"
        return looks or any(link_sides(given["link"])[way] != "I" for way in ways)

    return Condition(f"{words} that is not ideal", holds)


_NOT_IDEAL = _felt("a link", 0, 1)
_ANALOG = Condition(
    "an analog uplink", lambda given: link_sides(given["link"])[0] not in ("I", "D")
)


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
    path_gain: Float[ArrayLike, "*ways devices"] | None = None  # for both directions, or by each
    csi_error: Float[ArrayLike, ""] | None = None
    participation: Float[ArrayLike, ""] | None = None
    # What interference leaves of the uplink's SNR. Noise stays CN(0, 1), so it scales the gains.
    subcarrier_gain: Float[ArrayLike, " subcarriers"] | None = None
    phase_error_deg: Float[ArrayLike, ""] | None = None
    pairs: Pairs | None = None

    def advance(
        self, keys: Keys, round_: ArrayLike
    ) -> tuple[Self, Complex[Array, "2 devices ..."]]:
        """The radio with its new state, and a round's gains as its law draws them."""
        fading, gains = self.fading.advance(keys.fading, round_)
        return self._replace(fading=fading), gains

    def after(self, seconds: Float[Array, ""]) -> Self:
        """The radio once a round has taken so long."""
        return self._replace(fading=map_nodes(Moving, lambda law: law.after(seconds), self.fading))

    def channels(
        self, keys: Keys, gains: Complex[Array, "2 devices ..."], own: PyTree = None
    ) -> tuple[Channel, Channel]:
        """The uplink and the downlink that those gains make, under a controller's `own` choice."""
        fading = self.fading
        gains = gains if own is None else fading.steered(gains, own)
        mean_power = jnp.broadcast_to(jnp.asarray(fading.mean_power, jnp.float32), gains.shape[:2])
        gains = gains.reshape((*gains.shape, 1, 1)[:4])  # way, device, subcarrier, antenna
        if self.path_gain is not None:
            path_gain = jnp.broadcast_to(self.path_gain, mean_power.shape)
            gains = gains * jnp.sqrt(path_gain)[..., None, None]
            mean_power = mean_power * path_gain
        if self.subcarrier_gain is not None:
            gains = jnp.stack([gains[0] * jnp.sqrt(self.subcarrier_gain)[None, :, None], gains[1]])

        def channel(way: int, power: ArrayLike) -> Channel:
            known = Channel.known(gains[way], jnp.asarray(power), keys.noise[way])
            if self.csi_error is None:
                return known
            return estimated(known, mean_power[way], self.csi_error, keys.pilots[way])

        up, down = self._turned(channel(0, self.power_up), keys), channel(1, self.power_down)
        if self.pairs is not None:
            up = self.pairs.by_device(up)
            down = up._replace(edges=None)
        if self.participation is not None:
            active = jax.random.bernoulli(keys.attendance, self.participation, up.active.shape)
            up = up._replace(active=active)
        return up, down

    def uplink_of(self, keys: Keys, devices: Int[Array, " some"]) -> Channel:
        """Some rows alone of the uplink that `advance` gives, for a built-in law and no more."""
        sight = self.fading.line_of_sight  # type: ignore[attr-defined]
        gains = sight + jnp.sqrt(1 - sight**2) * complex_normal_at(keys.fading[0], devices)
        if self.path_gain is not None:
            gains *= jnp.sqrt(_going_up(jnp.asarray(self.path_gain))[devices])
        up = Channel.known(gains[:, None, None], jnp.asarray(self.power_up), keys.noise[0])
        return self._turned(up, keys, devices)

    def _turned(
        self, up: Channel, keys: Keys, devices: Int[Array, " some"] | None = None
    ) -> Channel:
        """Each sender's residual phase turns its true gain, and no one knows of it."""
        if self.phase_error_deg is None:
            return up
        key = jax.random.fold_in(keys.pilots[0], _PHASES)

        def share(device: Int[Array, ""]) -> Float[Array, ""]:
            return jax.random.uniform(jax.random.fold_in(key, device), (), jnp.float32, -1, 1)

        shares = jax.vmap(share)(jnp.arange(len(up.gain)) if devices is None else devices)
        turns = jnp.exp(1j * jnp.deg2rad(self.phase_error_deg) * shares)
        return up._replace(gain=up.gain * turns[:, None, None])


def radio(
    num_devices: int,
    snr_up_db: float = setting(
        0.0, "Uplink SNR, in dB", kind=_DECIBELS, label="Uplink SNR (dB)", when=_NOT_IDEAL
    ),
    snr_down_db: float = setting(
        None,
        "Downlink SNR, in dB; auto is 10 above the uplink's",
        kind=kinds.optional(_DECIBELS, "auto"),
        label="Downlink SNR (dB)",
        when=_felt("a downlink", 1),
    ),
    fading: Fading = setting("rayleigh", "The law of the channel gains", kind=kinds.fading_law()),
    fading_correlation: float = setting(
        0.0,
        "Correlation of a gain with the last round's, ρ",
        low=0,
        high=1,
        label="Correlation between rounds, ρ",
        when=_NOT_IDEAL,
    ),
    path_loss_db: float | str = setting(
        0.0,
        "The last device's loss, in dB; the others' fall evenly to 0",
        kind=kinds.by_device(kinds.real(0, MOST_DB), "0/3/12"),
        when=_NOT_IDEAL,
    ),
    csi_error: float = setting(
        0.0,
        "Share of a gain's mean power that is unknown, ε",
        low=0,
        high=1,
        label="Channel estimation error, ε",
        when=_NOT_IDEAL,
    ),
    participation: float = setting(
        1.0, "Chance that a device trains and sends in a round", low=0, high=1
    ),
    subcarriers: int = setting(
        1,
        "Subcarriers, each with its own gain",
        low=1,
        high=10**6,
        label="Subcarriers, M",
        when=_NOT_IDEAL,
    ),
    num_antennas: int = setting(
        1,
        "The server's antennas, N",
        low=1,
        high=10**5,
        label="Antennas at the server, N",
        when=_NOT_IDEAL,
    ),
    speed_kmh: float | None = setting(
        None,
        "The devices' speed, which correlates gains by the seconds that a round takes",
        kind=kinds.optional(kinds.real(0, 1e5), "none"),
        label="Speed (km/h)",
        when=_NOT_IDEAL,
    ),
    carrier_ghz: float = CARRIER,
    coherence_rounds: int = setting(
        1, "Rounds for which gains hold", low=1, label="Coherence time (rounds)", when=_NOT_IDEAL
    ),
    phase_error_deg: float = setting(
        0.0,
        "An analog sender's residual phase is uniform within ± this",
        low=0,
        high=180,
        label="Phase error (degrees)",
        when=_ANALOG,
    ),
) -> Radio:
    """The channels' laws. An effect that is turned off costs nothing."""
    if speed_kmh is None:
        fading = correlated(fading, fading_correlation)
    elif fading_correlation:
        raise InputError(
            "speed_kmh and fading_correlation both set the correlation between rounds. Give one."
        )
    else:
        shift = doppler_hz(speed_kmh, carrier_ghz)
        fading = Moving.around(fading, correlation=0.0, doppler_hz=shift)
    return Radio(
        fading=held(widened(fading, subcarriers, num_antennas), coherence_rounds),
        power_up=10 ** (snr_up_db / 10),
        power_down=10 ** (snr_down_db / 10),
        path_gain=path_gains(path_loss_db, num_devices) if path_loss_db else None,
        csi_error=csi_error or None,
        participation=participation if participation < 1 else None,
        phase_error_deg=phase_error_deg or None,
    )


def estimated(
    channel: Channel, mean_power: Float[Array, " devices"], error: ArrayLike, key: PRNGKeyArray
) -> Channel:
    """The channel as both ends know it from a noisy pilot, whose SNR is (1 − ε) / ε.

    ĥ = (1 − ε) h + CN(0, ε (1 − ε) E|h|²) is the linear MMSE estimate. Its error has variance
    ε E|h|², and is uncorrelated with it.
    """
    uncertainty = mean_power * error
    spread = jnp.sqrt((1 - error) * uncertainty).reshape(-1, *[1] * (channel.gain.ndim - 1))
    noise = spread * complex_normal(key, channel.gain.shape)
    return channel._replace(estimate=(1 - error) * channel.gain + noise, uncertainty=uncertainty)


def path_gains(path_loss_db: float | str, num_devices: int) -> Float[np.ndarray, " devices"]:
    """Each device's share of the power, linear.

    A number is the last device's loss, and the others' fall evenly in dB to the first's, which
    is 0. Text such as "0/3/12" gives each device its own.
    """
    if isinstance(path_loss_db, str):
        losses = np.array(path_loss_db.split("/"), float)
    else:
        losses = np.linspace(path_loss_db, 0, num_devices)[::-1]
    if len(losses) != num_devices:
        raise InputError(
            f"path_loss_db has {len(losses)} losses, and num_devices is {num_devices}. Give a loss "
            "for each device, or one number for the farthest."
        )
    return 10 ** (-losses / 10)


class GoesByStatistics(Node):
    """A part of an uplink that is told the channel's law before the first round."""

    def fitted(self, radio: Radio) -> Self:
        """With what it needs to know of a radio's statistics."""
        raise NotImplementedError


class Moments(NamedTuple):
    """Of each device's uplink gain, with its path loss."""

    mean: Complex[np.ndarray, " devices"]  # E h
    power: Float[np.ndarray, " devices"]  # E|h|²


def path_gain(radio: Radio) -> Float[np.ndarray | Array, " devices"]:
    """Each device's on the uplink, and 1 where there is no path loss."""
    gains = 1 if radio.path_gain is None else _going_up(radio.path_gain)
    return np.ones(radio.fading.num_devices) * gains


def _going_up(gains: Any) -> Any:
    return gains[0] if gains.ndim > 1 else gains


def moments(radio: Radio) -> Moments | None:
    """None for a user's law that does not state its `line_of_sight`, which is E h."""
    law, path = marginal(radio.fading), np.asarray(path_gain(radio))
    if isinstance(law, Measured):
        gains = np.asarray(law.gains, complex)[0]
        return Moments(gains.mean(0) * path**0.5, (abs(gains) ** 2).mean(0) * path)
    if (share := law.known_gaussian_sight) is not None:
        return Moments(np.sqrt(share * path + 0j), path)
    if (mean := getattr(law, "line_of_sight", None)) is None:
        return None
    mean, power = (np.broadcast_to(each, (2, len(path)))[0] for each in (mean, law.mean_power))
    return Moments(mean * np.sqrt(path + 0j), power * path)
