"""Where protocols must coincide, what runs of one seed share, and how a run starts."""

import jax
import numpy as np
import pytest
from scipy import stats

from fdjax import data
from fdjax.simulation import stages
from fdjax.simulation.building.builder import build
from fdjax.simulation.building.start import start
from tests.simulation import harness
from tests.simulation.compiling import quick_jit


def play(config, rounds=3):
    state, infos = harness.tiny_state(config), []
    for _ in range(rounds):
        state, info = harness.jitted_step(state)
        infos.append(info)
    return state, infos


def assert_same(first, second):
    jax.tree.map(np.testing.assert_array_equal, first, second)


def draws(config):
    """The split, the start, and two rounds' training keys and gains."""
    state = harness.tiny_state(config)
    found, clock = [state.shards.inputs, harness.flat_weights(state)], state.clock
    for _ in range(2):
        clock, _, world = _draw(clock, state.radio)
        found += [world.training, world.up.gain, world.down.gain]
    return found


_draw = quick_jit(stages.draw)


@pytest.mark.slow
@pytest.mark.parametrize(("protocol", "link"), [("FL", "A-D"), ("FD", "D-A"), ("HFD", "D-D")])
def test_runs_of_one_seed_share_their_draws(protocol, link):
    other = harness.tiny_config(protocol, link, seed=3, snr_up_db=-5)
    assert_same(draws(other), draws(harness.tiny_config("IL", seed=3)))


def test_draws_differ_by_seed_round_direction_and_device():
    first, second = (draws(harness.tiny_config("IL", seed=seed)) for seed in (0, 1))
    assert not any(map(np.array_equal, first, second))
    gains, keys = np.concatenate(first[3:5] + first[6:8]), np.concatenate([first[2], first[5]])
    assert len(np.unique(gains)) == 16
    assert len(np.unique(keys, axis=0)) == 8


@pytest.mark.slow
def test_protocols_meet_the_same_examples_in_the_same_order():
    """Before anything is exchanged IL, FL and FD do the same, so their losses show the order."""
    losses = [play(harness.tiny_config(name), 1)[1][0].loss for name in ("IL", "FL", "FD")]
    np.testing.assert_allclose(losses, losses[0], rtol=1e-6)


@pytest.mark.slow
def test_protocols_and_links_meet_the_same_fading():
    """A digital link's q follows its gains, and FD and HFD have the same costs."""
    both, up, down = (
        play(harness.tiny_config(*run), 6)[1]
        for run in [("FD", "D-D"), ("HFD", "D-A"), ("HFD", "A-D")]
    )
    for direction, other in [("up", up), ("down", down)]:
        kept = [float(getattr(info, direction).kept) for info in both]
        assert kept == [float(getattr(info, direction).kept) for info in other]
        assert len(set(kept)) > 1


@pytest.fixture(scope="module")
def paper_start():
    config = harness.paper_config("IL", num_devices=10, samples_per_device=64)
    return start(build(config, data.load("mnist-10k")))


@pytest.mark.slow
def test_devices_start_from_the_same_21840_weights(paper_start):
    weights = harness.flat_weights(paper_start)
    assert weights.shape == (10, 21_840)
    assert paper_start.protocol.learner.network.size == 21_840
    assert (weights == weights[0]).all()


def test_devices_hold_disjoint_sets_of_scaled_images(paper_start):
    images = np.asarray(paper_start.shards.inputs)
    assert images.shape == (10, 64, 28, 28, 1)
    assert len({image.tobytes() for shard in images for image in shard}) == 640
    assert (images.min(), images.max()) == (0, 1)


@pytest.mark.parametrize(
    ("depth", "shape", "gain"),
    [(0, (5, 5, 1, 10), 2), (1, (5, 5, 10, 20), 2), (2, (320, 50), 2), (3, (50, 10), 1)],
)
def test_the_start_is_he_normal_then_lecun_normal(paper_start, depth, shape, gain):
    """Both have variance gain / fan-in. As is usual, the normal is cut at two deviations."""
    layers = paper_start.devices.model.weights
    layer = layers[sorted(layers)[depth]]
    kernel = np.float64(layer["kernel"])[0]
    assert kernel.shape == shape
    assert not np.any(layer["bias"])
    standard = kernel.ravel() / np.sqrt(gain / np.prod(shape[:-1]))
    assert abs(np.mean(standard**2) - 1) < 4 * np.sqrt(2 / standard.size)
    law = stats.truncnorm(-2, 2, scale=1 / stats.truncnorm(-2, 2).std())
    assert stats.kstest(standard, law.cdf).pvalue > 0.001
