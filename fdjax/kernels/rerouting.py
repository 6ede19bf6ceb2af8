"""Gives unchanged JAX code the native kernels, by rewriting the program that it traces to."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, jaxpr_as_fun

from fdjax.kernels.substitutes import substitute_for

T = TypeVar("T")


def rerouted(compute: Callable[[], T]) -> T:
    """`compute()`, with native kernels wherever one serves, also inside jit, remat and loops."""
    program, shapes = jax.make_jaxpr(compute, return_shape=True)()
    return jax.tree.unflatten(jax.tree.structure(shapes), jaxpr_as_fun(_rewritten(program))())


def can_reroute(part: Any) -> bool:
    """Whether a kernel serves any operation of a program."""
    if isinstance(part, Jaxpr | ClosedJaxpr):
        return any(
            substitute_for(each) or can_reroute(tuple(each.params.values())) for each in part.eqns
        )
    return type(part) is tuple and any(map(can_reroute, part))


def _rewritten(part: Any) -> Any:
    """A program, or any other parameter of an equation."""
    if not can_reroute(part):
        return part
    if isinstance(part, Jaxpr):
        return part.replace(eqns=[_substituted(equation) for equation in part.eqns])
    if isinstance(part, ClosedJaxpr):
        return part.replace(jaxpr=_rewritten(part.jaxpr))
    return tuple(map(_rewritten, part))


def _substituted(equation: JaxprEqn) -> JaxprEqn:
    if substitute := substitute_for(equation):
        (call,) = jax.make_jaxpr(jax.jit(substitute))(*(x.aval for x in equation.invars)).eqns
        return equation.replace(primitive=call.primitive, params=call.params)
    return equation.replace(params={name: _rewritten(x) for name, x in equation.params.items()})
