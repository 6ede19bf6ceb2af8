"""Plans a case for a GPU, and holds the plan against the programs that it compiled."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax

from fdjax.coding.projection import Projection
from fdjax.core.node import nodes_in
from fdjax.runtime.engine import on_one
from fdjax.runtime.hardware import Hardware
from fdjax.runtime.planner import plan
from fdjax.runtime.rehearsal import peak_memory
from fdjax.runtime.whole import pace
from fdjax.simulation.building.blueprint import Blueprint
from fdjax.simulation.building.dealing import held_out
from fdjax.simulation.building.start import outline, start
from tools.check_gpu.programs import Program, Programs

TOLERANCE = 0.3  # of the planner's figure


class Checked(NamedTuple):
    """One batch."""

    runs: int
    planned: int  # bytes
    needed: int  # bytes at rest, and the results and scratch space of the largest program
    programs: list[Program]
    is_whole: bool = False  # whether its rounds are one compiled loop

    @property
    def error(self) -> float:
        return self.planned / self.needed - 1

    @property
    def launches(self) -> int:
        """Of a whole round, or else of a training step. 0 if there is no such loop."""
        name = "rollouts" if self.is_whole else "train"
        steps = (each.thunks.step for each in self.programs if each.name == name)
        return max((step.launches for step in steps if step), default=0)

    @property
    def faults(self) -> Iterator[str]:
        """What is wrong, in words."""
        if abs(self.error) > TOLERANCE:
            yield f"the planner is off by {self.error:+.0%}"
        if not self.launches:
            loop = "loop of rounds" if self.is_whole else "training loop"
            yield f"the compiler's dump shows no {loop}"
        elif self.launches > 1 and not self.is_whole:
            yield f"a training step takes {self.launches} launches, and not one CUDA graph"


def check(
    runs: Sequence[Blueprint], hardware: Hardware, programs: Programs, keeps_logits: bool
) -> Iterator[Checked]:
    """Each batch of the plan, with the programs that set it up and those that it runs."""
    for batch in plan(runs, hardware, keeps_logits, programs.compile):
        members = [runs[index] for index in batch.members]
        programs.take_recent()  # the planner's, which may include batches that it gave up
        for lowered in _setting_up(members, hardware.devices[0]):
            if jax.tree.leaves(lowered.out_info):  # most protocols have no offline phase
                programs.compile(lowered)
        first = programs.take_recent()
        peak_memory(members, hardware.engine(), keeps_logits, programs.compile)
        of_rounds = programs.take_recent()
        needed = _at_rest(members) + max(each.added for each in of_rounds)
        is_whole = bool(pace(members[0]).chunk)
        yield Checked(len(members), batch.memory, needed, first + of_rounds, is_whole)


def _setting_up(runs: Sequence[Blueprint], device: jax.Device) -> Iterator[jax.stages.Lowered]:
    """The programs that make the first state. They run before the batch takes any room."""
    sharding = on_one(device)

    def placed(leaf: Any) -> Any:
        return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding)

    def lowered(function: Any, *arguments: Any) -> jax.stages.Lowered:
        shapes = jax.tree.map(placed, jax.eval_shape(lambda *same: same, *arguments))
        return jax.jit(function, out_shardings=sharding).lower(*shapes)

    def noted(function: Any, *arguments: Any) -> Any:
        programs.append(lowered(function, *arguments))
        return jax.eval_shape(function, *arguments)

    programs: list[jax.stages.Lowered] = []
    outline(runs[0], noted)
    yield from programs
    for projection in dict.fromkeys(nodes_in([run.parts for run in runs], Projection)):
        yield lowered(type(projection).drawn_from, projection.replace(seed=()), jax.random.key(0))


def _at_rest(runs: Sequence[Blueprint]) -> int:
    """The bytes of the real first states, the test set and the projections."""
    trees = [held_out(runs[0].config, runs[0].dataset), *map(start, runs)]
    arrays = sum(leaf.nbytes for leaf in jax.tree.leaves(trees))
    return arrays + sum(projection.nbytes for projection in set(nodes_in(trees, Projection)))
