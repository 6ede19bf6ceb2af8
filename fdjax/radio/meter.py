"""Counts channel uses and energy where signals enter the channel.

`charge` leaves a mark in the traced program, and `metered` adds the marks up. So a link is
measured whoever wrote it, also where it sends under `vmap`, `jit`, `cond` or a loop. Where a
mark lies in a construct that is not understood, the link runs as it is and its cost is NaN.

A link's own `vmap` turns a `cond` on a mapped value into both branches, and both are counted.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.extend import core
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, ArrayLike, Float

from fdjax.core.marks import Tally, marks_in


class Cost(NamedTuple):
    """What a transmission took. NaN if it is not known, or if the link never uses the channel."""

    uses: Float[Array, ""]
    energy: Float[Array, " senders"]  # ‖x‖², in units of the noise power


def charge(received: Any, uses: ArrayLike, energy: ArrayLike) -> Any:
    """Count a transmission of `uses` complex symbols, with the energy ‖x‖² of each sender.

    Section II-B of the paper allows T uses a round, and ‖x‖² ≤ P T.

    Returns the array `received` as it is: go on with the returned one. `multiple_access` and
    `broadcast` do this themselves, so it is for links that assume a rate and simulate no signal.

    >>> charge(jnp.ones(2), uses=100, energy=jnp.array([100.0, 0.0])).tolist()
    [1.0, 1.0]
    """
    cost = jnp.append(jnp.asarray(uses, jnp.float32), jnp.asarray(energy, jnp.float32))
    return _MARK.bind(jnp.asarray(received), cost)


def metered(transmit: Callable[[], Any], senders: int) -> tuple[Any, Cost]:
    """What `transmit()` returns, and the sum of all that it charged."""

    def read(received: Array, cost: Array) -> tuple[list[Array], Array]:
        if len(cost) != 1 + senders:  # some devices sent, and the program does not say which
            cost = jnp.append(cost[0], jnp.full(senders, cost[1:].sum() / senders))
        return [received], cost

    program, shapes = jax.make_jaxpr(transmit, return_shape=True)()
    zero = jnp.zeros(1 + senders, jnp.float32)
    outputs, cost = Tally(_MARK, zero, read, lambda: zero * jnp.nan).of(program)
    cost = cost if list(marks_in(program, _MARK)) else cost * jnp.nan
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs), Cost(cost[0], cost[1:])


def _mark_each(operands: Sequence[Array], axes: Sequence[int | None]) -> tuple[Array, int | None]:
    """Mapped transmissions are separate ones, so their costs add up."""
    (received, cost), (received_axis, cost_axis) = operands, axes
    total = cost * received.shape[received_axis or 0] if cost_axis is None else cost.sum(cost_axis)
    return _MARK.bind(received, total), received_axis


_MARK = core.Primitive("charge")
_MARK.def_impl(lambda received, cost: received)
_MARK.def_abstract_eval(lambda received, cost: received)
mlir.register_lowering(_MARK, lambda context, received, cost: [received])
ad.primitive_jvps[_MARK] = lambda operands, tangents: (_MARK.bind(*operands), tangents[0])
batching.primitive_batchers[_MARK] = _mark_each
