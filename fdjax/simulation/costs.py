"""What a run sends, in channel uses: in its rounds, and before them."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from fdjax.config.settings import resolve
from fdjax.core.compiling import COMPILE_SOON, jit_with
from fdjax.core.parts import Rounds
from fdjax.radio.beamforming import Optimized
from fdjax.radio.capacity import beamed, rate
from fdjax.radio.propagation import Radio
from fdjax.radio.wideband import marginal, uncorrelated
from fdjax.simulation import stages
from fdjax.simulation.blueprint import Blueprint
from fdjax.simulation.start import single_precision
from fdjax.simulation.state import Clock

_BITS_A_VALUE = 16  # the paper's b. The offline phase is exact, whatever `quantization_bits` is.
_GAINS, _BEAMED_GAINS, _LEAST_SAMPLES = 2**17, 2**15, 2**10  # sampled for the mean rates
_GAINS_AT_ONCE = 2**20
_MOST_USES = 2**53  # the largest count that a table holds exactly


def channel_uses(run: Blueprint, history: Rounds) -> dict[str, float | None]:
    """The size of the offline phase, and the channel uses of it and of the rounds, up and down.

    A round is charged its T, or what it took if that is more. An ideal link has no price, so a run
    that has one has no count of uses.
    """
    values, settings, online = run.parts.protocol.offline_values, resolve(run.config), 0
    if "link I" in run.usage.parts:
        return {"offline_values": values[0], "offline_uses": None, "online_uses": None}
    if run.parts.uplink:
        online += int(np.fmax(history["uses_up"], settings["channel_uses"]).sum())
        online += int(np.fmax(history["uses_down"], settings["channel_uses_down"]).sum())
    return {
        "offline_values": values[0],
        "offline_uses": offline_uses(run.parts.radio, values) if any(values) else 0,
        "online_uses": online,
    }


def offline_uses(radio: Radio, values: tuple[int, int]) -> int | None:
    """Sent digitally over many fades, until the weakest device is done.

    None if it never is, or only after more uses than can be counted.
    """
    rates = np.asarray(_weakest_rates(jax.tree.map(single_precision, radio)), float)
    if any(count and not speed > 0 for count, speed in zip(values, rates, strict=True)):
        return None
    uses = sum(
        math.ceil(_BITS_A_VALUE * n / speed) for n, speed in zip(values, rates, strict=True) if n
    )
    return uses if uses <= _MOST_USES else None


def _mean_rates(radio: Radio) -> Float[Array, "2"]:
    """The least of the devices' ergodic rates, in an equal share of the uplink and going down."""
    radio = radio._replace(fading=uncorrelated(radio.fading))  # which does not change the mean
    *_, shapes = jax.eval_shape(stages.draw, Clock(np.int32(0), np.int32(0)), radio)
    devices, subcarriers, antennas = shapes.up.gain.shape
    # The least of K sampled means is too low, so devices that are alike pool their samples.
    # Under path loss a beam favours the far ones, so the farthest cannot stand for all.
    pooled = marginal(radio.fading).same_for_all_devices
    pooled &= antennas == 1 or radio.path_gain is None
    if pooled and radio.path_gain is not None:
        radio = radio._replace(path_gain=jnp.full(devices, jnp.min(radio.path_gain)))

    def rates(number: Array) -> Float[Array, "2 devices"]:
        *_, world = stages.draw(Clock(np.int32(0), number), radio)
        up, down = world.up, beamed(world.down, Optimized())
        return jnp.stack([rate(up, devices * up.power) / devices, rate(down, down.power)])

    # Each sample with many antennas needs a beam, and varies less.
    gains = _GAINS if antennas == 1 else _BEAMED_GAINS // antennas
    samples = max(gains // devices, 1 if pooled else _LEAST_SAMPLES)
    rounds = jnp.arange(math.ceil(samples / subcarriers), dtype=jnp.int32)
    at_once = min(len(rounds), max(_GAINS_AT_ONCE // shapes.up.gain.size, 1))
    by_device = jax.lax.map(rates, rounds, batch_size=at_once).mean(0)
    return by_device.mean(1) if pooled else by_device.min(1)


_weakest_rates = jit_with(COMPILE_SOON, _mean_rates)
