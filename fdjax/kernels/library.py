"""The compiled kernels: one shared library for each instruction set."""

import ctypes
import functools
import os
from pathlib import Path

import jax

import fdjax.kernels

INSTRUCTION_SETS = ("avx512", "avx2", "neon", "portable")  # the fastest first


@functools.cache
def available() -> tuple[str, ...]:
    """The instruction sets that were built and that this CPU has, the fastest first."""
    if _path("portable") is None:
        return ()
    has = _opened("portable").fdjax_cpu_has
    return tuple(name for name in INSTRUCTION_SETS if _path(name) and has(name.encode()))


def why_missing() -> str:
    """Why `available` is empty and what to do about it, or nothing if it is not."""
    if available():
        return ""
    return "No native kernels were built. Install a C++ compiler, then install fdjax again."


@functools.cache
def target(instruction_set: str) -> str:
    """The name under which XLA calls that library."""
    name = f"fdjax_{instruction_set}"
    jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(_opened(instruction_set).fdjax_call))
    return name


@functools.cache
def _opened(instruction_set: str) -> ctypes.CDLL:
    return ctypes.CDLL(str(_path(instruction_set)))


def _path(instruction_set: str) -> Path | None:
    given = os.environ.get("FDJAX_KERNELS_DIR")
    folders = [given] if given else fdjax.kernels.__path__
    paths = (Path(folder, f"libfdjax_{instruction_set}.so") for folder in folders)
    return next((path for path in paths if path.exists()), None)
