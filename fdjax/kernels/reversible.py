"""A kernel whose gradient is a native kernel too."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.interpreters import ad, mlir
from jaxtyping import Array

from fdjax.kernels.primitive import Kernel


class Reversible(Kernel):
    """The C++ kernel `name`, and `name_gradient` for reverse mode.

    The second takes the arguments and then the results' gradients, and gives the arguments'
    gradients. Forward mode and higher derivatives follow from `reference`.
    """

    def __init__(self, name: str, reference: Callable[..., Sequence[Array]]) -> None:
        super().__init__(name, reference)
        self._tangent = _Tangent(name, reference)

    def jvp(self, primals: Sequence[Array], tangents: Sequence[Any], **fixed: Any) -> Any:
        moved = self._tangent.primitive.bind(
            *primals, *map(ad.instantiate_zeros, tangents), **fixed
        )
        return self.primitive.bind(*primals, **fixed), moved


class _Tangent(Kernel):
    """From the arguments and their tangents to the results'. It runs in JAX, unless transposed."""

    def __init__(self, name: str, function: Callable[..., Sequence[Array]]) -> None:
        super().__init__(f"{name}_tangent", self._forward)
        self.function, self.gradient = function, Kernel(f"{name}_gradient", self._backward)
        ad.primitive_transposes[self.primitive] = self._transposed
        in_jax = mlir.lower_fun(self.in_jax, multiple_results=True)
        mlir.register_lowering(self.primitive, in_jax, platform="cpu")

    def _forward(self, *arrays: Array, **options: Any) -> Sequence[Array]:
        half = len(arrays) // 2
        return jax.jvp(functools.partial(self.function, **options), arrays[:half], arrays[half:])[1]

    def _backward(self, *arrays: Array, arguments: int, **options: Any) -> Sequence[Array]:
        pull_back = jax.vjp(functools.partial(self.function, **options), *arrays[:arguments])[1]
        return pull_back(arrays[arguments:])

    def _transposed(self, cotangents: Sequence[Any], *arrays: Any, **fixed: Any) -> list[Any]:
        half = len(arrays) // 2
        fixed["options"] += (("arguments", half),)
        given = *arrays[:half], *map(ad.instantiate_zeros, cotangents)
        gradients = zip(arrays[half:], self.gradient.primitive.bind(*given, **fixed), strict=True)
        return [None] * half + [g if ad.is_undefined_primal(t) else None for t, g in gradients]
