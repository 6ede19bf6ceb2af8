"""Arrays and trees of them in NumPy's files. Nothing is pickled, and no class is imported."""

import collections
import functools
import json
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax.core import FrozenDict
from flax.traverse_util import unflatten_dict

from fdjax.core.errors import InputError
from fdjax.core.files import replacing
from fdjax.core.settings.arrays import Arrays, as_arrays

FORMAT = 1
_INDEX = "fdjax.index"
_MAPPINGS = {"dict": dict, "FrozenDict": FrozenDict, "OrderedDict": collections.OrderedDict}
_SEQUENCES = {"list": list, "tuple": tuple}


def save_arrays(path: Path, tree: object) -> None:
    """Store numbered arrays, and JSON for their tree. A node of another class is a TypeError."""
    leaves: dict[str, Any] = {}

    def described(node: Any) -> list[Any]:
        kind = type(node)
        if isinstance(node, np.ndarray | np.generic | jax.Array):
            array, name = np.asarray(node), str(len(leaves))
            is_foreign = array.dtype.isbuiltin == 2  # such as bfloat16
            leaves[name] = array.view(f"u{array.itemsize}") if is_foreign else array
            return ["jax" if isinstance(node, jax.Array) else "numpy", name, array.dtype.name]
        if kind in _MAPPINGS.values():
            return [kind.__name__, [[described(key), described(node[key])] for key in node]]
        if kind in _SEQUENCES.values():
            return [kind.__name__, list(map(described, node))]
        if isinstance(node, tuple) and hasattr(kind, "_fields"):
            return ["named", list(map(described, node)), kind.__name__, kind._fields]
        if node is None or kind in (str, bool, int, float):
            return ["plain", node]
        if kind is complex:
            return ["complex", repr(node)]
        raise TypeError(kind.__name__)

    index = json.dumps({"format": FORMAT, "tree": described(tree)})
    leaves[_INDEX] = np.frombuffer(index.encode(), np.uint8)
    with replacing(path) as file:
        np.savez(file, **leaves)


def load_arrays(path: Path) -> Arrays:
    """What `save_arrays` stored, or a .npy file's array, or a .npz file's as a dict by name.

    Slashes in those names make nested dicts.
    """
    try:
        with path.open("rb") as file:
            found = np.load(file, allow_pickle=False)
            tree = _native(found) if isinstance(found, np.ndarray) else _tree(path, dict(found))
    except InputError:
        raise
    except Exception as error:  # zipfile and NumPy raise many kinds
        cause = getattr(error, "strerror", None) or "it is damaged, or is not of plain arrays"
        raise InputError(
            f"Cannot read {path} ({cause}). Give a file of numpy.save or numpy.savez."
        ) from error
    if (arrays := as_arrays(tree)) is None:
        raise InputError(f"{path} holds no arrays of numbers. Give one number as it is.")
    return arrays


def _native(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind == "V":
        raise ValueError("numpy.save forgets a type such as bfloat16")
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _tree(path: Path, leaves: dict[str, np.ndarray]) -> object:
    if _INDEX not in leaves:
        return unflatten_dict({name: _native(each) for name, each in leaves.items()}, sep="/")
    index = json.loads(leaves[_INDEX].tobytes())
    if index["format"] != FORMAT:
        raise InputError(
            f"{path} has format {index['format']}, and this fdjax reads {FORMAT}. Upgrade fdjax."
        )

    def built(kind: str, content: Any, *details: Any) -> Any:
        if kind in ("jax", "numpy"):
            array = leaves[content].view(jnp.dtype(*details))
            return jnp.asarray(array) if kind == "jax" else array
        if kind in _MAPPINGS:
            return _MAPPINGS[kind]({built(*key): built(*value) for key, value in content})
        if kind in _SEQUENCES:
            return _SEQUENCES[kind](built(*each) for each in content)
        if kind == "named":
            return _named_tuple(details[0], tuple(details[1]))(*(built(*each) for each in content))
        return complex(content) if kind == "complex" else content

    return built(*index["tree"])


# One class for all values, so that they share compiled code.
_named_tuple = functools.cache(collections.namedtuple)
