"""Places, path loss, noise and interference in real units."""

import jax
import numpy as np
import pytest
from scipy import stats

import fdjax
from fdjax.config.settings import Config
from fdjax.core.errors import InputError
from fdjax.core.parts import RunInfo
from fdjax.radio.propagation import Keys, moments
from fdjax.radio.truncation import Truncated
from fdjax.simulation.building.filling import Filler
from fdjax.simulation.building.siting import Site, build_radio, sited
from fdjax.simulation.costs import weakest_rates
from tests.links.helper import over_the_radio
from tests.radio.test_propagation import SEEDS, channels, make_radio

MANY = 40_000
SPREAD = 4.5 * (0.25 / MANY) ** 0.5  # bounds the error in a share of them
THREE = {"distances_m": "100/1000/10"}
NOISE_DBM = -114  # in 1 MHz
TINY = {"model": "linear", "num_devices": 3, "samples_per_device": 8, "local_steps": 1}
TINY |= {"rounds": 2, "test_size": 64}


def site(num_devices=3, **given):
    return sited(Filler(Config(num_devices=num_devices, **given)))


def losses(num_devices=1, **given):
    return site(num_devices, **given).columns["attenuation_db"]


def unit_symbols(devices, uses):
    return np.full((devices, 2 * uses), 0.5**0.5)


def test_without_distances_there_is_no_cell():
    filler = Filler(Config())
    assert sited(filler) == Site()
    assert build_radio(filler).path_gain is None
    assert "cell" not in filler.usage.parts


def test_the_default_link_budget_by_hand():
    found = site(**THREE)
    assert found.settings == pytest.approx(
        {"snr_up_db": 77, "snr_down_db": 84, "bandwidth_hz": 1e6}
    )
    np.testing.assert_array_equal(found.columns["distance_m"], [100, 1000, 10])
    np.testing.assert_allclose(found.columns["attenuation_db"], [90, 120, 60])
    np.testing.assert_allclose(found.columns["mean_snr_db"], [47, 17, 77])


def test_each_direction_has_its_own_snrs():
    given = {"power_up_dbm": "20/30/-20", "power_down_dbm": 40, "bandwidth_hz": 1e7}
    given |= {"noise_dbm_hz": -170, "noise_figure_db": 5}  # −95 dBm in all
    given |= {"reference_loss_db": 40, "path_loss_exponent": 2}  # 80, 100 and 60 dB
    seen = channels(fading="none", **THREE, **given)
    power, gain = seen.power[0, 0], abs(seen.gain[0, 0])
    snr_db = 10 * np.log10(power[:, None] * gain**2)
    np.testing.assert_allclose(snr_db, [[35, 25, 15], [55, 35, 75]], atol=1e-4)
    np.testing.assert_array_equal(gain.max(1), 1)
    np.testing.assert_allclose(moments(make_radio(**THREE, **given)).power, [1, 0.1, 0.01])


def test_the_radio_is_the_same_once_the_builder_has_the_cells_settings():
    config = Config(cell_radius_m=300, shadowing_db=8, fading="tdl_a", subcarriers=4)
    filler = Filler(config)
    filler.settings |= sited(filler).settings
    both = map(jax.tree.leaves, (build_radio(filler), build_radio(Filler(config))))
    np.testing.assert_equal(*both)
    assert "cell" in filler.usage.parts


def test_the_exponent_goes_by_the_direct_distance():
    np.testing.assert_allclose(losses(distances_m=80, server_height_m=61.5), 90)
    np.testing.assert_allclose(losses(distances_m=100, device_height_m=20), 90)


@pytest.mark.parametrize(
    ("model", "sight", "expected"),
    [  # from ns-3's three-gpp-propagation-loss-model-test-suite.cc. YAML reads no as False.
        ("uma", "yes", [72.9380, 86.2362, 109.7252, 137.6794]),
        ("uma", "no", [82.5131, 106.1356, 144.7641, 172.0753]),
        ("umi", "yes", [69.8591, 88.4122, 119.3114, 147.2696]),
        ("umi", "no", [76.7563, 107.9432, 143.1886, 167.8617]),
        ("inh", True, [50.8072, 63.7630, 75.7750, 80.9802]),
        ("inh", False, [50.8072, 73.1894, 99.7824, 111.3062]),
    ],
)
def test_3gpp_path_loss_has_its_published_values(model, sight, expected):
    distances = "1/10/50/100" if model == "inh" else "10/100/1000/5000"
    given = {"path_loss_model": model, "distances_m": distances, "carrier_ghz": 5}
    np.testing.assert_allclose(losses(4, line_of_sight=sight, **given), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("model", "sight", "expected"),
    [  # at 2 GHz, the breakpoint is 4 × 11 × 3 × 2 / 0.3 = 880 m
        ("uma", "yes", lambda d, f: 28 + 40 * d + 20 * f - 9 * np.log10(880**2 + 64)),
        ("umi", "yes", lambda d, f: 32.4 + 40 * d + 20 * f - 9.5 * np.log10(880**2 + 64)),
        ("uma", "no", lambda d, f: 13.54 + 39.08 * d + 20 * f - 0.6 * 2.5),
        ("umi", "no", lambda d, f: 22.4 + 35.3 * d + 21.3 * f - 0.3 * 2.5),
    ],
)
def test_3gpp_path_loss_follows_the_heights_and_the_carrier(model, sight, expected):
    given = {"device_height_m": 4, "server_height_m": 12, "carrier_ghz": 2, "distances_m": 900}
    found = losses(path_loss_model=model, line_of_sight=sight, **given)
    np.testing.assert_allclose(found, expected(np.log10(np.hypot(900, 8)), np.log10(2)))


