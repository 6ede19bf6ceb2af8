"""Graphs of devices, with their mixing weights and their slots. All of it follows the edges."""

import math
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Complex, Float, Int
from scipy import sparse

from fdjax.radio.cell import Ends

SHAPES = "ring", "grid", "complete", "random", "geometric"


class Graph(NamedTuple):
    """Each edge is listed in both directions, by receiver and then by sender."""

    devices: int
    senders: Ends
    receivers: Ends

    @classmethod
    def joining(cls, devices: int, first: Ends, second: Ends) -> Self:
        """With these pairs as neighbours. Loops and repeated pairs are left out."""
        first, second = np.asarray(first, np.int64), np.asarray(second, np.int64)
        pairs = np.r_[first * devices + second, second * devices + first]
        receivers, senders = np.divmod(np.unique(pairs[np.tile(first != second, 2)]), devices)
        return cls(devices, senders, receivers)

    @property
    def degrees(self) -> Int[np.ndarray, " devices"]:
        return np.bincount(self.receivers, minlength=self.devices)

    @property
    def weights(self) -> Float[np.ndarray, " edges"]:
        """Metropolis's: 1 / (1 + the larger degree). W_kk is what a row lacks to 1."""
        degrees = self.degrees
        return 1 / (1 + np.maximum(degrees[self.senders], degrees[self.receivers]))

    @property
    def mixing(self) -> sparse.csr_array:
        """W."""
        shape = self.devices, self.devices
        others = sparse.csr_array((self.weights, (self.receivers, self.senders)), shape=shape)
        return others + sparse.diags_array(1 - others.sum(1))

    def slots(self) -> Int[np.ndarray, " devices"]:
        """A greedy colouring, in which no two neighbours of a device, nor it, have the same.

        A device cannot send while it hears, and cannot hear two transmissions at once. So the same
        colours serve broadcasts, and sums over the air (Xing, Simeone and Bi, arXiv 2002.12507).
        """
        around = np.split(self.senders, np.cumsum(self.degrees)[:-1])
        colours, taken = [], [0] * self.devices  # a bit for each colour at or beside a device
        for device, neighbours in enumerate(around):
            near, barred = [device, *neighbours.tolist()], 0
            for each in near:
                barred |= taken[each]
            free = ~barred & (barred + 1)
            for each in near:
                taken[each] |= free
            colours.append(free.bit_length() - 1)
        return np.array(colours)

    def parts(self) -> list[Int[np.ndarray, " some"]]:
        """The devices of each connected part."""
        _, found = sparse.csgraph.connected_components(self.mixing, directed=False)
        return np.split(found.argsort(kind="stable"), np.cumsum(np.bincount(found))[:-1])

    def spectral_gap(self) -> float:
        """1 less the second largest magnitude of W's eigenvalues. It takes K² of memory."""
        magnitudes = np.sort(np.abs(np.linalg.eigvalsh(self.mixing.toarray())))
        return float(1 - magnitudes[-2]) if self.devices > 1 else 1.0


def ring(devices: int) -> Graph:
    """Each beside the next, and the last beside the first."""
    each = np.arange(devices)
    return Graph.joining(devices, each, (each + 1) % devices)


def grid_width(devices: int) -> int:
    """⌈√K⌉."""
    return math.isqrt(devices - 1) + 1


def grid(devices: int) -> Graph:
    """Rows of ⌈√K⌉, of which the last may be short. It does not wrap."""
    width, each = grid_width(devices), np.arange(devices)
    left, upper = each[:-1][(each[:-1] + 1) % width > 0], each[: max(devices - width, 0)]
    return Graph.joining(devices, np.r_[left, upper], np.r_[left + 1, upper + width])


def complete(devices: int) -> Graph:
    """Each beside all others."""
    return Graph.joining(devices, *np.triu_indices(devices, 1))


def random(devices: int, probability: float, rng: np.random.Generator) -> Graph:
    """Erdős and Rényi's, drawn without a look at the pairs that are no edges."""
    pairs = devices * (devices - 1) // 2
    drawn = rng.choice(pairs, rng.binomial(pairs, probability), replace=False)
    below = np.arange(devices) * np.arange(-1, devices - 1) // 2  # pairs of lower devices
    higher = np.searchsorted(below, drawn, side="right") - 1
    return Graph.joining(devices, higher, drawn - below[higher])


def geometric(places: Complex[np.ndarray, " devices"], reach: float) -> Graph:
    """Each beside those within reach."""
    from scipy.spatial import KDTree

    pairs = KDTree(np.c_[places.real, places.imag]).query_pairs(reach, output_type="ndarray")
    return Graph.joining(len(places), *pairs.T)
