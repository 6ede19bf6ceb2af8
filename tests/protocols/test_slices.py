import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fdjax
from fdjax.protocols import ReplyInfo
from fdjax.protocols.slices import estimate as unfolding
from fdjax.protocols.slices.estimate import Fold, estimate, prior
from tests.simulation import harness

SHAPES = [(1, 5), (9, 4), (3, 7)]
SIZE = 62


def dense_prior(like):
    """The covariance as the manual gives it, in float64."""
    blocks = np.zeros((SIZE, SIZE))
    for end, (m, n) in zip(np.cumsum([m * n for m, n in SHAPES]), SHAPES, strict=True):
        own = slice(end - m * n, end)
        u, energy = like[own].reshape(m, n), (like[own] ** 2).sum()
        left = 0.75 * u @ u.T / energy + 0.25 * np.eye(m) / m
        right = 0.75 * u.T @ u / energy + 0.25 * np.eye(n) / n
        blocks[own, own] = energy / (like**2).sum() * np.kron(left, right)
    return 0.99 * blocks + 0.01 * np.eye(SIZE) / SIZE


def drawn(slots, seed=0):
    rng = np.random.default_rng(seed)
    signs, like, values = (
        rng.choice([-1.0, 1.0], SIZE),
        rng.normal(size=SIZE),
        rng.normal(size=slots),
    )
    matrix = np.zeros((slots, SIZE))
    matrix[np.arange(SIZE) % slots, np.arange(SIZE)] = signs
    return Fold(jnp.float32(signs), slots), matrix, like, values


def unfolded(fold, like, values, known, trust):
    def of(signs, like, *others):
        return estimate(Fold(signs, fold.slots), prior(like, SHAPES), *others)

    return jax.jit(of)(fold.signs, *map(np.float32, (like, values)), known, np.float32(trust))


@pytest.mark.parametrize(("trust", "dropped"), [(1, 0), (0.7, 0), (0.7, 4)])
def test_the_estimate_is_the_gaussian_posterior_mean(trust, dropped):
    fold, matrix, like, values = drawn(12)
    known = np.arange(12) >= dropped
    a, y, c = matrix[known], values[known], dense_prior(like)
    assert np.trace(c) == pytest.approx(1)
    ridge = (1 - trust) / trust / 12
    expected = c @ a.T @ np.linalg.solve(a @ c @ a.T + ridge * np.eye(len(y)), y)
    np.testing.assert_allclose(unfolded(fold, like, values, known, trust), expected, atol=2e-4)


def test_a_clean_copy_is_matched_however_few_the_iterations(monkeypatch):
    monkeypatch.setattr(unfolding, "_ITERATIONS", 1)
    fold, matrix, like, values = drawn(25)
    found = unfolded(fold, like, values, np.ones(25, bool), 1)
    np.testing.assert_allclose(matrix @ found, values, atol=1e-5)


@pytest.mark.parametrize(("scale", "trust", "known"), [(0, 1, True), (1, 0, True), (1, 1, False)])
def test_silence_or_pure_noise_moves_nothing(scale, trust, known):
    fold, _, like, values = drawn(12)
    assert not unfolded(fold, scale * like, scale * values, np.full(12, known), trust).any()


def weights_after(protocol, link, rounds=2, **settings):
    state = harness.tiny_state(harness.tiny_config(protocol, link, **settings))
    for _ in range(rounds):
        state, info = harness.staged_step(state)
    return harness.flat_weights(state), info


@pytest.mark.slow
def test_where_all_weights_fit_and_nothing_is_lost_it_is_fl():
    found, expected = (weights_after(n, "I-I", 3, channel_uses=80)[0] for n in ("Slices", "FL"))
    np.testing.assert_allclose(found, expected, atol=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("link", ["D-A", "A-D"])
def test_where_nothing_arrives_it_is_il(link):
    dead = {"snr_up_db": -90} if link == "D-A" else {"snr_down_db": -90}
    found = weights_after("Slices", link, channel_uses=20, **dead)[0]
    np.testing.assert_allclose(found, weights_after("IL", "I-I")[0], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("link", "uses"), [("A-A", 1), ("A-A", 20), ("A-A", 500), ("D-D", 20)])
def test_it_keeps_to_its_channel_uses_and_its_power(link, uses):
    found, info = weights_after("Slices", link, channel_uses=uses)
    assert np.isfinite(found).all()
    for way, decibels in ((info.up, 17), (info.down, 14)):
        assert 0 < way.uses <= uses
        assert way.most_energy == pytest.approx(10 ** (decibels / 10) * uses, rel=1e-4)


@pytest.mark.slow
def test_a_device_that_went_unheard_loses_nothing_to_a_reply_that_lacks_its_progress():
    state = harness.tiny_state(harness.tiny_config("Slices", channel_uses=20))
    device, examples = jax.tree.map(lambda leaf: leaf[0], (state.devices, state.shards))
    device, payload, _ = jax.jit(state.protocol.train)(device, examples, jax.random.PRNGKey(0))
    news = ReplyInfo(jnp.ones(1), jnp.zeros(1), jnp.array(True))
    after = jax.jit(state.protocol.absorb)(device, 0 * payload, -1e-6 * payload, news)
    np.testing.assert_allclose(2 * after.memory.recent, device.memory.recent, atol=1e-5)


@pytest.mark.slow
def test_it_beats_learning_alone_with_nothing_uncharged():
    config = fdjax.Config(model="linear", local_steps=64, learning_rate=0.03, channel_uses=1000)
    table = fdjax.sweep(config.replace(test_size=1000), protocol=["IL", "Slices"], progress=False)
    assert table.accuracy[1] > table.accuracy[0] + 0.03
    assert (table.uncharged[1], table.offline_uses[1]) == (table.uncharged[0], 0)


@pytest.mark.slow
@pytest.mark.parametrize("link", ["A-A", "A-D"])  # which keeps the peaks, and drops the silence
def test_a_reply_of_pure_noise_hardly_moves_the_models(link):
    found = weights_after("Slices", link, channel_uses=20, snr_up_db=-60)[0]
    alone = weights_after("IL", "I-I")[0]
    assert 0 < np.abs(found - alone).max() < 0.1 * np.abs(alone - alone.mean(0)).max()


def test_a_receiver_that_shrinks_the_reply_is_mentioned(capsys):
    config = fdjax.Config(protocol="Slices", model="linear", channel_uses=50)
    fdjax.simulation.initial_state(config.replace(scaling="mmse"))
    assert "scaling=unbiased" in capsys.readouterr().err
