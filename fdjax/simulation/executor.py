"""How the stages of a round are applied."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Self, TypeVar

import jax
from jaxtyping import Array, PyTree

from fdjax.core.logs import Logged, gathering
from fdjax.exchange.flow import Heard
from fdjax.exchange.seats import Seats
from fdjax.links.base import Link
from fdjax.protocols.base import Protocol
from fdjax.simulation.cohorts import ByCohort, Cohort, join, split

Result = TypeVar("Result")
Stage = Callable[..., PyTree]
Watch = Callable[..., PyTree]  # is given a stage, a function that applies it, and the arguments


def unwatched(stage: Stage, apply: Stage, *arguments: PyTree) -> PyTree:
    """Only apply it."""
    return apply(*arguments)


@dataclasses.dataclass(frozen=True)
class Executor:
    """Applies stages to one run, inside the caller's trace, so that a round is one program.

    The other way is `runtime.staged`, which compiles each stage apart.
    """

    at_once: int | None = None  # the devices that are mapped together; by default all
    watch: Watch = unwatched
    listens: bool = True  # to `fdjax.log`; a run that never calls it is traced sooner without
    logged: list[Logged] | None = dataclasses.field(default=None, compare=False)  # by stage

    def for_a_round(self) -> Self:
        """One that keeps what the stages log."""
        return dataclasses.replace(self, logged=[]) if self.listens else self

    @property
    def takes_turns(self) -> bool:
        """Whether `devices` applies a stage to one at a time, so that it can branch."""
        return self.at_once == 1

    def run(self, stage: Callable[..., Result], *arguments: PyTree) -> Result:
        """Apply a stage to a run."""
        return self._apply(self._once, stage, *arguments)

    def link(self, stage: Stage, link: PyTree, *arguments: PyTree) -> PyTree:
        """Apply a stage that takes a link and returns it, with its outcome."""
        return self.run(stage, link, *arguments)

    def devices(
        self, stage: Stage, common: PyTree, stacked: PyTree, constant: PyTree = ()
    ) -> PyTree:
        """Apply `stage(common, *stacked, *constant)` to each device of a cohort.

        `stacked` has a device axis, `common` belongs to the run, and `constant` to all runs.
        """
        return self._apply(self._mapped, stage, common, stacked, constant)

    def ask(self, method: Callable[..., Result], *arguments: PyTree) -> Result:
        """Apply a part's method as a stage. An absent part's has nothing to compile."""
        part, stage = method.__self__, method.__func__  # type: ignore[attr-defined]
        return self.run(stage, part, *arguments) if part else method(*arguments)

    def carry(self, stage: Stage, link: Link, *arguments: PyTree) -> tuple[Link, Heard]:
        """Use a link. Over an absent one, nothing is heard."""
        return self.link(stage, link, *arguments) if link else (link, Heard())

    def count(self, flags: PyTree) -> int:
        """How many devices there are, given an array with a flag for each."""
        return flags.shape[-1]

    def cohorts(
        self,
        apply: Stage,
        protocol: Protocol,
        cohorts: Sequence[Cohort],
        own: tuple[ByCohort, ...],
        rows: PyTree,
        seats: Seats = Seats(),
    ) -> tuple[ByCohort, PyTree]:
        """Call `apply(protocol, *own, places, rows)` for each cohort.

        `own` is held by cohort, as `state.devices` is, and `rows` by seat. The two things that
        `apply` returns are given back in those two forms. See `split` for `places`.
        """
        if not cohorts:
            return apply(protocol, *own, seats.devices, rows)
        by_cohort = zip(cohorts, self.run(split, cohorts, rows, seats), *own, strict=True)
        results = [apply(cohort.fitted(protocol), *held, *its) for cohort, its, *held in by_cohort]
        kept, made = zip(*results, strict=True)
        return kept, self.run(join, cohorts, made, seats) if jax.tree.leaves(made) else None

    def _apply(self, how: Stage, stage: Stage, *arguments: PyTree) -> PyTree:
        if self.logged is None:
            return self.watch(stage, functools.partial(how, stage), *arguments)
        result, logged = self.watch(stage, functools.partial(how, gathering(stage)), *arguments)
        self.logged.append(logged)
        return result

    def _once(self, stage: Stage, *arguments: PyTree) -> PyTree:
        return stage(*arguments)

    def _mapped(self, stage: Stage, common: PyTree, stacked: PyTree, constant: PyTree) -> PyTree:
        def of_one(own: PyTree) -> PyTree:
            return stage(common, *own, *constant)

        count = len(jax.tree.leaves(stacked)[0])
        if self.at_once is None or 1 < count <= self.at_once:
            return jax.vmap(of_one)(stacked)
        if self.takes_turns:
            return jax.lax.map(of_one, stacked)
        return _in_blocks(of_one, stacked, count, self.at_once)


def _in_blocks(of_one: Stage, stacked: PyTree, count: int, most: int) -> PyTree:
    """`lax.map`, which copies all rows to part off a rest, or to lay out an image's one channel."""

    def flat(rows: Array) -> Array:
        return rows.reshape(count, rows.size // count) if rows.ndim > 2 else rows

    def of_a_flat_one(own: PyTree) -> PyTree:
        return of_one(jax.tree.map(lambda row, rows: row.reshape(rows.shape[1:]), own, stacked))

    size = next((size for size in range(most, most // 2, -1) if count % size == 0), most)
    return jax.lax.map(of_a_flat_one, jax.tree.map(flat, stacked), batch_size=size)
