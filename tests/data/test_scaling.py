"""`input_scale`: what a model is fed, whether it is set in loading or afterwards."""

import json
from dataclasses import asdict, replace

import numpy as np
import pytest

from fdjax import Config
from fdjax.core.errors import InputError
from fdjax.data.dataset import from_arrays, from_parts, rescaled
from fdjax.data.part import Part
from fdjax.data.preparation import Preparation
from fdjax.simulation.building.dealing import held_out

RNG = np.random.default_rng(0)
LABELS = np.arange(60) % 3
NOISE = RNG.normal(size=(60, 3))
INPUTS = {
    "rows": NOISE * [1e4, 1, 1e-3] + 300,
    "stamps": NOISE + np.array([1.7e9, 0, 0]),
    "one stamp": 1.7e9 + RNG.uniform(size=60),
    "square counts": RNG.integers(200, size=(60, 100)),
    "bytes": RNG.integers(256, size=(60, 6, 5, 3), dtype=np.uint8),
    "16 bits": RNG.integers(2**16, size=(60, 6, 5), dtype=np.uint16),
    "bits": NOISE > 0,
    "halves": NOISE.astype(np.float16),
    "complex": RNG.normal(size=(60, 16)) + 5j * RNG.normal(size=(60, 16)),
    "sequences": RNG.normal(size=(60, 2, 16)) * [[1], [50]],
}


def both(inputs, **options):
    return from_arrays(inputs, LABELS, inputs, LABELS, **options)


def fed(dataset):
    return dataset.features(dataset.train_inputs)


@pytest.mark.parametrize("scale", ["pixels", "standard", "none"])
@pytest.mark.parametrize("name", INPUTS)
def test_rescaling_equals_loading_in_any_order(name, scale):
    inputs = INPUTS[name]
    loaded = from_arrays(inputs, LABELS, input_scale=scale)
    for first in ("auto", "standard", "pixels"):
        later = rescaled(from_arrays(inputs[::-1], LABELS[::-1], input_scale=first), scale)
        assert later.checksum == loaded.checksum
        assert Preparation.of(later) == Preparation.of(loaded)
        assert not later.train_inputs.flags.writeable
    assert rescaled(loaded, "auto") is loaded


@pytest.mark.parametrize("scale", ["auto", "pixels", "standard", "none"])
@pytest.mark.parametrize("name", INPUTS)
def test_new_inputs_are_prepared_alike(name, scale):
    dataset = both(INPUTS[name], input_scale=scale)
    preparation = Preparation(**json.loads(json.dumps(asdict(Preparation.of(dataset)))))
    assert fed(dataset).dtype == np.float32
    for inputs in (INPUTS[name], dataset.test_inputs):
        np.testing.assert_array_equal(preparation.apply(inputs[:2]), fed(dataset)[:2], strict=True)


@pytest.mark.parametrize(("scale", "divisor"), [("pixels", 255), ("none", 1)])
@pytest.mark.parametrize("name", ["rows", "square counts", "bytes", "bits"])
def test_a_stated_scale_guesses_nothing(name, scale, divisor):
    expected = INPUTS[name].astype(np.float32) / divisor
    np.testing.assert_array_equal(fed(both(INPUTS[name], input_scale=scale)), expected, strict=True)


@pytest.mark.parametrize(
    ("inputs", "axes"),
    [
        (INPUTS["rows"], (0,)),
        (INPUTS["stamps"], (0,)),
        (NOISE * 1e-200, (0,)),
        (NOISE * 1e37, (0,)),
        (INPUTS["square counts"], (0,)),
        (INPUTS["bytes"], (0, 1, 2)),
        (INPUTS["16 bits"], (0, 1, 2)),
        (INPUTS["sequences"], (0, 2)),
        (INPUTS["sequences"].transpose(0, 2, 1), (0, 1)),
        (RNG.normal(size=(60, 128, 9)) + np.arange(9), (0, 1)),
    ],
)
def test_standard_is_by_feature_or_channel(inputs, axes):
    values = inputs / np.abs(inputs).max() if np.abs(inputs).max() < 1 else inputs.astype(float)
    expected = (values - values.mean(axes, keepdims=True)) / values.std(axes, keepdims=True)
    features = fed(both(inputs, input_scale="standard")).reshape(inputs.shape)
    np.testing.assert_allclose(features, expected, atol=1e-3)


