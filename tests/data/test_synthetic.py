"""The least-squares set, against NumPy's solver and eigenvalues."""

import numpy as np
import pytest

from fdjax.core.errors import InputError
from fdjax.data import least_squares, load
from fdjax.data.notices import data_notices
from tests.support.data_files import refuse


def design(inputs):
    return np.column_stack([inputs.astype(float), np.ones(len(inputs))])


def solved(inputs, targets):
    return np.linalg.lstsq(design(inputs), targets[:, 0].astype(float), rcond=None)[0]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"num_devices": 10, "features": 50, "condition_number": 1e4, "heterogeneity": 3},
        {"num_devices": 1, "features": 1, "condition_number": 25, "noise": 2, "seed": 7},
        {"num_devices": 2, "samples_per_device": 3, "features": 5, "condition_number": 1},
    ],
)
def test_the_optimum_and_the_spectrum_are_as_stated(settings):
    dataset = least_squares(**settings)
    rows, best = design(dataset.train_inputs), solved(dataset.train_inputs, dataset.train_labels)
    weights, bias, loss = dataset.optimum
    np.testing.assert_allclose([*weights, bias], best, rtol=0, atol=1e-6)
    least = np.square(rows @ best - dataset.train_labels[:, 0]).mean() / 2
    assert loss == pytest.approx(least, rel=1e-9, abs=1e-13)
    eigenvalues = np.linalg.eigvalsh(rows.T @ rows / len(rows))
    wanted = [1 / settings.get("condition_number", 10), 1]
    np.testing.assert_allclose(eigenvalues[[0, -1]], wanted, rtol=1e-6)


def test_noise_sets_the_least_loss():
    # F* is σ²/2 times a χ² over its 10,000 examples, whose standard error is 1.4%.
    loss = least_squares(noise=0.4, heterogeneity=0).optimum.loss
    assert loss == pytest.approx(0.08, rel=0.05)


def test_each_device_has_its_own_weights_in_both_sets():
    dataset = least_squares(
        num_devices=20, samples_per_device=60, features=50, noise=0, heterogeneity=2
    )
    distances = []
    for owner in range(20):
        train, test = dataset.train_owners == owner, dataset.test_owners == owner
        assert (train.sum(), test.sum()) == (60, 20)
        own = solved(dataset.train_inputs[train], dataset.train_labels[train])
        predicted = design(dataset.test_inputs[test]) @ own
        np.testing.assert_allclose(predicted, dataset.test_labels[test, 0], atol=1e-4)
        distances.append(np.linalg.norm(own[:-1] - dataset.optimum.weights))
    # The norm of 50 Gaussians has a standard error of 10%.
    ratio = np.mean(distances) / np.linalg.norm(dataset.optimum.weights)
    assert ratio == pytest.approx(2, rel=0.3)


def test_the_named_set_is_the_default_and_never_changes():
    dataset = load("least_squares")
    assert dataset is load("Least_Squares", task="regression")
    assert dataset.checksum == least_squares().checksum != least_squares(seed=1).checksum
    assert dataset.checksum[:16] == "08195f0a884546d6"
    assert not data_notices(dataset)


def test_the_optimum_goes_when_the_features_are_scaled():
    assert load("least_squares", input_scale="none").optimum
    assert load("least_squares", input_scale="standard").optimum is None


def test_a_path_of_that_name_is_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "least_squares").mkdir()
    np.savez("least_squares/set.npz", x=np.arange(10.0), y=np.arange(10) % 2)
    assert load("least_squares").class_names == ("0", "1")


def test_settings_that_it_cannot_follow_are_refused():
    refuse("least_squares", "Set task=regression", task="classification")
    refuse("least_squares", "Leave input_shape out", input_shape="4x5")
    refuse("least_squares", "label_column would have no effect", label_column="y")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"features": 2.5}, "features cannot be 2.5. Give a whole number"),
        ({"condition_number": 0.5}, "condition_number cannot be 0.5"),
        ({"noise": float("nan")}, "noise cannot be nan"),
        ({"seed": None}, "seed cannot be None"),
        ({"num_devices": 2, "samples_per_device": 10}, "20 training examples do not determine"),
        ({"num_devices": 10**9}, "over the limit"),
    ],
)
def test_bad_arguments_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        least_squares(**settings)
