"""Both directions' channels, round by round: fading, path loss, and what is known of them."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, Int, PRNGKeyArray, PyTree

from fdjax.core import Condition, InputError, kinds, link_sides, setting
from fdjax.core.parts import Node
from fdjax.radio.channel import Channel, complex_normal, complex_normal_at
from fdjax.radio.fading import Fading, Measured, correlated
from fdjax.radio.wideband import marginal, widened

_DECIBELS = kinds.real(-150, 150)


def _felt(words: str, *ways: int) -> Condition:
    """Holds if a channel in one of these directions can act. A sender's step may read it too."""

    def holds(given: Mapping[str, Any]) -> bool:
        looks = given["scheduling"] != "all" or given["sender_step"] != "none"
        return looks or any(link_sides(given["link"])[way] != "I" for way in ways)

    return Condition(f"{words} that is not ideal", holds)


_NOT_IDEAL = _felt("a link", 0, 1)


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

    def advance(
        self, keys: Keys, round_: ArrayLike
    ) -> tuple[Self, Complex[Array, "2 devices ..."]]:
        """The radio with its new state, and a round's gains as its law draws them."""
        fading, gains = self.fading.advance(keys.fading, round_)
        return self._replace(fading=fading), gains

    def after(self, seconds: Float[Array, ""]) -> Self:
        """The radio once a round has taken so long."""
        return self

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

        def channel(way: int, power: ArrayLike) -> Channel:
            known = Channel.known(gains[way], jnp.asarray(power), keys.noise[way])
            if self.csi_error is None:
                return known
            return estimated(known, mean_power[way], self.csi_error, keys.pilots[way])

        up, down = channel(0, self.power_up), channel(1, self.power_down)
        if self.participation is not None:
            active = jax.random.bernoulli(keys.attendance, self.participation, up.active.shape)
            up = up._replace(active=active)
        return up, down

    def uplink_of(self, keys: Keys, devices: Int[Array, " some"]) -> Channel:
        """Some rows alone of the uplink that `advance` gives, for a built-in law and no more."""
        sight = self.fading.line_of_sight  # type: ignore[attr-defined]
        gains = sight + jnp.sqrt(1 - sight**2) * complex_normal_at(keys.fading[0], devices)
        if self.path_gain is not None:
            gains *= jnp.sqrt(jnp.asarray(self.path_gain)[devices])
        return Channel.known(gains[:, None, None], jnp.asarray(self.power_up), keys.noise[0])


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
        kind=kinds.by_device(kinds.real(0, 150), "0/3/12"),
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
) -> Radio:
    """The channels' laws. An effect that is turned off costs nothing."""
    return Radio(
        fading=widened(correlated(fading, fading_correlation), subcarriers, num_antennas),
        power_up=10 ** (snr_up_db / 10),
        power_down=10 ** (snr_down_db / 10),
        path_gain=path_gains(path_loss_db, num_devices) if path_loss_db else None,
        csi_error=csi_error or None,
        participation=participation if participation < 1 else None,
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
    """Each device's, and 1 where there is no path loss."""
    return np.ones(radio.fading.num_devices) * (1 if radio.path_gain is None else radio.path_gain)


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
