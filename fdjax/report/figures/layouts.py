"""Places for devices that have none, as x + jy. The same graph always gets the same places."""

import math

import numpy as np
from jaxtyping import Complex, Float, Int
from scipy.sparse import csgraph

from fdjax.topology.graphs import Graph, grid_width

Places = Complex[np.ndarray, " devices"]

_ON_A_CIRCLE = 60  # the most that it has room for
_MOST_SOLVED = 2000  # devices of a connected part, since its layout takes their square
_STEPS = 60


def of_a_graph(graph: Graph, shape: object) -> Places:
    """A ring and a grid as such. The parts of any other lie in rows, the largest first."""
    if (name := shape if isinstance(shape, str) else "") == "ring":
        return _ring(graph.devices)
    if name == "grid":
        rows, columns = np.divmod(np.arange(graph.devices), grid_width(graph.devices))
        return columns - 1j * rows
    parts, joined = sorted(graph.parts(), key=len, reverse=True), graph.mixing
    places, left, top, bottom = np.zeros(graph.devices, complex), 0.0, 0.0, 0.0
    for part in parts:
        own = joined[part][:, part]
        if own.nnz == len(part) ** 2 or len(part) > _MOST_SOLVED:
            found = around(len(part)) * (1j if len(part) == 2 else 1)
        else:
            found = _by_distance(csgraph.shortest_path(own, directed=False, unweighted=True))
        found = (math.sqrt(len(part)) - 0.7) * found * (len(part) > 1)
        found -= complex(found.real.min(), found.imag.max())
        if left + found.real.max() > 2 * math.sqrt(graph.devices) - 1:
            left, top = 0, bottom - 1.2
        places[part] = found + complex(left, top)
        left, bottom = places[part].real.max() + 1.2, min(bottom, places[part].imag.min())
    return places


def of_tiers(edge_of: Int[np.ndarray, " devices"]) -> tuple[Places, Places]:
    """The devices around their edge servers, and those around 0."""
    edges = int(edge_of.max()) + 1
    servers = _circle(edges) * (1j if edges == 2 else 1)
    radius = min(0.8 * math.sin(math.pi / max(edges, 2)), 0.55)
    places = np.zeros(len(edge_of), complex)
    for edge, server in enumerate(servers):
        count = int((own := edge_of == edge).sum())
        outwards = server / 1j * np.exp(1j * np.pi * (count - 1) / count)  # a gap faces the cloud
        places[own] = server + radius * outwards * around(count, _ON_A_CIRCLE * radius)
    return places, servers


def around(count: int, room: float = _ON_A_CIRCLE) -> Places:
    """On the unit circle, or if they are many, spread over its disc as a sunflower's seeds are."""
    if count <= room:
        return _circle(count)
    each = np.arange(count)
    return np.sqrt(0.06 + 0.94 * each / count) * np.exp(1j * np.pi * (3 - math.sqrt(5)) * each)


def _circle(count: int) -> Places:
    """Clockwise from the top."""
    return 1j * np.exp(-2j * np.pi * np.arange(count) / count)


def _ring(count: int) -> Places:
    """A circle, which is folded in and out where it has no room for all."""
    if count <= 2 * _ON_A_CIRCLE:
        return _circle(count) * (1j if count == 2 else 1)
    spokes = 2 * round(1.6 * math.sqrt(count))
    spoke = np.arange(count) * spokes // count
    sizes = np.bincount(spoke)
    along = (np.arange(count) - (sizes.cumsum() - sizes)[spoke]) / (sizes[spoke] - 1)
    return _circle(spokes)[spoke] * (1 - 0.4 * np.where(spoke % 2, 1 - along, along))


def _by_distance(hops: Float[np.ndarray, "devices devices"]) -> Places:
    """Within ±1 and about as far apart as in hops: classical scaling, then stress majorisation."""
    squares = hops**2 - (hops**2).mean(0)
    values, vectors = np.linalg.eigh(squares - squares.mean(1, keepdims=True))
    places = vectors[:, :2] * np.sqrt(abs(values[:2]) / 2) @ [1, 1j]
    places = places + 0.1 * around(len(hops), 0)  # which parts those with the same neighbours
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.inv(np.diag(weights.sum(1)) - weights + 1 / len(hops))
    for _ in range(_STEPS):
        pulls = weights * hops / np.maximum(abs(places[:, None] - places), 1e-9)
        pairs = np.c_[places.real, places.imag]
        places = inverse @ (pulls.sum(1)[:, None] * pairs - pulls @ pairs) @ [1, 1j]
    places -= complex(*((x.min() + x.max()) / 2 for x in (places.real, places.imag)))
    return places / max(abs(places.real).max(), abs(places.imag).max())  # type: ignore[no-any-return]
