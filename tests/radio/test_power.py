"""Transmit and receiver scaling."""

import jax
import numpy as np
import pytest
from scipy import optimize

from fdjax.radio.power import amplitude_limit, receiver_scale


@pytest.mark.parametrize("budget", [1e-6, 2500.0, 1e10])
def test_the_limit_spends_the_whole_budget_or_nothing(budget):
    energies = np.float32([1e-30, 0.3, 1e30, 0])
    amplitudes = np.float64(jax.jit(amplitude_limit)(energies, budget))
    np.testing.assert_allclose(amplitudes[:3] ** 2 * energies[:3], budget, rtol=1e-5)
    assert amplitudes[3] == 0


@pytest.mark.parametrize("arriving", [[1, 1, 1], [0.1, 0.02, 0.3], [40, 0, 7], [0, 0, 0], [0.7]])
def test_the_receiver_scale_minimises_the_error_in_a_sum_of_unit_payloads(arriving):
    def error(scale):
        return sum((scale * amplitude - 1) ** 2 for amplitude in arriving) + scale**2 / 2

    best = optimize.minimize_scalar(error).x
    assert jax.jit(receiver_scale)(np.float32(arriving)) == pytest.approx(best, abs=1e-6)
