"""Small runs of fdjax, and the same round played by the reference on the same random draws."""

import dataclasses
import functools
import math
import operator
from unittest import mock

import flax.linen as nn
import jax
import numpy as np

from fdjax import Config, data
from fdjax.coding.projection import Projection
from fdjax.core.node import map_nodes, nodes_in
from fdjax.core.settings.tables import TABLES, Part
from fdjax.radio.channel import complex_normal
from fdjax.radio.fading import Rayleigh
from fdjax.simulation import step
from fdjax.simulation.building import dealing
from fdjax.simulation.building.builder import build
from fdjax.simulation.building.start import start
from fdjax.simulation.executor import Executor
from fdjax.simulation.state import Purpose
from tests.simulation import reference, reference_links
from tests.simulation.compiling import quick_jit

jitted_step = quick_jit(step)


def _apart(stage, apply, *arguments):
    """Compiles each stage apart, so that runs which differ in one share the others."""
    return _jitted(apply.func.__func__, *apply.args)(*arguments)


@functools.cache
def _jitted(how, stage):
    return quick_jit(functools.partial(how, Executor(), stage))


staged_step = functools.partial(step, on=Executor(watch=_apart, listens=False))

# Channel uses for the tiny network, whose W = 131 and L² = 25 are odd so that padding is needed.
COMPRESSED = {"FL": 40, "FD": 10, "HFD": 10}
REPEATED = {"FL": 200, "FD": 40, "HFD": 40, "FLD": 200}


class Tiny(nn.Module):
    num_classes: int

    @nn.compact
    def __call__(self, images):
        hidden = nn.relu(nn.Dense(7)(images.reshape(len(images), -1)))
        return nn.Dense(self.num_classes)(hidden)


class Shadowed(Rayleigh):
    """Rayleigh fading that a test can deepen for chosen devices without compiling anew."""

    attenuation: jax.Array

    def draw(self, key):
        return self.attenuation * super().draw(key)


def tiny_config(protocol, link="I-I", **changes):
    """Nothing is left at a value, such as β = ½ or temperature 1, that would hide a slip."""
    uses = REPEATED.get(protocol, 1)
    settings = {
        "channel_uses": uses,
        "snr_up_db": 17,
        "snr_down_db": 14,
        "num_devices": 4,
        "samples_per_device": 4,
        "local_steps": 10,
        "batch_size": 2,
        "learning_rate": 0.1,
        "distill_weight": 0.3,
        "temperature": 2,
        "quantization_bits": 5,
        # Few, since an entry within rounding of AMP's threshold is a tie that moves the Onsager
        # term by 1/M, and each iteration risks one. The paper's network is checked with 25.
        "decoder_iterations": 6,
    }
    return Config(protocol=protocol, link=link, **settings | changes)


def tiny_state(config):
    """A run of the tiny network on noise. One device alone holds label 3, and none holds 4."""
    rng = np.random.default_rng(0)
    images = rng.integers(256, size=(60, 4, 3, 1), dtype=np.uint8)
    labels = rng.choice(3, size=60, p=[0.5, 0.3, 0.2]).astype(np.int32)
    dataset = data.Dataset(images, labels, images, labels, tuple("abcde"))
    shares = dealing.deal(config, dataset)
    relabelled = labels.copy()
    relabelled[shares[0][0]] = 3
    dataset = dataclasses.replace(dataset, train_labels=relabelled)
    with (
        mock.patch.dict(TABLES["model"].parts, cnn=Part("tests.simulation.harness:Tiny")),
        mock.patch.object(dealing, "held", return_value=shares),
    ):
        state = start(build(config, dataset))
    state = map_nodes(Projection, _drawn, state)
    return shadow(jax.device_put(state), np.ones(config.num_devices))


@functools.cache
def _drawn(projection):
    return quick_jit(projection.drawn)()


def unlike_config(protocol, link="I-I", **changes):
    """Two cohorts, each padded and with unequal steps. They differ in model where that can be."""
    model = "cnn" if protocol in ("FL", "FLD") else "cnn+linear"
    settings = {"model": model, "samples_per_device": "5/3/7/4", "local_steps": "10/3/13/4"}
    return tiny_config(protocol, link, **settings | changes)


def poisoned(state):
    """The state with padding that would show in any result that it reached."""

    def poison(shards):
        inputs = np.array(shards.inputs)
        inputs[np.asarray(shards.labels) < 0] = 1e4
        return shards._replace(inputs=inputs)

    return state._replace(shards=tuple(map(poison, state.shards)))


def paper_config(protocol, link="I-I", **changes):
    """The paper's network on MNIST, with little to do."""
    settings = {"num_devices": 3, "samples_per_device": 8, "local_steps": 10, "learning_rate": 0.01}
    radio = {"channel_uses": 100, "snr_up_db": 20, "snr_down_db": 30}
    return Config(protocol=protocol, link=link, **settings | radio | changes)


def shadow(state, attenuation):
    fading = Shadowed(num_devices=len(attenuation), attenuation=np.float32(attenuation))
    return state._replace(radio=state.radio._replace(fading=fading))


