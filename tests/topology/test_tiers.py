import jax.numpy as jnp
import numpy as np
import pytest

from fdjax.links import Delivery, Link
from fdjax.simulation.building.filling import Filler
from fdjax.simulation.building.siting import sited
from tests.simulation import harness, reference
from tests.topology import small_runs as small
from tests.topology.small_runs import begun, built, close, played, weights

slow, exhaustive = pytest.mark.slow, pytest.mark.exhaustive

EDGE_OF = np.arange(7) % 3
UNEQUAL = {"samples_per_device": "4/6/5/6/4/5/5", "weighting": "samples"}
CLEAR = {"power_control": "inversion", "inversion_threshold": 0, "scaling": "unbiased"}
CLEAR |= {"snr_up_db": 140, "snr_down_db": 140, "channel_uses": 30}


@slow
@pytest.mark.parametrize(
    ("rounds", "changes"),
    [
        (1, {}),
        (3, UNEQUAL),
        (2, CLEAR | {"link": "A-A", "backhaul": "A-A"}),
        pytest.param(3, {}, marks=exhaustive),
        pytest.param(1, UNEQUAL, marks=exhaustive),
    ],
)
def test_hierarchical_fl_is_the_plain_loop(rounds, changes):
    state = begun(run := built(edge_servers=3, edge_rounds=rounds, **changes))
    models, sizes = weights(state), np.array(run.sizes)
    for number in range(1, 8):
        models = small.trained(run, state, models)
        for own in (edge == EDGE_OF for edge in range(3)):
            models[own] = np.average(models[own], 0, sizes[own])
        if number % rounds == 0:
            behind = np.bincount(EDGE_OF, sizes)
            models[:] = np.average(models[:3], 0, behind)
        state, info = small.step(state)
        close(weights(state), models, 1e-5)
        spread = ((models - models.mean(0)) ** 2).sum(1).mean()
        assert info.timed["disagreement"] == pytest.approx(spread, rel=1e-3, abs=1e-9)


@slow
@pytest.mark.parametrize(
    ("protocol", "changes"),
    [
        ("FD", {}),
        ("SCAFFOLD", {}),
        ("FL", {"server_momentum": 0.5, "server_learning_rate": 0.7, "participation": 0.3}),
        pytest.param("FL", {"participation": 0.3, "averaging": "heard"}, marks=exhaustive),
        pytest.param("FD", {"participation": 0.3}, marks=exhaustive),
        pytest.param("FD", {"weighting": "samples", "averaging": "heard"}, marks=exhaustive),
        pytest.param("FL", {"scheduling": "random", "scheduled": 2}, marks=exhaustive),
        pytest.param("FL", {"cpu_hz": 1e6, "compute_jitter": 1, "wait_for": 3}, marks=exhaustive),
    ],
)
def test_edges_that_merge_every_round_are_the_star(protocol, changes):
    star, tiers = (
        played(begun(built(protocol, edge_servers=edges, **changes)), 8)[0] for edges in (0, 3)
    )
    close(weights(tiers), weights(star), 1e-5)


@slow
def test_between_merges_a_teacher_comes_from_the_devices_own_edge():
    state = begun(run := built("FD", edge_servers=3, edge_rounds=2))
    setup = harness.setup_of(run.config, state)
    for others in (EDGE_OF[:, None] == EDGE_OF, np.ones((7, 7), bool)):
        state, others = small.step(state)[0], others & ~np.eye(7, dtype=bool)
        tables = np.array([reference.mean_logits(setup, weights(state)[k], k) for k in range(7)])
        close(state.devices.memory.teacher, [tables[row].mean(0) for row in others], 1e-5)


class Majority(Link):
    divides_by_rows = False

    def uplink(self, payloads, channel):
        return self, Delivery(jnp.sign(payloads.sum(0)), payloads, channel.active)


@slow
def test_an_edges_verdict_weighs_as_much_as_its_devices():
    state = begun(run := built(link=(Majority, "I"), edge_servers=3))
    updates = small.trained(run, state, start := weights(state)) - start
    verdicts = np.sign([updates[edge == EDGE_OF].sum(0) for edge in range(3)])
    close(weights(small.step(state)[0]), start + np.average(verdicts, 0, [3, 2, 2]))


def test_in_a_cell_a_device_joins_the_nearest_edge_and_has_its_snr():
    given = {"cell_radius_m": 300, "min_distance_m": 1, "num_devices": 40, "power_up_dbm": 20}
    columns = sited(Filler(small.config(link="D-D", edge_servers=4, **given))).columns
    centroid = 2 / 3 * 300 * np.sin(np.pi / 4) / (np.pi / 4)
    apart = abs((columns["x_m"] + 1j * columns["y_m"])[:, None] - centroid * 1j ** np.arange(4))
    assert (columns["edge_server"] == apart.argmin(1)).all()
    close(columns["mean_snr_db"], 20 - 30 - 30 * np.log10(apart.min(1)) + 174 - 60)


@slow
def test_a_backhaul_takes_its_own_t_in_the_rounds_that_merge():
    given = {"channel_uses": 300, "channel_uses_down": 200, "bandwidth_hz": 1e4, "snr_up_db": 20}
    state = begun(built(edge_servers=3, edge_rounds=2, backhaul="D-D", **given))
    infos = played(state, 4)[1]
    assert [info.timed["uses_backhaul"] for info in infos] == [0, 500, 0, 500]
    close([info.timed["seconds"] for info in infos], [0, 0.05, 0, 0.05])
    close([info.timed["joules"] for info in infos], 0)
