"""Refusing or qualifying a gradient that would mislead, once it is really asked for."""

import functools
from collections.abc import Sequence
from typing import Any, NoReturn, TypeVar

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, PyTree

from fdjax.core.errors import InputError
from fdjax.core.messages import Teller

Tree = TypeVar("Tree")


def no_gradient(results: Tree, of: PyTree, why: str) -> Tree:
    """The `results` as they are. Their derivative with respect to the arrays `of` is refused.

    `why` completes "No gradient passes through ...". The error comes only if one of those arrays
    depends on what is differentiated, and the objective depends on one of the results.

    >>> rounded = lambda x: no_gradient(jnp.round(x), x, "rounding.")
    >>> float(jax.grad(lambda x: x * rounded(2.2))(1.0))
    2.0
    """
    return _marked(why, results, of)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _marked(why: str, results: PyTree, of: PyTree) -> PyTree:
    return results


def _trip(why: str, primals: PyTree, tangents: PyTree) -> tuple[PyTree, PyTree]:
    moving = [each for each in jax.tree.leaves(tangents[1]) if is_moving(each)]
    if not moving:
        return primals[0], tangents[0]
    wire = _WIRE.bind(*moving, why=why)

    def tripped(result: Array, tangent: Array) -> Array:
        is_real = jnp.issubdtype(result.dtype, jnp.inexact)
        return jnp.broadcast_to(wire, result.shape).astype(result.dtype) if is_real else tangent

    return primals[0], jax.tree.map(tripped, primals[0], tangents[0])


_marked.defjvp(_trip, symbolic_zeros=True)


def with_caution(values: Array, words: str) -> Array:
    """The values as they are. If they depend on what is differentiated, the user is told this."""
    teller = Teller(aloud=True)

    def derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        teller({"gradient": words} if is_moving(tangents[0]) else {})
        return primals[0], tangents[0]

    same = jax.custom_jvp(lambda each: each)
    same.defjvp(derivative, symbolic_zeros=True)
    return same(values)


def is_moving(tangent: Array | SymbolicZero) -> bool:
    """Whether a value may depend on what is differentiated, given the tangent that a rule gets."""
    return not isinstance(tangent, SymbolicZero) and tangent.dtype != jax.dtypes.float0


def _refuse(*_: object, why: str) -> NoReturn:
    raise InputError(f"No gradient passes through {why}")


def _transposed(cotangent: Any, *tangents: object, why: str) -> Sequence[None]:
    return [None] * len(tangents) if isinstance(cotangent, ad.Zero) else _refuse(why=why)


# A tangent that can be traced, and dropped if nothing needs it, but never computed or transposed.
_WIRE = Primitive("no_gradient")
_WIRE.def_abstract_eval(lambda *_, why: jax.core.ShapedArray((), jnp.float32))
_WIRE.def_impl(_refuse)
mlir.register_lowering(_WIRE, _refuse)
ad.primitive_transposes[_WIRE] = _transposed
ad.primitive_jvps[_WIRE] = _refuse
batching.primitive_batchers[_WIRE] = lambda tangents, _, why: (_WIRE.bind(*tangents, why=why), None)