def test_a_high_device_in_a_macro_cell_may_have_roofs_for_its_ground():
    given = {"path_loss_model": "uma", "line_of_sight": "yes", "carrier_ghz": 0.5}
    found = losses(MANY, distances_m=500, device_height_m=17, **given)
    values, counts = np.unique(found, return_counts=True)
    roofs = 1 - 1 / (1 + 0.4**1.5 * 1.25 * 5**3 * np.exp(-500 / 150))
    d, f = np.log10(np.hypot(500, 8)), np.log10(0.5)
    bends = 4 * np.array([13 * 5, 10 * 2]) * 0.5 / 0.3  # over roofs of 12 and 15 m
    beyond = 28 + 40 * d + 20 * f - 9 * np.log10(bends**2 + 64)
    np.testing.assert_allclose(values, [28 + 22 * d + 20 * f, *beyond])
    np.testing.assert_allclose(counts / MANY, [1 - roofs, roofs / 2, roofs / 2], atol=SPREAD)


@pytest.mark.parametrize(
    ("model", "distance", "height", "chance"),
    [
        ("uma", 18, 1.5, 1),
        ("uma", 100, 1.5, 0.18 + 0.82 * np.exp(-100 / 63)),
        ("uma", 100, 22.5, 0.34767 * (1 + 0.95**1.5 * 1.25 * np.exp(-100 / 150))),
        ("umi", 100, 1.5, 0.18 + 0.82 * np.exp(-100 / 36)),
        ("inh", 5, 1.5, 1),
        ("inh", 30, 1.5, np.exp(-25 / 70.8)),
        ("inh", 100, 1.5, 0.54 * np.exp(-51 / 211.7)),
    ],
)
def test_a_line_of_sight_has_its_chance(model, distance, height, chance):
    given = {"path_loss_model": model, "distances_m": distance, "device_height_m": height}
    sees = losses(MANY, **given) < losses(line_of_sight="no", **given)
    assert sees.mean() == pytest.approx(chance, abs=SPREAD * (chance < 1))


def test_places_are_even_over_the_area():
    found = site(MANY, cell_radius_m=200, min_distance_m=100).columns["distance_m"]
    assert stats.kstest(found, lambda r: (r**2 - 100**2) / (200**2 - 100**2)).pvalue > 1e-4
    assert 100 <= found.min() < found.max() <= 200


def test_shadowing_is_normal_and_independent_of_the_places():
    plain, shadowed = (site(MANY, cell_radius_m=200, shadowing_db=s).columns for s in (0, 8))
    extra = shadowed["attenuation_db"] - plain["attenuation_db"]
    assert stats.kstest(extra, stats.norm(0, 8).cdf).pvalue > 1e-4
    assert abs(np.corrcoef(extra, plain["distance_m"])[0, 1]) < 4.5 / MANY**0.5


def test_one_setting_leaves_the_other_draws_paired_and_a_seed_does_not():
    disc = {"cell_radius_m": 200, "path_loss_model": "umi"}
    first = losses(50, shadowing_db=6, **disc)
    np.testing.assert_array_equal(losses(80, shadowing_db=6, **disc)[:50], first)
    shadows = losses(50, distances_m=100, shadowing_db=6) - 90
    np.testing.assert_allclose(first - losses(50, **disc), shadows, atol=1e-9)
    assert (losses(50, shadowing_db=6, seed=1, **disc) != first).all()


def test_interference_over_the_band_is_more_noise_at_the_server():
    found = site(interference_dbm=NOISE_DBM + 10 * np.log10(9), **THREE)
    np.testing.assert_allclose(found.columns["mean_snr_db"], [37, 7, 67])
    assert found.settings["snr_down_db"] == pytest.approx(84)


