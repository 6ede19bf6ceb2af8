"""Gradients through whole runs, against central differences of the plain forward program."""

import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from fdjax.core.compiling import nbytes
from fdjax.kernels import choice, library
from fdjax.simulation import rollout, step, with_fields
from fdjax.simulation.rolling import at_most
from tests.simulation.compiling import quick_jit
from tests.simulation.slopes import (
    ABSENT,
    KNEE,
    RATE,
    SIZE,
    WIDE,
    Boosted,
    Damped,
    Learned,
    Sized,
    Soft,
    Squashed,
    Tilted,
    Uncoded,
    assert_agrees,
    final_loss,
    further,
    loss_of,
    state_of,
)

slow = pytest.mark.slow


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
        further({"edge_servers": 2, "edge_rounds": 2, "channel_uses": 52}, RATE),
        further({"bandwidth_hz": 1e6, "compute_jitter": 1, "wait_for": 2, "late": "keep"}, RATE),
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
