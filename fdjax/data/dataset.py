"""A classification data set in memory, whatever it was read from."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float32, Int, Int32, Shaped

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
    def train_order(self) -> Int[np.ndarray, " train"]:
        """The training examples sorted by content.

        Random splits are drawn from this order, so they are the same however the data was stored.
        A folder of images a class, for one, cannot keep the order of its source.
        """
        return content_order(self.train_inputs, self.train_labels)

    @cached_property
    def test_order(self) -> Int[np.ndarray, " test"]:
        """The test examples sorted by content."""
        return content_order(self.test_inputs, self.test_labels)

    @cached_property
    def checksum(self) -> str:
        """SHA-256 of what a model sees: the shapes, the features and the labels.

        File format, order, memory layout and the classes' names do not change it.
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
        return digest.hexdigest()


def as_features(inputs: Shaped[np.ndarray, "*shape"]) -> Float32[np.ndarray, "*shape"]:
    """What a model is fed: uint8 pixels divided by 255, and other numbers at their own value."""
    features = inputs.astype(np.float32)
    return features / 255 if inputs.dtype == np.uint8 else features


def content_order(
    inputs: Shaped[np.ndarray, "count *example"], labels: Int[np.ndarray, " count"]
) -> Int[np.ndarray, " count"]:
    """Indices that sort examples by label, then by their bytes.

    Pixels sort alike as uint8 and as big-endian floats.
    """
    flat = inputs.reshape(len(inputs), -1)
    flat = np.ascontiguousarray(flat if flat.dtype == np.uint8 else (flat + 0.0).astype(">f4"))
    by_bytes = flat.view(f"V{flat[0].nbytes}").ravel().argsort(kind="stable")
    return by_bytes[labels[by_bytes].argsort(kind="stable")]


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
