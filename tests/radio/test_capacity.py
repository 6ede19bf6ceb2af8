"""Bit budgets, and how the uplink is shared."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdjax.radio.capacity import Slots, by_quality, downlink_bits, equal
from tests.links.helper import make_channel, quick_jit

GAINS = np.complex64(np.random.default_rng(0).standard_normal((10, 2)) @ [1, 1j])
down = quick_jit(downlink_bits)


def shared(allocation, channel, uses):
    return allocation(channel), Slots.side_by_side(channel, allocation(channel), uses).bits()


def up(channel, uses):
    return quick_jit(shared, 0)(equal, channel, uses)[1]


def test_known_budgets_without_fading():
    np.testing.assert_allclose(up(make_channel(np.ones(10), 0), 2500), 864.86, atol=0.005)
    np.testing.assert_allclose(down(make_channel(np.ones(10), 10), 2500), 8648.6, atol=0.05)


@pytest.mark.parametrize("snr_db", [-60, 0, 60])
def test_budgets_equal_the_formulas_in_float64(snr_db):
    channel = make_channel(GAINS, snr_db)
    snr = 10 ** (snr_db / 10) * np.abs(np.complex128(GAINS)) ** 2
    np.testing.assert_allclose(up(channel, 75), 7.5 * np.log2(1 + 10 * snr), rtol=1e-5)
    np.testing.assert_allclose(down(channel, 75), 75 * np.log2(1 + snr.min()), rtol=1e-5)


def test_a_dead_channel_costs_its_own_uplink_and_the_whole_downlink():
    alive = np.arange(10) != 4
    channel = make_channel(GAINS * alive)
    np.testing.assert_array_equal(up(channel, 75), up(make_channel(GAINS), 75) * alive)
    assert down(channel, 75) == 0


@pytest.mark.parametrize(("snr_db", "snr_up", "snr_down"), [(0, 40 / 6, 4 / 1.5), (80, 8, 8)])
def test_the_unknown_part_of_a_gain_is_noise_that_power_cannot_beat(snr_db, snr_up, snr_down):
    channel = make_channel(GAINS, snr_db, estimate=2j, uncertainty=0.5)
    np.testing.assert_allclose(up(channel, 75), 7.5 * np.log2(1 + snr_up), rtol=1e-5)
    np.testing.assert_allclose(down(channel, 75), 75 * np.log2(1 + snr_down), rtol=1e-5)


def test_those_who_take_part_share_the_whole_uplink():
    active = np.arange(10) % 2 == 0
    expected = active * 15 * np.log2(1 + 5 * np.abs(GAINS) ** 2)
    np.testing.assert_allclose(up(make_channel(GAINS, active=active), 75), expected, rtol=1e-5)


@pytest.mark.parametrize("allocation", [equal, by_quality])
@pytest.mark.parametrize(
    "nobody", [{"active": False}, {"estimate": 0}, {"estimate": 0, "uncertainty": 1}]
)
def test_an_uplink_that_nobody_can_use_carries_nothing(allocation, nobody):
    _, bits = quick_jit(shared, 0)(allocation, make_channel(GAINS, 60, **nobody), 75)
    np.testing.assert_array_equal(bits, 0)


SPLITS = np.diff([(0, *cuts, 200) for cuts in itertools.combinations(range(1, 200), 2)]) / 200


@given(st.integers(0, 10**6), st.floats(-30, 30))
def test_no_split_carries_more_than_the_one_by_quality(seed, snr_db):
    gains = np.random.default_rng(seed).standard_normal((10, 2)) @ [1, 1j]
    channel = make_channel(gains, snr_db, active=np.arange(10) < 3)
    share, bits = map(np.float64, quick_jit(shared, 0)(by_quality, channel, 75))
    snr = 10 ** (snr_db / 10) * np.abs(gains[:3]) ** 2
    best = (75 * SPLITS * np.log2(1 + snr / SPLITS)).sum(1).max()
    assert best * (1 - 1e-5) <= bits.sum() <= best * 1.01
    assert bits.sum() == pytest.approx(75 * np.log2(1 + snr.sum()), rel=1e-5)
    assert share.sum() == pytest.approx(1)
    np.testing.assert_array_equal([share[3:], bits[3:]], 0)
