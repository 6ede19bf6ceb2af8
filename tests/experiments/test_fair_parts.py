"""The ablation of the fair preset."""

import numpy as np
import pytest

import fdjax
from experiments import fair_parts
from tests.simulation import harness

SMALL = fdjax.Config(preset="fair", model="linear", num_devices=3, local_steps=64, channel_uses=600)


def weights(config):
    state = fdjax.simulation.initial_state(config)
    for _ in range(2):
        state, _ = harness.staged_step(state)
    return harness.flat_weights(state)


@pytest.fixture(scope="module")
def whole():
    return weights(SMALL)


@pytest.mark.parametrize("name", list(fair_parts.PARTS)[1:])
def test_each_variant_trains_otherwise_than_the_whole_scheme(name, whole):
    found = weights(SMALL.replace(**fair_parts.PARTS[name]))
    assert np.isfinite(found).all()
    assert np.abs(found - whole).max() > 1e-4


def test_the_control_does_not_depend_on_the_channel_and_is_not_il():
    control = SMALL.replace(**fair_parts.PARTS["no channel"])
    found = weights(control)
    np.testing.assert_array_equal(found, weights(control.replace(snr_up_db=-20)))
    assert np.abs(found - weights(SMALL.replace(protocol="IL"))).max() > 1e-4
