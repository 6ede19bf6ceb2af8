"""A `jax.jit` for programs that run so briefly that optimising their machine code is time lost."""

import functools

from fdjax.compiling import COMPILE_SOON, jit_with

SHORTCUTS = COMPILE_SOON | {
    "xla_backend_optimization_level": 0,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_parallel_codegen_split_count": 1,
}
quick_jit = functools.partial(jit_with, SHORTCUTS)
