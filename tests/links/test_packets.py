"""Time, energy and losses on a digital link, against rates that are worked out by hand."""

import math

import jax
import numpy as np
import pytest
from scipy import optimize, stats

from fdjax import InputError, Payload
from fdjax.links.base import Delivery, Link, carry
from fdjax.links.packed import link_for
from fdjax.radio.capacity import Slots
from fdjax.radio.codes import code_for
from fdjax.radio.meter import charge, metered
from fdjax.radio.timetable import Decision, Timing, at_once
from tests.links.helper import GAINS, make_channel, make_link, make_payloads, quick_jit

slow = pytest.mark.slow
UPDATE, BITS = Payload("update", (50,)), 50 * 32
WHOLE = {"channel_uses": "needed", "compressor": "dense", "quantization_bits": 32}
POWERS = abs(GAINS) ** 2  # 1, 0.25 and 2.25
VALUES = make_payloads("up", UPDATE)


def _carried(link, way, values, channel):
    senders = len(channel.gain) if way == "uplink" else 1
    return metered(lambda: carry(link, way, values, channel), senders)


def carried(link, values, channel, way="uplink"):
    (link, delivery), cost = jax.device_get(quick_jit(_carried, 1)(link, way, values, channel))
    return link, delivery, cost


def up(channel, payload=UPDATE, values=VALUES, **given):
    link = make_link("D", "up", payload, devices=len(channel.gain), **WHOLE | given)
    return carried(link, values, channel)


def by(deadline, ready=(0, 0, 0)):
    return Timing(np.float32(ready), np.ones(3, bool), np.full(3, deadline, np.float32))


def normal_approximation(n, snr, error_rate):
    spread = np.sqrt(n * snr * (snr + 2) / 2) / (1 + snr) * math.log2(math.e)
    return n / 2 * np.log2(1 + snr) - spread * stats.norm.isf(error_rate) + np.log2(n) / 2


@pytest.mark.parametrize(
    ("access", "times", "whole"),
    [
        ("fdma", BITS / (np.log2(1 + 3 * 10 * POWERS) / 3), np.max),
        ("tdma", BITS / np.log2(1 + 10 * POWERS), np.sum),
    ],
)
def test_a_payload_takes_as_long_as_it_needs(access, times, whole):
    _, delivery, cost = up(make_channel(snr_db=10), multiple_access=access)
    np.testing.assert_allclose([cost.uses, delivery.end], whole(times), rtol=1e-5)
    np.testing.assert_allclose(cost.energy, 10 * times, rtol=1e-5)
    np.testing.assert_array_equal(delivery.sent, VALUES)
    np.testing.assert_array_equal(delivery.bits, BITS)


def test_the_absent_take_no_band_and_a_rate_of_zero_takes_no_time():
    link, delivery, cost = up(make_channel(GAINS * [1, 1, 0], active=[True, False, True]))
    time = BITS / (np.log2(1 + 2) / 2)
    np.testing.assert_allclose([cost.uses, *cost.energy], [time, time, 0, 0], rtol=1e-5)
    np.testing.assert_array_equal(delivery.lost, [False, False, True])
    np.testing.assert_allclose(delivery.estimate, VALUES[0] / 3, rtol=1e-6)
    np.testing.assert_array_equal(link.accumulator.error[2], VALUES[2])


@pytest.mark.parametrize(("gains", "uses"), [(GAINS, BITS / np.log2(3.5)), (GAINS * [1, 0, 1], 0)])
def test_a_broadcast_goes_at_the_weakest_capacity_whatever_the_code(gains, uses):
    link = make_link("D", "down", UPDATE, **WHOLE, channel_code="outage", rate_bits=20)
    _, delivery, cost = carried(link, VALUES[0], make_channel(gains, 10), "downlink")
    np.testing.assert_allclose([cost.uses, *cost.energy], [uses, 10 * uses], rtol=1e-5)
    np.testing.assert_array_equal(delivery.estimate, [VALUES[0] * (uses > 0)] * 3)


