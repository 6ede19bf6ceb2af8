"""The beam that maximises the weakest gain."""

import jax
import numpy as np
import pytest
from scipy import optimize

from fdjax.radio.beamforming import Optimized
from tests.links.helper import quick_jit


def draws(*shape):
    return np.random.default_rng(0).standard_normal((*shape, 2)) @ [1, 1j] / 2**0.5


def _beams(gains, active):
    return jax.vmap(Optimized().beam, in_axes=(0, None))(gains, active)


def beams(gains, active=True):
    return np.asarray(quick_jit(_beams)(np.complex64(gains), np.full(gains.shape[1], active)))


def weakest(gains, active=True):
    found = beams(gains, active)
    np.testing.assert_allclose(np.linalg.norm(found, axis=1), 1, rtol=1e-5)
    powers = np.abs(np.einsum("cn,ckn->ck", found.conj(), gains)) ** 2
    return np.where(active, powers, np.inf).min(1)


def relaxation_bound(gains):
    """The dual of the semidefinite relaxation: the least λ_max(Σ w_k h_k h_kᴴ) on the simplex."""

    def largest(weights):
        values, vectors = np.linalg.eigh((gains.T * weights) @ gains.conj())
        return values[-1], np.abs(gains @ vectors[:, -1].conj()) ** 2

    count = len(gains)
    simplex = {
        "bounds": [(0, 1)] * count,
        "constraints": optimize.LinearConstraint([1] * count, 1, 1),
    }
    weights = optimize.minimize(largest, np.full(count, 1 / count), jac=True, **simplex).x
    return largest(weights / weights.sum())[0]


def test_one_device_gets_its_own_direction():
    gains = draws(8, 1, 5)
    np.testing.assert_allclose(weakest(gains), (np.abs(gains) ** 2).sum((1, 2)), rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("spread_db", [0, 30])
def test_two_antennas_do_as_well_as_a_grid_search(spread_db):
    gains = draws(12, 10, 2) * 10 ** (-np.linspace(0, spread_db, 10)[:, None] / 20)
    tilt, turn = np.meshgrid(np.linspace(0, np.pi / 2, 200), np.linspace(0, 2 * np.pi, 400))
    grid = np.stack([np.cos(tilt), np.sin(tilt) * np.exp(1j * turn)]).reshape(2, -1)
    searched = [(np.abs(each @ grid) ** 2).min(0).max() for each in gains]
    assert (weakest(gains) / searched).min() > 0.99


def test_three_devices_reach_the_relaxations_bound_which_is_tight_for_them():
    gains = draws(8, 3, 8)
    np.testing.assert_allclose(weakest(gains), list(map(relaxation_bound, gains)), rtol=0.005)


def test_ten_devices_come_near_the_relaxations_bound():
    """The bound is no longer reached by any beam, so this allows half a decibel on average."""
    gains = draws(8, 10, 16)
    ratios = weakest(gains) / list(map(relaxation_bound, gains))
    assert ratios.max() < 1 + 1e-4
    assert ratios.mean() > 10**-0.05


def test_only_active_devices_with_a_gain_are_served():
    gains = draws(8, 3, 8) * np.array([1e-7, 1e-9, 0])[:, None]
    alone = np.abs(np.einsum("cn,cn->c", beams(gains, [True, False, True]).conj(), gains[:, 0]))
    np.testing.assert_allclose(alone, np.linalg.norm(gains[:, 0], axis=1), rtol=1e-5)
    assert np.isfinite(beams(gains, False)).all()


def test_a_change_of_the_size_of_rounding_does_not_turn_the_beams_phase():
    gains, active = draws(50, 3, 2), np.array([False, True, True])
    found = beams(gains, active)
    slack = 0.005**0.5  # the search ends within 0.5% of a summit, which is flat to second order
    np.testing.assert_allclose(beams(gains * (1 + 3e-7), active), found, atol=slack)
    first_served = np.einsum("cn,cn->c", found.conj(), gains[:, 1])
    np.testing.assert_allclose(np.angle(first_served), 0, atol=1e-5)


def test_rounding_does_not_choose_between_summits_of_nearly_one_height():
    """Constrained maximisation in float64 finds two. They give the last device 1.51 and 0.93.

    The weakest gets 0.164900 on the first, and 0.164840 on the second.
    """
    gains = np.array(
        [
            [-0.337131 - 0.800261j, 0.247047 + 0.107371j],
            [1.374319 - 0.425814j, -0.1343 - 0.399555j],
            [0.012175 + 0.080003j, 0.211629 + 0.380608j],
            [-0.246864 - 0.306012j, -0.391524 + 0.115068j],
            [0.85726 + 0.454984j, -0.443687 + 0.987493j],
        ]
    )
    nearby = gains * np.random.default_rng(0).normal(1, 1e-7, (200, *gains.shape))
    np.testing.assert_allclose(abs(beams(nearby).conj() @ gains[-1]) ** 2, 1.51, rtol=0.05)
