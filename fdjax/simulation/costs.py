"""What a run sends, in channel uses: in its rounds, and before them."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from fdjax.core.compiling import COMPILE_SOON, jit_with, single_precision
from fdjax.core.measures import BUDGETS, WAYS
from fdjax.core.parts import Rounds, nodes_in
from fdjax.links.base import Link
from fdjax.links.ideal import Ideal
from fdjax.radio.beamforming import Optimized
from fdjax.radio.capacity import beamed, rate
from fdjax.radio.propagation import Radio
from fdjax.radio.wideband import marginal, uncorrelated
from fdjax.simulation import stages
from fdjax.simulation.building.blueprint import Blueprint
from fdjax.simulation.state import Clock
from fdjax.topology.hop import Hop
from fdjax.topology.neighbours import NoDownlink

BITS_A_VALUE = 16  # the paper's b. The offline phase is exact, whatever `quantization_bits` is.
_GAINS, _BEAMED_GAINS, _LEAST_SAMPLES = 2**17, 2**15, 2**10  # sampled for the mean rates
_GAINS_AT_ONCE = 2**20
_MOST_USES = 2**53  # the largest count that a table holds exactly


def channel_uses(run: Blueprint, history: Rounds) -> dict[str, float | None]:
    """The size of the offline phase, and the channel uses of it and of the rounds, up and down.

    A round is charged its T, or what it took if that is more. An ideal link has no price, so a run
    that has one has no count of both directions. The other has its own, such as `online_uses_up`.
    So has the one link of a graph.
    """
    parts, settings = run.parts, run.info().settings
    values, links = parts.protocol.offline_values, (parts.uplink, parts.downlink)
    priced = [not ("link I" in run.usage.parts and _is_ideal(link)) for link in links]
    priced[1] &= not isinstance(parts.downlink, NoDownlink)
    found: dict[str, float | None] = {"offline_values": values[0]}
    found |= {"offline_uses": None, "online_uses": None}
    if not any(priced):
        return found
    charged = [
        np.fmax(history[f"uses_{way}"], 0 if link.paces_itself else settings[BUDGETS[way]]).sum()
        for way, link, counts in zip(WAYS, links, priced, strict=True)
        if link and counts
    ]
    sent = values[0] * priced[0], values[1] * priced[1]
    ending = "" if all(priced) else f"_{WAYS[priced.index(True)]}"
    counted: dict[str, float | None] = {
        f"offline_uses{ending}": offline_uses(parts.radio, sent) if any(sent) else 0,
        f"online_uses{ending}": round(total) if (total := sum(charged)) <= _MOST_USES else None,
    }
    return found | counted


def _is_ideal(link: Link) -> bool:
    """A backhaul is not charged, whatever it is."""
    return bool(nodes_in(link.links if isinstance(link, Hop) else link, Ideal))


def weakest_rates(radio: Radio) -> Float[np.ndarray, "2"]:
    """The bits a channel use at which an offline phase is priced, up and down.

    They are NaN on a graph, which has no channel to the server that such a phase needs.
    """
    if radio.pairs:
        return np.full(2, np.nan)
    return np.asarray(_weakest_rates(jax.tree.map(single_precision, radio)), float)


def offline_uses(radio: Radio, values: tuple[int, int]) -> int | None:
    """Sent digitally over many fades, until the weakest device is done.

    None if it never is, or only after more uses than can be counted.
    """
    rates = weakest_rates(radio)
    if any(count and not speed > 0 for count, speed in zip(values, rates, strict=True)):
        return None
    uses = sum(
        math.ceil(BITS_A_VALUE * n / speed) for n, speed in zip(values, rates, strict=True) if n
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
        least = jnp.min(radio.path_gain, axis=-1, keepdims=True)
        radio = radio._replace(path_gain=least.repeat(devices, axis=-1))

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