def test_a_late_packet_is_paid_for_and_dropped_and_its_sender_does_not_know():
    times, ready = BITS / (np.log2(1 + 3 * POWERS) / 3), [0, 100, 300]  # 2400, 5945 and 1625
    link, delivery, cost = up(make_channel()._replace(timing=by(3000, ready)))
    np.testing.assert_array_equal([delivery.lost, ~delivery.heard], [[False, True, False]] * 2)
    np.testing.assert_allclose(cost.energy, [times[0], 2900, times[2]], rtol=1e-5)
    np.testing.assert_allclose(delivery.estimate, VALUES[::2].sum(0) / 3, atol=1e-6)
    assert (delivery.end, cost.uses) == (3000, 2900)
    assert not delivery.sent[1].any()
    assert not link.accumulator.error.any()


@slow
@pytest.mark.parametrize(
    ("access", "times", "deadline", "on_air"),
    [
        ("fdma", 2 * BITS / (np.log2(1 + 3 * POWERS) / 3), 7000, 7000),  # 4800, 11891 and 3249
        ("tdma", 2 * BITS / np.log2(1 + POWERS), 9000, 0),  # 3200, 9940 and 1882
    ],
)
def test_a_payload_of_two_parts_arrives_whole_or_not_at_all(access, times, deadline, on_air):
    """The weak device's first part alone would be in time."""
    payload, values = (UPDATE, Payload("values", (50,))), (VALUES, -VALUES)
    channel = make_channel()._replace(timing=by(deadline))
    _, delivery, cost = up(channel, payload, values, multiple_access=access)
    np.testing.assert_allclose(cost.energy, [times[0], on_air, times[2]], rtol=1e-5)
    assert cost.uses == pytest.approx(on_air or times[::2].sum())
    np.testing.assert_array_equal(delivery.lost, [False, True, False])
    for estimate, part in zip(delivery.estimate, values, strict=True):
        np.testing.assert_allclose(estimate, part[::2].sum(0) / 3, atol=1e-6)


@pytest.mark.parametrize(
    ("given", "budgets", "energy"),
    [
        ({"multiple_access": "tdma"}, 300 * np.log2(1 + POWERS), 300),
        ({"channel_code": "outage", "rate_bits": 1.5}, np.full(3, 450), 900),
        ({"channel_code": "finite"}, normal_approximation(600, 3 * POWERS, 1e-3), 900),
    ],
)
def test_with_a_fixed_t_the_message_fits_its_budget(given, budgets, energy):
    """An entry of random_k takes one bit here, and its range and seed take 64."""
    payload = Payload("update", (1000,))
    sized = {"channel_uses": 900, "compressor": "random_k", "quantization_bits": 1}
    _, delivery, cost = up(make_channel(), payload, make_payloads("up", payload), **sized | given)
    np.testing.assert_array_equal(delivery.kept, np.floor(budgets + 1e-9) - 64)
    np.testing.assert_allclose([cost.uses, *cost.energy], [900, *[energy] * 3], rtol=1e-6)


def test_outage_follows_the_true_gain_and_the_time_does_not():
    channel = make_channel(estimate=GAINS[[1, 0, 2]], uncertainty=0.5)
    _, delivery, cost = up(channel, channel_code="outage", rate_bits=1.9)  # 2, 0.8 and 3 would do
    np.testing.assert_array_equal(delivery.lost, [False, True, False])
    np.testing.assert_allclose(cost.energy, 3 * BITS / 1.9, rtol=1e-5)


@slow
@pytest.mark.parametrize(
    ("given", "chance"),
    [
        ({"channel_code": "outage", "multiple_access": "tdma"}, 1 - math.exp(-1 / 2)),
        ({"channel_code": "outage", "rate_bits": 12}, 1 - math.exp(-(2**12 - 1) / (2 * 10_000))),
        ({"channel_code": "finite", "block_error_rate": 0.1}, 0.1),
    ],
)
def test_packets_are_lost_at_the_rate_of_the_closed_form(given, chance):
    gains = np.random.default_rng(0).normal(size=(10_000, 2)) @ [1, 1j] / 2**0.5
    channel, values = make_channel(gains, 10 * math.log10(2)), np.ones((10_000, 2), np.float32)
    _, delivery, _ = up(channel, Payload("update", (2,)), values, **given)
    assert delivery.lost.mean() == pytest.approx(chance, abs=3 * (chance / 10_000) ** 0.5)
    np.testing.assert_allclose(delivery.estimate, 1 - delivery.lost.mean(), rtol=1e-5)


