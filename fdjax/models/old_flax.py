"""Names that JAX has dropped and Flax still uses, as on Colab, and with the newest of both."""

import importlib.metadata

import jax
import jax._src.tree_util
import jax.core
import jax.extend.core

# The names that Flax 0.11 uses, and where later versions of JAX have the same things.
_MOVED = [
    (jax.core, "get_opaque_trace_state", jax.extend.core, "get_opaque_trace_state"),
    (jax, "array_ref", jax, "new_ref"),
    (jax, "ArrayRef", jax, "Ref"),
]


class _TreeTypes:
    """What NNX asks of the `_registry` that JAX had until 0.12."""

    def __contains__(self, kind: type) -> bool:
        return bool(jax.tree_util.default_registry.is_node(kind))


def restore_names() -> None:
    """Give JAX those of the names that it has lost, if the installed Flax needs them."""
    vars(jax._src.tree_util).setdefault("_registry", _TreeTypes())
    if importlib.metadata.version("flax").startswith("0.11."):
        for module, name, home, new_name in _MOVED:
            if not hasattr(module, name):
                setattr(module, name, getattr(home, new_name))
