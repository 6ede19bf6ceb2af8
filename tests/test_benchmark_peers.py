"""The scripts that short rounds are timed against compute the round that fdjax does."""

import jax
import jax.flatten_util
import numpy as np
import pytest

from benchmarks.ours import short
from benchmarks.peers.air import Draws
from benchmarks.peers.air_numpy import Linear
from benchmarks.sections.graphs import RING
from benchmarks.sections.short_rounds import BASE, MODELS
from benchmarks.work import Variant
from fdjax.radio.channel import complex_normal, from_symbols
from fdjax.simulation import initial_state, stages, step

pytestmark = pytest.mark.slow


def first_round(model):
    """The trial, and fdjax's batches, gains, noise and update, the last two in PyTorch's layout."""
    config = BASE.replace(model=model, channel_uses=MODELS[model], num_devices=3, snr_up_db=3)
    (trial,) = short.trials(config, [config.seed])
    state = initial_state(config)
    channel = stages.draw(state.clock, state.radio)[2].up
    noise = from_symbols(complex_normal(channel.key, (MODELS[model],)), 2 * MODELS[model])
    weights = state.devices.model.weights
    _, as_weights = jax.flatten_util.ravel_pytree(jax.tree.map(lambda x: x[:1], weights))
    update = jax.tree.map(np.subtract, jax.jit(step)(state)[0].devices.model.weights, weights)
    gains = np.abs(np.asarray(channel.gain)).ravel()
    return trial, trial.work.order[:, 0], gains, *map(short.one_model, (as_weights(noise), update))


def test_the_numpy_round_is_fdjaxs_given_the_same_draws():
    def laid_out(weights):
        return np.vstack([weights[0][0].T, weights[1]])

    trial, batches, gains, noise, update = first_round("linear")
    script = Linear(trial)
    script.step(Draws(batches, gains, laid_out(noise).ravel()))
    moved = script.weights - laid_out(trial.work.weights)
    np.testing.assert_allclose(moved, laid_out(update), atol=1e-7)


def test_every_pytorch_round_is_fdjaxs_given_the_same_draws():
    pytest.importorskip("torch")
    from benchmarks.peers.air_pytorch import WAYS

    def laid_out(weights):
        return np.concatenate([each.ravel() for each in weights])

    trial, batches, gains, noise, update = first_round("cnn")
    for way in WAYS:
        for channels_last in (False, True):
            script = way(trial, Variant(1, 2, channels_last, 1), "cpu")
            script.step(Draws(batches.copy(), gains, laid_out(noise)))
            after = laid_out(each.numpy(force=True) for each in script.weights)
            moved = after - laid_out(trial.work.weights)
            np.testing.assert_allclose(moved, laid_out(update), atol=1e-6)


def test_the_scripts_draw_as_fdjax_does():
    config = BASE.replace(model="linear", channel_uses=MODELS["linear"])
    script = Linear(*short.trials(config, [0]))
    batches, gains, noise = map(np.stack, zip(*(script.draw() for _ in range(200)), strict=True))
    assert batches.shape == (200, 20, 32) and (np.diff(np.sort(batches)) > 0).all()
    np.testing.assert_allclose(np.bincount(batches.ravel()), 200 * 20 * 32 / 100, rtol=0.15)
    assert [(gains**2).mean(), (gains**4).mean()] == pytest.approx([1, 2], rel=0.1)
    assert noise.var() == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize("model", MODELS)
def test_the_pytorch_ring_is_fdjaxs(model):
    pytest.importorskip("torch")
    from benchmarks.peers.gossip import Ring

    config = RING.replace(model=model, num_devices=5)
    ring = Ring(short.trials(config, [0])[0].work, Variant(1, 2, False, 1), "cpu")
    state = initial_state(config)
    for _ in range(3):
        ring.run()
        state = jax.jit(step)(state)[0]
    for ours, theirs in zip(
        short.one_model(state.devices.model.weights), ring.held[0], strict=True
    ):
        np.testing.assert_allclose(theirs.numpy(force=True), ours[0], atol=1e-6)