def _bits_and_uses(code, channel, uses, bits):
    slots = Slots(channel, jax.numpy.ones(len(bits)), channel.power, uses)
    return code.bits(slots), code.uses(slots, bits)


@pytest.mark.parametrize(("n", "bits"), [(1000, 418.649), (200, 65.212)])
def test_the_normal_approximation_has_its_published_values(n, bits):
    given = code_for("finite", 1.0, 1e-3), make_channel([1, 0]), n // 2, np.float32([bits, bits])
    found, uses = quick_jit(_bits_and_uses)(*given)
    np.testing.assert_allclose(found, [bits, 0], atol=1e-3)
    assert uses[0] == pytest.approx(n / 2, rel=1e-5)
    assert not np.isfinite(uses[1])


def test_a_short_packets_time_solves_the_normal_approximation():
    snrs, bits = (x.ravel() for x in np.meshgrid([1e-4, 0.1, 10, 1e5], [33, 1e3, 1e8]))
    given = code_for("finite", 1.0, 1e-5), make_channel(snrs**0.5), 1, np.float32(bits)

    def root(snr, wanted):
        return optimize.brentq(lambda n: normal_approximation(n, snr, 1e-5) - wanted, 1, 1e14) / 2

    expected = list(map(root, snrs, bits))
    np.testing.assert_allclose(quick_jit(_bits_and_uses)(*given)[1], expected, rtol=1e-5)


def test_a_controllers_shares_take_the_allocations_place():
    share = np.float32([0.5, 0.3, 0.1])
    _, _, cost = up(make_channel()._replace(plan=Decision(share=share)))
    np.testing.assert_allclose(cost.energy, BITS / share / np.log2(1 + POWERS / share), rtol=1e-5)


@slow
def test_a_device_has_only_the_gains_of_its_own_subcarriers():
    gains = np.complex64([[1, 2, 9, 9], [9, 9, 0.5, 9], [0, 0, 0, 3]])[..., None]
    own = np.array([[1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]], bool)
    channel = make_channel()._replace(gain=gains, estimate=gains, plan=Decision(subcarriers=own))
    rates = np.log2([3 * 9, 2, 37]) / 4  # 1 + 4 |h|² / count, for a quarter of the band each
    np.testing.assert_allclose(up(channel)[2].energy, BITS / rates, rtol=1e-5)
    _, delivery, cost = up(channel, channel_code="outage", rate_bits=2)
    np.testing.assert_array_equal(delivery.lost, [False, True, False])
    np.testing.assert_allclose(cost.energy, BITS / 2 / own.mean(1), rtol=1e-5)


@pytest.mark.parametrize("plan", [{"share": np.ones(3) / 3}, {"subcarriers": np.eye(3, 1) > 0}])
def test_turns_that_take_what_they_need_cannot_be_shared_out(plan):
    with pytest.raises(InputError, match="Give multiple_access=fdma"):
        up(make_channel()._replace(plan=Decision(**plan)), multiple_access="tdma")


class Careless(Link):
    separates = True

    def uplink(self, payloads, channel):
        lost = jax.numpy.arange(3) == 0
        return self, Delivery(payloads.mean(0), payloads, channel.active, lost=lost)


def test_what_any_link_has_lost_is_not_heard():
    _, delivery, _ = carried(Careless(), VALUES, make_channel())
    np.testing.assert_array_equal(delivery.heard, [False, True, True])
    np.testing.assert_allclose(delivery.estimate, VALUES[1:].sum(0) / 3, atol=1e-6)


class Steady(Link):
    """Takes a use for each value, at half its power."""

    separates = paces_itself = True

    def uplink(self, payloads, channel):
        timing = channel.timing or Timing.at_leisure(3)
        late, on_air, end = at_once(timing, channel.active, payloads[0].size)
        mean = charge(payloads.mean(0), on_air.max(), on_air * channel.power / 2)
        return self, Delivery(mean, payloads, channel.active, lost=late, end=end)


