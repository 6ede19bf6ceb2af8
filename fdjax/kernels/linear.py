"""A kernel that is linear in one of its arrays, so that JAX can transpose it."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.interpreters import ad
from jaxtyping import Array

from fdjax.kernels.primitive import Kernel


class Linear(Kernel):
    """`jax.linear_transpose` gives the transpose of the reference."""

    def __init__(
        self, name: str, reference: Callable[..., Sequence[Array]], stacked: Collection[int] = ()
    ) -> None:
        super().__init__(name, reference, stacked)
        ad.primitive_transposes[self.primitive] = self._transposed

    def _transposed(self, cotangents: Sequence[Any], *arrays: Any, **fixed: Any) -> list[Any]:
        (place,) = (i for i, array in enumerate(arrays) if ad.is_undefined_primal(array))

        def of_one(array: Array) -> Sequence[Array]:
            return self.in_jax(*arrays[:place], array, *arrays[place + 1 :], **fixed)

        given = list(map(ad.instantiate_zeros, cotangents))
        zeros = jnp.zeros_like(given[0], shape=arrays[place].aval.shape)
        (gradient,) = jax.vjp(of_one, zeros)[1](given)
        return [gradient if i == place else None for i in range(len(arrays))]
