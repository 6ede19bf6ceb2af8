"""Every device's Flax variables, in memory and on disk."""

import functools
import json
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, SupportsIndex, TypeAlias, TypeVar

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from flax import serialization, traverse_util
from jaxtyping import ArrayLike, PyTree

from fdjax._compat import orbax_models
from fdjax.core import InputError
from fdjax.core.files import replacing

FORMAT = 2
_FILE = "models.npz"

T = TypeVar("T")
Tree: TypeAlias = PyTree[ArrayLike]

_handed_out: dict[int, tuple[Any, int]] = {}  # by mark, since a dict of arrays cannot carry that


class Stack(NamedTuple):
    """The variables of some devices with one model, stacked on a leading axis."""

    members: Sequence[int]
    variables: Tree


class Variables(Sequence[Tree]):
    """Entry k is device k's Flax variables, as `module.apply` takes them."""

    about: Any = None  # what is kept with them, once their run has ended

    def __init__(self, stacks: Sequence[Stack]) -> None:
        self.stacks = stacks

    def __len__(self) -> int:
        return sum(len(stack.members) for stack in self.stacks)

    @property
    def are_alike(self) -> bool:
        """Whether one model, which is held once, stands for all."""
        leaves = jax.tree.leaves(self.stacks[0].variables)
        return len(self.stacks) == 1 and all(len(_distinct(leaf)) == 1 for leaf in leaves)

    @functools.cached_property
    def _places(self) -> list[tuple[int, int]]:
        """Each device's stack, and its row there."""
        rows = ((k, n, row) for n, s in enumerate(self.stacks) for row, k in enumerate(s.members))
        return [(number, row) for _, number, row in sorted(rows)]

    def __getitem__(self, device: SupportsIndex | slice) -> Tree:
        if isinstance(chosen := range(len(self))[device], range):
            return [self[each] for each in chosen]
        number, row = self._places[chosen] if self.stacks[1:] else (0, chosen)
        model = jax.tree.map(lambda leaf: np.array(leaf[row]), self.stacks[number].variables)
        _handed_out[_mark(model)] = self.about, chosen
        return model

    def __repr__(self) -> str:
        return f"<Flax variables of {len(self)} devices>"


def known_of(model: Mapping[str, Tree]) -> tuple[Any, int]:
    """The `about` of the run that made these variables and their device, if they left from here."""
    return _handed_out.get(_mark(model), (None, -1))


def _mark(model: Mapping[str, Tree]) -> int:
    """Trained weights differ in their first few values already."""
    leaves = jax.tree.leaves(model.get("params"))
    return hash(tuple(np.asarray(leaf).flat[:64].tobytes() for leaf in leaves))


def by_path(variables: object) -> dict[tuple[str, ...], Any]:
    """The arrays of some variables, by their path of names."""
    return traverse_util.flatten_dict(serialization.to_state_dict(nn.meta.unbox(variables)))


def shaped_like(template: T, arrays: Mapping[tuple[str, ...], ArrayLike]) -> T:
    """Undo `by_path`: put arrays into the containers and boxes that a module has for them."""
    plain = nn.meta.unbox(template)
    paths = traverse_util.flatten_dict(serialization.to_state_dict(plain), keep_empty_nodes=True)
    filled = serialization.from_state_dict(plain, traverse_util.unflatten_dict(paths | arrays))
    return nn.meta.replace_boxed(template, filled)


def save(folder: Path, variables: Variables, about: Mapping[str, object]) -> None:
    """Store variables as one NumPy archive, whole or not at all.

    It holds numbered arrays, and beside them JSON that says what each is.
    """
    arrays = [
        (number, path, np.asarray(array))
        for number, stack in enumerate(variables.stacks)
        for path, array in by_path(stack.variables).items()
    ]
    index = {
        "format": FORMAT,
        "members": [list(stack.members) for stack in variables.stacks],
        "arrays": [(n, path, array.shape, array.dtype.name) for n, path, array in arrays],
        "about": about,
    }
    tree: dict[str, Any] = {str(n): _plain(_distinct(each)) for n, (*_, each) in enumerate(arrays)}
    with replacing(folder / _FILE) as file:
        np.savez(file, index=np.frombuffer(json.dumps(index).encode(), np.uint8), **tree)


def are_saved(folder: Path) -> bool:
    """Whether the folder has models, and not just the start of a copy of them."""
    return zipfile.is_zipfile(folder / _FILE) or orbax_models.is_checkpoint(folder)


def load(folder: Path) -> tuple[Variables, dict[str, Any]]:
    """What `save` was given. Nothing is unpickled."""
    try:
        tree = _read_arrays(folder)
        index = json.loads(np.asarray(tree["index"]).tobytes())
        if (version := index["format"]) in (1, FORMAT):
            flat: list[dict[tuple[str, ...], np.ndarray]] = [{} for _ in index["members"]]
            for place, (number, path, shape, dtype) in enumerate(index["arrays"]):
                array = np.zeros(shape, jnp.dtype(dtype)) if 0 in shape else tree[str(place)]
                flat[number][tuple(path)] = np.broadcast_to(array.view(jnp.dtype(dtype)), shape)
            trees = map(traverse_util.unflatten_dict, flat)
            return Variables(list(map(Stack, index["members"], trees))), index["about"]
    except Exception as error:  # zipfile, NumPy and TensorStore raise many kinds
        raise InputError(
            f"The models in {folder} cannot be read ({type(error).__name__}). Move that folder "
            "away, and run the sweep again with save_models."
        ) from error
    raise InputError(
        f"{folder} has format {version}, and this fdjax reads up to {FORMAT}. Upgrade fdjax."
    )


def _distinct(rows: np.ndarray) -> np.ndarray:
    """One row, if the others are only views of it."""
    return rows if rows.strides[0] else rows[:1]


def _plain(array: np.ndarray) -> np.ndarray:
    """A type that is not NumPy's own, such as bfloat16, as unsigned integers of the same bits."""
    return array.view(f"u{array.itemsize}") if array.dtype.isbuiltin == 2 else array


def _read_arrays(folder: Path) -> dict[str, np.ndarray]:
    if orbax_models.is_checkpoint(folder) and not (folder / _FILE).exists():
        return orbax_models.read_arrays(folder)
    with (folder / _FILE).open("rb") as file, np.load(file) as archive:
        return dict(archive)
