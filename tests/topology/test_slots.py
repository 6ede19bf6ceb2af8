"""What goes on the air on a graph and at edge servers: uses, energy, rates and time."""

from typing import ClassVar

import numpy as np
import pytest

import fdjax
from fdjax.coding.compressors import Compressor
from tests.topology import small_runs as small
from tests.topology.small_runs import begun, built, close, played, weights

slow, exhaustive = pytest.mark.slow, pytest.mark.exhaustive

GRID, TIERS = {"topology": "grid"}, {"edge_servers": 3}
WIDE = {"subcarriers": 3, "num_antennas": 2, "csi_error": 0.1}


class ByTheBit(Compressor):
    """Its message of size q takes q bits, and loses nothing."""

    is_unbiased: ClassVar[bool] = True

    def costs(self, shape, bits):
        return np.arange(4000.0)

    def wanted(self, shape, bits, fraction):
        return 300

    def compress(self, values, q, bits, key, memory):
        return values, memory


def weakest(run, by_edge):
    return np.array([by_edge[run.site.graph.senders == k].min() for k in range(len(run.sizes))])


def rates(run, state, power):
    """Each sender's bits a use to its weakest neighbour."""
    edges = small.world(state).up.edges
    heard = (abs(np.complex128(edges.estimate)) ** 2).sum(2) * power
    return weakest(run, np.log2(1 + heard / (1 + edges.uncertainty[:, None] * power)).mean(1))


@slow
@pytest.mark.parametrize(
    "changes",
    [
        GRID | {"link": "A-I"},
        TIERS | {"link": "A-A"},
        TIERS | {"link": "D-D"},
        pytest.param(GRID | {"link": "D-I", "participation": 0.7}, marks=exhaustive),
        pytest.param(GRID | {"link": "A-I", "channel_uses": 23}, marks=exhaustive),
        pytest.param(GRID | {"link": "A-I", **WIDE}, marks=exhaustive),
        pytest.param(TIERS | {"link": "A-D", **WIDE}, marks=exhaustive),
        pytest.param(
            GRID | {"link": "A-I", "scheduling": "best_channel", "scheduled": 5}, marks=exhaustive
        ),
    ],
)
def test_all_slots_keep_to_t_and_each_sender_to_its_energy(changes):
    given = {"channel_uses": 303, "snr_up_db": 10, "snr_down_db": 20} | changes
    run = built(**given)
    slots, budget = run.parts.uplink.slots, given["channel_uses"]
    assert slots == (4 if run.site.graph else 3)
    for info in played(begun(run), 3)[1]:
        assert info.finite
        for way, power in [(info.up, 10), (info.down, 100)][: 1 + (not run.site.graph)]:
            assert budget - 8 * slots < way.uses <= budget
            assert 0.6 < way.most_energy / (power * (budget // slots * slots)) < 1 + 1e-5
            assert not way.power > power * (1 + 1e-5)


@slow
def test_over_the_air_those_in_a_slot_have_the_energy_of_the_one_with_most_neighbours():
    info = small.step(begun(built(link="A-I", channel_uses=4 * 15, snr_up_db=10, **GRID)))[1]
    graph = small.GRID
    shares = [sum(1 / max(graph.degree[i] for i in graph[k]) for k in graph[j]) for j in graph]
    close([info.up.energy, info.up.power], [600 * np.mean(shares), 10 * max(shares)], 1e-5)


@slow
def test_inversion_cuts_a_neighbour_by_its_true_gain():
    given = {"power_control": "inversion", "inversion_threshold": 0.9, "fading": "none"}
    state = begun(built(link="A-I", channel_uses=60, snr_up_db=90, **given, **GRID))
    assert small.step(state)[1].up.nmse < 1e-6


@slow
@pytest.mark.parametrize(
    ("changes", "boost"),
    [
        ({"path_loss_db": 6}, 4),
        ({"subcarriers": 2, "csi_error": 0.1}, 4),
        pytest.param({"num_antennas": 2, "multiple_access": "tdma"}, 1, marks=exhaustive),
    ],
)
def test_a_digital_sender_has_the_bits_of_its_weakest_neighbour(changes, boost):
    given = {"channel_uses": 803, "snr_up_db": 0, "compressor": ByTheBit}
    state = begun(run := built(link="D-I", **given, **GRID, **changes))
    for _ in range(20):
        expected = np.floor(200 * rates(run, state, boost))
        state, info = small.step(state)
        assert info.up.bits == pytest.approx(expected.mean(), abs=0.15)
        assert info.up.uses == 800
        assert info.up.most_energy == pytest.approx(200 * boost)


def test_each_direction_of_each_edge_has_its_own_gain():
    radio = built(link="D-I", topology="ring", num_devices=50).parts.radio
    assert radio.fading.num_devices == 100


@slow
def test_in_a_cell_an_edges_snr_follows_from_its_length():
    given = {"cell_radius_m": 200, "power_up_dbm": "0/1/2/3/4/5/6", "fading": "none"}
    state = begun(run := built(link="D-I", **given, **GRID))
    (_, senders, receivers), up = run.site.graph, small.world(state).up
    places = run.site.columns["x_m"] + 1j * run.site.columns["y_m"]
    expected = senders - 30 - 30 * np.log10(abs(places[senders] - places[receivers])) + 174 - 60
    close(10 * np.log10(up.power * abs(up.edges.gain.ravel()) ** 2), expected, 1e-4)


@slow
def test_a_deadline_cuts_the_broadcasts_that_would_end_after_it():
    given = {"channel_uses": "needed", "compressor": ByTheBit, "snr_up_db": 0, "power_up_dbm": 30}
    state = begun(run := built(link="D-I", bandwidth_hz=1e3, deadline_s=3, **given, **GRID))
    arrivals = []
    for _ in range(6):
        seconds = 4 * 300 / rates(run, state, 4) / 1e3
        state, info = small.step(state)
        close(info.timed["seconds"], min(seconds.max(), 3), 1e-5)
        close(info.timed["joules"], np.minimum(seconds, 3).sum(), 1e-5)
        arrivals.append(info.timed["arrived"])
        assert arrivals[-1] == (seconds <= 3).sum()
    assert min(arrivals) < 7


@slow
@pytest.mark.parametrize("shape", [GRID, pytest.param(TIERS, marks=exhaustive)])
def test_truncated_inversion_has_each_paths_statistics(shape):
    """With no fading and nothing cut it inverts the path loss, and so the sums are exact."""
    given = {"power_control": "truncated", "scaling": "unbiased", "fading": "none"}
    given |= {"path_loss_db": 20, "snr_up_db": 140, "channel_uses": 60, "inversion_threshold": 0.9}
    state = begun(built(link="A-I", **given, **shape))
    after, info = small.step(state)
    assert info.up.nmse < 1e-9
    assert info.up.power <= 1e14 * (1 + 1e-5)
    cut = fdjax.simulation.with_fields(state, inversion_threshold=1.1)
    assert small.step(cut)[1].up.energy == 0
    assert (weights(after) != weights(state)).any()
