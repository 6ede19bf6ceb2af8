"""How gains go together over the band, over rounds and over seconds."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

import fdjax
from fdjax.core.errors import InputError
from fdjax.radio.channel import complex_normal
from fdjax.radio.coherence import bessel_j0, doppler_hz
from fdjax.radio.delay_lines import TdlA, TdlC
from fdjax.radio.fading import Fading, Rayleigh
from fdjax.radio.propagation import Keys
from fdjax.radio.wideband import extent, unwrapped
from fdjax.simulation import initial_state, rollout, with_fields
from fdjax.simulation.costs import weakest_rates
from tests.links.helper import quick_jit
from tests.radio.test_cell import TINY
from tests.radio.test_propagation import (
    NOISE,
    ROUNDS,
    SEEDS,
    TABLE,
    assert_rician,
    channels,
    make_radio,
)


class Surface(Fading):
    """It keeps a reflected path, which a controller may turn."""

    reflected: jax.Array = fdjax.state(lambda self: jnp.zeros((2, self.num_devices), complex))

    def advance(self, keys, round_):
        direct, reflected = (complex_normal(key, (2, self.num_devices)) for key in keys)
        return self.replace(reflected=reflected), direct

    def steered(self, gains, own):
        return gains + own * self.reflected


def keys_of(seed):
    return Keys(seed[:2], seed[2:4], seed[4:6], seed[6])


def _timed(radio, seconds):
    def one_round(radio, drawn):
        seed, round_, taken = drawn
        radio, gains = radio.advance(keys_of(seed), round_)
        return radio.after(taken), gains

    rounds = np.arange(ROUNDS), seconds
    return jax.vmap(lambda own: jax.lax.scan(one_round, radio, (own, *rounds))[1])(SEEDS)


def timed(seconds, **given):
    """Gains by run and round, where the rounds take so long."""
    return np.asarray(quick_jit(_timed)(make_radio(**given), np.float32(seconds)))


def with_the_round_before(gains):
    gains = gains.reshape(*gains.shape[:2], -1)
    return (gains[:, 1:] * gains[:, :-1].conj()).mean((0, 2))


@pytest.mark.parametrize(("law", "taps", "total"), [(TdlA, 23, 3.46766), (TdlC, 24, 5.87450)])
def test_a_delay_line_has_the_reports_taps_and_a_unit_spread(law, taps, total):
    powers = 10 ** (np.array(law.powers_db) / 10)
    assert len(law.delays) == len(powers) == taps
    assert powers.sum() == pytest.approx(total, abs=1e-5)
    assert np.cov(law.delays, aweights=powers, ddof=0) ** 0.5 == pytest.approx(1, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "law"), [("tdl_a", TdlA), ("tdl_c", TdlC)])
def test_subcarriers_are_correlated_by_the_transform_of_the_delay_profile(name, law):
    band = {"bandwidth_hz": 2e6, "subcarriers": 4, "delay_spread_ns": 300}
    gains = channels(True, fading=name, num_antennas=2, **band).gain
    assert_rician(gains[..., 3, 0], 0)
    expected, powers = np.zeros((4, 4), complex), 10 ** (np.array(law.powers_db) / 10)
    for m, n, tap in np.ndindex(4, 4, len(powers)):
        turns = (m - n) * 500e3 * 300e-9 * law.delays[tap]
        expected[m, n] += powers[tap] / powers.sum() * np.exp(-2j * np.pi * turns)
    flat = gains.reshape(-1, 8)  # antennas have their own taps
    found = flat.T @ flat.conj() / len(flat)
    np.testing.assert_allclose(found, np.kron(expected, np.eye(2)), atol=4.5 / len(flat) ** 0.5)


@pytest.mark.slow
def test_a_delay_line_on_one_subcarrier_is_rayleigh_fading():
    np.testing.assert_array_equal(channels(fading="tdl_c").gain, channels().gain)


@pytest.mark.slow
def test_an_offline_phase_meets_the_mean_rate_however_the_gains_go_together():
    given = {"bandwidth_hz": 1e6, "subcarriers": 512, "speed_kmh": 0, "coherence_rounds": 99}
    rates = weakest_rates(make_radio(fading="tdl_a", **given))
    ergodic = [np.exp(1 / snr) * special.exp1(1 / snr) / np.log(2) for snr in (3, 10)]
    np.testing.assert_allclose(rates, [ergodic[0] / 3, ergodic[1]], rtol=0.01)


def test_bessel_j0_is_accurate_at_any_argument():
    x = np.float32([*np.linspace(0, 60, 3001), *np.geomspace(1e-9, 1e7, 999), np.inf])
    expected = np.nan_to_num(special.j0(x.astype(float)))
    np.testing.assert_allclose(jax.jit(bessel_j0)(x), expected, atol=2e-6)


def test_a_walk_at_3_5_ghz_keeps_its_published_correlation_over_10_ms():
    angle = jnp.float32(2 * np.pi * doppler_hz(3.0, 3.5) * 0.01)
    assert jax.jit(bessel_j0)(angle) == pytest.approx(0.90874, abs=6e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "factor"),
    [
        ({"fading": "rician", "num_antennas": 2}, 4),
        ({"fading": "tdl_a", "subcarriers": 2, "bandwidth_hz": 1e6}, 0),
    ],
)
def test_speed_correlates_a_round_with_the_last_by_the_time_that_it_took(given, factor):
    seconds = np.array([0.01, 0.06, 0, 1])  # after 60 ms, the correlation is negative
    gains = timed(seconds, speed_kmh=6, carrier_ghz=1.75, **given)
    assert_rician(gains[:, -1, ..., 0, 0], factor)
    scatter = (gains - (factor / (factor + 1)) ** 0.5) * (factor + 1) ** 0.5
    expected = special.j0(2 * np.pi * 6 / 3.6 * 1.75e9 / 299_792_458 * seconds[:-1])
    np.testing.assert_allclose(with_the_round_before(scatter), expected, atol=NOISE / 6**0.5)
    np.testing.assert_array_equal(gains[:, 3], gains[:, 2])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "between_blocks"),
    [
        ({"num_antennas": 2}, 0),
        ({"fading": Surface}, 0),
        ({"fading_correlation": 0.6}, 0.6),
        ({"speed_kmh": 3}, special.j0(2 * np.pi * 3 / 3.6 * 3.5e9 / 299_792_458 * 0.03)),
    ],
)
def test_gains_hold_for_their_coherence_time(given, between_blocks):
    gains = timed([0.01] * ROUNDS, coherence_rounds=3, **given)
    np.testing.assert_array_equal(gains[:, 1:3], gains[:, :2])
    assert_rician(gains[:, 3], 0)
    assert with_the_round_before(gains)[2] == pytest.approx(between_blocks, abs=NOISE / 6**0.5)


@pytest.mark.slow
def test_a_row_of_measured_gains_lasts_for_a_block(tmp_path):
    np.save(tmp_path / "gains.npy", TABLE[:, :2])
    gains = channels(fading=str(tmp_path / "gains.npy"), coherence_rounds=3).gain[0]
    np.testing.assert_array_equal(gains, TABLE[:, [0, 0, 0, 1]].swapaxes(0, 1))


@pytest.mark.slow
@pytest.mark.parametrize("antennas", [1, 2])
def test_a_held_law_is_seen_and_steered_with_the_state_of_its_block(antennas):
    radio = make_radio(fading=Surface, coherence_rounds=2, num_antennas=antennas)
    assert extent(radio.fading) == (1, antennas)

    @jax.jit
    def play(radio, seed, round_):
        radio, gains = radio.advance(keys_of(seed), round_)
        plain, turned = (radio.channels(keys_of(seed), gains, own)[0].gain for own in (None, 2j))
        return radio, (turned - plain)[:, 0], unwrapped(radio.fading)

    paths = []
    for round_ in range(3):
        radio, added, law = play(radio, SEEDS[0, round_], round_)
        assert type(law) is Surface
        paths.append(np.asarray(law.reflected).reshape(antennas, 2, 3)[:, 0].T)
        np.testing.assert_allclose(added, 2j * paths[-1], atol=1e-5)
    assert (paths[0] == paths[1]).all()
    assert (paths[1] != paths[2]).all()


class Beamed(Rayleigh):
    def steered(self, gains, own):
        return gains * own


@pytest.mark.parametrize("given", [{"fading_correlation": 0.5}, {"speed_kmh": 3, "subcarriers": 2}])
def test_correlated_gains_are_not_steered(given):
    def steered(law):
        radio = make_radio(fading=law, **given)

        def play(radio, keys):
            return radio.channels(keys, radio.advance(keys, 0)[1], own=2.0)[0].gain

        return jax.eval_shape(play, radio, keys_of(SEEDS[0, 0]))

    assert len(steered("rayleigh")) == 3  # a decision's `own` may be for a link
    with pytest.raises(InputError, match=r"Beamed\.steered would not know"):
        steered(Beamed)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"speed_kmh": 3}, "this run has no clock"),
        ({"speed_kmh": 3, "fading_correlation": 0.5}, "both set the correlation"),
        ({"speed_kmh": 3, "fading": Surface}, "speed_kmh would change the distribution of Surface"),
        ({"fading": "tdl_a", "subcarriers": 2}, "Give bandwidth_hz, or distances"),
    ],
)
def test_what_cannot_be_correlated_is_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        initial_state(fdjax.Config(protocol="FD", **TINY, **given))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "notice"),
    [
        ({"fading": "tdl_c"}, "With subcarriers=1, fading=tdl_c is Rayleigh fading"),
        ({"fading": "none", "speed_kmh": 3, "distances_m": 99}, "nothing to correlate"),
        ({"fading": "rician", "fading_correlation": 0.5, "subcarriers": 2}, None),
    ],
)
def test_a_correlation_that_cannot_act_is_mentioned(given, notice, capsys):
    initial_state(fdjax.Config(protocol="FD", **TINY, **given))
    said = capsys.readouterr().err
    assert notice in said if notice else not said


@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_gradient_passes_through_a_moving_cell():
    given = {"cell_radius_m": 3000, "fading": "tdl_a", "subcarriers": 2, "phase_error_deg": 20}
    given |= {"speed_kmh": 30, "coherence_rounds": 2, "protocol": "FD", "link": "A-I"}
    state = initial_state(fdjax.Config(**TINY, **given))

    @jax.jit
    @jax.value_and_grad
    def error(shift):
        return rollout(with_fields(state, doppler_hz=shift), 3)[1].up.nmse[-1]

    difference = float(error(20.5)[0] - error(19.5)[0])
    assert float(error(20.0)[1]) == pytest.approx(difference, rel=0.02)
    assert np.isfinite(error(0.0)[1])
