"""A `jax.jit` for programs that run so briefly that optimising their machine code is time lost."""

import functools

import jax

_SHORTCUTS = {
    "xla_backend_optimization_level": 0,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
}


def _is_known(name, value):
    """XLA's options come and go between versions. They change only how long the tests take."""
    try:
        jax.jit(lambda x: x).lower(0.0).compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


@functools.cache
def _options():
    return {name: value for name, value in _SHORTCUTS.items() if _is_known(name, value)}


def quick_jit(function, **keywords):
    """The backend starts at the first call, so that importing a test leaves it configurable."""
    jitted = functools.cache(lambda: jax.jit(function, compiler_options=_options(), **keywords))
    return lambda *arguments: jitted()(*arguments)
