"""Rounds that do not wait, against closed forms and a plain event loop."""

import math

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdjax.radio.timetable import earliest
from fdjax.simulation.state import Purpose
from tests.exchange import events
from tests.exchange.waiting import (
    DEVICES,
    IN_PACKETS,
    IN_THE_AIR,
    MILLISECONDS,
    TIMED,
    descent,
    first_weights,
    numbers,
    played,
)

slow, exhaustive = pytest.mark.slow, pytest.mark.exhaustive
KEPT = TIMED.replace(late="keep", staleness_exponent=0.7)


def by_round(state, rounds, purpose, draw):
    """What chance gives the run in each round."""
    keys = jax.vmap(lambda n: state.clock._replace(round=n).key(purpose))(np.arange(rounds))
    return np.asarray(jax.vmap(draw)(keys))


def durations(config, state, rounds):
    """In milliseconds, which are whole numbers if there is no jitter. Ties are then exact."""
    means, share = np.float64(config.cycles_per_example.split("/")), config.compute_jitter
    factors = np.ones((rounds, DEVICES))
    if share:

        def draw(key):
            return jax.random.exponential(jax.random.fold_in(key, 100), (DEVICES,))

        factors += share * (np.float64(by_round(state, rounds, Purpose.SCHEDULING, draw)) - 1)
    return lambda device, number: means[device] * factors[number, device]


def limits(config):
    return config.wait_for or DEVICES, round(1e3 * (config.deadline_s or math.inf), 9)


def server_of(config, state):
    return events.Server(first_weights(state), DEVICES, descent(state), config.staleness_exponent)


def assert_same(run, rounds, milliseconds=1e-4):
    expected = events.Round(*zip(*rounds, strict=True))
    assert numbers(run.trained) == list(expected.arrived)
    np.testing.assert_array_equal(run.arrived, list(map(len, expected.arrived)))
    np.testing.assert_allclose(run.staleness, expected.staleness, rtol=1e-6)
    np.testing.assert_allclose(1e3 * run.seconds, expected.seconds, atol=milliseconds)
    np.testing.assert_allclose(run.weights, expected.weights, atol=2e-5)
    np.testing.assert_allclose(run.held, expected.held, atol=2e-5)
    assert np.nanmax(run.staleness) > 0


@slow
@pytest.mark.parametrize(
    "settings",
    [
        {"wait_for": 2},
        {"wait_for": 2, "staleness_exponent": 2, "cycles_per_example": "5/5/5/5/5"},
        {"wait_for": 2, "cycles_per_example": "3/1/2/6/1000000"},
        {"wait_for": 2, "deadline_s": 2e-3},
        {"wait_for": 1},
        {"wait_for": 3, "compute_jitter": 0.8, "staleness_exponent": 0},
        {"deadline_s": 2.5e-3},
        {"deadline_s": 1e-3, "cycles_per_example": "30/47/90/13/200"},
        {"deadline_s": 4e-3, **IN_THE_AIR},
        pytest.param({"wait_for": 2, **IN_THE_AIR}, marks=exhaustive),
        pytest.param({"deadline_s": 4e-3, "compute_jitter": 1}, marks=exhaustive),
    ],
    ids=lambda settings: "-".join(f"{k}={v}" for k, v in [*settings.items()][:2]),
)
def test_kept_work_arrives_as_in_an_event_loop(settings):
    config, rounds = KEPT.replace(**settings), 1000
    run, air = played(config, rounds), (1, 2) if config.link == "A-A" else (0, 0)
    times = durations(config, run.first, rounds)
    server = server_of(config, run.first)
    assert_same(run, events.in_windows(server, rounds, times, *limits(config), *air))


@slow
@pytest.mark.parametrize(
    "settings",
    [
        {"wait_for": 2},
        {"wait_for": 2, "deadline_s": 6e-3},
        pytest.param({"deadline_s": 3e-3}, marks=exhaustive),
        pytest.param({"wait_for": 1, "compute_jitter": 1}, marks=exhaustive),
    ],
    ids=str,
)
def test_packets_go_on_through_rounds_and_fades_as_in_an_event_loop(settings):
    config, rounds = KEPT.replace(**IN_PACKETS, **settings), 100
    run = played(config, rounds)
    gains = np.complex128(
        by_round(run.first, rounds, Purpose.FADING_UP, run.first.radio.fading.draw)
    )
    times = durations(config, run.first, rounds)

    def packet(device, number, senders):
        rate = 100 / senders * np.log2(1 + senders * 10 * abs(gains[number, device]) ** 2)
        return 256 / rate

    server = server_of(config, run.first)
    assert_same(run, events.in_a_race(server, rounds, times, packet, *limits(config)), 2e-3)


