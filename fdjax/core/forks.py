"""A process that was forked after JAX had started lacks JAX's threads, and would wait for ever."""

import os
import sys

from fdjax.core.errors import InputError

_is_too_late = False


def refuse_after_fork() -> None:
    """Call this before computing with JAX."""
    if _is_too_late:
        raise InputError(
            "This process was forked after JAX had started, and JAX would hang in it. Use "
            "fdjax.sweep, which spreads runs over all cores, or start the workers with spawn, as "
            'in multiprocessing.get_context("spawn").Pool().'
        )


def _note_fork() -> None:
    """JAX's own function for this takes a lock, which a thread that is now gone may hold."""
    global _is_too_late
    _is_too_late = bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


if hasattr(os, "register_at_fork"):  # Windows has no fork
    os.register_at_fork(after_in_child=_note_fork)
