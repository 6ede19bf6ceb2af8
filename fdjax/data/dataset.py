"""A classification data set in memory, whatever it was read from."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from jaxtyping import Bool, Float32, Int, Int32, Shaped

from fdjax.data.inputs import parse_shape, standard_inputs
from fdjax.data.labels import number_labels
from fdjax.data.part import Part, as_array, number_owners
from fdjax.errors import InputError

__all__ = ["Dataset", "as_features", "from_arrays", "from_parts"]

_EXAMPLES_HASHED_AT_ONCE = 256
_HOLDOUT_SEED = 2002_01337


@dataclass(frozen=True, eq=False)
class Dataset:
    """Training and test examples, with labels that index `class_names`.

    Images have shape (N, H, W, C). Bytes stay uint8, a quarter of the memory of floats,
    until `as_features` converts the few that a run uses.

    Where the data says who holds what, `train_owners` indexes `owner_names`, the ids in sorted
    order. Every owner has a training example.
    """

    train_inputs: Shaped[np.ndarray, "train *example"]
    train_labels: Int32[np.ndarray, " train"]
    test_inputs: Shaped[np.ndarray, "test *example"]
    test_labels: Int32[np.ndarray, " test"]
    class_names: tuple[str, ...]
    train_owners: Int32[np.ndarray, " train"] | None = None
    owner_names: tuple[str, ...] = ()

    @property
    def num_classes(self) -> int:
        """The paper's L."""
        return len(self.class_names)

    @cached_property
    def train_order(self) -> Int[np.ndarray, " train"]:
        """The training examples sorted by content, and equal ones by owner.

        Random splits are drawn from this order, so they are the same however the data was stored.
        A folder of images a class, for one, cannot keep the order of its source.
        """
        return content_order(self.train_inputs, self.train_labels, self.train_owners)

    @cached_property
    def test_order(self) -> Int[np.ndarray, " test"]:
        """The test examples sorted by content."""
        return content_order(self.test_inputs, self.test_labels)

    @cached_property
    def checksum(self) -> str:
        """SHA-256 of what a model sees: the shapes, the features, the labels and any owners.

        File format, order, memory layout and the names of classes and owners do not change it.
        """
        shapes = (self.train_inputs.shape, self.test_inputs.shape, self.num_classes)
        digest = hashlib.sha256(repr(shapes).encode())
        for inputs, labels, order in (
            (self.train_inputs, self.train_labels, self.train_order),
            (self.test_inputs, self.test_labels, self.test_order),
        ):
            for start in range(0, len(inputs), _EXAMPLES_HASHED_AT_ONCE):
                features = as_features(inputs[order[start : start + _EXAMPLES_HASHED_AT_ONCE]])
                digest.update(features.astype("<f4", copy=False).tobytes())
            digest.update(labels[order].astype("<i4").tobytes())
        if self.train_owners is not None:
            digest.update(self.train_owners[self.train_order].astype("<i4").tobytes())
        return digest.hexdigest()


def as_features(inputs: Shaped[np.ndarray, "*shape"]) -> Float32[np.ndarray, "*shape"]:
    """What a model is fed: uint8 pixels divided by 255, and other numbers at their own value."""
    features = inputs.astype(np.float32)
    return features / 255 if inputs.dtype == np.uint8 else features


def content_order(
    inputs: Shaped[np.ndarray, "count *example"],
    labels: Int[np.ndarray, " count"],
    owners: Int[np.ndarray, " count"] | None = None,
) -> Int[np.ndarray, " count"]:
    """Indices that sort examples by label, then by their bytes, then by owner.

    Pixels sort alike as uint8 and as big-endian floats.
    """
    flat = inputs.reshape(len(inputs), -1)
    flat = np.ascontiguousarray(flat if flat.dtype == np.uint8 else (flat + 0.0).astype(">f4"))
    if owners is not None:
        suffix = owners.astype(">u4")[:, np.newaxis]
        flat = np.hstack([flat.view(np.uint8), suffix.view(np.uint8)])
    by_bytes = flat.view(f"V{flat[0].nbytes}").ravel().argsort(kind="stable")
    return by_bytes[labels[by_bytes].argsort(kind="stable")]


