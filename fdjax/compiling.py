"""Compiler options for the CPU. They change how long things take, and not what is computed."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax

# For programs that are brief, or spend their time in library products: they compile in half the
# time and run as fast.
COMPILE_SOON = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}

# For training. Without this analysis XLA copies the weights before every in-place update.
RUN_FAST = {"xla_cpu_copy_insertion_use_region_analysis": True}


def jit_with(
    options: Mapping[str, Any], function: Callable[..., Any], **keywords: Any
) -> Callable[..., Any]:
    """`jax.jit` with those options that this XLA knows. The backend starts at the first call."""

    @functools.cache
    def jitted() -> Callable[..., Any]:
        return jax.jit(function, compiler_options=known(options), **keywords)

    return lambda *arguments: jitted()(*arguments)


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
