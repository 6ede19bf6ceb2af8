import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdjax.simulation.building.filling import Filler
from fdjax.simulation.building.siting import sited
from fdjax.topology import graphs
from fdjax.topology.stars import stars_of
from tests.topology.small_runs import config, lattice, metropolis

random_graphs = st.builds(
    lambda devices, chance, seed: graphs.random(devices, chance, np.random.default_rng(seed)),
    st.integers(1, 30),
    st.floats(0, 1),
    st.integers(0, 2**32),
)


def as_networkx(graph):
    found = nx.empty_graph(graph.devices)
    found.add_edges_from(zip(graph.senders.tolist(), graph.receivers.tolist(), strict=True))
    return found


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (graphs.ring(1), nx.empty_graph(1)),
        (graphs.ring(2), nx.path_graph(2)),
        (graphs.ring(9), nx.cycle_graph(9)),
        (graphs.complete(6), nx.complete_graph(6)),
        (graphs.grid(2), nx.path_graph(2)),
        (graphs.grid(7), lattice(7, 3)),
        (graphs.grid(10), lattice(10, 4)),
        (graphs.grid(16), lattice(16, 4)),
    ],
)
def test_shapes_have_the_metropolis_weights_of_networkx_graphs(ours, theirs):
    np.testing.assert_allclose(ours.mixing.toarray(), metropolis(theirs), atol=1e-15)


@pytest.mark.parametrize(("devices", "gap"), [(9, 0.155970), (25, 0.020945)])
def test_a_rings_spectral_gap(devices, gap):
    assert graphs.ring(devices).spectral_gap() == pytest.approx(gap, abs=5e-7)


def test_a_random_graph_has_each_edge_with_the_same_chance():
    rng, draws = np.random.default_rng(0), 1000
    seen = np.zeros((6, 6))
    for _ in range(draws):
        graph = graphs.random(6, 0.3, rng)
        seen[graph.senders, graph.receivers] += 1 / draws
    np.testing.assert_allclose(seen, 0.3 * (1 - np.eye(6)), atol=4 * (0.21 / draws) ** 0.5)


def test_a_geometric_graph_joins_the_cells_devices_that_are_in_range():
    site = sited(Filler(config(topology="geometric", range_m=60, cell_radius_m=99, num_devices=20)))
    places = dict(enumerate(zip(site.columns["x_m"], site.columns["y_m"], strict=True)))
    expected = nx.random_geometric_graph(20, 60, pos=places)
    assert 0 < expected.size() < 190
    assert nx.utils.edges_equal(as_networkx(site.graph).edges, expected.edges)


@given(random_graphs)
def test_no_two_in_a_slot_are_neighbours_or_have_one_in_common(graph):
    slots, whole = graph.slots(), as_networkx(graph)
    for device in whole:
        for j, k in itertools.combinations([device, *whole[device]], 2):
            assert slots[j] != slots[k]
    greedy = nx.greedy_color(nx.power(whole, 2), lambda square, _: sorted(square))
    assert slots.tolist() == [greedy[device] for device in whole]


@given(random_graphs)
def test_any_graphs_weights_and_parts(graph):
    whole = as_networkx(graph)
    np.testing.assert_allclose(graph.mixing.toarray(), metropolis(whole), atol=1e-15)
    parts = sorted(part.tolist() for part in graph.parts())
    assert parts == sorted(map(sorted, nx.connected_components(whole)))


@given(random_graphs)
def test_each_edge_has_one_seat_and_at_most_half_the_seats_are_empty(graph):
    groups, seated = stars_of(graph.receivers, graph.senders, graph.devices), []
    for stars in groups:
        at, _ = np.nonzero(stars.filled)
        seated += stars.paths[stars.filled].tolist()
        assert (graph.receivers[stars.paths[stars.filled]] == stars.receivers[at]).all()
        assert (graph.senders[stars.paths[stars.filled]] == stars.senders[stars.filled]).all()
    assert sorted(seated) == list(range(len(graph.senders)))
    assert sum(stars.filled.size for stars in groups) <= 2 * np.maximum(graph.degrees, 1).sum()
