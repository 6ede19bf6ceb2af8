"""Makes a C++ kernel a JAX primitive, which can be jitted, mapped, differentiated and sharded."""

import functools
from collections.abc import Callable, Collection, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from fdjax.kernels import choice, library
from fdjax.kernels.sharding import divisible


class Kernel:
    """The C++ kernel of this name on a CPU, and `reference` on other hardware.

    `reference(*arrays, **options)` is the same function in pure JAX, and returns a tuple. It also
    gives the results' shapes and the derivatives. The options are whole numbers or tuples of them,
    and C++ gets them in one list, in the order of the call.

    Under `vmap` the kernel is called for each entry. But if only the arrays at the places `stacked`
    are mapped, the entries join their first axis, which every result must have too. The kernel
    then reads the other arrays once for all.
    """

    def __init__(
        self, name: str, reference: Callable[..., Sequence[Array]], stacked: Collection[int] = ()
    ) -> None:
        self.name, self.reference, self.stacked = name, reference, stacked
        self.primitive = primitive = Primitive(f"fdjax_{name}")
        primitive.multiple_results = True
        primitive.def_impl(self._eagerly)
        primitive.def_abstract_eval(functools.lru_cache(maxsize=256)(self._result_types))
        batching.primitive_batchers[primitive] = self._batched
        ad.primitive_jvps[primitive] = self.jvp
        mlir.register_lowering(primitive, mlir.lower_fun(self.in_jax, multiple_results=True))
        mlir.register_lowering(primitive, self._lowered, platform="cpu")

    def __call__(self, *arrays: Array, **options: int | tuple[int, ...]) -> Sequence[Array]:
        fixed = {"options": tuple(options.items()), "instruction_set": choice.in_use()}
        return self.primitive.bind(*_varying_alike(arrays), mapped=0, **fixed)

    def in_jax(self, *arrays: Array, mapped: int, options: Any, **_: Any) -> Sequence[Array]:
        """The reference, over the `mapped` leading axes of all the arrays."""
        function = functools.partial(self.reference, **dict(options))
        for _axis in range(mapped):
            function = jax.vmap(function)  # type: ignore[assignment]
        with choice.using("xla"), jax.default_matmul_precision("highest"):
            return list(function(*arrays))

    def jvp(self, primals: Sequence[Array], tangents: Sequence[Any], **fixed: Any) -> Any:
        """The results and their tangents."""
        moving = [place for place, tangent in enumerate(tangents) if type(tangent) is not ad.Zero]

        def of_moving(*values: Array) -> Sequence[Array]:
            changed = dict(zip(moving, values, strict=True))
            return self.in_jax(*(changed.get(i, x) for i, x in enumerate(primals)), **fixed)

        return jax.jvp(of_moving, [primals[i] for i in moving], [tangents[i] for i in moving])

    def _eagerly(self, *arrays: Array, **fixed: Any) -> Sequence[Array]:
        if jax.config.values["jax_debug_nans"] or jax.config.values["jax_debug_infs"]:
            return self.in_jax(*arrays, **fixed)  # JAX then names the operation at fault
        with jax.disable_jit(False):
            return _jitted(self.primitive, tuple(fixed.items()))(*arrays)

    def _result_types(self, *types: Any, **fixed: Any) -> Sequence[Any]:
        return jax.make_jaxpr(functools.partial(self.in_jax, **fixed))(*types).out_avals

    def _batched(
        self, arrays: Sequence[Array], axes: Sequence[int | None], *, mapped: int, **fixed: Any
    ) -> tuple[Sequence[Array], Sequence[int]]:
        joins = all(axis is None or place in self.stacked for place, axis in enumerate(axes))
        places = list(self.stacked if joins else range(len(arrays)))
        fronted = jax.vmap(lambda *own: own, [axes[i] for i in places], mapped if joins else 0)
        own = dict(zip(places, fronted(*(arrays[i] for i in places)), strict=True))
        if not joins:
            results = self.primitive.bind(*own.values(), mapped=mapped + 1, **fixed)
            return results, [0] * len(results)
        both = own[places[0]].shape[mapped : mapped + 2]
        joined = [
            jax.lax.collapse(own[i], mapped, mapped + 2) if i in own else array
            for i, array in enumerate(arrays)
        ]
        results = self.primitive.bind(*joined, mapped=mapped, **fixed)
        split = [x.reshape(*x.shape[:mapped], *both, *x.shape[mapped + 1 :]) for x in results]
        return split, [mapped] * len(results)

    def _lowered(
        self, context: Any, *operands: Any, mapped: int, options: Any, instruction_set: str
    ) -> Any:
        if context.module_context.lowering_parameters.for_export:  # it must run without fdjax
            in_jax = mlir.lower_fun(self.in_jax, multiple_results=True)
            return in_jax(context, *operands, mapped=mapped, options=options)
        numbers = np.array([n for _, value in options for n in np.ravel(value)], np.int64)
        shapes = ([each.shape for each in side] for side in (context.avals_in, context.avals_out))
        attributes = divisible(mapped, *shapes)
        call = jax.ffi.ffi_lowering(_target(instruction_set), extra_attributes=attributes)
        return call(context, *operands, kernel=self.name, mapped=np.int64(mapped), options=numbers)


@functools.cache
def _target(instruction_set: str) -> str:
    name = library.target(instruction_set)
    jax.ffi.register_ffi_target_as_batch_partitionable(name)
    return name


@functools.lru_cache(maxsize=256)
def _jitted(primitive: Primitive, fixed: tuple[tuple[str, Any], ...]) -> Callable[..., Any]:
    return jax.jit(functools.partial(primitive.bind, **dict(fixed)))


def _varying_alike(arrays: Sequence[Array]) -> Sequence[Array]:
    """Inside `shard_map`, a primitive's arguments must all vary over the same axes of the mesh."""
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return arrays
    zero = sum(jnp.zeros_like(array, np.int32, shape=()) for array in arrays)
    return [array + jnp.asarray(zero, array.dtype) for array in arrays]
