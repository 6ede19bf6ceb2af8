"""`averaging`, `participation` and FLD against a float64 loop, a round at a time."""

import functools

import jax
import numpy as np
import pytest

from fdjax import data
from fdjax.protocols.averaging import OverAll, OverHeard
from fdjax.simulation.design import design
from fdjax.simulation.state import Purpose
from tests.simulation import harness, reference_heard
from tests.simulation.compiling import quick_jit
from tests.simulation.test_against_reference import TOLERANCE, assert_close, with_snr


@functools.cache
def run_of(protocol, link, averaging):
    """The chance of taking part is traced, so one program serves for every value of it."""
    config = harness.tiny_config(
        protocol, link, averaging=averaging, participation=0.5, mixup_samples=3, mixup_ratio=0.2
    )
    return config, harness.tiny_state(config)


def with_chance(state, participation):
    return state._replace(radio=state.radio._replace(participation=np.float32(participation)))


@quick_jit
def _attendance(clock, chance):
    return jax.random.bernoulli(clock.key(Purpose.ATTENDANCE), chance, (4,))


@functools.partial(quick_jit, static_argnums=2)
def _server_order(learner, key, mixtures):
    return learner.order(jax.random.split(key)[0], mixtures, learner.steps)


def server_weights(state):
    leaves = jax.tree.leaves(state.server.model.weights)
    return np.concatenate([np.float64(leaf).ravel() for leaf in leaves])


def server_of(state):
    if state.server is None:
        return None
    inputs, labels = map(np.float64, state.server.mixtures)
    order = np.asarray(_server_order(state.protocol.learner, state.server.key, len(labels)))
    return reference_heard.Server(server_weights(state), inputs, labels, order)


def carried_by(state):
    carried = harness.to_reference(state)
    if carried.teachers is not None:
        present = np.asarray(state.devices.memory.has_teacher)
        carried.teachers = [
            [row if has else None for row, has in zip(*own, strict=True)]
            for own in zip(carried.teachers, present, strict=True)
        ]
    return carried


def assert_same_change(start, actual, expected):
    limit = TOLERANCE * np.abs(expected - start).max() + 1e-6 * np.abs(start).max()
    np.testing.assert_allclose(actual - start, expected - start, rtol=0, atol=limit)


def checked_round(config, state):
    """Play a round both ways and compare. Returns the new state, and who trained and was heard."""
    before = carried_by(state)
    active = np.asarray(_attendance(state.clock, state.radio.participation))
    channels = [harness.channel_of(config, state, direction) for direction in ("UP", "DOWN")]
    setup, orders, server = (
        harness.setup_of(config, state),
        harness.orders(config, state),
        server_of(state),
    )
    outcome = reference_heard.play_round(
        setup, before, orders, *channels, active, config.averaging, server
    )
    after, info = harness.jitted_step(state)
    actual, expected = carried_by(after), outcome.state

    assert_same_change(before.weights, actual.weights, expected.weights)
    assert_close(actual.errors_up, expected.errors_up, "the devices' accumulators")
    assert_close(actual.error_down, expected.error_down, "the server's accumulator")
    np.testing.assert_array_equal(actual.errors_up[~active], before.errors_up[~active])
    if server:
        assert_same_change(server.weights, server_weights(after), outcome.server_weights)
    if expected.teachers is not None:
        present = [[row is not None for row in own] for own in expected.teachers]
        assert after.devices.memory.has_teacher.tolist() == present
        found, wanted = (
            [row for own in each.teachers for row in own if row is not None] or [0]
            for each in (actual, expected)
        )
        assert_close(found, wanted, "teachers")
    loss = np.mean(outcome.losses) if outcome.losses else np.nan
    assert float(info.loss) == pytest.approx(loss, rel=TOLERANCE, nan_ok=True)
    assert info.finite
    return after, active, outcome.heard


@pytest.mark.parametrize(
    ("protocol", "link", "averaging"),
    [
        ("FL", "D-D", "heard"),
        ("FD", "D-D", "heard"),
        ("HFD", "A-A", "heard"),
        ("FLD", "D-A", "heard"),
        ("FLD", "I-I", "all"),
    ],
)
def test_rounds_with_absent_and_silent_devices(protocol, link, averaging):
    config, state = run_of(protocol, link, averaging)
    state = with_chance(state, 1)
    for _ in range(2):
        state, _, heard = checked_round(config, state)
        assert len(heard) > 1

    # A dead channel silences its device both ways, and all of a digital downlink.
    cut_off, _, heard = checked_round(config, harness.shadow(state, [1, 0, 1, 1]))
    assert (1 in heard) == (link == "I-I")
    state, *_ = checked_round(config, harness.shadow(cut_off, np.ones(4)))

    # In a deep fade it is silent on a digital uplink, and still hears a server that shouts.
    faded = harness.shadow(state, [1, 1e-3, 1, 1])
    _, _, heard = checked_round(*with_snr(config, faded, snr_down_db=80))
    assert (1 in heard) == (link[0] != "D")

    state, sizes = with_chance(state, 0.5), set()
    for _ in range(4):
        state, active, heard = checked_round(config, state)
        assert active[heard].all()
        sizes.add(active.sum())
    assert sizes - {0, 4}

    # A round in which no one takes part, and the one after it.
    state, active, _ = checked_round(config, with_chance(state, 0))
    assert not active.any()
    checked_round(config, with_chance(state, 1))


def test_a_label_has_a_teacher_only_where_another_device_holds_it():
    config, state = run_of("FD", "D-D", "heard")
    _, state = with_snr(config, with_chance(state, 1), snr_up_db=60, snr_down_db=60)
    after, _ = harness.jitted_step(state)
    holds = np.eye(5, dtype=bool)[np.asarray(state.shards.labels)].any(1)
    np.testing.assert_array_equal(after.devices.memory.has_teacher, holds.sum(0) - holds > 0)
    assert after.devices.memory.has_teacher[:, 3].tolist() == [False, True, True, True]


def test_after_a_silent_downlink_fd_trains_as_if_it_had_no_teacher():
    _, state = run_of("FD", "D-D", "heard")
    deaf = harness.shadow(with_chance(state, 1), [1, 0, 1, 1])
    untaught = with_chance(state, 1)
    untaught = untaught._replace(protocol=state.protocol.replace(distill_weight=np.float32(0)))
    for _ in range(3):
        (deaf, info), (untaught, _) = map(harness.jitted_step, (deaf, untaught))
        assert info.down.kept == 0
    np.testing.assert_array_equal(harness.flat_weights(deaf), harness.flat_weights(untaught))


def test_over_ideal_links_flds_devices_have_the_servers_weights_even_if_they_sit_out():
    _, state = run_of("FLD", "I-I", "all")
    start = server_weights(state)
    for _ in range(3):
        state, _ = harness.jitted_step(state)
        for weights in harness.flat_weights(state):
            np.testing.assert_allclose(weights, server_weights(state), rtol=0, atol=1e-6)
    assert np.abs(server_weights(state) - start).max() > 0.1


def test_independent_learning_takes_no_notice_of_participation(tiny):
    config = tiny.replace(protocol="IL")
    dataset = data.load(config.dataset)
    plain, absent = (design(config.replace(participation=p), dataset) for p in (1, 0))
    assert absent.parts == plain.parts


def test_the_two_rules_never_share_a_compiled_program():
    assert jax.tree.structure(OverAll()) != jax.tree.structure(OverHeard())
