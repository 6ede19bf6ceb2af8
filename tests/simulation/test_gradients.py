"""Gradients through whole runs, against central differences of the plain forward program."""

import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import fdjax
from fdjax.coding import amp
from fdjax.core.compiling import nbytes
from fdjax.core.gradients import no_gradient
from fdjax.exchange import Scheduler, SenderStep
from fdjax.kernels import choice, library
from fdjax.links import Delivery, Link
from fdjax.radio import Beamformer, Fading, PowerControl, Scaling, multiple_access
from fdjax.simulation import initial_state, predict, rollout, step, with_fields
from fdjax.simulation.rolling import at_most
from tests.simulation.compiling import quick_jit

slow = pytest.mark.slow
STEP = 3e-3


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


ABSENT = {"participation": 0.5, "averaging": "heard"}
WIDE = {"subcarriers": 3, "csi_error": 0.2, "path_loss_db": 3}
RATE, SIZE, KNEE = {"learning_rate": 0.3}, {"size": 0.6}, {"knee": 2.0}


@slow
@pytest.mark.parametrize(
    ("policy", "changes"),
    [
        ("truncated", ABSENT),
        further("full", ABSENT),
        further("inversion", ABSENT),
        further("optimal", ABSENT | {"scaling": "mmse"}),
        further("optimal", WIDE | {"scaling": "unbiased", "link": "A-A", "snr_down_db": 10}),
        further("truncated", WIDE | ABSENT),
        further("full", {"num_antennas": 2, "beamformer": Tilted, "weighting": "samples"}),
    ],
)
def test_each_power_policy_under_a_users_fading_law(policy, changes, capsys):
    state = state_of(power_control=policy, fading=Sized, **changes)
    assert_agrees(state, SIZE | RATE | {"power_up": 0.5}, rounds=5)
    is_told = "holds fixed which of them pass inversion_threshold" in capsys.readouterr().err
    assert is_told == (policy in ("truncated", "inversion"))


@slow
@pytest.mark.parametrize("decoder", ["bayes", further("lasso")])
@pytest.mark.parametrize("projection", ["gaussian", further("dct")])
def test_each_decoder_that_allows_it(decoder, projection):
    compressed = {"channel_uses": 12, "decoder": decoder, "projection": projection}
    state = state_of(power_control=Soft, **compressed, snr_up_db=10)
    assert_agrees(state, KNEE | RATE, rounds=2)


@slow
@pytest.mark.parametrize(
    ("settings", "fields"),
    [
        (
            {"optimizer": "adam", "server_optimizer": "rmsprop", "server_learning_rate": 0.01},
            {"server_learning_rate": 0.01, "power_up": 1.0},
        ),
        further(
            {"optimizer": "rmsprop", "server_optimizer": "adam"}, {"server_learning_rate": 0.1}
        ),
        further({"optimizer": "adamw", "local_steps": 2}, {"learning_rate": 0.05}),
        further({"clip_norm": 1, "noise_multiplier": 0.1} | ABSENT, RATE | {"clip_norm": 0.3}),
        further({"link": "I-I", "aggregator": "median"} | ABSENT, RATE),
        further({"link": "I-I", "aggregator": "trimmed_mean", "attackers": 1}, RATE),
        further({"link": "I-I", "aggregator": "krum"} | ABSENT, RATE),
        further({"attackers": 1}, {"attack_scale": 2.0, "learning_rate": 0.3}),
        further({"scheduling": "best_update", "scheduled": 2}, RATE),
        further({"num_antennas": 2, "link": "A-A"} | ABSENT, RATE | {"power_up": 0.3}),
        further({"num_antennas": 4, "beamformer": "blind", "participation": 0.3}, RATE),
        further({"fading": "rician", "fading_correlation": 0.5}, {"rician_factor": 1.0}),
        further({"protocol": "SCAFFOLD", "channel_uses": 52, "local_steps": 2} | ABSENT, RATE),
        further({"protocol": "Slices", "channel_uses": 16, "link": "A-A"} | ABSENT, RATE),
        further({"protocol": "FD"} | ABSENT, RATE | {"distill_weight": 0.5, "temperature": 1.0}),
        further({"protocol": "HFD", "local_steps": 3}, RATE | {"distill_weight": 0.5}),
        further({"protocol": "FLD"}, RATE | {"distill_weight": 0.5}),
        further({"protocol": "FedMD", "public_samples": 8, "local_steps": 3}, {"temperature": 1.0}),
        further({"protocol": "FD", "samples_per_device": "3/8/8/7"}, RATE),
    ],
    ids=lambda each: " ".join(map(str, each.values())),
)
def test_built_in_parts(settings, fields):
    assert_agrees(state_of(**settings), fields)


