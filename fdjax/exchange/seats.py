"""Which devices have a row in a round's arrays, where a few of many take part."""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, PyTree

from fdjax.core.parts import Node, map_nodes, static
from fdjax.radio.channel import Channel

Tree = TypeVar("Tree")


class Seats(Node):
    """Row i belongs to `devices[i]`. By default every device has its own, and nothing is moved."""

    devices: Int[Array, " rows"] | None = None
    population: int = static(default=0)

    def numbers(self, rows: int) -> Int[Array, " rows"]:
        """The device of each of so many rows."""
        return jnp.arange(rows) if self.devices is None else self.devices

    def everyone(self, rows: int) -> int:
        """How many devices there are."""
        return self.population or rows

    def taken(self, by_device: Tree) -> Tree:
        """The rows of arrays that have one for every device."""
        if self.devices is None:
            return by_device
        return jax.tree.map(lambda leaf: jnp.asarray(leaf)[self.devices], by_device)

    def channel(self, whole: Channel) -> Channel:
        """Those rows of a channel."""
        of_a_device = "gain", "estimate", "uncertainty", "active", "timing"
        few = whole._replace(**self.taken({name: getattr(whole, name) for name in of_a_device}))
        if not (decided := whole.plan):
            return few
        return few._replace(plan=self.taken(decided._replace(own=None))._replace(own=decided.own))

    def placed(self, by_device: Tree, rows: Tree) -> Tree:
        """Such arrays with the rows put back."""
        if self.devices is None:
            return rows

        def put(whole: Array, few: Array) -> Array:
            return jnp.asarray(whole).at[self.devices].set(few, unique_indices=True)

        return jax.tree.map(put, by_device, rows)

    def spread(self, rows: Tree) -> Tree:
        """With zeros for the other devices."""
        zeros = jax.tree.map(lambda x: jnp.zeros((self.population, *x.shape[1:]), x.dtype), rows)
        return self.placed(zeros, rows)

    def narrowed(self, part: Tree) -> Tree:
        """A part, with only those rows in its `fields_by_device` and in those of its parts."""

        def of_one(node: Node) -> Node:
            own = node.fields_by_device
            return node.replace(
                **{n: (self.taken if n in own else self.narrowed)(x) for n, x in _traced(node)}
            )

        return part if self.devices is None else map_nodes(Node, of_one, part)

    def widened(self, before: Tree, after: Tree) -> Tree:
        """What `narrowed(before)` has become, with a row for every device again."""
        return after if self.devices is None else merged(self.placed, before, after)


def merged(merge: Callable[[PyTree, PyTree], PyTree], before: Tree, after: Tree) -> Tree:
    """A part as it is `after`, with `merge(old, new)` in its and its parts' `fields_by_device`."""

    def of_one(old: PyTree, new: PyTree) -> PyTree:
        if not isinstance(old, Node):
            return new
        changes = {}
        for name, value in _traced(new):
            how = merge if name in old.fields_by_device else functools.partial(merged, merge)
            changes[name] = how(getattr(old, name), value)
        return new.replace(**changes)

    return jax.tree.map(of_one, before, after, is_leaf=lambda x: x is None or isinstance(x, Node))


def chosen(flags: Bool[Array, " devices"], these: Tree, others: Tree) -> Tree:
    """Row by row, `these` where there is a flag."""
    return jax.tree.map(lambda x, y: jax.vmap(jnp.where)(flags, x, y), these, others)


def _traced(node: Node) -> list[tuple[str, PyTree]]:
    """The fields that are not static."""
    children = jax.tree.leaves_with_path(node, lambda each: each is not node)
    return [(path[0].name, child) for path, child in children]
