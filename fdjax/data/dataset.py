"""A classification data set in memory, whatever it was read from."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float32, Int32, Shaped

from fdjax.errors import InputError

__all__ = ["Dataset", "as_features", "from_arrays"]

_EXAMPLES_HASHED_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Dataset:
    """Training and test examples, with labels that index `class_names`.

    Images have shape (N, H, W, C). Bytes stay uint8, a quarter of the memory of floats,
    until `as_features` converts the few that a run uses.
    """

    train_inputs: Shaped[np.ndarray, "train *example"]
    train_labels: Int32[np.ndarray, " train"]
    test_inputs: Shaped[np.ndarray, "test *example"]
    test_labels: Int32[np.ndarray, " test"]
    class_names: tuple[str, ...]

    @property
    def num_classes(self) -> int:
        """The paper's L."""
        return len(self.class_names)

    @cached_property
    def checksum(self) -> str:
        """SHA-256 of what a model sees: the shapes, the features and the labels, in order.

        File format, byte order, memory layout and the classes' names do not change it.
        """
        shapes = (self.train_inputs.shape, self.test_inputs.shape, self.num_classes)
        digest = hashlib.sha256(repr(shapes).encode())
        for inputs in (self.train_inputs, self.test_inputs):
            for start in range(0, len(inputs), _EXAMPLES_HASHED_AT_ONCE):
                features = as_features(inputs[start : start + _EXAMPLES_HASHED_AT_ONCE])
                digest.update(features.astype("<f4", copy=False).tobytes())
        for labels in (self.train_labels, self.test_labels):
            digest.update(labels.astype("<i4").tobytes())
        return digest.hexdigest()


def as_features(inputs: Shaped[np.ndarray, "*shape"]) -> Float32[np.ndarray, "*shape"]:
    """What a model is fed: uint8 pixels divided by 255, and other numbers at their own value."""
    features = inputs.astype(np.float32)
    return features / 255 if inputs.dtype == np.uint8 else features


def from_arrays(
    train_inputs: Shaped[np.ndarray, "train *example"],
    train_labels: Shaped[np.ndarray, " train"],
    test_inputs: Shaped[np.ndarray, "test *example"],
    test_labels: Shaped[np.ndarray, " test"],
    *,
    source: str,
) -> Dataset:
    """A read-only `Dataset` whose sorted distinct labels are numbered 0 to L − 1.

    `source` says in messages where the arrays came from.
    """
    classes, labels = np.unique(np.concatenate([train_labels, test_labels]), return_inverse=True)
    if len(classes) < 2:
        raise InputError(
            f"{source}: every example has the same label. Give a data set with two classes or more."
        )
    numbered_train, numbered_test = np.split(labels.astype(np.int32), [len(train_labels)])
    return Dataset(
        train_inputs=_read_only(train_inputs),
        train_labels=_read_only(numbered_train),
        test_inputs=_read_only(test_inputs),
        test_labels=_read_only(numbered_test),
        class_names=tuple(str(name) for name in classes),
    )


def _read_only(array: Shaped[np.ndarray, "*shape"]) -> Shaped[np.ndarray, "*shape"]:
    """A view that refuses writes, which would leave the cached checksum stale."""
    view = array.view()
    view.flags.writeable = False
    return view