THETA = {"in": jnp.array([0.5, -0.7]), "out": jnp.array([-1.0, 2.0])}


@slow
@pytest.mark.parametrize(
    ("settings", "fields"),
    [
        (
            {"power_control": Learned, "theta": THETA, "scaling": Boosted, "protocol": Damped}
            | {"sender_step": Squashed, "snr_up_db": -10, **ABSENT},
            {"theta": THETA, "boost": 1.0, "damping": 0.7, "reach": 0.1},
        ),
        further({"num_antennas": 2, "beamformer": Tilted}, {"tilt": 0.5}),
        further({"link": (Uncoded, "I"), "channel_uses": 51}, {"volume": 10.0}),
    ],
)
def test_users_parts(settings, fields):
    assert_agrees(state_of(**settings), fields)


@slow
@pytest.mark.exhaustive
@pytest.mark.parametrize("model", ["mlp", "cnn"])
def test_second_derivatives_of_the_kernels(model):
    """Against JAX's own, since each ReLU or pool that switches is a jump of the update."""
    settings = {"batch_size": 16, "num_devices": 2, "local_steps": 2}
    state, rate = state_of(10, model=model, link="I-I", snr_up_db=0, **settings), 0.02

    def by_steps(rate):
        first = with_fields(state, learning_rate=rate)
        return loss_of(jax.lax.scan(lambda each, _: step(each), first, length=2)[0])

    with choice.using("xla"):
        expected = quick_jit(jax.jacfwd(by_steps))(rate)
    assert abs(expected) > 0.1
    for kernels in ("xla", *library.available()[:1]):
        with choice.using(kernels):
            gradient = quick_jit(jax.grad(functools.partial(final_loss, rounds=2)))
            found = gradient({"learning_rate": rate}, state)["learning_rate"]
        np.testing.assert_allclose(found, expected, rtol=1e-3)


@slow
def test_the_forward_program_is_that_of_a_sweep():
    state = state_of(power_control="inversion")
    own, swept = (
        jax.jit(lambda each, play=play: play(each)).lower(state).as_text()
        for play in (lambda each: rollout(each, 7), lambda each: at_most(each, 7, 7))
    )
    assert re.sub(r"@\w+", "", own) == re.sub(r"@\w+", "", swept)  # but for functions' names


@slow
def test_memory_grows_with_the_root_of_the_rounds():
    state = state_of(28, link="I-I", snr_up_db=0)

    def memory(rounds):
        gradient = jax.jit(jax.grad(functools.partial(final_loss, rounds=rounds)))
        return gradient.lower(RATE, state).compile().memory_analysis().temp_size_in_bytes

    more_states = (memory(256) - memory(16)) / nbytes(state.devices)
    assert 0 < more_states < 1.5 * 2 * (16 - 4)


@slow
@pytest.mark.exhaustive
def test_seeds_are_stacked_and_mapped_in_either_order_and_in_forward_mode():
    states = [state_of(power_control=Soft, seed=seed) for seed in range(3)]
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *states)

    def loss(knee, state):
        return final_loss({"knee": knee}, state, 3)

    def mean(knee):
        return jax.vmap(loss, (None, 0))(knee, stacked).mean()

    forward = quick_jit(jax.jacfwd(loss))
    each = [forward(2.0, state) for state in states]
    assert np.ptp(each) > 1e-3
    mapped = quick_jit(jax.vmap(jax.grad(loss), (None, 0)))(2.0, stacked)
    np.testing.assert_allclose(mapped, each, rtol=1e-3)
    np.testing.assert_allclose(quick_jit(jax.grad(mean))(2.0), np.mean(each), rtol=1e-3)


