"""Users' parts with fields to differentiate by, and a slope's check against differences."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import fdjax
from fdjax.exchange import Scheduler, SenderStep
from fdjax.links import Delivery, Link
from fdjax.radio import Beamformer, Fading, PowerControl, Scaling, multiple_access
from fdjax.simulation import initial_state, predict, rollout, with_fields
from tests.simulation.compiling import quick_jit

STEP = 3e-3
ABSENT = {"participation": 0.5, "averaging": "heard"}
WIDE = {"subcarriers": 3, "csi_error": 0.2, "path_loss_db": 3}
RATE, SIZE, KNEE = {"learning_rate": 0.3}, {"size": 0.6}, {"knee": 2.0}


def further(*values, **keywords):
    return pytest.param(*values, **keywords, marks=pytest.mark.exhaustive)


class Soft(PowerControl):
    knee: float = 1.0

    def amplitudes(self, limit, magnitude, uncertainty, assumed):
        return limit / jnp.sqrt(1 + (self.knee * magnitude) ** 2)


class Learned(PowerControl):
    theta: dict

    def amplitudes(self, limit, magnitude, uncertainty, assumed):
        """With a 0 × ∞ for each silent device."""
        hidden = jnp.tanh(jnp.log(limit)[:, None] * self.theta["in"][None] + magnitude[:, None])
        share = jax.nn.sigmoid(jnp.where(limit[:, None] > 0, hidden, 0) @ self.theta["out"])
        return limit * share


class Sized(Fading):
    size: float = 1.0

    def draw(self, key):
        return self.size * jax.random.normal(key, (self.num_devices,), jnp.complex64)


class Boosted(Scaling):
    boost: float = 1.0

    def scale(self, *given):
        return self.boost * super().scale(*given)


class Tilted(Beamformer):
    tilt: float = 0.5

    def beam(self, gains, active):
        return gains[0] + self.tilt * gains[1]


class Squashed(SenderStep):
    reach: float = 0.1

    def change(self, payload, device, key):
        return self.reach * jnp.tanh(payload / self.reach)


class Ranked(Scheduler):
    favour: float = 1.0

    def priority(self, channel, round_, key):
        return self.favour * jnp.abs(channel.estimate) + jnp.arange(self.num_devices)


class Uncoded(Link):
    """Its state has no shape until it has carried something."""

    volume: float = 20.0
    last: float = 0.0

    def uplink(self, payloads, channel):
        signals = self.volume * payloads / channel.gain[:, None]
        mean = multiple_access(signals, channel).real / self.volume / len(payloads)
        return self.replace(last=mean), Delivery(mean + self.last / 2, payloads, channel.active)


class Damped(fdjax.protocols.FederatedLearning):
    damping: float = 0.7

    def absorb(self, device, sent, reply, news):
        return super().absorb(device, sent, self.damping * reply, news)


@functools.cache
def dataset(side):
    """The first pixel is always 0, so Adam meets √0."""
    rng = np.random.default_rng(0)
    labels = np.arange(60) % 3
    inputs = rng.uniform(size=(3, side, side, 1))[labels] + rng.normal(0, 0.3, (60, side, side, 1))
    inputs[:, 0, 0] = 0
    return fdjax.data.from_arrays(inputs, labels, inputs + 0.01, labels)


def state_of(side=4, **changes):
    """FL with 51 weights, which fit the channel."""
    settings = {"protocol": "FL", "model": "linear", "link": "A-I", "channel_uses": 26}
    settings |= {"num_devices": 4, "samples_per_device": 8, "snr_up_db": 3}
    settings |= {"local_steps": 1, "batch_size": 4, "learning_rate": 0.3}
    return initial_state(fdjax.Config(dataset=dataset(side), **settings | changes))


def loss_of(state):
    data = dataset(state.protocol.learner.network.input_shape[0])
    logits = predict(state, data.features(data.test_inputs))
    return optax.softmax_cross_entropy(logits, jax.nn.one_hot(data.test_labels, 3)[None]).mean()


def final_loss(fields, state, rounds, part=None):
    return loss_of(rollout(with_fields(state, part, **fields), rounds)[0])


def assert_agrees(state, fields, rounds=4, loss=final_loss):
    """Each entry's slope by its logarithm. Rounding the loss moves that by about 1e-7 / STEP."""
    function = functools.partial(loss, rounds=rounds)
    values, unravel = jax.flatten_util.ravel_pytree(fields)
    forward = quick_jit(function)
    value, gradient = quick_jit(jax.value_and_grad(function))(unravel(values), state)
    np.testing.assert_allclose(value, forward(unravel(values), state), rtol=1e-5)
    ends = [
        [forward(unravel(values * (1 + way * STEP * one)), state) for way in (1, -1)]
        for one in np.eye(len(values), dtype=np.float32)
    ]
    differences = np.array([above - below for above, below in ends]) / (2 * STEP)
    slopes, rounding = values * jax.flatten_util.ravel_pytree(gradient)[0], 2e-7 / STEP
    np.testing.assert_allclose(slopes, differences, rtol=0.02, atol=rounding)
    assert abs(differences).min() > 10 * rounding
