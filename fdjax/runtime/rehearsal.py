"""Takes a batch through its rounds on shapes alone, to learn its memory from the compiler.

Nothing is allocated or computed. The programs are the very ones that the batch will run.
"""

import math
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.sharding import Sharding
from jaxtyping import PyTree

from fdjax.coding.projection import Projection
from fdjax.core.compiling import shaped, single_precision, stacked_shapes
from fdjax.runtime.batch import played
from fdjax.runtime.engine import Backend, Engine
from fdjax.runtime.staged import Staged, loaded
from fdjax.runtime.whole import pace
from fdjax.simulation.building.blueprint import Blueprint
from fdjax.simulation.building.start import outline
from fdjax.simulation.shards import example_shapes
from fdjax.simulation.testing import tested

Compiler = Callable[[jax.stages.Lowered], jax.stages.Compiled]


class NoFigures(Exception):
    """The backend does not say how much memory a program takes."""


def peak_memory(
    runs: Sequence[Blueprint],
    engine: Engine,
    keeps_logits: bool = False,
    compiler: Compiler = jax.stages.Lowered.compile,
) -> int:
    """The most bytes that `run_batch` would hold on one accelerator at any moment."""
    backend = _Rehearsal(compiler)
    engine = Engine(engine.devices, engine.axis, backend=backend)
    config, first, speed = runs[0].config, outline(runs[0]), pace(runs[0])
    links = (jax.tree.map(single_precision, (run.parts.uplink, run.parts.downlink)) for run in runs)
    batch = loaded(engine, [first._replace(uplink=up, downlink=down) for up, down in links])
    test = engine.share(example_shapes((runs[0].tests,), runs[0].dataset))
    on = Staged(engine=engine)
    expected: list[Callable[[], PyTree]] = []
    for number in range(1, config.rounds + 1)[-2:]:  # a call overlaps only with the one before
        batch, infos, _ = played(engine, batch, speed, 1)
        expected.clear()
        is_due = number == config.rounds or config.eval_every
        answers = tested(on, batch, test, keeps_logits) if is_due else None
        expected.append(engine.fetch((infos, answers)))
        del answers
    return backend.peak


class _StandIn(jax.ShapeDtypeStruct):
    """An array's shape and place. It is alive exactly as long as the array would be."""

    @property
    def bytes_on_each(self) -> int:
        return math.prod(self.sharding.shard_shape(self.shape)) * self.dtype.itemsize


class _Rehearsal(Backend):
    """Compiles its programs and runs none."""

    def __init__(self, compiler: Compiler) -> None:
        self.compiler, self.peak = compiler, 0  # bytes on one accelerator
        self._alive: weakref.WeakValueDictionary[int, _StandIn] = weakref.WeakValueDictionary()

    def stack(self, trees: Sequence[PyTree]) -> PyTree:
        return stacked_shapes(trees[0], len(trees))

    def pad(self, array: PyTree, widths: list[tuple[int, int]]) -> PyTree:
        return jax.eval_shape(lambda each: jnp.pad(each, widths), array)

    def place(self, array: PyTree, sharding: Sharding) -> _StandIn:
        weak = getattr(array, "weak_type", False)
        stand_in = _StandIn(array.shape, array.dtype, sharding=sharding, weak_type=weak)
        self._alive[id(stand_in)] = stand_in
        return stand_in

    def fetch(self, whole: PyTree) -> Callable[[], PyTree]:
        return lambda: whole

    def draw(self, projection: Projection, sharding: Sharding) -> Projection:
        return jax.tree.map(lambda x: self.place(x, sharding), jax.eval_shape(projection.drawn))

    def launch(self, jitted: Any, *arguments: PyTree) -> PyTree:
        shapes = jax.tree.map(_plain, arguments)  # which JAX's caches may keep
        traced = jitted.trace(*shapes)
        compiled = self.compiler(traced.lower())
        if (figures := compiled.memory_analysis()) is None:
            raise NoFigures
        made = figures.output_size_in_bytes - figures.alias_size_in_bytes
        held = sum(array.bytes_on_each for array in self._alive.values())
        self.peak = max(self.peak, held + made + figures.temp_size_in_bytes)
        results, tree = jax.tree.flatten(traced.out_info)  # one program may serve several trees
        places = jax.tree.leaves(compiled.output_shardings)
        return jax.tree.unflatten(tree, map(self.place, results, places))


def _plain(leaf: PyTree) -> PyTree:
    if not isinstance(leaf, _StandIn):
        return leaf
    return shaped(leaf.shape, leaf.dtype, sharding=leaf.sharding, weak_type=leaf.weak_type)
