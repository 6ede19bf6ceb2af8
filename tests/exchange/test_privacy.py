import math

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import fdjax
from fdjax.exchange.privacy import Clipping, GaussianMechanism, gaussian_epsilon
from fdjax.simulation import accounting
from fdjax.simulation.building.builder import build
from tests.exchange.helper import fl_round
from tests.simulation import harness
from tests.simulation.test_against_reference import assert_close


def epsilon(multiplier, rounds, delta=1e-5):
    return gaussian_epsilon(
        GaussianMechanism(clip_norm=1.0, noise_multiplier=multiplier).spent(rounds), delta
    )


def test_the_known_value():
    assert epsilon(5, 10) == pytest.approx(2.594383, abs=1e-6)


@pytest.mark.slow
@given(st.floats(0.5, 50), st.integers(1, 100), st.sampled_from([1e-3, 1e-5, 1e-8]))
def test_delta_is_the_hockey_stick_divergence_of_the_two_gaussians(multiplier, rounds, delta):
    found, shift = epsilon(multiplier, rounds, delta), math.sqrt(rounds) / multiplier

    def surplus(x):
        return stats.norm.pdf(x, shift) - math.exp(found + stats.norm.logpdf(x))

    crossing = found / shift + shift / 2
    area = integrate.quad(surplus, crossing, crossing + 15, epsabs=0)[0]
    assert area == pytest.approx(delta, rel=1e-5)


def test_the_extremes():
    assert epsilon(1e9, 1) == 0
    assert epsilon(1e-6, 100) == pytest.approx(1e14 / 2 + 1e7 * stats.norm.isf(1e-5), rel=1e-9)


def test_a_pytree_is_clipped_as_a_whole_and_a_short_payload_is_kept():
    payload = {"a": np.float32([3]), "b": np.float32([[4]])}
    for norm, share in ((2.5, 0.5), (6, 1)):
        clipped = Clipping(clip_norm=norm).change(payload, 0, jax.random.key(0))
        assert [clipped["a"].item(), clipped["b"].item()] == [3 * share, 4 * share]


@pytest.mark.slow
def test_each_device_clips_and_then_adds_its_own_noise():
    config = harness.tiny_config("FL", clip_norm=0.05)
    *_, updates, changes = fl_round(config)
    norms = np.linalg.norm(updates, axis=1, keepdims=True)
    assert norms.min() > 0.05
    assert_close(changes[0], (0.05 * updates / norms).mean(0), "the change")
    noise = fl_round(config.replace(noise_multiplier=3))[-1][0] - changes[0]
    assert noise.std() == pytest.approx(3 * 0.05 / 2, rel=4 / np.sqrt(2 * len(noise)))


class Spy(fdjax.exchange.SenderStep):
    def select(self, payloads, channel, key):
        return jax.numpy.linalg.norm(payloads, axis=1) > 100


def test_a_choice_of_senders_sees_only_noised_payloads():
    config = harness.tiny_config("FL", sender_step=Spy, clip_norm=1, noise_multiplier=100)
    assert fl_round(config)[-1].any()


@pytest.mark.slow
def test_epsilon_is_a_column_which_is_empty_without_a_guarantee(tiny, tmp_path):
    config = tiny.replace(link="I-I", rounds=10, clip_norm=1)
    fdjax.sweep(config, protocol=["IL", "FD", "HFD"], noise_multiplier=[0, 5], out=tmp_path)
    table = pd.read_csv(tmp_path / "results.csv").dropna(subset="epsilon")
    assert table.protocol.tolist() == ["FD"]
    assert table.epsilon.item() == pytest.approx(2.594383, abs=1e-5)
    (notice,) = pd.read_csv(tmp_path / "notices.csv").notice
    assert "the offline phase of HFD" in notice


@pytest.mark.parametrize(
    ("settings", "leak"),
    [
        ({"protocol": "FLD"}, "offline phase"),
        ({"protocol": "FL", "weighting": "samples"}, "how many examples"),
        ({"protocol": "FD", "averaging": "heard"}, "which labels"),
        ({"protocol": "FL", "averaging": "heard"}, ""),
        ({"protocol": "SCAFFOLD"}, ""),
        ({"protocol": "FedMD"}, ""),
    ],
)
def test_anything_else_that_leaves_a_device_voids_epsilon(tiny, settings, leak):
    config = tiny.replace(link="I-I", clip_norm=1, noise_multiplier=1, **settings)
    run = build(config, fdjax.data.load("mnist-10k"))
    assert leak in accounting.leak(run)
    assert (accounting.epsilon(run) is None) == bool(leak)


def test_noise_without_clipping_is_refused(tiny):
    with pytest.raises(fdjax.InputError, match="Give clip_norm"):
        fdjax.run(tiny.replace(noise_multiplier=1))


class Smoothed(fdjax.protocols.FederatedLearning):
    epsilon: float = 0.5


@pytest.mark.slow
def test_a_users_field_called_epsilon_keeps_a_column_of_its_own(tiny):
    table = fdjax.sweep(tiny.replace(protocol=Smoothed, link="I-I"), epsilon=[0.25])
    assert table["protocol.epsilon"].tolist() == [0.25]
    assert table.epsilon.isna().all()
