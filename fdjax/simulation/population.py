"""How a run holds many devices in little room, and plays a round with only those who take part.

`initial_state` gives every device its row. A run may be compacted, which changes no result.
"""

from collections.abc import Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PyTree, Shaped

from fdjax.core.parts import Node, map_nodes, nodes_in, static
from fdjax.exchange.flow import Plan, World
from fdjax.exchange.seats import Seats
from fdjax.exchange.senders import Senders
from fdjax.training.learner import Examples

Tree = TypeVar("Tree")


class Shared(Node):
    """Among arrays with a row a device, one array that all devices hold. None only marks it."""

    value: PyTree = None


class Pool(Node):
    """Devices' examples as indices into one set of inputs, which is then held once."""

    inputs: Shaped[ArrayLike, "pool ..."]  # pixels stay bytes
    divisor: Float[ArrayLike, ""]  # which makes features of them
    places: Int[ArrayLike, "devices count"]
    short_labels: Shaped[ArrayLike, "devices count ..."]  # in as few bytes as will do

    @property
    def labels(self) -> Shaped[Array, "devices count ..."]:
        return _widened(jnp.asarray(self.short_labels))


Shards = Examples | Pool


class Population(Node):
    """What is compacted in a run. By default nothing is, and this part is absent."""

    # For each cohort, and each array of its model: whether it is `Shared`.
    shared: tuple[tuple[bool, ...], ...] = static(default=())
    pooled: tuple[bool, ...] = static(default=())  # for each cohort: whether it has a `Pool`
    one_copy: bool = static(default=False)  # whether the downlink's copies are `Shared`
    is_seated: bool = static(default=False)  # whether only the scheduled have a row on the uplink
    caller: Senders | None = None  # if it can name them before any channel is drawn

    def __bool__(self) -> bool:
        return self.is_seated

    def seat(self, world: World, plan: Plan) -> tuple[World, Plan]:
        """Both with a row for each device that is scheduled, and idle ones if there are too few."""
        if not self.is_seated or self.caller:
            return world, plan
        devices = jax.lax.top_k(plan.weight + plan.count, int(plan.most or 0))[1]
        seats = Seats(devices=devices, population=len(plan.weight))
        training, plan = seats.taken((world.training, plan))
        world = world._replace(up=seats.channel(world.up), training=training)
        return world, plan.replace(seats=seats)

    def as_held(self, copies: Tree) -> Tree:
        """What a downlink has delivered, with a row a device."""
        return jax.tree.map(lambda x: Shared(value=x[0]), copies) if self.one_copy else copies


def apart(tree: Tree) -> tuple[Tree, list[Array]]:
    """A tree with only marks for its shared arrays, and those arrays."""
    values = [node.value for node in nodes_in(tree, Shared)]
    return map_nodes(Shared, lambda _: Shared(), tree), values


def together(marked: Tree, values: Sequence[ArrayLike], wrapped: bool = False) -> Tree:
    """The tree with the arrays at its marks: plain, for one device, or `wrapped` as they were."""
    left = iter(values)
    return map_nodes(Shared, lambda _: Shared(value=next(left)) if wrapped else next(left), marked)


def marked_like(marked: Tree, plain: Tree) -> tuple[Tree, list[Array]]:
    """Undo `together`."""

    def mark(old: PyTree, new: PyTree) -> PyTree:
        return Shared(value=new) if isinstance(old, Shared) else new

    if not nodes_in(marked, Shared):
        return plain, []
    return apart(jax.tree.map(mark, marked, plain, is_leaf=lambda node: isinstance(node, Shared)))


def examples_at(shards: Shards, devices: Int[Array, " some"] | slice = slice(None)) -> Examples:
    """Some devices' examples, stacked."""
    if not isinstance(shards, Pool):
        return Examples(shards.inputs[devices], shards.labels[devices])
    inputs, divisor, places, labels = map(jnp.asarray, jax.tree.leaves(shards))
    return Examples(
        inputs[places[devices]].astype(jnp.float32) / divisor, _widened(labels[devices])
    )


def _widened(labels: Array) -> Array:
    return labels if labels.dtype.kind == "f" else labels.astype(jnp.int32)
