import functools
import math

import numpy as np
import pytest
from scipy import special

from fdjax import data
from fdjax.simulation.building.builder import build
from fdjax.simulation.costs import channel_uses

# What a device sends up, and the server down: ten mean images, or ten mixtures with their labels.
VALUES = {"HFD": (7840, 7840), "FLD": (7860, 0)}

# 2^17 gains leave a rate with a standard error of at most 0.28%, which it has at low SNR.
SAMPLING = 3 / math.sqrt(2**17)

_load = functools.cache(data.load)


@pytest.fixture
def bill_of(tiny):
    def billed(up=(0, 0), down=(0, 0), **settings):
        history = {"uses_up": np.array(up), "uses_down": np.array(down)}
        return channel_uses(build(tiny.replace(**settings), _load("mnist-10k")), history)

    return billed


def shannon(snr):
    return math.log2(1 + snr)


def rayleigh(snr):
    """E log2(1 + snr |h|²) = exp(1/snr) E₁(1/snr) / ln 2."""
    return math.exp(1 / snr) * special.exp1(1 / snr) / math.log(2)


def uses(rate, up, down, protocol="HFD", devices=3):
    """Each device has 1/K of the uplink, and K times its power while it sends."""
    sent, broadcast = VALUES[protocol]
    return 16 * (sent * devices / rate(devices * up) + broadcast / rate(down))


@pytest.mark.parametrize("protocol", VALUES)
@pytest.mark.parametrize("link", ["D-D", "A-A"])
def test_without_fading_the_bill_is_shannons(bill_of, protocol, link):
    radio = {"channel_uses": 30, "channel_uses_down": 45, "snr_up_db": 10, "snr_down_db": 3}
    assert bill_of(protocol=protocol, link=link, fading="none", **radio) == {
        "offline_values": VALUES[protocol][0],
        "offline_uses": pytest.approx(uses(shannon, 10, 10**0.3, protocol), abs=2),
        "online_uses": 2 * (30 + 45),
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, uses(rayleigh, 1, 10)),
        ({"snr_up_db": -20}, uses(rayleigh, 0.01, 0.1)),
        ({"fading_correlation": 0.9}, uses(rayleigh, 1, 10)),
        ({"path_loss_db": "3/10/0"}, uses(rayleigh, 0.1, 1)),
        ({"num_devices": 500, "snr_up_db": -30}, uses(rayleigh, 0.001, 0.01, devices=500)),
        # An estimate is CN(0, 1 − ε), and the error adds ε times the power to the noise.
        ({"csi_error": 0.2}, uses(lambda snr: rayleigh(0.8 * snr / (1 + 0.2 * snr)), 1, 10)),
    ],
    ids=str,
)
def test_under_rayleigh_fading_it_is_the_weakest_devices_ergodic_rate(bill_of, settings, expected):
    assert bill_of(**settings)["offline_uses"] == pytest.approx(expected, rel=SAMPLING)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"protocol": "IL"}, [0, 0, 0]),
        ({"protocol": "FL"}, [0, 0, 10_000]),
        ({"protocol": "FD"}, [0, 0, 10_000]),
        ({"link": "I-A"}, [7840, None, None]),
        ({"link": "D-I"}, [7840, None, None]),
        ({"snr_up_db": -141}, [7840, None, 10_000]),  # 1.2e19 uses, past any integer column
    ],
    ids=str,
)
def test_what_is_free_and_what_has_no_price(bill_of, settings, expected):
    found = bill_of(**settings)
    assert [found[name] for name in ("offline_values", "offline_uses", "online_uses")] == expected


@pytest.mark.parametrize(("link", "way", "online"), [("D-I", "up", 60), ("I-A", "down", 90)])
def test_beside_an_ideal_link_the_other_direction_is_billed(bill_of, link, way, online):
    radio = {"channel_uses": 30, "channel_uses_down": 45, "snr_up_db": 10, "snr_down_db": 3}
    found, (up, down) = bill_of(link=link, fading="none", **radio), VALUES["HFD"]
    offline = {"up": 16 * up * 3 / shannon(30), "down": 16 * down / shannon(10**0.3)}[way]
    assert found[f"offline_uses_{way}"] == pytest.approx(offline, abs=2)
    assert found[f"online_uses_{way}"] == online


def test_a_round_is_charged_its_budget_or_what_it_took_if_that_is_more(bill_of):
    found = bill_of(up=(10, 70), down=(np.nan, 45), channel_uses=30, channel_uses_down=40)
    assert found["online_uses"] == 30 + 70 + 40 + 45


def test_measured_gains_are_billed_by_the_weakest_device_in_each_direction(bill_of, tmp_path):
    def billed(up, down, protocol="HFD"):
        np.save(tmp_path / "gains.npy", [up, down])
        return bill_of(protocol=protocol, fading=tmp_path / "gains.npy")["offline_uses"]

    up, down, dead = [[0, 1, 3], [2, 1, 3]], [[2, 2, 1], [2, 2, 1]], [[1, 0, 1], [1, 0, 1]]
    going_up = 16 * 3 / (shannon(3 * 2**2) / 2)
    assert billed(up, down) == pytest.approx(7840 * (going_up + 16 / shannon(10)), abs=2)
    assert billed(dead, down) is None
    assert billed(up, dead) is None
    assert billed(up, dead, "FLD") == pytest.approx(7860 * going_up, abs=2)


@pytest.mark.slow
def test_subcarriers_leave_the_ergodic_bill_as_it_is(bill_of):
    found = bill_of(subcarriers=16, fading_correlation=0.9)["offline_uses"]
    assert found == pytest.approx(uses(rayleigh, 1, 10), rel=SAMPLING)


@pytest.mark.slow
def test_antennas_multiply_the_snr_of_the_bill_without_fading(bill_of):
    found = bill_of(num_antennas=16, fading="none")["offline_uses"]
    assert found == pytest.approx(uses(shannon, 16, 160), abs=2)
