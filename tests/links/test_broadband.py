"""The digital and analog links on many subcarriers and antennas."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from fdjax.core.errors import InputError
from fdjax.radio import Beamformer
from fdjax.radio.band import through_beams
from fdjax.radio.beamforming import Optimized
from fdjax.radio.capacity import Slots, by_quality, downlink_bits, rate, summarised
from tests.links.helper import over_the_radio, quick_jit
from tests.radio.test_wideband import channel_of, draws

UNBIASED = {"scaling": "unbiased"}


def unit_symbols(devices, uses):
    return np.random.default_rng(1).choice([-1, 1], (devices, 2 * uses)) / 2**0.5


def errors_by_use(estimate, truth):
    return ((estimate - truth) ** 2).reshape(*estimate.shape[:-1], -1, 2).sum(-1)


class FirstAntenna(Beamformer):
    def beam(self, gains, active):
        return jnp.zeros_like(gains[0]).at[0].set(5)


@pytest.mark.parametrize("snr", [0.1, 10])
def test_with_many_subcarriers_the_rate_is_the_ergodic_one(snr):
    channel = channel_of(draws(1, 2**17, 1) / np.float32(2**0.5))
    expected = np.exp(1 / snr) * special.exp1(1 / snr) / np.log(2)
    assert quick_jit(rate)(channel, snr)[0] == pytest.approx(expected, rel=3 / 2**8.5)


@pytest.mark.slow
@pytest.mark.parametrize("uses", [3, 5, 13])
def test_a_digital_uplink_sees_the_norm_on_the_subcarriers_dealt(uses):
    gain = draws(3, 5, 2)
    channel = channel_of(gain)._replace(uncertainty=jnp.full(3, 0.2))
    norms = (np.abs(gain) ** 2).sum(2)[:, np.arange(uses) % 5]
    shares = by_quality(summarised(channel, uses))
    np.testing.assert_allclose(shares, norms.sum(1) / norms.sum(), rtol=1e-5)
    expected = shares * np.log2(1 + norms / (np.array(shares)[:, None] + 0.2)).sum(1)
    slots = Slots.side_by_side(channel, shares, uses)
    np.testing.assert_allclose(quick_jit(Slots.bits)(slots), expected, rtol=1e-5)


def test_a_digital_downlink_serves_its_weakest_device_through_one_beam():
    """Two orthogonal gains of powers a and b are both best served at ab / (a + b)."""
    gain = np.complex64([[[2, 0], [0, 1]], [[0, 1j], [3, 0]]])
    expected = 4 * np.log2(1 + 4 / 5) + 3 * np.log2(1 + 9 / 10)
    assert quick_jit(downlink_bits)(channel_of(gain), 7) == pytest.approx(expected, rel=0.005)


@pytest.mark.slow
def test_the_digital_link_spends_the_bits_of_all_antennas():
    def bits(direction, **given):
        payloads = np.random.default_rng(0).standard_normal((3, 400)[direction == "down" :])
        given |= {"fading": "none", "channel_uses": 100, "snr_down_db": 0}
        return over_the_radio("D", direction, payloads, 1, **given)[1].bits

    wide = {"subcarriers": 3, "num_antennas": 4}
    np.testing.assert_array_equal(bits("up", **wide), bits("up", snr_up_db=10 * np.log10(4)))
    assert 100 * np.log2(5) - 8 < bits("down", **wide)[0] <= 100 * np.log2(5)


@pytest.mark.slow
def test_with_inversion_the_sums_error_is_set_by_the_weakest_combined_gain():
    uses, symbols = 9000, unit_symbols(4, 9000)
    given = {"subcarriers": 3, "num_antennas": 4, "snr_up_db": 3, "participation": 0.7}
    policy = {"power_control": "inversion", "inversion_threshold": 0} | UNBIASED
    channels, delivery, cost = over_the_radio(
        "A", "up", symbols, 3, channel_uses=uses, **given, **policy
    )
    assert 0 < channels.active.sum(1).min() < 4
    for gain, active, estimate in zip(
        channels.gain, channels.active, delivery.estimate, strict=True
    ):
        channel = channel_of(gain)._replace(active=active)
        beams = quick_jit(through_beams)(channel, Optimized())[1]
        combined = np.abs(np.einsum("mn,kmn->km", np.conj(beams), gain[active])) ** 2
        errors = errors_by_use(4 * estimate, symbols[active].sum(0)).reshape(-1, 3).mean(0)
        np.testing.assert_allclose(errors, (1 / (10**0.3 * combined)).max(0), rtol=4 / 3000**0.5)
    np.testing.assert_array_equal(delivery.heard, channels.active)
    np.testing.assert_array_equal(cost.uses, uses)


@pytest.mark.slow
def test_an_analog_downlink_reaches_each_device_through_the_beam():
    uses, symbols = 6000, unit_symbols(1, 6000)[0]
    given = {"subcarriers": 2, "num_antennas": 3, "beamformer": FirstAntenna, "snr_down_db": 0}
    channel, delivery, cost = over_the_radio(
        "A", "down", symbols, 1, channel_uses=uses, **given, **UNBIASED
    )
    errors = errors_by_use(delivery.estimate[0], symbols).reshape(3, -1, 2).mean(1)
    np.testing.assert_allclose(errors, np.abs(channel.gain[0, ..., 0]) ** -2, rtol=4 / 3000**0.5)
    np.testing.assert_allclose(cost.energy, uses, rtol=1e-4)


@pytest.mark.slow
def test_without_fading_a_downlinks_antennas_multiply_its_snr():
    symbols = unit_symbols(1, 3000)[0]
    given = {"fading": "none", "num_antennas": 8, "snr_down_db": 0, "channel_uses": 3000}
    delivery = over_the_radio("A", "down", symbols, 1, **given, **UNBIASED)[1]
    assert errors_by_use(delivery.estimate, symbols).mean() == pytest.approx(
        1 / 8, rel=4 / 9000**0.5
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "subcarriers"), [("full", 50), ("inversion", 7), ("optimal", 7), ("truncated", 7)]
)
def test_every_policy_keeps_its_budget_in_each_round_behind_a_combiner(policy, subcarriers):
    payloads = np.random.default_rng(0).standard_normal((3, 39)) ** 3
    given = {"subcarriers": subcarriers, "num_antennas": 2, "csi_error": 0.1, "path_loss_db": 5}
    _, delivery, cost = over_the_radio(
        "A", "up", payloads, 20, channel_uses=20, power_control=policy, **given
    )
    assert np.isfinite(delivery.estimate).all()
    np.testing.assert_array_equal(cost.uses, 20)
    assert 10 < cost.energy.max() <= 20 * (1 + 1e-5)


def test_a_beam_of_the_wrong_shape_is_refused():
    class OneTooFew(Beamformer):
        def beam(self, gains, active):
            return gains[0, 1:]

    with pytest.raises(InputError, match="each of the 3 antennas"):
        through_beams(channel_of(draws(2, 2, 3)), OneTooFew())
