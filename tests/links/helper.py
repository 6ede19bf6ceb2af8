"""The one place where these tests build links and channels."""

import functools

import jax
import numpy as np

from fdjax.coding.projection import Projection
from fdjax.config.settings import Config
from fdjax.core.compiling import known
from fdjax.core.node import map_nodes
from fdjax.core.payload import Payload
from fdjax.links.base import carry
from fdjax.radio.channel import Channel
from fdjax.radio.meter import metered
from fdjax.radio.propagation import Keys
from fdjax.simulation.building.filling import Filler
from fdjax.simulation.building.linking import build_link
from fdjax.simulation.building.siting import build_radio
from fdjax.topology.hop import fitted

DIRECTIONS = ["up", "down"]
WEIGHTS = Payload("update", (21_840,))
SMALL_UPDATE = Payload("update", (200,))
LOGITS = Payload("logits", (10, 10))
GAINS = np.array([0.6 - 0.8j, -0.3 + 0.4j, -1.2 - 0.9j])  # magnitudes 1, 0.5 and 1.5


def make_link(name, direction, payload, *, devices=3, drawn=True, **given):
    """Link D, A, I or V as a run builds it. `given` are settings of `Config`."""
    config = Config(num_devices=devices, **given)
    filler = Filler(config)
    link = build_link(filler, name, direction, payload)
    link = fitted(link, build_radio(filler)) if direction == "up" else link
    return map_nodes(Projection, _drawn, link) if drawn else link


def make_channel(gain=GAINS, snr_db=0.0, seed=0, *, estimate=None, uncertainty=0, active=True):
    """A channel that is known exactly and that all devices use, unless told otherwise."""

    def each(value, dtype):
        return jax.device_put(np.full(len(gain), value, dtype))

    return Channel(
        gain=each(gain, np.complex64),
        power=jax.device_put(np.float32(10 ** (snr_db / 10))),
        key=jax.device_put(np.uint32([0, seed])),
        estimate=each(gain if estimate is None else estimate, np.complex64),
        uncertainty=each(uncertainty, np.float32),
        active=each(active, bool),
    )


def make_payloads(direction, payload, *, devices=3, seed=0):
    """Standard normal payloads: one a device going up, and the server's going down."""
    shape = (devices, *payload.shape) if direction == "up" else payload.shape
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def send(link, direction, payloads, channel):
    """One transmission: the link's new state and the delivery, in NumPy arrays."""
    return jax.device_get(quick_jit(_transmit, 1)(link, direction, payloads, channel))


def send_many(link, direction, payloads, channels):
    """The deliveries of independent transmissions of the same payloads, stacked."""
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *channels)
    return jax.device_get(quick_jit(_transmit_many, 1)(link, direction, payloads, stacked))


def over_the_radio(name, direction, payloads, runs, **given):
    """A round in each of so many runs, on the channels that the settings give.

    Returns the channels, the deliveries and the measured costs, stacked.
    """
    up = direction == "up"
    given = {"devices": len(payloads) if up else 3} | given
    link = make_link(name, direction, Payload("update", payloads.shape[up:]), **given)
    config = Config(num_devices=given.pop("devices"), **given)
    radio = build_radio(Filler(config))
    seeds = np.random.default_rng(0).integers(2**32, size=(runs, 7, 2), dtype=np.uint32)
    return jax.device_get(quick_jit(_play, 2)(radio, link, up, np.float32(payloads), seeds))


@functools.cache
def quick_jit(function, static_argnums=()):
    """`jax.jit` with less optimising, which compiles these small programs five times faster."""
    quick = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
    return jax.jit(function, static_argnums=static_argnums, compiler_options=known(quick))


@functools.cache
def _drawn(projection):
    return quick_jit(type(projection).drawn)(projection)


def _transmit(link, direction, payloads, channel):
    return (link.uplink if direction == "up" else link.downlink)(payloads, channel)


def _play(radio, link, up, payloads, seeds):
    def one_run(seed):
        keys = Keys(seed[:2], seed[2:4], seed[4:6], seed[6])
        both = list(radio.channels(keys, radio.advance(keys, 0)[1]))
        channel, way = (both[0], "uplink") if up else (both[1], "downlink")
        sending = payloads * channel.active[:, None] if up else payloads
        senders = len(payloads) if up else 1
        return channel, *metered(lambda: carry(link, way, sending, channel)[1], senders)

    return jax.vmap(one_run)(seeds)


def _transmit_many(link, direction, payloads, channels):
    return jax.vmap(lambda channel: _transmit(link, direction, payloads, channel)[1])(channels)