def test_standard_knows_only_the_training_examples():
    dataset = from_arrays(INPUTS["rows"], LABELS, input_scale="standard")
    np.testing.assert_allclose(fed(dataset).mean(0), 0, atol=1e-6)
    np.testing.assert_allclose(fed(dataset).std(0), 1, atol=1e-6)
    shifted = from_arrays(NOISE, LABELS, NOISE + 1e6, LABELS, input_scale="standard")
    assert shifted.scaling == both(NOISE, input_scale="standard").scaling


def test_standard_moves_constant_features_to_zero():
    inputs = np.tile([0.1, 1e15 + 1, 0, 0.3], (60, 1))
    inputs[::2, 3] = 0.1 + 0.2
    np.testing.assert_allclose(fed(both(inputs, input_scale="standard")), 0, atol=1e-7)


def test_standard_refuses_what_float32_cannot_hold():
    dataset = from_arrays(NOISE * 1e-30, LABELS, NOISE * 1e30, LABELS, input_scale="standard")
    with pytest.raises(InputError, match="far from the training examples"):
        dataset.features(dataset.test_inputs)


@pytest.mark.parametrize("scale", ["pixels", "standard", "none"])
def test_bytes_stay_bytes_and_a_run_gets_features(scale):
    plain = both(INPUTS["bytes"])
    dataset = rescaled(plain, scale)
    assert dataset.train_inputs is plain.train_inputs
    assert (dataset.checksum == plain.checksum) == (scale == "pixels")
    tests = np.asarray(held_out(Config(), dataset)[0])
    np.testing.assert_array_equal(np.sort(tests, None), np.sort(fed(dataset), None))


def test_replaced_inputs_are_the_ones_rescaled():
    dataset = replace(both(INPUTS["stamps"]), train_inputs=np.float32(NOISE))
    assert rescaled(dataset, "standard").scaling == both(NOISE, input_scale="standard").scaling


@pytest.mark.parametrize("value", [2**24 + 1, -(2**24) - 1.0, 2**60 + 1, 2**63 - 1])
def test_none_refuses_whole_numbers_that_would_change(value):
    inputs = np.full((60, 2), 2**25, type(value))
    kept = both(inputs, input_scale="none")
    inputs[4, 1] = value
    for attempt in (
        lambda: both(inputs, input_scale="none"),
        lambda: rescaled(both(inputs), "none"),
        lambda: Preparation.of(kept).apply(inputs),
    ):
        with pytest.raises(InputError, match=f"example 5: holds {int(value)}, .*standard"):
            attempt()


def test_only_auto_minds_that_one_part_looks_like_pixels():
    counts = INPUTS["square counts"]
    with pytest.raises(InputError, match="input_scale"):
        from_arrays(counts, LABELS, counts + 100, LABELS)
    assert from_arrays(counts, LABELS, counts + 100, LABELS, input_scale="none").is_whole


def test_whole_features():
    assert both(INPUTS["bits"]).is_whole and both(INPUTS["bytes"], input_scale="none").is_whole
    assert not both(INPUTS["bytes"]).is_whole
    assert not from_arrays(INPUTS["bits"], LABELS, NOISE, LABELS).is_whole


@pytest.mark.parametrize("scale", ["Standard", None, 255])
def test_an_unknown_scale_is_refused(scale):
    with pytest.raises(InputError, match="'auto', 'pixels', 'standard', 'none'"):
        both(NOISE, input_scale=scale)


def test_published_names_keep_the_order_of_the_numbers():
    dataset = from_parts([Part(NOISE, LABELS + 1, "set")], class_names={0: "-", 1: "z", 2: "A"})
    assert dataset.class_names == ("z", "A", "3")
    assert dataset.checksum == from_arrays(NOISE, LABELS).checksum
