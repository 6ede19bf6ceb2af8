"""Where a batch's arrays lie and its programs run: on one JAX device, or on a mesh of them."""

import functools
from collections.abc import Callable, Hashable, Sequence

import jax
import numpy as np
from jax.sharding import Sharding
from jaxtyping import ArrayLike, PyTree

from fdjax.coding.by_columns import laid_out
from fdjax.coding.cosine import Cosine
from fdjax.coding.projection import Projection
from fdjax.core.compiling import COMPILE_SOON, RUN_FAST, WHOLE_GRAPHS, program
from fdjax.core.parts import map_nodes, nodes_in
from fdjax.kernels import choice
from fdjax.runtime.mesh import RUNS, Layout, Padded, gathered, sharded
from fdjax.simulation.executor import Stage

_LONG = 2**18  # entries; the iterates of several such vectors overflow a CPU's cache together


class Backend:
    """Moves arrays and runs programs. A rehearsal has one that only pretends to."""

    def stack(self, trees: Sequence[PyTree]) -> PyTree:
        """Stack trees of one structure on the host. One alone is not copied."""
        return jax.tree.map(lambda *x: np.stack(x) if x[1:] else np.asarray(x[0])[None], *trees)

    def pad(self, array: np.ndarray, widths: list[tuple[int, int]]) -> np.ndarray:
        return np.pad(array, widths)

    def place(self, array: ArrayLike, sharding: Sharding) -> PyTree:
        """Every host holds the whole array, and hands its own accelerators their parts."""
        if len(sharding.device_set) == 1:
            return jax.device_put(array, sharding)
        return jax.make_array_from_callback(
            np.shape(array), sharding, np.asarray(array).__getitem__
        )

    def fetch(self, whole: PyTree) -> Callable[[], PyTree]:
        """Start to move arrays to the host. The function returned waits for them."""
        local = jax.tree.map(lambda leaf: leaf.addressable_data(0), whole)
        return functools.partial(jax.device_get, jax.copy_to_host_async(local))

    def launch(self, jitted: Stage, *arguments: PyTree) -> PyTree:
        return jitted(*arguments)

    def draw(self, projection: Projection, sharding: Sharding) -> Projection:
        if len(sharding.device_set) > 1:
            return program(type(projection).drawn, projection, out_shardings=sharding)(projection)
        with jax.default_device(next(iter(sharding.device_set))):
            return jax.device_put(projection.drawn(), sharding)


class Engine:
    """Holds a batch of runs, stacked on a leading axis.

    With several devices, it spreads the batch's `axis` over them. A CPU works `in_threads`.
    """

    def __init__(
        self,
        devices: Sequence[jax.Device],
        axis: int = RUNS,
        in_threads: bool = False,
        backend: Backend = Backend(),
    ) -> None:
        self.devices, self.axis, self.in_threads, self.backend = devices, axis, in_threads, backend
        self.layout = Layout.over(devices, axis) if len(devices) > 1 else None
        self._drawn: dict[Projection, Projection] = {}

    def prepare(self, sizes: Sequence[int], projections: Sequence[Projection]) -> None:
        """For a batch with cohorts of these sizes. A projection of the last batch is kept."""
        if self.layout:
            self.layout = self.layout._replace(sizes=frozenset({*sizes, sum(sizes)} - {1}))
        self._drawn = {old: drawn for old, drawn in self._drawn.items() if old in projections}
        for new in projections:
            if new not in self._drawn:
                self._drawn[new] = self._draw(new)

    def drawn(self, links: PyTree) -> list[Projection]:
        """The projections of these links, which all runs share."""
        return [self._drawn[projection] for projection in nodes_in(links, Projection)]

    def put(self, trees: Sequence[PyTree]) -> PyTree:
        """Stack runs' trees, and move them from the host."""
        stacked, backend = self.backend.stack(trees), self.backend
        return (
            self.layout.pad(stacked, backend.pad, backend.place)
            if self.layout
            else self.share(stacked)
        )

    def share(self, constant: PyTree) -> PyTree:
        """Move arrays that all runs read from the host."""
        return jax.tree.map(lambda leaf: self.backend.place(leaf, self._everywhere), constant)

    def fetch(self, stacked: PyTree) -> Callable[[], PyTree]:
        """Start to move stacked arrays to the host. The function returned waits for them."""
        if self.layout:
            stacked = self.backend.launch(program(gathered, stacked, (self.layout,)), stacked)
        return self.backend.fetch(stacked)

    def get(self, stacked: PyTree) -> PyTree:
        """Move stacked arrays to the host."""
        return self.fetch(stacked)()

    def length(self, stacked: PyTree) -> int:
        """Of the axis that follows the runs, without its padding."""
        if not isinstance(stacked, Padded):
            return stacked.shape[1]
        return stacked.array.shape[1] if self.axis == RUNS else stacked.size

    def call(
        self, function: Stage, static: Hashable, *arguments: PyTree, loops: bool = False
    ) -> PyTree:
        """Compile `function(static, *arguments)` once for its shapes, and call it.

        One that `loops` over rounds is compiled with care, and uses up its first argument.
        """
        fixed = (sharded, self.layout, function, static) if self.layout else (function, static)
        used_up = {"donate_argnums": 0} if loops else {}
        jitted = program(fixed[0], arguments, fixed[1:], self._options(arguments, loops), **used_up)
        return self.backend.launch(jitted, *arguments)

    @property
    def _everywhere(self) -> Sharding:
        return self.layout.whole if self.layout else on_one(self.devices[0])

    def _options(self, arguments: PyTree, loops: bool) -> dict[str, object]:
        """Beside native kernels, the passes over long vectors are worth the compiler's time."""
        if not self.in_threads:
            return dict(WHOLE_GRAPHS) if self.devices[0].platform == "gpu" else {}
        long = any(np.shape(leaf)[-1:] >= (_LONG,) for leaf in jax.tree.leaves(arguments))
        return dict(RUN_FAST if loops or (long and choice.in_use() != "xla") else COMPILE_SOON)

    def _draw(self, projection: Projection) -> Projection:
        """Vectors gain from being decoded together only if they share the reading of a matrix."""
        if not self.in_threads:
            return self.backend.draw(projection, self._everywhere)
        in_turn = isinstance(projection, Cosine) and projection.columns >= _LONG
        return self.backend.draw(laid_out(projection), self._everywhere).replace(in_turn=in_turn)


def with_projections(links: PyTree, projections: Sequence[Projection]) -> PyTree:
    """The links with these in place of their own, in order."""
    left = iter(projections)
    return map_nodes(Projection, lambda _: next(left), links)


def on_one(device: jax.Device) -> Sharding:
    """All of an array on this device. JAX 0.12 gives its class up for a function."""
    make = getattr(jax.sharding, "make_single_device_sharding", None)
    return (make or jax.sharding.SingleDeviceSharding)(device)
