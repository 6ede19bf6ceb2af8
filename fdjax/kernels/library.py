"""The compiled kernels: one shared library for each instruction set."""

import ctypes
import functools
import hashlib
import importlib.metadata
import os
import sys
from pathlib import Path

import jax

INSTRUCTION_SETS = ("avx512", "avx2", "neon", "portable")  # the fastest first

_SOURCES = Path(__file__).with_name("cpp")


class _Missing(Exception):
    """The cause and the remedy."""


def available() -> tuple[str, ...]:
    """The instruction sets that were built and that this CPU has, the fastest first.

    This starts JAX's backends, so call it after `jax.distributed.initialize`.
    """
    return _loaded()[0]


def why_missing() -> str:
    """Why `available` is empty and what to do about it, or nothing if it is not."""
    return _loaded()[1]


def target(instruction_set: str) -> str:
    """The name under which XLA calls that library."""
    if instruction_set not in available():
        raise RuntimeError(why_missing() or f"This CPU has no kernels for {instruction_set}.")
    return f"fdjax_{instruction_set}"


@functools.cache
def _loaded() -> tuple[tuple[str, ...], str]:
    try:
        libraries = _opened(Path(os.environ.get("FDJAX_KERNELS_DIR") or _installed()))
        _register(libraries)
    except _Missing as missing:
        return (), str(missing)
    return tuple(libraries), ""


def _installed() -> Path:
    """The installed libraries, which also serve a checkout that has the same C++."""
    try:
        folder = Path(str(importlib.metadata.distribution("fdjax").locate_file("fdjax.libs")))
        built_from = (folder / "sources.sha256").read_text(encoding="ascii")
    except importlib.metadata.PackageNotFoundError:
        raise _Missing(
            "fdjax is not installed, so its native kernels were not built. Install it with pip."
        ) from None
    except OSError:
        if sys.platform == "win32":
            raise _Missing("The native kernels do not build on Windows. WSL has them.") from None
        raise _Missing(
            "fdjax was installed without its native kernels, which need GCC or Clang. Install "
            "one, then install fdjax again with `pip install -v --no-cache-dir`, which shows the "
            "build's errors."
        ) from None
    if built_from != _checksum(_SOURCES):
        raise _Missing(
            f"The installed native kernels were built from other C++ than that in {_SOURCES}. "
            "Install fdjax again from there, as `make run` does."
        )
    return folder


def _checksum(folder: Path) -> str:
    """The same as CMakeLists.txt computes."""
    patterns = "[!.]*.cc", "[!.]*.h", "CMakeLists.txt"
    paths = sorted(path for pattern in patterns for path in folder.glob(pattern))
    lines = (f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.name}\n" for path in paths)
    return hashlib.sha256("".join(lines).encode()).hexdigest()


def _opened(folder: Path) -> dict[str, ctypes.CDLL]:
    """Only the portable library is safe to open before the CPU is known."""
    paths = {name: folder.absolute() / f"libfdjax_{name}.so" for name in INSTRUCTION_SETS}
    if not paths["portable"].exists():
        raise _Missing(
            f"{paths['portable']} is missing. Correct FDJAX_KERNELS_DIR if it is set, or else "
            "install fdjax again."
        )
    try:
        cpu_has = ctypes.CDLL(str(paths["portable"])).fdjax_cpu_has
        usable = [name for name, path in paths.items() if path.exists() and cpu_has(name.encode())]
        return {name: ctypes.CDLL(str(paths[name])) for name in usable}
    except (OSError, AttributeError) as error:
        raise _Missing(
            f"The native kernels cannot be loaded ({error}). Install fdjax again from its source, "
            "with a compiler that suits this Python's C++ library."
        ) from None


def _register(libraries: dict[str, ctypes.CDLL]) -> None:
    # Until the backend has started JAX only queues a target, and a refused one then stops it.
    try:
        jax.local_devices(backend="cpu")
    except RuntimeError:
        raise _Missing("The native kernels need JAX's CPU backend. Check JAX_PLATFORMS.") from None
    try:
        for name, library in libraries.items():
            jax.ffi.register_ffi_target(f"fdjax_{name}", jax.ffi.pycapsule(library.fdjax_call))
    except RuntimeError as error:
        raise _Missing(
            f"JAX {jax.__version__} refuses the native kernels ({error}). Build them for it: "
            "install scikit-build-core and cmake, then fdjax with `--no-build-isolation`."
        ) from None
