"""Real targets from arrays: what is kept, held out, refused, noticed and partitioned."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from fdjax.core.errors import InputError
from fdjax.data import from_arrays, partitions
from fdjax.data.notices import data_notices
from fdjax.data.preparation import Preparation
from fdjax.data.reading import READING, load_dataset

X = np.random.default_rng(0).normal(size=(60, 3))
Y = np.random.default_rng(1).normal(size=(60, 2))
DEFAULTS = {name: declared.default for name, declared in READING.items()}


def fitted(targets, inputs=X, **settings):
    return from_arrays(inputs, targets, task="regression", **settings)


@pytest.mark.parametrize(
    ("given", "kept", "names"),
    [
        ([0.5, -2, 7], [[0.5], [-2], [7]], ("y",)),
        (np.uint8([0, 255, 3]), [[0], [255], [3]], ("y",)),
        (jnp.array([1, 2, 3], jnp.bfloat16), [[1], [2], [3]], ("y",)),
        (np.eye(3), np.eye(3), ("y1", "y2", "y3")),
        (np.arange(6).reshape(3, 2, 1), [[0, 1], [2, 3], [4, 5]], ("y1", "y2")),
        (pd.Series([1.5, 2, 3], name="rate"), [[1.5], [2], [3]], ("rate",)),
        (
            pd.DataFrame({"b": [1, 2, 3], "a": [0.5] * 3}),
            [[1, 0.5], [2, 0.5], [3, 0.5]],
            ("b", "a"),
        ),
        ([1 + 2j, 3, -1j], [[1, 2], [3, 0], [0, -1]], ("y (real)", "y (imaginary)")),
    ],
)
def test_targets_are_kept_as_given(given, kept, names):
    dataset = from_arrays(X[:3], given, X[3:6], given, task="regression", input_scale="standard")
    for labels in (dataset.train_labels, dataset.test_labels):
        np.testing.assert_array_equal(labels, np.float32(kept), strict=True)
        assert not labels.flags.writeable
    assert (dataset.target_names, dataset.class_names) == (names, ())
    assert (dataset.has_classes, dataset.num_outputs) == (False, len(names))


def test_classes_are_outputs_too():
    dataset = from_arrays(X, np.arange(60) % 3)
    assert (dataset.has_classes, dataset.num_outputs, dataset.target_names) == (True, 3, ())


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ([1, np.nan, 2], "example 2: the target 'nan'"),
        ([[1, 2], [3, 4], [5, -np.inf]], "example 3: the target '-inf'"),
        ([1, 1e39, 2], "example 2: .* not a finite float32"),
        ([1, None, 2], "example 2: the target 'None'"),
        (pd.array([1, 2, None]), "example 3: the target"),
        (["1.5", "high", "low"], "example 2: the target 'high'.* leave task out"),
        (np.zeros((3, 2, 2)), r"shape \(3, 2, 2\)"),
        (np.arange(3).astype("datetime64[D]"), "datetime64"),
    ],
)
def test_what_is_no_target_is_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        fitted(given, X[:3])


def test_both_sets_have_the_same_targets():
    frame = pd.DataFrame(Y, columns=["a", "b"])
    for other in (Y[:, 0], frame[["b", "a"]]):
        with pytest.raises(InputError, match="Give both the same, in one order"):
            from_arrays(X, frame, X, other, task="regression")


@pytest.mark.parametrize("labels", [Y[:, 0], Y, np.arange(60)])
def test_measurements_taken_for_classes_are_sent_to_regression(labels):
    with pytest.raises(InputError, match="set task=regression"):
        from_arrays(X, labels)


def test_counts_taken_for_classes_are_noticed():
    assert "set task=regression" in data_notices(from_arrays(X, np.arange(60) % 55))["labels"]


def test_a_loaded_set_keeps_its_kind():
    kinds = {"regression": fitted(Y), "classification": from_arrays(X, Y[:, 0] > 0)}
    for (task, dataset), other in zip(kinds.items(), reversed(kinds), strict=True):
        settings = DEFAULTS | {"dataset": dataset}
        assert load_dataset(**settings) is load_dataset(**settings, task=task) is dataset
        with pytest.raises(InputError, match=f"load your data with task='{other}'"):
            load_dataset(**settings, task=other)
    with pytest.raises(InputError, match="task is 'ranking'"):
        from_arrays(X, Y, task="ranking")


def test_the_holdout_follows_the_content_and_keeps_rows_whole():
    order, owners = np.random.default_rng(2).permutation(60), np.arange(60) % 40
    one = fitted(2 * X[:, :2], devices=owners)
    other = fitted(2 * X[order, :2], X[order], devices=owners[order])
    assert one.checksum == other.checksum
    assert len(one.test_labels) == 12
    assert len(set(one.train_owners)) == 40
    np.testing.assert_array_equal(one.test_labels, 2 * one.test_inputs[:, :2])


def test_the_holdout_is_not_stratified_by_the_target():
    held = fitted(np.arange(1000), np.zeros(1000)).test_labels[:, 0]
    assert np.diff(np.sort(held)).std() > 3  # 4.5 for a uniform draw of a fifth, and 0 for strata


def test_the_checksum_sees_every_digit_of_the_targets_and_no_name():
    dataset = fitted(Y)
    nudged = dataset.train_labels.copy()
    nudged[0, 1] = np.nextafter(nudged[0, 1], np.float32(9))
    assert replace(dataset, train_labels=nudged).checksum != dataset.checksum
    assert fitted(pd.DataFrame(Y, columns=["a", "b"])).checksum == dataset.checksum


@pytest.mark.parametrize(
    ("targets", "topics"),
    [
        (Y, []),
        (X[:, 0] > 0, []),
        (Y * [1, 500], ["target_scale"]),
        (Y * 1e-5, ["target_scale"]),
        (np.ones(60), ["target_scale"]),
        (Y + 1e9, ["target_precision"]),
    ],
)
def test_notices_are_of_targets_and_not_of_classes(targets, topics):
    assert list(data_notices(fitted(targets))) == topics


def test_new_inputs_are_prepared_alike():
    dataset = fitted(Y, 5 + 3 * X, input_scale="standard")
    prepared = Preparation.of(dataset).apply(dataset.train_inputs)
    np.testing.assert_allclose([prepared.mean(0), prepared.std(0)], [[0] * 3, [1] * 3], atol=1e-6)


def test_shards_are_runs_of_the_first_target():
    shares = partitions.shards(Y, 6, "all", np.random.default_rng(0), 1)
    runs = sorted(sorted(Y[share, 0]) for share in shares)
    np.testing.assert_array_equal(np.ravel(runs), np.sort(Y[:, 0]))


@pytest.mark.parametrize("partition", [partitions.iid, partitions.pool])
def test_uniform_partitions_do_not_look_at_the_labels(partition):
    shares = [partition(x, 4, 5, np.random.default_rng(0)) for x in (Y, np.zeros(60, int))]
    np.testing.assert_array_equal(*shares)


@pytest.mark.parametrize(("name", "settings"), [("dirichlet", [0.5]), ("scarce", [1, 1])])
def test_partitions_of_classes_refuse_targets(name, settings):
    with pytest.raises(InputError, match=f"partition={name} shares out classes.* Use shards"):
        getattr(partitions, name)(Y[:, :1], 4, 5, np.random.default_rng(0), *settings)
