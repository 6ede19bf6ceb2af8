import numpy as np
import pytest

import fdjax
from fdjax.simulation.building.builder import build
from fdjax.simulation.notices import notices


def told(data=None, **settings):
    config = fdjax.Config(model="linear", protocol="FD").replace(**settings)
    return list(notices(build(config, data or fdjax.data.load("mnist-10k"))).values())


def test_the_papers_settings_are_quiet():
    assert [told(protocol=name, model="cnn") for name in ("IL", "FL", "FD", "HFD")] == [[]] * 4


def test_absent_devices_that_count_as_zeros_are_mentioned():
    (notice,) = told(participation=0.2)
    assert "shrinks to about 20%" in notice and "averaging=heard" in notice
    assert (
        told(participation=0.2, averaging="heard") == told(participation=0.2, protocol="IL") == []
    )
    assert told(participation=0.2, protocol="Sketch") == []


@pytest.mark.parametrize(("policy", "count"), [("full", 1), ("inversion", 0)])
def test_weights_that_full_power_undoes_are_mentioned(policy, count):
    assert len(told(samples_per_device="4/16", weighting="samples", power_control=policy)) == count


def test_measured_gains_far_from_unit_power_are_mentioned(tmp_path):
    np.save(tmp_path / "near.npy", np.full((2, 10, 10), 0.8))
    np.save(tmp_path / "far.npy", np.stack([np.ones((10, 10)), np.full((10, 10), 1e-3)]))
    assert told(fading=tmp_path / "near.npy") == []
    assert told(fading=tmp_path / "far.npy", link="A-I") == []
    (notice,) = told(fading=tmp_path / "far.npy")
    assert "downlink's gains" in notice and "-60.0 dB" in notice and "snr_down_db" in notice


@pytest.mark.parametrize("size", [0.02, 30])
def test_inputs_of_a_size_that_sketch_is_not_made_for_are_mentioned(size):
    inputs = size * np.random.default_rng(0).choice([-1.0, 1.0], (1000, 50))
    raw, scaled = (
        fdjax.data.from_arrays(inputs, np.arange(1000) % 10, input_scale=way)
        for way in ("none", "standard")
    )
    (notice,) = told(raw, protocol="Sketch")
    assert f"root mean square of {size}," in notice and "input_scale=standard" in notice
    assert told(raw) == told(raw, protocol="Sketch", link="I-I") == []
    assert told(scaled, protocol="Sketch") == told(protocol="Sketch") == []