def by_device(state, held):
    """Each device's part of `state.devices` or `state.shards`, on the host."""
    held = jax.device_get(state.by_cohort(held))
    members = [each.members for each in state.cohorts] or [range(len(state.shards.labels))]
    found = {
        device: jax.tree.map(operator.itemgetter(row), stacked)
        for devices, stacked in zip(members, held, strict=True)
        for row, device in enumerate(devices)
    }
    return [found[device] for device in sorted(found)]


def flat(tree):
    return np.concatenate([np.float64(leaf).ravel() for leaf in jax.tree.leaves(tree)])


def flat_weights(state):
    """(K, W), in the order in which an update is sent. Zeros follow a smaller model's."""
    rows = [flat(device.model.weights) for device in by_device(state, state.devices)]
    return np.array([np.pad(row, (0, max(map(len, rows)) - len(row))) for row in rows])


def memories(state):
    """The devices' memories, stacked."""
    each = [device.memory for device in by_device(state, state.devices)]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *each)


def to_reference(state):
    """What the state carries, with zeros for an accumulator that it does not have."""
    weights, memory = flat_weights(state), memories(state)
    taught = memory is not None and int(state.clock.round) > 0
    return reference.State(
        weights,
        np.float64(memory.teacher) if taught else None,
        _error(state.uplink, weights.shape),
        _error(state.downlink, (1, weights.shape[1]))[0],
    )


def _error(link, shape):
    error = link.accumulator.error if hasattr(link, "accumulator") else None
    return np.zeros(shape) if error is None else np.float64(error)


def _layout(layers):
    leaves, structure = jax.tree.flatten(layers)
    ends = np.cumsum([leaf.size for leaf in leaves])
    runs = np.split(np.arange(ends[-1]), ends[:-1])
    places = structure.unflatten(map(np.reshape, runs, map(np.shape, leaves)))
    return [(places[name]["kernel"], places[name]["bias"]) for name in sorted(places)]


def setup_of(config, state):
    """The run as the reference sees it, which is without padding."""
    shards = by_device(state, state.shards)
    return reference.Setup(
        protocol=config.protocol,
        images=[np.float64(inputs[labels >= 0]) for inputs, labels in shards],
        labels=[labels[labels >= 0] for _, labels in shards],
        classes=state.protocol.learner.network.num_classes,
        layouts=[_layout(device.model.weights) for device in by_device(state, state.devices)],
        learning_rate=config.learning_rate,
        distill_weight=config.distill_weight,
        temperature=config.temperature,
        weighting=config.weighting,
    )


def orders(config, state):
    """Each device's order of its own examples, and of HFD's mean covariates."""
    setup, own, shared = setup_of(config, state), [], []
    for device, steps in enumerate(dealing.by_device(config, "local_steps")):
        key = _training_key(state.clock, device)
        early = round(config.hybrid_fraction * steps) if config.protocol == "HFD" else 0
        own.append(passes(key, len(setup.labels[device]), steps - early, config.batch_size))
        shared.append(passes(_fold_in(key, 2**31 - 1), setup.classes, early, config.batch_size))
    return own, shared


def passes(key, count, steps, batch_size):
    """Batches from one plain permutation after another."""
    order = []
    while len(order) < steps * batch_size:
        order += _permutation(_fold_in(key, len(order) // count), count).tolist()
    return np.int32(order[: steps * batch_size]).reshape(steps, batch_size)


_fold_in = quick_jit(jax.random.fold_in)
_permutation = quick_jit(jax.random.permutation, static_argnums=1)


@quick_jit
def _training_key(clock, device):
    return jax.random.fold_in(clock.key(Purpose.TRAINING), device)


@quick_jit
def _gains(fading, clock, purpose):
    return fading.draw(clock.key(purpose))


@functools.partial(quick_jit, static_argnums=2)
def _noise(clock, purpose, shape):
    return complex_normal(clock.key(purpose), shape)


def channel_of(config, state, direction):
    up = direction == "UP"
    channel = reference_links.Channel(
        mode=config.link[0 if up else 2],
        uses=config.channel_uses if up else config.channel_uses_down or config.channel_uses,
        snr_db=config.snr_up_db if up else config.snr_down_db,
        gains=np.complex128(
            _gains(state.radio.fading, state.clock, int(Purpose[f"FADING_{direction}"]))
        ),
        resolution=config.quantization_bits,
    )
    if channel.mode == "A":
        payload = state.protocol.uplink if up else state.protocol.downlink
        size, reals = payload.size, 2 * channel.uses
        symbols = math.ceil((reals // size * size or reals) / 2)
        shape = (symbols,) if up else (config.num_devices, symbols)
        purpose = int(Purpose[f"NOISE_{direction}"])
        channel.noise = np.complex128(_noise(state.clock, purpose, shape))
        for projection in nodes_in(state.uplink if up else state.downlink, Projection):
            channel.matrix = np.float64(projection.matrix)
            channel.iterations = config.decoder_iterations
            channel.threshold = reference_links.minimax_threshold(reals / size)
    return channel


def reference_round(config, state):
    """The reference's next state and diagnostics, from where fdjax stands."""
    directions = [] if config.protocol == "IL" else ["UP", "DOWN"]
    up, down = [channel_of(config, state, each) for each in directions] or (None, None)
    return reference.play_round(
        setup_of(config, state), to_reference(state), *orders(config, state), up, down
    )
