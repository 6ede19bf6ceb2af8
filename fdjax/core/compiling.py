"""Compiled programs: XLA's options, and how many are kept.

The options change how long things take, and not what is computed.
"""

import collections
import functools
import threading
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, TypeVar, cast

import jax
import numpy as np

Function = TypeVar("Function", bound=Callable[..., object])

# For programs that are brief, or spend their time in library products: they compile in half the
# time and run as fast.
COMPILE_SOON = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}

# For training. Without this analysis XLA copies the weights before every in-place update.
RUN_FAST = {"xla_cpu_copy_insertion_use_region_analysis": True}

# For a GPU, where XLA launches the body of a loop as one CUDA graph. This pass turns the slices of
# a scan into copies whose addresses the host works out at every step, which splits the graph or has
# it recorded again. Without it they are kernels like any other.
WHOLE_GRAPHS = {"xla_disable_hlo_passes": "fusion-dynamic-memcpy-rewriter"}

_KEPT = 12  # programs a function; a figure of the paper needs eight

# A jitted function holds its machine code for as long as it lives, in hundreds of memory mappings
# for each shape. So each shape gets a jitted function of its own, which can be let go.
_programs: dict[Any, dict[Any, Callable[..., Any]]] = collections.defaultdict(dict)
_lock = threading.Lock()


def precise(function: Function) -> Function:
    """The function with float32 products wherever it does not ask for less.

    By default a GPU rounds their factors to TF32, and a TPU to bfloat16.
    """

    @functools.wraps(function)
    def in_full_precision(*arguments: object, **keywords: object) -> object:
        with jax.default_matmul_precision("highest"):
            return function(*arguments, **keywords)

    return cast(Function, in_full_precision)


def program(
    function: Callable[..., Any],
    arguments: Any,
    fixed: tuple[Any, ...] = (),
    options: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> Callable[..., Any]:
    """`function(*fixed, *arguments)` as a jitted, `precise` function of arguments like these."""
    stages = tuple(each for each in fixed if callable(each))
    key = fixed, structure(arguments), tuple((options or {}).items()), tuple(keywords.items())
    with _lock:
        kept = _programs[function, stages]
        if (jitted := kept.pop(key, None)) is None:
            own = functools.partial(precise(function), *fixed)
            vars(own)["__name__"] = (function, *stages)[-1].__name__  # as profiles will show it
            jitted = jax.jit(own, compiler_options=known(options or {}) or None, **keywords)
        kept[key] = jitted  # now the most recent
    return jitted


def jit_with(options: Mapping[str, Any], function: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.jit` with those options that this XLA knows. The backend starts at the first call."""
    return lambda *arguments: program(function, arguments, options=options)(*arguments)


def release_programs() -> None:
    """Let go of all but each function's most recent programs."""
    with _lock:
        for kept in _programs.values():
            for key in list(kept)[:-_KEPT]:
                del kept[key]


def structure(tree: Any) -> Any:
    """A key that is equal for trees that can be stacked."""
    leaves, definition = jax.tree.flatten(tree)
    return definition, tuple(map(np.shape, leaves))


def grouped(indices: Iterable[int], key: Callable[[int], Hashable]) -> list[list[int]]:
    """The indices that share a key, in the order in which they come."""
    groups: dict[Hashable, list[int]] = {}
    for index in indices:
        groups.setdefault(key(index), []).append(index)
    return list(groups.values())


def shaped(shape: tuple[int, ...], dtype: Any, **details: Any) -> Any:
    """What stands for an array where a program is only traced."""
    return jax.ShapeDtypeStruct(shape, dtype, **details)


def stacked_shapes(tree: Any, count: int) -> Any:
    """The shapes and types of so many such trees, stacked."""
    return jax.tree.map(lambda leaf: shaped((count, *leaf.shape), leaf.dtype), tree)


def nbytes(tree: Any) -> int:
    """The memory that a tree's arrays take, or would take, each in full."""
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def known(options: Mapping[str, Any]) -> dict[str, Any]:
    """XLA's options come and go between versions."""
    return {name: value for name, value in options.items() if _is_known(name, value)}


@functools.cache
def _is_known(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda x: x).lower(0.0).compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def single_precision(leaf: jax.typing.ArrayLike) -> np.ndarray:
    """A component's number or array, in the 32-bit type of its kind."""
    array = np.asarray(leaf)
    narrow = {"f": np.float32, "i": np.int32, "c": np.complex64}.get(array.dtype.kind, array.dtype)
    if all(array.strides):
        return array.astype(narrow, copy=False)
    distinct = array[tuple(slice(None if stride else 1) for stride in array.strides)]
    return np.broadcast_to(distinct.astype(narrow), array.shape)  # which still takes no memory


def unstored_zeros(*shape: int) -> np.ndarray:
    """Which take no memory yet."""
    return np.broadcast_to(np.float32(0), shape)
