"""Counts channel uses and energy where signals enter the channel.

`charge` leaves a mark in the traced program, and `metered` adds the marks up. So a link is
measured whoever wrote it, also where it sends under `vmap`, `jit`, `cond` or a loop. Where a
mark lies in a construct that is not understood, the link runs as it is and its cost is NaN.

A link's own `vmap` turns a `cond` on a mapped value into both branches, and both are counted.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.extend import core
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, ArrayLike, Float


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
    return _MARK.bind(jnp.asarray(received), jax.lax.stop_gradient(cost))


def metered(transmit: Callable[[], Any], senders: int) -> tuple[Any, Cost]:
    """What `transmit()` returns, and the sum of all that it charged."""
    program, shapes = jax.make_jaxpr(transmit, return_shape=True)()
    outputs, cost = _evaluate(program, [], senders)
    cost = cost if _charges(program) else cost * jnp.nan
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


def _charges(program: Any) -> bool:
    return any(map(_is_charged, program.eqns))


def _is_charged(equation: Any) -> bool:
    return equation.primitive is _MARK or any(map(_charges, _programs(equation)))


def _programs(equation: Any) -> list[Any]:
    """The programs that an equation calls."""
    return [
        each for each in jax.tree.leaves(list(equation.params.values())) if hasattr(each, "eqns")
    ]


def _evaluate(program: Any, inputs: Sequence[Any], senders: int) -> tuple[list[Any], Array]:
    """A program's outputs, and its cost: the uses, then each sender's energy."""
    jaxpr = getattr(program, "jaxpr", program)
    values = dict(zip(jaxpr.constvars, getattr(program, "consts", ()), strict=True))
    values.update(zip(jaxpr.invars, inputs, strict=True))

    def read(names: Sequence[Any]) -> list[Any]:
        return [name.val if isinstance(name, core.Literal) else values[name] for name in names]

    total = jnp.zeros(1 + senders, jnp.float32)
    for equation in jaxpr.eqns:
        outputs, cost = _apply(equation, read(equation.invars), senders)
        values.update(zip(equation.outvars, outputs, strict=True))
        total = total if cost is None else total + cost
    return read(jaxpr.outvars), total


def _apply(equation: Any, inputs: list[Any], senders: int) -> tuple[Sequence[Any], Array | None]:
    if equation.primitive is _MARK:
        received, cost = inputs
        if len(cost) != 1 + senders:  # some devices sent, and the program does not say which
            cost = jnp.append(cost[0], jnp.full(senders, cost[1:].sum() / senders))
        return [received], cost
    if not _is_charged(equation):
        return _bind(equation, inputs), None
    try:
        return _RULES[equation.primitive.name](equation, inputs, senders)
    except (KeyError, NotImplementedError):  # a construct that is not understood
        return _bind(equation, inputs), jnp.full(1 + senders, jnp.nan, jnp.float32)


def _bind(equation: Any, inputs: list[Any]) -> Sequence[Any]:
    """Run an equation as it is."""
    primitive = equation.primitive
    bound = primitive.get_bind_params(equation.params)
    functions, keywords = bound if isinstance(bound, tuple) else ((), bound)
    with equation.ctx.manager:
        outputs = primitive.bind(*functions, *inputs, **keywords)
    return outputs if primitive.multiple_results else [outputs]


def _call(equation: Any, inputs: list[Any], senders: int) -> tuple[Sequence[Any], Array]:
    return _evaluate(_programs(equation)[0], inputs, senders)


def _custom(equation: Any, inputs: list[Any], senders: int) -> tuple[Sequence[Any], Array]:
    """The outputs come from the call itself, which keeps its rule for `grad` or `vmap`."""
    return _bind(equation, inputs), _call(equation, jax.lax.stop_gradient(inputs), senders)[1]


def _cond(equation: Any, inputs: list[Any], senders: int) -> tuple[Sequence[Any], Array]:
    if equation.params.get("branches_platforms"):  # a branch may compile for one platform only
        raise NotImplementedError
    branches = [partial(_evaluate, each, inputs[1:], senders) for each in _programs(equation)]
    return jax.lax.switch(inputs[0], branches)


def _scan(equation: Any, inputs: list[Any], senders: int) -> tuple[Sequence[Any], Array]:
    def unstacked(outside: Sequence[Any], inside: Sequence[Any]) -> int:
        return sum(a.aval.shape == b.shape for a, b in zip(outside, inside, strict=True))

    # By shapes, because versions of JAX differ in how they say what is carried.
    options = equation.params
    carried = unstacked(equation.outvars, options["jaxpr"].out_avals)
    fixed = unstacked(equation.invars, options["jaxpr"].in_avals) - carried

    def body(carry: list[Any], this: list[Any]) -> tuple[list[Any], Any]:
        outputs, cost = _evaluate(options["jaxpr"], [*inputs[:fixed], *carry, *this], senders)
        return outputs[:carried], (outputs[carried:], cost)

    first, rows = inputs[fixed : fixed + carried], inputs[fixed + carried :]
    last, (stacked, costs) = jax.lax.scan(body, first, rows, options["length"], options["reverse"])
    return [*last, *stacked], costs.sum(0)


def _while(equation: Any, inputs: list[Any], senders: int) -> tuple[Sequence[Any], Array]:
    options = equation.params
    if _charges(options["cond_jaxpr"]) or options["cond_jaxpr"].out_avals[0].shape:
        raise NotImplementedError  # the test itself sends, or mapped loops end at different times
    tested, fixed = options["cond_nconsts"], options["cond_nconsts"] + options["body_nconsts"]

    def goes_on(state: Any) -> Array:
        return _evaluate(options["cond_jaxpr"], [*inputs[:tested], *state[0]], senders)[0][0]

    def body(state: Any) -> Any:
        carry, cost = _evaluate(options["body_jaxpr"], [*inputs[tested:fixed], *state[0]], senders)
        return carry, state[1] + cost

    return jax.lax.while_loop(goes_on, body, (inputs[fixed:], jnp.zeros(1 + senders, jnp.float32)))


_RULES = {
    "cond": _cond,
    "scan": _scan,
    "while": _while,
    **dict.fromkeys(["jit", "closed_call", "remat2"], _call),
    **dict.fromkeys(["custom_jvp_call", "custom_vjp_call", "custom_vmap_call"], _custom),
}
