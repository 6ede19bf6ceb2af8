"""A round stage by stage, for long rounds. `whole` is the other way."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Int, PyTree

from fdjax.coding.projection import Projection
from fdjax.core.compiling import grouped, structure
from fdjax.core.parts import map_nodes, nodes_in
from fdjax.links.base import Link, NoLink
from fdjax.runtime.engine import Engine, with_projections
from fdjax.runtime.mesh import Padded
from fdjax.runtime.threads import device_by_device
from fdjax.simulation.executor import Executor, Stage
from fdjax.simulation.state import State


class LinkGroup(NamedTuple):
    """The runs of a batch whose links in one direction have the same structure, stacked."""

    members: Int[np.ndarray, " runs"]
    link: Link


@dataclasses.dataclass(frozen=True, kw_only=True)
class Staged(Executor):
    """Applies stages to a batch of runs, and compiles each apart.

    Training is then compiled once for all links and all T, and runs that differ in one direction
    still share the other's program and projection matrix.
    """

    engine: Engine

    @property
    def takes_turns(self) -> bool:
        return self.engine.in_threads

    def link(self, stage: Stage, link: Sequence[LinkGroup], *arguments: PyTree) -> PyTree:
        return self._apply(self._by_group, stage, link, *arguments)

    def count(self, flags: PyTree) -> int:
        return self.engine.length(flags)

    def _once(self, stage: Stage, *arguments: PyTree) -> PyTree:
        return self.engine.call(_over_runs, stage, *arguments)

    def _mapped(self, stage: Stage, common: PyTree, stacked: PyTree, constant: PyTree) -> PyTree:
        if self.engine.in_threads:
            return self.engine.share(device_by_device(stage, common, stacked, constant))
        return self.engine.call(_over_devices, stage, common, stacked, constant)

    def _by_group(self, stage: Stage, link: Sequence[LinkGroup], *arguments: PyTree) -> PyTree:
        groups, outcomes, call = [], [], self.engine.call
        for members, old in link:
            own = call(_take, None, members, arguments) if link[1:] else arguments
            new, outcome = _link_apart(call(_over_links, stage, old, self.engine.drawn(old), *own))
            groups.append(LinkGroup(members, new))
            outcomes.append(outcome)
        places = np.concatenate([group.members for group in groups]).argsort().astype(np.int32)
        merged = call(_merge, None, places, outcomes) if link[1:] else outcomes[0]
        return _link_back(tuple(groups), merged)


def loaded(engine: Engine, states: Sequence[State]) -> State:
    """Runs as a batch. Its links become tuples of `LinkGroup`."""

    def in_groups(links: Sequence[Link]) -> PyTree[LinkGroup]:
        return links[0] and tuple(
            LinkGroup(np.array(alike, np.int32), engine.put([links[i] for i in alike]))
            for alike in grouped(range(len(links)), lambda i: structure(links[i]))
        )

    sizes = [len(jax.tree.leaves(own)[-1]) for own in states[0].by_cohort(states[0].shards)]
    engine.prepare(sizes, nodes_in(list(states), Projection))
    batch = engine.put([state._replace(uplink=NoLink(), downlink=NoLink()) for state in states])
    return batch._replace(
        uplink=in_groups([state.uplink for state in states]),
        downlink=in_groups([state.downlink for state in states]),
    )


def unloaded(engine: Engine, batch: State) -> list[State]:
    """Undo `loaded`. A mesh gathers an array at a time, so that it has the room."""

    def by_run(stacked: PyTree, count: int) -> list[PyTree]:
        here = jax.tree.map(engine.get, stacked, is_leaf=lambda node: isinstance(node, Padded))
        return [jax.tree.map(lambda leaf, run=run: leaf[run], here) for run in range(count)]

    def links(groups: PyTree[LinkGroup]) -> dict[int, Link]:
        each = (
            zip(members, by_run(link, len(members)), strict=True) for members, link in groups or ()
        )
        return dict(pair for pairs in each for pair in pairs)

    up, down, none = links(batch.uplink), links(batch.downlink), NoLink()
    states = by_run(batch._replace(uplink=none, downlink=none), len(engine.get(batch.clock.seed)))
    return [
        s._replace(uplink=up.get(i, none), downlink=down.get(i, none)) for i, s in enumerate(states)
    ]


def _over_runs(stage: Stage, *arguments: PyTree) -> PyTree:
    return jax.vmap(stage)(*arguments)


def _over_devices(stage: Stage, common: PyTree, stacked: PyTree, constant: PyTree) -> PyTree:
    over_devices = functools.partial(Executor().devices, stage, constant=constant)
    return jax.vmap(over_devices)(common, stacked)


def _over_links(stage: Stage, links: Link, drawn: list[Projection], *arguments: PyTree) -> PyTree:
    """The projections are not mapped, so all runs are decoded together against one matrix."""

    def one_run(link: Link, *arguments: PyTree) -> PyTree:
        return with_projections(
            stage(with_projections(link, drawn), *arguments), nodes_in(link, Projection)
        )

    return jax.vmap(one_run)(links, *arguments)


def _link_apart(result: PyTree) -> tuple[Link, PyTree]:
    """The link in what a stage returns, and the rest with an absent one in its place."""
    return nodes_in(result, Link)[0], _link_back(NoLink(), result)


def _link_back(link: PyTree, rest: PyTree) -> PyTree:
    return map_nodes(Link, lambda _: link, rest)


def _take(_: None, members: Int[ArrayLike, " members"], stacked: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[members], stacked)


def _merge(_: None, places: Int[ArrayLike, " runs"], groups: list[PyTree]) -> PyTree:
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves)[places], *groups)