@slow
def test_waiting_for_some_takes_the_last_terms_of_a_harmonic_sum():
    config = TIMED.replace(cycles_per_example=6, compute_jitter=1, wait_for=3)
    run, terms = played(config, 4000), 6e-3 / np.array([3, 4, 5])
    assert run.seconds.mean() == pytest.approx(terms.sum(), abs=3 * math.hypot(*terms) / 4000**0.5)
    np.testing.assert_allclose(run.trained.mean(0), 3 / 5, atol=4 * 0.49 / 4000**0.5)
    assert (run.arrived == 3).all() and not run.staleness.any()


@slow
def test_a_tie_goes_to_the_lower_number_and_dropped_work_is_paid_for_and_lost():
    run = played(TIMED.replace(wait_for=2, capacitance=1e-12), 4)
    assert numbers(run.trained) == [[1, 2]] * 4
    np.testing.assert_allclose(run.seconds, 3e-3, rtol=1e-6)
    cycles = 20 * np.minimum(MILLISECONDS, 3).sum()
    np.testing.assert_allclose(run.joules, 1e-12 * cycles * 2e4**2, rtol=1e-5)
    weights, update = first_weights(run.first), descent(run.first)
    for held in run.held:
        weights = weights + (update(1, weights) + update(2, weights)) / 2
        np.testing.assert_allclose(held, [weights] * DEVICES, atol=1e-6)


@slow
def test_kept_work_is_paid_for_once():
    """A device draws 8 W while it computes, and 0.2 W for the 1 ms in which it sends."""
    config = KEPT.replace(deadline_s=4e-3, capacitance=1e-12, power_up_dbm=23.0103, **IN_THE_AIR)
    run = played(config, 1000)
    begun = np.r_[np.ones((1, DEVICES)), run.trained[:-1]].sum(0) @ MILLISECONDS
    done = run.trained.sum(0) @ MILLISECONDS
    assert 8e-3 * done * (1 - 1e-5) <= np.float64(run.joules_compute).sum() <= 8e-3 * begun
    assert (run.joules_compute <= 8 * DEVICES * run.seconds).all()
    assert (run.joules_up <= 0.2e-3 * run.arrived * (1 + 1e-5)).all() and run.joules_up.any()


@slow
@pytest.mark.parametrize("link", ["I-I", pytest.param("D-A", marks=exhaustive)])
def test_waiting_for_all_is_the_round_that_waits(link):
    config = TIMED.replace(link=link, compute_jitter=0.5, bandwidth_hz=1e5, channel_uses=100)
    plain = played(config, 5)
    for late in ("drop", "keep"):
        run = played(config.replace(wait_for=DEVICES, late=late, staleness_exponent=1), 5)
        for name in ("held", "seconds", "joules", "arrived"):
            np.testing.assert_allclose(
                *(vars(r)[name] for r in (run, plain)), 1e-6, 1e-6, True, name
            )
        assert not run.staleness.any()


_EARLIEST = jax.jit(earliest)


@given(
    st.lists(st.tuples(st.integers(-2, 2), st.booleans()), min_size=6, max_size=6),
    st.integers(0, 7),
)
def test_the_earliest_are_the_head_of_a_sorted_list(devices, count):
    times, among = map(np.array, zip(*devices, strict=True))
    expected = sorted(np.flatnonzero(among), key=lambda k: (times[k], k))[:count]
    assert set(np.flatnonzero(_EARLIEST(np.float32(times), among, count))) == set(expected)


@pytest.mark.slow
def test_a_packet_that_spans_rounds_is_counted_once():
    seen = played(TIMED.replace(**IN_PACKETS, wait_for=2, late="keep"), 200)
    packets = DEVICES * seen.up.bits.sum() / 256
    assert seen.arrived.sum() <= packets * (1 + 1e-4) <= seen.arrived.sum() + DEVICES