def from_arrays(
    train_inputs: Any,
    train_labels: Any,
    test_inputs: Any = None,
    test_labels: Any = None,
    *,
    devices: Any = None,
    holdout_fraction: float = 0.2,
    input_shape: str | None = None,
    source: str = "arrays",
) -> Dataset:
    """A `Dataset` from NumPy, JAX or pandas arrays, or lists, which it copies.

    Inputs are rows of features or images with their channels last. Labels are whole numbers,
    words or one-hot rows. Without test examples, `holdout_fraction` of the others are held out.
    `source` says in messages where the arrays came from.

    `devices` says who holds what, for `partition=natural`: a number or a word for each training
    example. Devices follow the ids in sorted order, numbers by value and then words. The hold-out
    leaves each of them at least one example.

    >>> x, y = [[0.1], [0.2], [0.3]], ["no", "yes", "no"]
    >>> dataset = from_arrays(x, y, x, y, devices=[10, 9, 10])
    >>> dataset.owner_names, dataset.train_owners.tolist()
    (('9', '10'), [1, 0, 1])
    """
    if (test_inputs is None) != (test_labels is None):
        raise InputError(f"{source}: give both test_inputs and test_labels, or neither.")
    parts = [_part(train_inputs, train_labels, f"{source} (training)", devices)]
    if test_inputs is not None:
        parts.append(_part(test_inputs, test_labels, f"{source} (test)"))
    return from_parts(parts, input_shape, holdout_fraction)


def from_parts(
    parts: Sequence[Part], input_shape: str | None = None, holdout_fraction: float = 0.2
) -> Dataset:
    """A read-only `Dataset` from the training examples and, if there are any, the test examples."""
    if not isinstance(holdout_fraction, Real) or not 0 < holdout_fraction < 1:
        raise InputError(
            f"holdout_fraction is {holdout_fraction!r}. Give a number between 0 and 1, such as 0.2."
        )
    for part in parts:
        _check_counts(part)
    inputs = standard_inputs(parts, parse_shape(input_shape))
    labels, class_names = number_labels(parts)
    owners, owner_names = number_owners(parts[0])
    if len(parts) == 1:
        held = _holdout(inputs[0], labels[0], owners, holdout_fraction)
        if not held.any():
            raise InputError(
                f"{parts[0].source}: no two examples have the same device id, so holding one out "
                "would leave its device empty. Give test examples, or ids that examples share."
            )
        owners = None if owners is None else owners[~held]
        inputs, labels = [inputs[0][~held], inputs[0][held]], [labels[0][~held], labels[0][held]]
    for array in (*inputs, *labels, owners):
        if array is not None:
            array.flags.writeable = False  # a write would leave the cached checksum stale
    return Dataset(inputs[0], labels[0], inputs[1], labels[1], class_names, owners, owner_names)


def _part(inputs: Any, labels: Any, source: str, ids: Any = None) -> Part:
    # As objects, long whole numbers are not rounded to floats, which would merge devices.
    owners = None if ids is None else as_array(ids, f"{source}, device ids", object)
    return Part(as_array(inputs, source), as_array(labels, source), source, owners=owners)


def _check_counts(part: Part) -> None:
    for name, array in (("inputs", part.inputs), ("labels", part.labels)):
        if array.ndim == 0 or array.size == 0:
            raise InputError(
                f"{part.source}: the {name} hold no examples, as their shape is {array.shape}. "
                "Give a dense array or a list, with the examples along the first axis."
            )
    if len(part.inputs) != len(part.labels):
        raise InputError(
            f"{part.source}: has {len(part.inputs):,} examples, but {len(part.labels):,} labels. "
            "Give one label an example, with the examples along the first axis."
        )


def _holdout(
    inputs: Shaped[np.ndarray, "count *example"],
    labels: Int[np.ndarray, " count"],
    owners: Int[np.ndarray, " count"] | None,
    fraction: float,
) -> Bool[np.ndarray, " count"]:
    """Which examples are for testing: the same share of each class, to within one example."""
    count = len(labels)
    size = min(max(round(fraction * count), 1), count - 1)
    order = content_order(inputs, labels, owners)
    shuffled = np.random.default_rng(_HOLDOUT_SEED).permutation(order)
    by_class = shuffled[labels[shuffled].argsort(kind="stable")]
    held = np.zeros(count, bool)
    held[by_class[(2 * np.arange(size) + 1) * count // (2 * size)]] = True
    if owners is not None:
        held[shuffled] = _sparing_owners(held[shuffled], labels[shuffled], owners[shuffled])
    return held


def _sparing_owners(
    held: Bool[np.ndarray, " count"],
    labels: Int[np.ndarray, " count"],
    owners: Int[np.ndarray, " count"],
) -> Bool[np.ndarray, " count"]:
    """The hold-out, changed so that every owner keeps an example.

    An owner that would lose all keeps its first. Another owner's example is held out in its place,
    of the same class if one can be spared, and else of any.
    """
    training_first = held.argsort(kind="stable")
    kept = np.zeros(len(held), bool)
    kept[training_first[np.unique(owners[training_first], return_index=True)[1]]] = True
    changed = held & ~kept
    for label, owed in enumerate(np.bincount(labels[held & kept])):
        changed[np.flatnonzero(~changed & ~kept & (labels == label))[:owed]] = True
    changed[np.flatnonzero(~changed & ~kept)[: held.sum() - changed.sum()]] = True
    return changed
