"""Ids that say which device holds each training example."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdjax.core.errors import InputError
from fdjax.data import from_arrays
from fdjax.data.notices import data_notices

INPUTS, LABELS = np.arange(4) / 4, [0, 1, 0, 1]


def owned(ids):
    return from_arrays(INPUTS, LABELS, INPUTS, LABELS, devices=ids)


@pytest.mark.parametrize(
    ("ids", "names"),
    [
        ([10, -1, 9, 10], ("-1", "9", "10")),
        (jnp.array([10.0, 0.5, 9, 10]), ("0.5", "9", "10")),
        (list(jnp.array([10, 1, 9, 10])), ("1", "9", "10")),
        (["10", "07", "7", " 10"], ("07", "7", "10")),
        ([2**63 + 1, -1, 2**63, 2**63 + 1], ("-1", str(2**63), str(2**63 + 1))),
        (["a", 10, "A", "a"], ("10", "A", "a")),
        (np.array([b"Nat", b"ann", b"Bo", b"Nat"]), ("ann", "Bo", "Nat")),
        (pd.Series(list("cabc"), index=[3, 2, 1, 0], dtype="category"), ("a", "b", "c")),
    ],
)
def test_owners_are_numbered_in_sorted_order(ids, names):
    dataset = owned(ids)
    assert dataset.owner_names == names
    np.testing.assert_array_equal(dataset.train_owners, np.int32([2, 0, 1, 2]), strict=True)
    assert not dataset.train_owners.flags.writeable


def test_the_checksum_sees_owners_and_not_their_names():
    assert (owned(None).train_owners, owned(None).owner_names) == (None, ())
    assert owned([0, 0, 1, 1]).checksum == owned(list("aabb")).checksum
    assert len({owned(ids).checksum for ids in (None, [0] * 4, [0, 0, 1, 1], [1, 1, 0, 0])}) == 4


def test_ids_follow_their_examples_through_the_same_holdout():
    numbers = np.arange(200)
    dataset = from_arrays(numbers, numbers % 2, devices=numbers % 7)
    np.testing.assert_array_equal(dataset.train_owners, dataset.train_inputs[:, 0] % 7)
    np.testing.assert_array_equal(
        dataset.test_inputs, from_arrays(numbers, numbers % 2).test_inputs
    )


def test_owners_of_one_example_keep_it_and_others_make_up_its_class():
    numbers, labels = np.arange(100), np.arange(100) % 4 // 3
    dataset = from_arrays(numbers, labels, devices=np.minimum(numbers, 60))
    assert np.bincount(dataset.train_owners).tolist() == [1] * 60 + [20]
    assert np.bincount(dataset.test_labels).tolist() == [15, 5]


@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 1), st.integers(0, 12)), max_size=40),
    st.sampled_from([0.01, 0.2, 0.9]),
    st.sampled_from([(1,), (2, 2)]),
    st.integers(0, 99),
)
def test_no_owner_is_lost_and_order_does_not_matter(examples, fraction, shape, seed):
    rows = np.array([(2, 0, 0), (2, 1, 0), *examples])
    seen = []
    for values, labels, ids in (rows.T, np.random.default_rng(seed).permutation(rows).T):
        inputs = np.multiply.outer(values, np.ones(shape))
        dataset = from_arrays(inputs, labels, devices=ids, holdout_fraction=fraction)
        assert set(dataset.train_owners) == set(range(len(set(ids))))
        wanted = max(round(fraction * len(rows)), 1)
        assert len(dataset.test_labels) == min(wanted, len(rows) - len(set(ids)))
        seen.append((dataset.checksum, dataset.train_owners[dataset.train_order].tolist()))
    assert seen[0] == seen[1]


@pytest.mark.parametrize(
    ("ids", "cause"),
    [
        ([0, 0, 1], r"4 examples, but the device ids have shape \(3,\)"),
        (np.zeros((4, 2)), r"shape \(4, 2\)"),
        ("ward", "one id for each"),
        ([0, [1, 2], 0, 1], "example 2: the device id is a list"),
        ([0, 0, None, 1], "example 3: the device id is missing"),
        ([0, 0, np.nan, 1], "example 3: the device id is missing"),
        (["a", "a", " ", "b"], "example 3: the device id is missing"),
        (pd.array([0, 0, None, 1]), "example 3: the device id is missing"),
        (np.ma.masked_equal([0, 0, 2, 1], 2), "device ids: some values are masked"),
        ([0, 1, 2, 3], "would leave its device empty"),
    ],
)
def test_wrong_ids_are_refused(ids, cause):
    with pytest.raises(InputError, match=cause):
        from_arrays(INPUTS, LABELS, devices=ids)


def test_test_examples_have_owners_that_stay_out_of_the_checksum():
    def tested(ids):
        return from_arrays(INPUTS, LABELS, INPUTS, LABELS, devices=[10, 9, 9, 10], test_devices=ids)

    dataset = tested(["10", 9.0, "guest", 9])
    np.testing.assert_array_equal(dataset.test_owners, np.int32([1, 0, -1, 0]), strict=True)
    assert not dataset.test_owners.flags.writeable
    assert "metrics=personal_accuracy" in data_notices(dataset)["pooled_tests"]
    assert tested(None).test_owners is None
    assert tested(None).checksum == dataset.checksum


def test_held_out_examples_keep_their_owners():
    numbers = np.arange(200)
    dataset = from_arrays(numbers, numbers % 2, devices=numbers % 7)
    np.testing.assert_array_equal(dataset.test_owners, dataset.test_inputs[:, 0] % 7)
    fewer = replace(
        dataset, test_inputs=dataset.test_inputs[:5], test_labels=dataset.test_labels[:5]
    )
    assert (fewer.test_owners, len(fewer.test_order)) == (None, 5)


def test_equal_test_examples_are_ordered_by_owner():
    for ids in ([2, 0, 1], [1, 2, 0]):
        dataset = from_arrays(
            INPUTS, LABELS, [0.5] * 3, [1] * 3, devices=range(4), test_devices=ids
        )
        assert dataset.test_owners[dataset.test_order].tolist() == [0, 1, 2]


def test_owners_do_not_reorder_test_examples_that_only_float64_tells_apart():
    times, settings = 1e9 + INPUTS, {"devices": LABELS, "input_scale": "standard"}
    sets = [
        from_arrays(times, LABELS, times, [0] * 4, test_devices=ids, **settings)
        for ids in (None, [1, 1, 0, 0])
    ]
    assert sets[0].checksum == sets[1].checksum


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"test_devices": LABELS}, "Give devices, test_inputs and test_labels with it"),
        ({"devices": LABELS, "test_devices": [0]}, r"\(test\): has 4 examples, but the device ids"),
        ({"devices": LABELS, "test_devices": [0, None, 0, 1]}, "example 2: the device id is miss"),
    ],
)
def test_wrong_test_ids_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        from_arrays(INPUTS, LABELS, INPUTS, LABELS, **settings)
