import numpy as np
import pytest

from tests.simulation import harness, reference
from tests.topology import small_runs as small
from tests.topology.small_runs import GRID, begun, built, close, played, weights

pytestmark = pytest.mark.slow
exhaustive = pytest.mark.exhaustive

CLEAR = {"power_control": "inversion", "inversion_threshold": 0, "scaling": "unbiased"}
CLEAR |= {"link": "A-I", "snr_up_db": 140, "channel_uses": 40}
BY_SAMPLES = {"weighting": "samples", "averaging": "heard"}


@pytest.mark.parametrize(
    ("protocol", "changes"),
    [
        ("FD", {}),
        ("HFD", {"local_steps": 4, "hybrid_fraction": 0.5}),
        ("FedMD", {"public_samples": 5}),
        pytest.param("FD", BY_SAMPLES | {"participation": 0.6}, marks=exhaustive),
        pytest.param("FD", {"scheduling": "random", "scheduled": 3}, marks=exhaustive),
        pytest.param("FD", {"aggregator": "median", "attackers": 1}, marks=exhaustive),
    ],
)
def test_distillation_on_the_complete_graph_is_the_stars(protocol, changes):
    star, graph = (
        played(begun(built(protocol, topology=name, **changes)), 3)[0]
        for name in ("star", "complete")
    )
    close(weights(graph), weights(star))
    close(harness.flat(graph.devices.memory), harness.flat(star.devices.memory), 1e-5)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        CLEAR,
        pytest.param(BY_SAMPLES, marks=exhaustive),
        pytest.param(CLEAR | BY_SAMPLES, marks=exhaustive),
    ],
)
def test_a_teacher_is_the_mean_of_the_neighbours_tables(changes):
    state = begun(run := built("FD", topology="grid", **changes))
    setup, trained = harness.setup_of(run.config, state), small.trained(run, state, weights(state))
    tables = [reference.mean_logits(setup, trained[k], k) for k in range(7)]
    counts = [np.bincount(labels, minlength=3)[:, None] for labels in setup.labels]
    counts = counts if "weighting" in changes else np.ones((7, 3, 1))
    teachers = small.step(state)[0].devices.memory.teacher
    for k in GRID:
        total = sum(counts[j] for j in GRID[k])
        expected = sum(counts[j] * tables[j] for j in GRID[k]) / np.maximum(total, 1)
        close(teachers[k], expected, 2e-5)


def test_fedmds_consensus_on_a_ring_includes_the_devices_own():
    state = small.step(begun(built("FedMD", topology="ring", public_samples=5)))[0]
    (layer,) = state.devices.model.weights.values()
    public = np.float64(state.protocol.public_inputs).reshape(5, -1)
    logits = public @ np.float64(layer["kernel"]) + np.float64(layer["bias"])[:, None]
    close(state.devices.memory[0], sum(np.roll(logits, by, 0) for by in (-1, 0, 1)) / 3, 1e-5)