def interfered(*ratios):
    """Interference that is so many times each subcarrier's noise."""
    levels = NOISE_DBM + 10 * np.log10(np.array(ratios) / len(ratios))
    return {"interference_dbm": "/".join(map(str, levels)), "subcarriers": len(ratios)}


def test_interference_on_a_subcarrier_is_against_that_subcarriers_noise():
    given = THREE | interfered(1, 9, 99) | {"fading": "none"}
    up, down = abs(channels(True, num_antennas=2, **given).gain[0, 0, ..., 1]) ** 2
    path = np.array([1e-3, 1e-6, 1])[:, None]
    np.testing.assert_allclose(up / path, np.tile([0.5, 0.1, 0.01], (3, 1)), rtol=1e-5)
    np.testing.assert_allclose(down / path, 1, rtol=1e-5)
    np.testing.assert_allclose(site(**given).columns["mean_snr_db"], [47, 17, 77])


@pytest.mark.slow
def test_truncated_inversion_keeps_its_threshold_and_its_power_under_interference():
    given = {"distances_m": "500/1000", "power_up_dbm": "23/20", **interfered(1, 99)}
    given |= {"power_control": "truncated", "channel_uses": 5, "inversion_threshold": 0.5}
    seen, delivery, cost = over_the_radio("A", "up", unit_symbols(2, 5), 20_000, **given)
    spent = (cost.energy / seen.power[:, None]).mean(0) / 5
    np.testing.assert_allclose(spent, [1 / 8 / 10**0.3, 1], rtol=0.04)
    np.testing.assert_allclose(delivery.heard.mean(0), 1 - (1 - np.exp(-0.5)) ** 2, atol=0.015)


@pytest.mark.parametrize(
    ("given", "remedy"),
    [({"speed_kmh": 1}, "raise speed_kmh"), ({"coherence_rounds": 2}, "lower coherence_rounds")],
)
def test_truncated_inversion_names_the_cells_settings_when_gains_hardly_change(given, remedy):
    filler = Filler(Config(num_devices=3, rounds=2, channel_uses=1, **THREE, **given))
    limit, each = 10**7.7, np.ones(2)
    history = {"energy_up": limit * each, "most_energy_up": 3 * limit * each, "seconds": each / 100}
    settings = filler.settings | sited(filler).settings | {"link": "A-I"}
    run = RunInfo(settings, (1, 1, 1), set(), True, False, False, None, list, "up", history)
    notice = Truncated(cost=np.ones(3)).run_notices(run)
    assert "3 times the power that power_up_dbm allows" in notice["average power"]
    assert remedy in notice["average power"]


@pytest.mark.slow
def test_the_blind_combiner_is_unbiased_under_interference():
    given = {"distances_m": "50/100", "power_up_dbm": "14/23", **interfered(1, 99)}
    given |= {"beamformer": "blind", "num_antennas": 8, "channel_uses": 2}
    delivery = over_the_radio("A", "up", unit_symbols(2, 2), 4000, **given)[1]
    np.testing.assert_allclose(delivery.estimate.mean(0), 0.5**0.5, rtol=0.03)


@pytest.mark.slow
def test_an_offline_phase_goes_at_each_directions_weakest_rate():
    given = {"power_up_dbm": "-30/23/23", "fading": "none", "coherence_rounds": 3}
    up, down = 10 ** (np.array([-6, 24]) / 10)
    rates = weakest_rates(make_radio(**THREE, **given))
    np.testing.assert_allclose(rates, [np.log2(1 + 3 * up) / 3, np.log2(1 + down)], rtol=1e-3)


@pytest.mark.slow
def test_a_phase_error_is_uniform_unknown_and_on_the_uplink_alone():
    given = {"csi_error": 0.1, "subcarriers": 2}
    plain, seen = channels(True, **given), channels(True, phase_error_deg=40, **given)
    np.testing.assert_array_equal(seen.estimate, plain.estimate)
    np.testing.assert_array_equal(seen.gain[:, :, 1], plain.gain[:, :, 1])
    turns = seen.gain[:, :, 0] / plain.gain[:, :, 0]
    np.testing.assert_allclose(turns[..., 0, 0], turns[..., 1, 0], atol=1e-5)
    degrees = np.angle(turns[..., 0, 0], deg=True).reshape(len(turns), -1)
    assert stats.kstest(degrees.ravel(), stats.uniform(-40, 80).cdf).pvalue > 1e-4
    np.testing.assert_allclose(np.corrcoef(degrees.T), np.eye(12), atol=4.5 / len(turns) ** 0.5)


@pytest.mark.slow
def test_a_phase_error_shrinks_the_mean_of_an_analog_sum():
    given = {"fading": "none", "snr_up_db": 60, "scaling": "unbiased", "channel_uses": 1}
    delivery = over_the_radio("A", "up", unit_symbols(5, 1), 20_000, phase_error_deg=90, **given)[1]
    np.testing.assert_allclose(delivery.estimate.mean(0) / 0.5**0.5, 2 / np.pi, atol=0.01)