def test_parts_follow_one_another_on_any_link_that_paces_itself():
    link = link_for((UPDATE, Payload("values", (50,))), 2, lambda *_: Steady())
    channel = make_channel()._replace(timing=by(120, ready=[0, 20, 40]))
    _, delivery, cost = carried(link, (VALUES, VALUES), channel)
    np.testing.assert_array_equal(delivery.lost, [False, False, True])
    np.testing.assert_allclose([delivery.end, cost.uses, *cost.energy], [120, 100, 50, 50, 40])


@pytest.mark.parametrize(("vote", "uses"), [("coherent", 26), ("fsk", 102)])
def test_a_vote_that_takes_what_it_needs_sends_every_sign(vote, uses):
    link = make_link("V", "up", Payload("update", (51,)), channel_uses="needed", vote=vote)
    assert (link.signs, link.channel_uses) == (51, uses)


def test_an_analog_link_that_takes_what_it_needs_is_uncoded():
    link = make_link("A", "up", Payload("update", (51,)), channel_uses="needed")
    assert (link.code.copies, link.channel_uses) == (1, 26)


@pytest.mark.parametrize(("kind", "shape", "q"), [("update", (100,), 7), ("logits", (5, 20), 2)])
def test_the_papers_compressor_keeps_its_fraction(kind, shape, q):
    payload, given = Payload(kind, shape), {"compressor": "auto", "keep_fraction": 0.07}
    _, delivery, _ = up(make_channel(), payload, make_payloads("up", payload), **given)
    np.testing.assert_array_equal(np.count_nonzero(delivery.sent, axis=-1), q)
    positions = math.log2(math.comb(shape[-1], q))
    bits = 32 + positions if kind == "update" else 5 * (32 * q + positions)
    np.testing.assert_allclose(delivery.bits, bits, rtol=1e-6)


@pytest.mark.parametrize(
    ("link", "kind", "compressor", "feedback", "is_on"),
    [
        ("D", "update", "top_k", "auto", True),
        ("D", "update", "qsgd", "auto", False),
        ("D", "values", "top_k", "auto", False),
        ("D", "values", "eden", "yes", True),
        ("D", "update", "auto", "no", False),
        ("A", "update", "auto", "no", False),
    ],
)
def test_only_error_feedback_has_an_accumulator(link, kind, compressor, feedback, is_on):
    made = make_link(
        link, "up", Payload(kind, (9,)), compressor=compressor, error_feedback=feedback
    )
    assert (made.accumulator.error is not None) == is_on


@slow
@pytest.mark.parametrize("compressor", ["dense", "top_k", "random_k", "qsgd", "eden"])
def test_what_was_sent_and_what_is_left_are_what_was_meant(compressor):
    """Each message lessens what is owed, so that cannot grow without bound. Zeros stay zeros."""
    given = {"compressor": compressor, "quantization_bits": 2, "keep_fraction": 0.1}
    link = make_link("D", "up", UPDATE, **WHOLE | given, error_feedback="yes")
    values, sent = VALUES * np.float32([[1], [1], [0]]), 0
    for seed in range(20):
        owed = values + link.accumulator.error
        link, delivery, _ = carried(link, values, make_channel(seed=seed))
        assert ((link.accumulator.error**2).sum(1) <= (owed**2).sum(1)).all()
        sent += delivery.sent
    np.testing.assert_allclose(sent + link.accumulator.error, 20 * values, atol=1e-4)
    assert sent[:2].any(1).all()


@slow
@pytest.mark.parametrize(
    ("given", "result"),
    [({}, "end"), ({"channel_code": "outage", "channel_uses": 9000}, "estimate")],
)
def test_no_gradient_passes_through_the_time_or_a_loss(given, result):
    link, channel = make_link("D", "up", UPDATE, **WHOLE | given), make_channel()

    def objective(power):
        _, delivery = link.uplink(jax.numpy.asarray(VALUES), channel._replace(power=power))
        return getattr(delivery, result).sum()

    with pytest.raises(InputError, match="No gradient passes through a digital link"):
        jax.eval_shape(jax.grad(objective), 1.0)
