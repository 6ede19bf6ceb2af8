"""The shipped data against published facts about MNIST."""

import gzip
import hashlib
import struct
from importlib.resources import files

import numpy as np
import pytest

from fdjax.data import load

# SHA-256 of the original files after gunzip.
TEST_IMAGES_SHA256 = "0fa7898d509279e482958e8ce81c8e77db3f2f8254e26661ceb7762c4d494ce7"
TEST_LABELS_SHA256 = "ff7bcfd416de33731a308c3f266cc351222c34898ecbeaf847f06e48f7ec33f2"
FOLDER = files("fdjax.data") / "mnist10k"


@pytest.fixture
def mnist():
    return load("mnist-10k")


def test_shapes_and_types(mnist):
    assert mnist.train_inputs.shape == mnist.test_inputs.shape == (10_000, 28, 28, 1)
    assert mnist.train_inputs.dtype == mnist.test_inputs.dtype == np.uint8
    assert mnist.train_labels.dtype == mnist.test_labels.dtype == np.int32
    assert mnist.class_names == tuple("0123456789")
    assert mnist.num_classes == 10


def test_the_loaded_test_set_is_the_published_one(mnist):
    images = struct.pack(">4I", 2051, 10_000, 28, 28) + mnist.test_inputs.tobytes()
    labels = struct.pack(">2I", 2049, 10_000) + bytes(mnist.test_labels.tolist())
    assert hashlib.sha256(images).hexdigest() == TEST_IMAGES_SHA256
    assert hashlib.sha256(labels).hexdigest() == TEST_LABELS_SHA256


def test_labels_are_the_published_ones(mnist):
    train_counts = [1001, 1127, 991, 1032, 980, 863, 1014, 1070, 944, 978]
    test_counts = [980, 1135, 1032, 1010, 982, 892, 958, 1028, 974, 1009]
    assert np.bincount(mnist.train_labels).tolist() == train_counts
    assert np.bincount(mnist.test_labels).tolist() == test_counts
    assert mnist.train_labels[:10].tolist() == [5, 0, 4, 1, 9, 2, 1, 3, 1, 4]


def test_training_images_go_with_their_labels(mnist):
    """The nearest class mean gets about 82% on MNIST. Misaligned labels would give 10%."""
    train, test = (x.reshape(10_000, -1) for x in (mnist.train_inputs, mnist.test_inputs))
    means = np.stack([train[mnist.train_labels == digit].mean(axis=0) for digit in range(10)])
    guesses = np.argmax(test @ means.T - (means**2).sum(axis=1) / 2, axis=1)
    assert np.mean(guesses == mnist.test_labels) > 0.8


@pytest.mark.parametrize("split", ["train", "t10k"])
@pytest.mark.parametrize("kind", ["images-idx3-ubyte", "labels-idx1-ubyte"])
def test_the_readme_has_each_checksum(split, kind):
    content = gzip.decompress((FOLDER / f"{split}-{kind}.gz").read_bytes())
    row = f"| {split}-{kind} | {hashlib.sha256(content).hexdigest()} |"
    assert row in (FOLDER / "README.md").read_text(encoding="utf-8")


def test_callers_cannot_change_the_shared_copy(mnist):
    for array in (mnist.train_inputs, mnist.train_labels, mnist.test_inputs, mnist.test_labels):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
