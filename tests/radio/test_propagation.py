"""The laws of the channels that a run's settings ask for."""

import jax
import numpy as np
import pytest
from scipy import stats

from fdjax.config.settings import Config
from fdjax.radio.fading import Rayleigh, correlated
from fdjax.radio.propagation import Keys, path_gains
from fdjax.simulation.building.filling import Filler
from fdjax.simulation.building.siting import build_radio
from tests.links.helper import quick_jit

RUNS, ROUNDS = 4000, 4
NOISE = 4.5 / RUNS**0.5  # bounds the error in a mean over runs, of terms with unit variance
SEEDS = np.random.default_rng(0).integers(2**32, size=(RUNS, ROUNDS, 7, 2), dtype=np.uint32)
TABLE = np.complex64(np.random.default_rng(0).standard_normal((2, ROUNDS, 3, 2)) @ [1, 1j])


def make_radio(**given):
    config = Config(num_devices=3, rounds=ROUNDS, **given)
    return build_radio(Filler(config))


def play(radio, seeds, wideband):
    def one_round(radio, drawn):
        seed, round_ = drawn
        keys = Keys(seed[:2], seed[2:4], seed[4:6], seed[6])
        radio, gains = radio.advance(keys, round_)
        both = list(radio.channels(keys, gains))
        both = [way if wideband else way.narrowband() for way in both]
        return radio, jax.tree.map(lambda *ways: jax.numpy.stack(ways), *both)

    return jax.vmap(lambda own: jax.lax.scan(one_round, radio, (own, np.arange(ROUNDS)))[1])(seeds)


def channels(wideband=False, **given):
    """A channel whose fields are by run, round, direction and device."""
    return jax.device_get(quick_jit(play, 2)(make_radio(**given), SEEDS, wideband))


def assert_rician(gains, factor):
    """By its mean, and by 2 (κ + 1) |h|², which is non-central χ² with two degrees of freedom."""
    assert abs(gains.mean() - (factor / (factor + 1)) ** 0.5) < 4.5 / gains.size**0.5
    law = stats.ncx2(2, 2 * factor)
    assert stats.kstest(2 * (factor + 1) * np.abs(gains.ravel()) ** 2, law.cdf).pvalue > 1e-4


def covariance(draws):
    """Between all that a run draws."""
    return np.cov(draws.reshape(RUNS, -1).T)


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0, 0.5, 4, 100])
def test_rician_gains_have_their_law_and_are_independent(factor):
    gains = channels(fading="rician", rician_factor=factor).gain
    assert_rician(gains[:, 0], factor)
    np.testing.assert_allclose(covariance(gains) * (factor + 1), np.eye(6 * ROUNDS), atol=NOISE)


@pytest.mark.slow
@pytest.mark.parametrize(("fading", "factor"), [("rayleigh", 0), ("rician", 4)])
@pytest.mark.parametrize("rho", [0.3, 0.9, 1])
def test_correlated_gains_keep_their_law_and_forget_geometrically(fading, factor, rho):
    gains = channels(fading=fading, rician_factor=factor, fading_correlation=rho).gain
    for round_ in (0, ROUNDS - 1):
        assert_rician(gains[:, round_], factor)
    lags = np.abs(np.subtract.outer(np.arange(ROUNDS), np.arange(ROUNDS)))
    expected = np.kron(rho**lags, np.eye(6))
    np.testing.assert_allclose(covariance(gains) * (factor + 1), expected, atol=NOISE)


def test_correlation_keeps_the_mean_power_of_a_law():
    class Strong(Rayleigh):
        mean_power = 4.0

    assert correlated(Strong(num_devices=3), 0.5).mean_power == 4


@pytest.mark.parametrize(("loss", "each"), [(20, [0, 10, 20]), ("3/0/150", [3, 0, 150])])
def test_path_loss_takes_its_decibels_from_both_directions(loss, each):
    gains = channels(fading="none", path_loss_db=loss).gain[0]
    np.testing.assert_allclose(-20 * np.log10(gains), np.tile(each, (ROUNDS, 2, 1)), atol=1e-4)


def test_a_lone_device_is_the_farthest():
    np.testing.assert_allclose(path_gains(20.0, 1), [0.01])


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0, 4])
@pytest.mark.parametrize("share", [0.01, 0.4, 1])
def test_an_estimate_has_its_stated_error_and_is_orthogonal_to_it(factor, share):
    seen = channels(fading="rician", rician_factor=factor, csi_error=share, path_loss_db=20)
    power = np.array([1, 0.1, 0.01])
    np.testing.assert_allclose(seen.uncertainty / power, share, rtol=1e-5)
    estimate, error = seen.estimate / power**0.5, (seen.gain - seen.estimate) / power**0.5
    np.testing.assert_allclose((np.abs(error) ** 2).mean(0), share, rtol=NOISE)
    np.testing.assert_allclose((np.abs(estimate) ** 2).mean(0), 1 - share, rtol=NOISE)
    assert np.abs((estimate * error.conj()).mean(0)).max() <= NOISE * (share * (1 - share)) ** 0.5
    between = covariance(error) * (1 - np.eye(6 * ROUNDS))
    assert np.abs(between).max() < NOISE * share


@pytest.mark.parametrize("chance", [0, 0.3])
def test_devices_sit_out_independently_and_still_listen(chance):
    up, down = np.moveaxis(channels(fading="none", participation=chance).active, 2, 0)
    variance = chance * (1 - chance)
    np.testing.assert_allclose(up.mean(0), chance, atol=NOISE * variance**0.5)
    np.testing.assert_allclose(covariance(up), variance * np.eye(3 * ROUNDS), atol=NOISE * variance)
    assert down.all()


def test_by_default_gains_are_known_and_all_take_part():
    seen = channels(fading="rician", snr_up_db=-10)
    np.testing.assert_array_equal(seen.estimate, seen.gain)
    np.testing.assert_array_equal(seen.uncertainty, 0)
    np.testing.assert_allclose(seen.power / [0.1, 1], 1, rtol=1e-6)
    assert seen.active.all()


@pytest.mark.slow
@pytest.mark.parametrize("rows", [1, ROUNDS])
def test_measured_gains_are_played_in_order_and_set_the_mean_power(tmp_path, rows):
    np.save(tmp_path / "gains.npy", TABLE[:, :rows])
    seen = channels(fading=str(tmp_path / "gains.npy"), csi_error=0.5)
    expected = np.broadcast_to(TABLE[:, :rows].swapaxes(0, 1), seen.gain.shape)
    np.testing.assert_array_equal(seen.gain, expected)
    power = (np.abs(TABLE[:, :rows]) ** 2).mean(1)
    np.testing.assert_allclose(seen.uncertainty / power, 0.5, rtol=1e-5)
