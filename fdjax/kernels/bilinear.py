"""A product such as a convolution, whose derivatives of every order are native kernels too."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.interpreters import ad
from jaxtyping import Array

from fdjax.kernels.primitive import Kernel


class Bilinear:
    """c = reference(a, b, *constants, **options), which is linear in a and in b.

    Take the number Σ c̄ · reference(a, b). It is linear in each of a, b and c̄, and its gradient with
    respect to one of them is a product of the other two. `names` are the C++ kernels for those
    three gradients, in that order. Each takes the other two arrays, in order, and the constants.
    Their derivatives and transposes are again these three.
    """

    def __init__(self, names: tuple[str, str, str], reference: Callable[..., Array]) -> None:
        self.reference = reference
        self.kernels = [_Gradient(self, name, place) for place, name in enumerate(names)]

    def __call__(self, a: Array, b: Array, *constants: Array, **options: Any) -> Array:
        return self.kernels[2](a, b, *constants, **options, shapes=(a.shape + b.shape))[0]

    def on_tangents(self, primals: Sequence[Array], tangents: Sequence[Any], **fixed: Any) -> Array:
        """The tangent of c, for use in another kernel's `jvp`."""
        shapes = primals[0].shape[fixed["mapped"] :] + primals[1].shape[fixed["mapped"] :]
        options = (*fixed["options"], ("shapes", shapes))
        return self.kernels[2].tangent(primals, tangents, **fixed | {"options": options})


class _Gradient(Kernel):
    """The kernel that gives the array at one place of (a, b, c)."""

    def __init__(self, family: Bilinear, name: str, place: int) -> None:
        super().__init__(name, self._reference)
        self.family, self.place = family, place
        self.given = [other for other in range(3) if other != place]
        ad.primitive_transposes[self.primitive] = self._transposed

    def _reference(
        self,
        first: Array,
        second: Array,
        *constants: Array,
        shapes: tuple[int, ...],
        **options: Any,
    ) -> Sequence[Array]:
        def product(a: Array, b: Array) -> Array:
            return self.family.reference(a, b, *constants, **options)

        if self.place == 2:
            return (product(first, second),)
        if self.place == 0:
            a = jnp.zeros_like(first, shape=shapes[: len(shapes) - first.ndim])
            return jax.vjp(lambda a: product(a, first), a)[1](second)
        b = jnp.zeros_like(first, shape=shapes[first.ndim :])
        return jax.vjp(lambda b: product(first, b), b)[1](second)

    def tangent(self, primals: Sequence[Array], tangents: Sequence[Any], **fixed: Any) -> Array:
        """The product rule."""
        terms = [
            self.primitive.bind(*primals[:i], tangents[i], *primals[i + 1 :], **fixed)[0]
            for i in range(2)
            if type(tangents[i]) is not ad.Zero
        ]
        return functools.reduce(operator.add, terms)

    def jvp(self, primals: Sequence[Array], tangents: Sequence[Any], **fixed: Any) -> Any:
        return self.primitive.bind(*primals, **fixed), [self.tangent(primals, tangents, **fixed)]

    def _transposed(self, cotangents: Sequence[Any], *arrays: Any, **fixed: Any) -> list[Any]:
        linear = int(ad.is_undefined_primal(arrays[1]))
        gradients: list[Any] = [None] * len(arrays)
        if type(cotangents[0]) is not ad.Zero:
            known = {self.place: cotangents[0], self.given[1 - linear]: arrays[1 - linear]}
            kernel = self.family.kernels[self.given[linear]]
            operands = *(known[place] for place in kernel.given), *arrays[2:]
            (gradients[linear],) = kernel.primitive.bind(*operands, **fixed)
        return gradients
