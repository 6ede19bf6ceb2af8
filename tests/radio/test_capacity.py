"""Bit budgets."""

import jax
import numpy as np
import pytest

from fdjax.radio.capacity import downlink_bits, uplink_bits

up, down = jax.jit(uplink_bits), jax.jit(downlink_bits)
GAINS = np.complex64(np.random.default_rng(0).standard_normal((10, 2)) @ [1, 1j])


def test_known_budgets_without_fading():
    gains = np.ones(10, np.complex64)
    np.testing.assert_allclose(up(gains, 2500, 1.0), 864.86, atol=0.005)
    np.testing.assert_allclose(down(gains, 2500, 10.0), 8648.6, atol=0.05)


@pytest.mark.parametrize("power", [1e-6, 1.0, 1e6])
def test_budgets_equal_the_formulas_in_float64(power):
    snr = power * np.abs(np.complex128(GAINS)) ** 2
    np.testing.assert_allclose(up(GAINS, 75, power), 7.5 * np.log2(1 + 10 * snr), rtol=1e-5)
    np.testing.assert_allclose(down(GAINS, 75, power), 75 * np.log2(1 + snr.min()), rtol=1e-5)


def test_a_dead_channel_costs_its_own_uplink_and_the_whole_downlink():
    alive = np.arange(10) != 4
    np.testing.assert_array_equal(up(GAINS * alive, 75, 1.0), up(GAINS, 75, 1.0) * alive)
    assert down(GAINS * alive, 75, 1.0) == 0
