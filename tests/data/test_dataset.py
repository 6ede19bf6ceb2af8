"""Features, label numbering and the checksum."""

from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest

from fdjax.data import as_features
from fdjax.data.dataset import from_arrays


@pytest.fixture
def dataset():
    images = np.random.default_rng(0).integers(256, size=(600, 2, 3, 1), dtype=np.uint8)
    labels = np.arange(600) % 3
    return from_arrays(images[:300], labels[:300], images[300:], labels[300:], source="arrays")


def test_bytes_are_divided_by_255():
    features = as_features(np.array([0, 51, 255], np.uint8))
    np.testing.assert_array_equal(features, np.float32([0, 0.2, 1]), strict=True)


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64])
def test_floats_keep_their_values(dtype):
    features = as_features(np.array([-1.5, 255], dtype))
    np.testing.assert_array_equal(features, np.float32([-1.5, 255]), strict=True)


def test_both_splits_share_one_numbering_in_numeric_order():
    inputs = np.zeros((3, 1, 1, 1), np.uint8)
    dataset = from_arrays(
        inputs, np.array([10, 2, 10]), inputs, np.array([7, 10, -1]), source="arrays"
    )
    assert dataset.class_names == ("-1", "2", "7", "10")
    assert dataset.train_labels.tolist() == [3, 1, 3]
    assert dataset.test_labels.tolist() == [2, 3, 0]


def test_a_dataset_is_frozen_and_equals_only_itself(dataset):
    assert len({dataset, dataset, replace(dataset)}) == 2
    with pytest.raises(FrozenInstanceError):
        dataset.class_names = ()


def test_the_checksum_ignores_storage(dataset):
    stored_otherwise = replace(
        dataset,
        train_inputs=np.asfortranarray(dataset.train_inputs),
        test_inputs=(dataset.test_inputs / 255).astype(">f8"),
        class_names=("a", "b", "c"),
    )
    assert stored_otherwise.checksum == dataset.checksum


@pytest.mark.parametrize("field", ["train_inputs", "train_labels", "test_inputs", "test_labels"])
def test_the_checksum_sees_one_changed_value(dataset, field):
    changed = getattr(dataset, field).copy()
    changed.flat[-1] ^= 1
    assert replace(dataset, **{field: changed}).checksum != dataset.checksum


def test_the_checksum_sees_the_shape(dataset):
    reshaped = replace(dataset, train_inputs=dataset.train_inputs.reshape(-1, 3, 2, 1))
    assert reshaped.checksum != dataset.checksum
