"""Many small stars side by side: who sits where, and a part's copy at each."""

from collections.abc import Callable, Sequence
from typing import Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from fdjax.coding.projection import Projection
from fdjax.core.parts import Node, static
from fdjax.exchange.flow import Message

Tree = TypeVar("Tree")
Use = Callable[..., tuple[PyTree, PyTree]]  # takes a part first, and returns it first
Leaves = dict[str, PyTree]  # by path

_UNROLLED = 8  # seats


class Stars(Node):
    """Receivers with about as many senders, so that they can be mapped together.

    An empty seat repeats its star's first sender, with no weight.
    """

    receivers: Int[ArrayLike, " stars"]
    senders: Int[ArrayLike, "stars seats"]
    paths: Int[ArrayLike, "stars seats"]  # the row of each seat's gain
    filled: Bool[ArrayLike, "stars seats"]

    @property
    def shape(self) -> tuple[int, ...]:
        """How many stars there are, and how many seats each has."""
        return np.shape(self.filled)

    def closed(self) -> Self:
        """With a first seat for the receiver, which is a device too."""
        arrays = np if isinstance(self.filled, np.ndarray) else jnp  # the builder compiles nothing
        return self.replace(
            senders=arrays.column_stack([self.receivers, self.senders]),
            filled=arrays.pad(self.filled, [(0, 0), (1, 0)], constant_values=True),
        )

    def taken(self, by_device: Tree) -> Tree:
        """By seat, with zeros in the empty ones."""
        return self.emptied(jax.tree.map(lambda x: jnp.asarray(x)[self.senders], by_device))

    def emptied(self, by_seat: Tree) -> Tree:
        """With zeros in the empty seats."""
        where = jax.vmap(jax.vmap(lambda flag, x: jnp.where(flag, x, jnp.zeros_like(x))))
        return jax.tree.map(lambda x: where(jnp.asarray(self.filled), x), by_seat)

    def seated(self, message: Message) -> Message:
        """Each star's message."""
        return self.taken(message._replace(weights=None))

    def summed(self, weights: Float[Array, "stars seats"], by_device: Tree) -> Tree:
        """Σ weight × row over each star's seats, with no array that has a row for every seat."""
        stars, seats = self.shape
        senders = jnp.asarray(self.senders)

        def of_one(rows: Array) -> Array:
            if seats > _UNROLLED and _UNROLLED * seats >= len(rows):  # a product is then quicker
                at = jnp.arange(stars)[:, None], senders
                dense = jnp.zeros((stars, len(rows)), rows.dtype).at[at].add(weights)
                return jnp.tensordot(dense, rows, 1, precision="highest")

            def add(total: Array, seat: tuple[Array, Array]) -> tuple[Array, None]:
                return total + jax.vmap(jnp.multiply)(seat[0], rows[seat[1]]), None

            zeros = jnp.zeros((stars, *rows.shape[1:]), rows.dtype)
            return jax.lax.scan(add, zeros, (weights.T, senders.T), unroll=_UNROLLED)[0]

        return jax.tree.map(of_one, by_device)


def stars_of(
    receivers: Int[np.ndarray, " paths"], senders: Int[np.ndarray, " paths"], count: int
) -> tuple[Stars, ...]:
    """So many receivers, in groups whose seats are at least half filled. Each has at least one."""
    order, sizes = receivers.argsort(kind="stable"), np.bincount(receivers, minlength=count)
    firsts, left, found = np.cumsum(sizes) - sizes, np.ones(count, bool), []
    while left.any():
        seats = max(sizes[left].max(), 1)
        (members,) = np.nonzero(left & (2 * np.maximum(sizes, 1) >= seats))
        filled = np.arange(seats) < sizes[members, None]
        paths = np.append(order, 0)[firsts[members, None] + np.arange(seats) * filled]
        sending = np.append(senders, 0)[paths]
        found.append(Stars(receivers=members, senders=sending, paths=paths, filled=filled))
        left[members] = False
    return tuple(found)


def by_sender(
    groups: Sequence[Stars], by_seat: Sequence[Tree], devices: int, how: str = "add"
) -> Tree:
    """For each device, the sum or the `max` over its seats, and zeros if it has none."""

    def of_one(*leaves: Array) -> Array:
        total = jnp.zeros((devices, *leaves[0].shape[2:]), leaves[0].dtype)
        for stars, leaf in zip(groups, leaves, strict=True):
            at = total.at[jnp.where(stars.filled, stars.senders, devices)]
            total = getattr(at, "max" if leaf.dtype == bool else how)(leaf, mode="drop")
        return total

    return jax.tree.map(of_one, *by_seat)


def by_receiver(groups: Sequence[Stars], by_star: Sequence[Tree]) -> Tree:
    """In the order of the receivers."""
    if len(groups) == 1:
        return by_star[0]
    order = jnp.concatenate([jnp.asarray(stars.receivers) for stars in groups]).argsort()
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves)[order], *by_star)


class Copies(Node):
    """A part at each of several stars. Only the arrays that a use changes have a row for each."""

    part: PyTree
    count: int = static()
    own: tuple[str, ...] | None = static(default=None)  # the paths of those; see `started`

    def mapped(self, use: Use, *by_star: PyTree) -> tuple[Self, PyTree]:
        """Call `use(part, *arguments)` at each star."""

        def at_one(own: Leaves, *arguments: PyTree) -> tuple[Leaves, PyTree]:
            old = _leaves(part := self._with(own).part)
            part, result = use(part, *arguments)
            new = _leaves(part)
            changed = (p for p, x in old.items() if new[p] is not x and not _is_projection(x))
            return {path: new[path] for path in (changed if self.own is None else own)}, result

        own, results = jax.vmap(at_one, axis_size=self.count)(self._own(), *by_star)
        return self._with(own), results

    def once_if(self, is_due: Bool[Array, ""], use: Use) -> tuple[Self, PyTree]:
        """Use the only copy, or else leave it, with zeros for the result."""

        def used() -> tuple[Leaves, PyTree]:
            new, results = self.mapped(use)
            return new._own(), jax.tree.map(lambda leaf: leaf[0], results)

        def left() -> tuple[Leaves, PyTree]:
            return self._own(), optax.tree.zeros_like(jax.eval_shape(used)[1])

        own, result = used() if self.own is None else jax.lax.cond(is_due, used, left)
        return self._with(own), result

    def started(self, tried: Self) -> Self:
        """With a row at each star for the arrays that changed on a trial."""
        old = _leaves(self.part)
        own = {
            path: np.broadcast_to(np.asarray(old[path], new.dtype), new.shape)
            for path, new in tried._own().items()
        }
        return self._with(own)

    def _own(self) -> Leaves:
        return {path: x for path, x in _leaves(self.part).items() if path in (self.own or ())}

    def _with(self, own: Leaves) -> Self:
        tree = jax.tree.structure(self.part, _is_projection)
        part = jax.tree.unflatten(tree, (_leaves(self.part) | own).values())
        return self.replace(part=part, own=tuple(sorted(own)))


def _leaves(part: PyTree) -> Leaves:
    return {jax.tree_util.keystr(p): x for p, x in jax.tree.leaves_with_path(part, _is_projection)}


def _is_projection(node: PyTree) -> bool:
    """One counts as a leaf, whether or not it is drawn."""
    return isinstance(node, Projection)
