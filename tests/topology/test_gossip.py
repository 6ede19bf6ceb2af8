import jax
import networkx as nx
import numpy as np
import pytest

from fdjax.simulation import with_fields
from tests.topology import small_runs as small
from tests.topology.small_runs import GRID, SIZE, begun, built, close, metropolis, played, weights

pytestmark = pytest.mark.slow
exhaustive = pytest.mark.exhaustive

TOP_K = {"compressor": "top_k", "keep_fraction": 0.2, "quantization_bits": 32}
TOP_K |= {"channel_uses": "needed"}
ALIGNED = {"power_control": "inversion", "inversion_threshold": 0, "scaling": "unbiased"}


def largest(values, count):
    return np.where(abs(values) >= np.sort(abs(values))[-count], values, 0)


def test_an_ideal_link_mixes_the_trained_models_by_w():
    state = begun(run := built(link="I-D", topology="grid"))
    expected = weights(state)
    for _ in range(3):
        expected = metropolis(GRID) @ small.trained(run, state, expected)
        state, info = small.step(state)
        close(weights(state), expected)
        spread = ((expected - expected.mean(0)) ** 2).sum(1).mean()
        assert info.timed["disagreement"] == pytest.approx(spread, rel=1e-4)
        assert np.isnan(info.down.uses)


@pytest.mark.parametrize(
    "changes",
    [
        {"num_devices": 12},
        pytest.param(
            {"num_devices": 3, "samples_per_device": "4/9/6", "weighting": "samples"},
            marks=exhaustive,
        ),
        pytest.param({"clip_norm": 0.1, "noise_multiplier": 0.5}, marks=exhaustive),
        pytest.param({"attackers": 2, "aggregator": "trimmed_mean"}, marks=exhaustive),
    ],
)
def test_the_complete_graph_is_fl(changes):
    star, graph = (
        played(begun(built(topology=name, **changes)), 3)[0] for name in ("star", "complete")
    )
    close(weights(graph), weights(star))


@pytest.mark.parametrize("participation", [1, pytest.param(0.6, marks=exhaustive)])
def test_choco_with_a_compressor_is_the_plain_loop(participation):
    given = {"topology": "grid", "consensus_step": 0.4, "participation": participation}
    state = begun(run := built(link="D-I", **TOP_K, **given))
    models, mixing = weights(state), metropolis(GRID)
    public = models.copy()
    for _ in range(5):
        are_there = small.world(state).up.active
        models = np.where(are_there[:, None], small.trained(run, state, models), models)
        for k in np.flatnonzero(are_there):
            public[k] += largest(models[k] - public[k], 3)
        for k in GRID:
            models[k] += 0.4 * sum(mixing[k, j] * (public[j] - public[k]) for j in GRID[k])
        state = small.step(state)[0]
        close(weights(state), models)


@pytest.mark.parametrize("changes", [{"link": "I-I"}, {"link": "D-I", **TOP_K}])
def test_with_no_learning_the_models_meet_at_their_mean(changes):
    state = played(begun(built(topology="grid", consensus_step=0.4, **changes)), 3)[0]
    before = weights(state)
    after = weights(played(with_fields(state, learning_rate=0), 300)[0])
    assert before.std(0).max() > 0.02
    close(after, np.broadcast_to(before.mean(0), after.shape), 1e-5)


def test_analog_gossip_tends_to_the_ideal_one():
    errors = []
    for snr_db in (20, 40, 60, 120):
        given = {"topology": "grid", "channel_uses": 40, "consensus_step": 0.7}
        state = begun(run := built(link="A-I", snr_up_db=snr_db, **given, **ALIGNED))
        expected = weights(state)
        for _ in range(3):
            expected = small.trained(run, state, expected)
            expected += 0.7 * (metropolis(GRID) @ expected - expected)
            state = small.step(state)[0]
        errors.append(abs(weights(state) - expected).max())
    assert errors[0] / errors[1] == pytest.approx(10, rel=0.1)
    assert errors[1] / errors[2] == pytest.approx(10, rel=0.1)
    assert errors[3] < 2e-6


def test_the_error_over_the_air_is_that_of_channel_inversion():
    """All arrive at a = min_j |h_kj| √(P T / 2) / ‖Δ_j‖, and each copy has a noise of ½ / a²."""
    given = {"topology": "ring", "num_devices": 60, "channel_uses": 3 * SIZE, "snr_up_db": 10}
    state = begun(run := built(link="A-I", **given, **ALIGNED))
    graph, start = run.site.graph, weights(state)
    trained = small.trained(run, state, start)
    gains = abs(small.world(state).up.edges.gain.ravel())
    lengths = np.sqrt(2) * np.linalg.norm(trained - start, axis=1)  # of two copies
    levels = (gains * np.sqrt(10 * 3 * SIZE / 2) / lengths[graph.senders]).reshape(60, 2).min(1)
    variances = 0.5 / 2 / levels**2 / 3**2
    errors = weights(small.step(state)[0]) - metropolis(nx.cycle_graph(60)) @ trained
    assert (errors**2 / variances[:, None]).mean() == pytest.approx(1, abs=4 * (2 / 900) ** 0.5)


def test_a_median_on_a_ring_is_that_of_each_neighbourhood():
    state = begun(run := built(topology="ring", aggregator="median", attackers=1, attack_scale=50))
    expected = weights(state)
    for _ in range(3):
        trained = small.trained(run, state, expected)
        trained[-1] = expected[-1] - 50 * (trained[-1] - expected[-1])
        expected = np.median([np.roll(trained, by, 0) for by in (-1, 0, 1)], 0)
        state = small.step(state)[0]
        close(weights(state), expected, 1e-5)


@pytest.mark.parametrize("link", ["A-I", pytest.param("D-I", marks=exhaustive)])
def test_devices_with_no_neighbours_train_alone(link):
    state = begun(run := built(link=link, topology="random", edge_probability=0, channel_uses=40))
    after, info = small.step(state)
    close(weights(after), small.trained(run, state, weights(state)))
    assert info.up.energy == 0


@pytest.mark.parametrize(
    "changes", [{"link": "A-I", **ALIGNED}, pytest.param({"link": "I-I"}, marks=exhaustive)]
)
def test_gradients_pass_through_a_graphs_rounds(changes):
    state = begun(built(topology="grid", channel_uses=40, snr_up_db=20, **changes))

    def spread(gamma):
        def one(state, _):
            state, info = small.harness.step(state)
            return state, info.timed["disagreement"]

        return jax.lax.scan(one, with_fields(state, consensus_step=gamma), length=2)[1][-1]

    slope = small.quick_jit(jax.value_and_grad(spread))
    difference = (slope(0.51)[0] - slope(0.49)[0]) / 0.02
    assert slope(0.5)[1] == pytest.approx(float(difference), rel=5e-3)
