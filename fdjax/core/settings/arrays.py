"""Arrays as the values of settings. JAX is imported only once a value may hold some."""

import contextlib
import dataclasses
import hashlib
import re
from typing import Any

import numpy as np

from fdjax.core.errors import InputError

_LABEL = r"arrays?\([\dx]+\)-[0-9a-f]{8}"
_SHORT = 32  # characters; a vector that takes no more is labelled by its entries


@dataclasses.dataclass(frozen=True, repr=False)
class Arrays:
    """A copy of an array or a tree of them, such as learned weights. Its content identifies it."""

    tree: Any = dataclasses.field(compare=False)
    digest: str
    label: str

    def __repr__(self) -> str:
        return self.label


def as_arrays(value: Any) -> Arrays | None:
    """The value, if it is an array or a tree of numbers that has one. A scalar is neither."""
    if isinstance(value, str) and re.fullmatch(_LABEL, value):
        raise InputError(f"{value} only names arrays that were given from Python. Give them again.")
    if value is None or isinstance(value, str | int | float) or callable(value):
        return None
    import jax

    def is_array(leaf: object) -> bool:
        kinds = np.ndarray | np.generic | jax.Array
        return isinstance(leaf, kinds) and getattr(leaf.dtype, "kind", "O") in "biufcV"

    found, structure = jax.tree.flatten_with_path(value)
    leaves = [leaf for _, leaf in found]
    if not any(map(is_array, leaves)):
        return None
    if not all(is_array(leaf) or isinstance(leaf, int | float | complex) for leaf in leaves):
        return None
    if (is_array(value) or type(value) in (list, tuple)) and not any(map(np.ndim, leaves)):
        return None
    digest = hashlib.sha256()
    for path, leaf in found:
        array = np.asarray(leaf)
        digest.update(repr((jax.tree_util.keystr(path), array.shape, array.dtype.name)).encode())
        digest.update(array.tobytes())
    if is_array(value):
        label = f"array({'x'.join(map(str, value.shape))})-{digest.hexdigest()[:8]}"
        entries = (
            "/".join(map(str, value.tolist())) if value.ndim == 1 and len(value) < _SHORT else ""
        )
        label = entries if 0 < len(entries) <= _SHORT else label
    else:
        label = f"arrays({sum(map(np.size, leaves))})-{digest.hexdigest()[:8]}"
    copies = [leaf.copy() if isinstance(leaf, np.ndarray) else leaf for leaf in leaves]
    return Arrays(jax.tree.unflatten(structure, copies), digest.hexdigest(), label)


def unpacked(value: Any) -> Any:
    """A setting's value, with arrays as they were given."""
    return value.tree if isinstance(value, Arrays) else value


def scalar(value: Any) -> Any:
    """Python's own number for a JAX or NumPy scalar. Any other value stays as it is.

    JAX's float32 becomes the shortest decimal that stands for it.
    """
    if getattr(value, "shape", None) == ():
        with contextlib.suppress(AttributeError, TypeError):  # a traced one has no value
            is_learned = not isinstance(value, np.generic | np.ndarray) and value.dtype == "float32"
            return float(str(np.float32(value.item()))) if is_learned else value.item()
    return value
