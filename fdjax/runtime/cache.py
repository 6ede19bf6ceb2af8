"""A persistent cache of compiled programs, so that only the first sweep waits for the compiler."""

import contextlib
import os
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path

import jax
import platformdirs
from jax.experimental.compilation_cache import compilation_cache

from fdjax.core import InputError
from fdjax.core.files import prepare

_LEAST_SECONDS = "jax_persistent_cache_min_compile_time_secs"
_LEAST_ROOM = 10**8  # bytes


def compilation_cache_on() -> contextlib.AbstractContextManager[None]:
    """Use fdjax's cache for a while, and then leave JAX's settings as they were.

    FDJAX_CACHE_DIR moves the cache, or turns it off if empty. A cache that the user has given to
    JAX is used instead, and a folder that is full or read-only costs only time.
    """
    directory = os.environ.get("FDJAX_CACHE_DIR", platformdirs.user_cache_dir("fdjax"))
    is_theirs = jax.config.values["jax_compilation_cache_dir"]
    ours = {"jax_compilation_cache_dir": directory, _LEAST_SECONDS: 0.05}
    return cache_options({} if is_theirs or not _is_writable(directory) else ours)


@contextlib.contextmanager
def cache_options(options: Mapping[str, object]) -> Iterator[None]:
    """Set options of JAX's cache for a while."""

    def configure(values: Mapping[str, object]) -> None:
        for name, value in values.items():
            jax.config.update(name, value)
            compilation_cache.reset_cache()

    before = {name: jax.config.values[name] for name in options}
    configure(options)
    try:
        yield
    finally:
        configure(before)


def _is_writable(directory: str) -> bool:
    """JAX would leave half a program on a full disk, and warn of it in every later process."""
    with contextlib.suppress(OSError, InputError):
        if directory:  # Path("") would be the current folder
            prepare(Path(directory))
            return shutil.disk_usage(directory).free >= _LEAST_ROOM
    return False
