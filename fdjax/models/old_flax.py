"""Flax 0.11 beside JAX 0.11, as Colab has them. Without this, Flax can build no module there."""

import importlib.metadata

import jax
import jax.core
import jax.extend.core

# The names that Flax 0.11 uses, and where later versions of JAX have the same things.
_MOVED = [
    (jax.core, "get_opaque_trace_state", jax.extend.core, "get_opaque_trace_state"),
    (jax, "array_ref", jax, "new_ref"),
    (jax, "ArrayRef", jax, "Ref"),
]


def restore_names() -> None:
    """Give JAX those of the names that it has lost, if the installed Flax needs them."""
    if importlib.metadata.version("flax").startswith("0.11."):
        for module, name, home, new_name in _MOVED:
            if not hasattr(module, name):
                setattr(module, name, getattr(home, new_name))