@pytest.mark.slow
def test_some_rows_of_an_uplink_are_those_of_the_whole():
    radio, seed = make_radio(phase_error_deg=30, power_up_dbm="0/10/20", **THREE), SEEDS[0, 0]
    rows = jax.numpy.array([2, 0])

    def both(keys):
        return radio.channels(keys, radio.advance(keys, 0)[1])[0], radio.uplink_of(keys, rows)

    whole, some = jax.jit(both)(Keys(seed[:2], seed[2:4], seed[4:6], seed[6]))
    np.testing.assert_allclose(some.gain, whole.gain[rows], rtol=1e-4)
    np.testing.assert_allclose(some.estimate, whole.estimate[rows], rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "scheme",
    [
        {"protocol": "FD", "link": "A-D", "csi_error": 0.1, "power_control": "optimal"},
        pytest.param({"protocol": "HFD", "link": "D-A"}, marks=pytest.mark.exhaustive),
    ],
)
def test_a_run_in_a_cell_is_the_run_with_the_same_snrs(scheme):
    config = Config(**TINY, **scheme)
    real = fdjax.run(config.replace(distances_m="1000/100/1000", path_loss_exponent=4))
    plain = fdjax.run(config.replace(snr_up_db=27, snr_down_db=34, path_loss_db="40/0/40"))
    shared = plain.rounds.columns.drop("run")
    np.testing.assert_allclose(real.rounds[shared], plain.rounds[shared], rtol=1e-5)
    np.testing.assert_allclose(real.devices["mean_snr_db"], [-13, 27, -13])
    assert real.accuracy == plain.accuracy


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (THREE | {"snr_up_db": 0}, "Leave snr_up_db out"),
        (
            {"cell_radius_m": 99, "snr_down_db": 3, "path_loss_db": 3},
            "snr_down_db and path_loss_db",
        ),
        (THREE | {"cell_radius_m": 100}, "both place the devices"),
        ({"distances_m": "10/20"}, "distances_m has 2 values, and num_devices is 3"),
        (THREE | {"power_up_dbm": "10/20"}, "power_up_dbm has 2 values"),
        (THREE | {"interference_dbm": "-90/-80"}, "2 values, and the number of subcarriers is 1"),
        (THREE | interfered(1, 2) | {"csi_error": 0.1}, "csi_error would differ by subcarrier"),
        ({"cell_radius_m": 0.5}, "leaves no room"),
        ({"distances_m": 0.2}, "holds from 1 m, and 0.2 comes of distances_m"),
        ({"cell_radius_m": 100, "min_distance_m": 0}, "0 comes of min_distance_m"),
        ({"distances_m": 9, "path_loss_model": "uma"}, "10 to 5,000 m on the ground, and 9"),
        ({"cell_radius_m": 5001, "path_loss_model": "umi"}, "5,001 comes of .* cell_radius_m"),
        ({"distances_m": 150, "path_loss_model": "inh"}, "1 to 150 m in 3-D, and 150.007"),
        (THREE | {"path_loss_model": "uma", "carrier_ghz": 0.4}, "0.5 to 100 GHz"),
        (THREE | {"path_loss_model": "umi", "carrier_ghz": 3500}, "3,500 comes of carrier_ghz"),
        (THREE | {"path_loss_model": "umi", "device_height_m": 1}, "comes of device_height_m"),
        (THREE | {"path_loss_model": "uma", "server_height_m": 1}, "comes of server_height_m"),
        ({"distances_m": 1e9}, "uplink's mean SNRs are from -163"),
        ({"distances_m": "1/1/1e6"}, "mean SNRs are from -73 to 107"),
        (THREE | {"line_of_sight": 1}, "one of random, yes, no"),
    ],
)
def test_a_cell_that_cannot_be_is_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        make_radio(**given)


@pytest.mark.parametrize(
    ("given", "idle"),
    [
        ({}, "shadowing_db"),
        ({}, "interference_dbm"),
        ({}, "carrier_ghz"),
        (THREE, "min_distance_m"),
        (THREE, "carrier_ghz"),
        (THREE, "line_of_sight"),
        (THREE | {"path_loss_model": "uma"}, "path_loss_exponent"),
        ({"link": "D-A"}, "phase_error_deg"),
    ],
)
def test_a_setting_with_no_effect_is_not_counted_as_read(given, idle):
    filler = Filler(Config(num_devices=3, **given))
    build_radio(filler)
    assert idle not in filler.usage.read
    assert fdjax.config.catalogue.owner_text(idle)
