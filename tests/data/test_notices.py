"""Data that would give a misleading number gets a notice, and ordinary data gets none."""

import numpy as np
import pytest

from fdjax.data import from_arrays, load
from fdjax.data.notices import data_notices

RNG = np.random.default_rng(0)
X, XT = RNG.normal(size=(400, 6)), RNG.normal(size=(200, 6))
Y, YT = X[:, :3].argmax(1), XT[:, :3].argmax(1)
IMAGES = RNG.integers(256, size=(400, 8, 8))


def counts(top, *shape):
    return RNG.integers(top + 1, size=(400, *shape))


def case(*arrays, **options):
    return lambda: from_arrays(*arrays, **options)


SAID = {
    "square counts": (case(counts(199, 100), Y), "input_scale", "input_shape=10x10"),
    "long counts": (case(counts(199, 70), Y), "input_scale", "input_scale=pixels"),
    "byte sequences": (case(counts(255, 2, 32), Y), "input_scale", "divided them by 255"),
    "boards": (case(counts(2, 8, 8), Y), "input_scale", "from 0 to 2,"),
    "channels first": (case(RNG.normal(size=(400, 2, 8, 8)), Y), "input_shape", "transpose"),
    "lost digits": (case(X + 1e9, Y, input_scale="none"), "precision", "input_scale=standard"),
    "unlike units": (case(X * [1, 1, 1e-4, 1, 1, 1], Y), "feature_scales", "feature 3 over"),
    "offset": (case(X + np.eye(6)[1] * 300, Y), "feature_scales", "feature 2 reach 30"),
    "dBm": (case(np.rint(X * 8 - 65), Y), "feature_scales", "input_scale=standard"),
    "percentages": (case(RNG.uniform(0, 90, X.shape), Y), "feature_scales", "deviation 2"),
    "an age": (case(np.c_[X, counts(50) + 18], Y), "feature_scales", "feature 7 have mean 4"),
    "volts": (case(3.3 + X / 50, Y), "feature_scales", "mean 3.3 and"),
    "tiny": (case(X * 1e-6, Y), "feature_scales", "input_scale=standard"),
    "16 bits": (case(IMAGES * 257, Y), "feature_scales", "input_scale=standard"),
    "resized pixels": (case(IMAGES * 0.999, Y), "feature_scales", "input_scale=standard"),
    "divided twice": (case(IMAGES / 255, Y, input_scale="pixels"), "feature_scales", "already"),
    "constant": (case(0 * X, Y), "feature_scales", "same inputs"),
    "one scaled": (case(X, Y, XT * 255, YT), "test_scale", "same units"),
    "all repeated": (case(X, Y, X[:200], Y[:200]), "repeated_examples", "(100%) are also training"),
    "some repeated": (
        case(X, Y, np.r_[X[:20], XT[20:]], np.r_[Y[:20], YT[20:]]),
        "repeated_examples",
        "20 of the 200 test examples (10%)",
    ),
    "copied, then split": (case(np.r_[X, X], np.r_[Y, Y]), "repeated_examples", "the copies"),
    "from 1": (case(X, Y, XT, YT + 1), "labels", "from 0 to 2, and the test labels from 1 to 3"),
    "from 0": (case(X, Y + 1, XT, YT), "labels", "from 1 to 3, and the test labels from 0 to 2"),
    "untrained": (case(X[Y < 2], Y[Y < 2], XT, YT), "labels", "No training example has the label"),
    "untested": (case(X, Y, XT[YT > 0], YT[YT > 0]), "labels", "No test example has the label '0'"),
    "renamed": (case(X, Y, XT, (YT + 1) % 3), "labels", "name their classes differently"),
    "label": (case(np.c_[X, 5 - 2 * Y], Y), "label_feature", "Feature 7 is the label"),
    "one-hot": (case(np.c_[np.eye(3)[Y], X], Y), "label_feature", "Features 1, 2 and 3 are"),
}
QUIET = {
    "mnist-10k": lambda: load("mnist-10k"),
    "rows": case(X, Y, XT, YT),
    "held out": case(X, Y),
    "images": case(IMAGES, Y),
    "colour": case(counts(255, 8, 8, 3), Y),
    "scaled rows": case(IMAGES.reshape(400, -1) / 255, Y),
    "folded as asked": case(IMAGES.reshape(400, -1), Y, input_shape="8x8"),
    "pixels as asked": case(counts(199, 100), Y, input_scale="pixels"),
    "tokens": case(counts(5000, 12), Y, input_scale="none"),
    "characters": case(counts(79, 12), Y),
    "centimetres": case(X + 4, Y),
    "standardised": case(X - X.mean(0), Y),
    "standard": case(X * 1e4 + 1e12, Y, input_scale="standard"),
    "complex": case(X + 1j * X[::-1], Y),
    "a rare class": case(X, np.r_[3, Y[1:]], XT, YT),
    "one telling feature": case(np.c_[X, Y == 0], Y),
    "an outlier": case(np.r_[X[:1] * 1e5, X[1:]], Y, XT, YT),
    "other priors": case(X, Y, XT[np.argsort(YT)[50:]], np.sort(YT)[50:]),
}


@pytest.mark.parametrize("name", SAID)
def test_a_notice_names_the_cause(name, capsys):
    make, topic, words = SAID[name]
    notices = data_notices(make())
    assert list(notices) == [topic]
    assert words in notices[topic]
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("name", QUIET)
def test_ordinary_data_gets_none(name):
    assert data_notices(QUIET[name]()) == {}


@pytest.mark.parametrize("bits", [2, 6, 9, 12, 16])
@pytest.mark.parametrize("tests", [10, 300])
def test_chance_repeats_get_none(bits, tests):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        inputs, labels = rng.integers(2, size=(700, bits)), rng.integers(2, size=700)
        split = inputs[tests:], labels[tests:], inputs[:tests], labels[:tests]
        assert data_notices(from_arrays(*split)) == {}
        assert data_notices(from_arrays(inputs, labels)) == {}


def test_a_caller_cannot_change_what_the_next_is_told():
    dataset = from_arrays(X, Y, X, Y)
    data_notices(dataset).clear()
    assert data_notices(dataset)