@slow
@pytest.mark.exhaustive
def test_a_run_that_diverged_has_no_slope():
    def first_loss(rate, state):
        return rollout(with_fields(state, learning_rate=rate), 4)[1].loss[1]

    slope, state = quick_jit(jax.grad(first_loss)), state_of()
    assert np.isfinite(slope(0.3, state))
    assert np.isnan(slope(np.inf, state))


def wrapping_amp(y, matrix, iterations):
    return 1.1 * amp(y, matrix, iterations)


@slow
@pytest.mark.parametrize(
    ("settings", "field", "cause"),
    [
        ({"link": "D-I"}, "power_up", "a digital link, .* Give an analog"),
        ({"channel_uses": 12}, "power_up", "decoder amp.* Give decoder=bayes"),
        ({"scheduling": Ranked, "scheduled": 2}, "favour", r"state\.senders\.scheduling\.favour"),
        further({"link": "A-D"}, "learning_rate", "a digital link"),
        further({"channel_uses": 12, "decoder": wrapping_amp}, "power_up", "decoder amp"),
        further({"protocol": "SignSGD", "link": "V-I"}, "power_up", "uplink V|SignSGD"),
        further({"protocol": "SignSGD"}, "sign_step", "SignSGD"),
        further({"num_antennas": 2, "fading": Sized}, "size", "beamformer=optimized"),
        further({"power_control": "inversion"}, "inversion_threshold", "only through choices"),
        further(ABSENT, "participation", "only through choices"),
    ],
)
def test_a_misleading_gradient_is_refused_while_it_is_traced(settings, field, cause):
    gradient = jax.grad(functools.partial(final_loss, rounds=2))
    with pytest.raises(fdjax.InputError, match=f"No gradient passes through .*({cause})"):
        jax.eval_shape(gradient, {field: 0.5}, state_of(**settings))


@slow
@pytest.mark.exhaustive
def test_a_gradient_that_does_not_pass_through_a_digital_link_is_given():
    def behind_it(fields, state, rounds):
        return final_loss(fields, state, rounds, "downlink")

    def before_it(fields, state, rounds):
        return rollout(with_fields(state, **fields), rounds)[1].up.nmse[0]

    state = state_of(link="D-A", scaling=Boosted, snr_up_db=20)
    assert_agrees(state, {"boost": 1.0}, rounds=1, loss=behind_it)
    assert_agrees(state_of(link="A-D", power_control=Soft), KNEE, rounds=1, loss=before_it)


@slow
@pytest.mark.exhaustive
def test_a_second_rollout_is_told_only_of_what_the_first_moved():
    """The beam's search refuses gains that move, and correlated ones are part of the state."""

    def in_two(fields, state, rounds):
        return loss_of(rollout(rollout(with_fields(state, **fields), rounds)[0], 1)[0])

    assert_agrees(state_of(num_antennas=2, fading_correlation=0.5), RATE, 2, loss=in_two)


@slow
def test_a_field_that_no_round_reads_is_named(capsys):
    gradient = jax.grad(functools.partial(final_loss, rounds=1))
    state = state_of(protocol="FLD", link="A-A", power_control=Soft)
    jax.eval_shape(gradient, KNEE | {"mixup_ratio": 0.2}, state)
    assert "No round reads mixup_ratio, so" in capsys.readouterr().err


@slow
def test_a_refusal_needs_a_moving_cause_and_a_used_result():
    def both(x, y):
        return no_gradient(jnp.round(x), x, "rounding.") * y, x * y

    assert jax.grad(lambda y: both(2.2, y)[0])(1.0) == 2
    assert jax.grad(lambda x: both(x, 3.0)[1])(2.2) == 3
    assert jax.jit(jax.vmap(both))(jnp.array([2.2]), jnp.ones(1))[0] == 2
    for derivative in (jax.grad, jax.jacfwd, lambda f: jax.jit(jax.jacfwd(f)), jax.hessian):
        with pytest.raises(fdjax.InputError, match="No gradient passes through rounding"):
            derivative(lambda x: jax.vmap(both)(x, x)[0].sum())(jnp.ones(2))
