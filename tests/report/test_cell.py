"""The picture of the cell, by its artists' data."""

import itertools

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from fdjax import Config, InputError, api
from fdjax.report.figures import layouts
from fdjax.simulation.building.filling import Filler
from fdjax.simulation.building.siting import sited
from fdjax.topology.graphs import Graph


def drawn(style="default", **settings):
    axes = api.plot_cell(Config(**settings), style=style).axes[0]
    return axes, {artist.get_label(): artist for artist in [*axes.collections, *axes.patches]}


def points(artist):
    return np.asarray(artist.get_offsets()) @ [1, 1j]


def numbered(axes):
    """Each device's place, by the number that is written beside it."""
    assert [text.get_text() for text in axes.texts] == [str(k) for k in range(len(axes.texts))]
    return np.array([complex(*text.xy) for text in axes.texts])


def pairs(lines, first, second):
    """The lines' ends, as indices of those places."""
    ends = np.array(lines.get_segments()) @ [1, 1j]
    return {(list(first).index(a), list(second).index(b)) for a, b in ends}


def groups(artists, word, places):
    found = {
        list(places).index(place): int(name.split()[-1])
        for name, artist in artists.items()
        if name.startswith(f"{word} ")
        for place in points(artist)
    }
    return [found[device] for device in range(len(places))]


def test_a_star_in_a_cell_is_in_metres():
    axes, artists = drawn(num_devices=3, distances_m="50/100/200")
    places = points(artists["Device"])
    np.testing.assert_allclose(abs(places), [50, 100, 200])
    assert points(artists["Server"]) == [0]
    assert pairs(artists["Link"], places, [0]) == {(0, 0), (1, 0), (2, 0)}
    assert (axes.axison, axes.get_xlabel(), axes.get_aspect()) == (True, "x (m)", 1)


def test_a_ring_is_a_circle_with_no_axes_and_no_server():
    axes, artists = drawn(topology="ring", num_devices=6)
    places = numbered(axes)
    np.testing.assert_allclose(abs(places - np.roll(places, 1)), abs(places))  # a hexagon
    assert pairs(artists["Edge"], places, places) == {(0, 5), *((k, k + 1) for k in range(5))}
    assert groups(artists, "Slot", places) == [0, 1, 2, 0, 1, 2]
    assert not axes.axison and "Server" not in artists


def test_a_grid_is_in_rows():
    axes, artists = drawn(topology="grid", num_devices=7)
    assert list(numbered(axes)) == [0, 1, 2, -1j, 1 - 1j, 2 - 1j, -2j]
    assert abs(np.diff(np.array(artists["Edge"].get_segments()) @ [1, 1j])).tolist() == [[1]] * 8


def test_a_graph_in_a_cell_joins_those_in_range():
    settings = {"topology": "geometric", "cell_radius_m": 100, "range_m": 45, "num_devices": 24}
    axes, artists = drawn(**settings)
    places, columns = numbered(axes), sited(Filler(Config(**settings))).columns
    assert list(places) == list(columns["x_m"] + 1j * columns["y_m"])
    every = itertools.combinations(range(24), 2)
    near = {(j, k) for j, k in every if abs(places[j] - places[k]) <= 45}
    assert pairs(artists["Edge"], places, places) == near
    assert groups(artists, "Slot", places) == list(columns["slot"])
    assert artists["Cell's rim"].radius == 100


def test_each_slot_has_a_shape_and_a_colour_of_its_own():
    slots = [
        x for name, x in drawn(topology="complete", num_devices=12)[1].items() if "Slot" in name
    ]
    assert len({each.get_paths()[0].vertices.tobytes() for each in slots}) == 12
    assert len({each.get_facecolor().tobytes() for each in slots}) == 12


def test_many_slots_are_shaded_and_written():
    axes, artists = drawn(topology="complete", num_devices=13)
    assert list(artists["Device"].get_array()) == list(range(13))
    written = {text.get_text(): complex(*text.get_position()) for text in axes.texts}
    assert written == {str(k): place for k, place in enumerate(points(artists["Device"]))}


@pytest.mark.parametrize("cell", [{}, {"cell_radius_m": 300}])
def test_devices_stand_nearest_to_their_edge_server(cell):
    axes, artists = drawn(edge_servers=3, num_devices=14, **cell)
    places, servers = numbered(axes), points(artists["Edge server"])
    nearest = abs(places[:, None] - servers).argmin(1).tolist()
    assert pairs(artists["Link"], places, servers) == set(enumerate(nearest))
    assert groups(artists, "At edge server", places) == nearest
    assert ("Cloud" in artists) == ("Backhaul" in artists) == (not cell)
    assert cell or nearest == [k % 3 for k in range(14)]


def test_parts_lie_apart_and_a_path_is_straight():
    path, triangle, twins = [(0, 1), (1, 2), (2, 3)], [(4, 5), (5, 6), (4, 6)], [(7, 8), (7, 9)]
    graph = Graph.joining(13, *np.transpose([*path, *triangle, *twins, (7, 10)]))
    places = layouts.of_a_graph(graph, np.eye(13))
    assert list(places) == list(layouts.of_a_graph(graph, "random"))
    assert abs(places[3] - places[0]) == pytest.approx(abs(np.diff(places[:4])).sum(), rel=0.01)
    assert pdist(np.c_[places.real, places.imag]).min() > 0.5
    for first, second in itertools.combinations([places[part] for part in graph.parts()], 2):
        gaps = [
            max(a.min() - b.max(), b.min() - a.max())
            for a, b in [(first.real, second.real), (first.imag, second.imag)]
        ]
        assert max(gaps) > 1


@pytest.mark.slow
@pytest.mark.parametrize("devices", [2, 61, 121, 1000])
@pytest.mark.parametrize(
    "shape", [{}, {"topology": "ring"}, {"topology": "grid"}, {"edge_servers": 2}]
)
def test_marks_do_not_cover_each_other_and_all_is_on_the_page(shape, devices):
    axes, artists = drawn(num_devices=devices, **shape)
    (figure := axes.figure).draw_without_rendering()
    marks = [x for name, x in artists.items() if name.startswith(("Device", "Slot", "At edge"))]
    pixels = axes.transData.transform(np.concatenate([each.get_offsets() for each in marks]))
    assert len(pixels) == devices and all(axes.bbox.contains(*each) for each in pixels)
    assert 3 <= (size := marks[0].get_sizes()[0] ** 0.5) <= pdist(pixels).min() * 72 / figure.dpi
    assert figure.legends[0].get_window_extent().x0 > pixels[:, 0].max() + size


@pytest.mark.slow
def test_the_legend_says_when_edges_are_left_out():
    assert (
        len(drawn(topology="complete", num_devices=101)[1]["5,000 of 5,050 edges"].get_paths())
        == 5000
    )


@pytest.mark.parametrize(("style", "inches"), [("ieee", 3.5), ("ieee-wide", 7.16)])
def test_a_paper_has_its_width_and_its_labels(style, inches):
    axes, _ = drawn(style, cell_radius_m=1000)
    axes.figure.draw_without_rendering()
    assert axes.figure.get_figwidth() == inches
    assert min(axes.get_tightbbox().min) >= 0


def test_a_title_stays_text():
    figure = api.plot_cell(Config(), title=r"$\no{$")
    figure.draw_without_rendering()
    assert figure.get_suptitle() == r"$\no{$"


def test_bad_arguments():
    with pytest.raises(InputError, match="There is no style 'nature'"):
        api.plot_cell(Config(), style="nature")
    with pytest.raises(InputError, match=r"Give a fdjax\.Config"):
        api.plot_cell("results")
