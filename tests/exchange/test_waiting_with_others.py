"""Where rounds that do not wait meet other protocols and settings, and what they refuse."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fdjax
from fdjax.exchange import Controller, Decision
from fdjax.runtime import batch, whole
from fdjax.simulation import devices, initial_state, predict, rollout, step
from fdjax.simulation.executor import Executor
from fdjax.simulation.notices import notices
from fdjax.study.runs import Checker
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
from tests.simulation import harness

slow, exhaustive = pytest.mark.slow, pytest.mark.exhaustive
KEPT = TIMED.replace(late="keep", wait_for=2)
_INPUTS, _LABELS = np.random.default_rng(0).normal(size=(90, 4)), np.arange(90) % 3
CLASSES = fdjax.data.from_arrays(_INPUTS[:60], _LABELS[:60], _INPUTS[60:], _LABELS[60:])
# Packets of a fixed T, of which about a third are lost.
LOSSY = {"link": "D-I", "channel_uses": 100, "bandwidth_hz": 1e5, "compressor": "dense"}
LOSSY |= {"channel_code": "outage", "rate_bits": 6, "snr_up_db": 19, "quantization_bits": 32}


def assert_in_step(run):
    """A device that has arrived holds the server's model."""
    rounds, arrived = np.nonzero(run.trained)
    np.testing.assert_allclose(run.held[rounds, arrived], run.weights[rounds], atol=1e-5)


@slow
@pytest.mark.parametrize(
    "settings",
    [{"late": "drop"}, IN_PACKETS, {**IN_PACKETS, "multiple_access": "tdma"}, LOSSY],
    ids=["drop", "paced", "in turn", "lossy"],
)
def test_only_those_who_arrive_are_trained(settings):
    mapped = []

    def watch(stage, apply, *arguments):
        if stage is devices.train:
            mapped.append(len(arguments[1][0].key))
        return apply(*arguments)

    state = initial_state(KEPT.replace(**settings))
    jax.eval_shape(lambda each: step(each, Executor(watch=watch)), state)
    assert mapped == [2]


@slow
@pytest.mark.parametrize("late", ["drop", "keep"])
def test_distillation_teaches_those_who_are_not_busy_by_those_who_arrived(late):
    config = KEPT.replace(protocol="FD", dataset=CLASSES, late=late, compute_jitter=1)
    run = played(config, 12)
    weights, teachers = [first_weights(run.first)] * DEVICES, np.zeros((DEVICES, 3, 3))
    inputs, labels = map(np.asarray, run.first.shards)
    for arrived, held, taught in zip(numbers(run.trained), run.held, run.memory[0], strict=True):
        assert np.flatnonzero((held != weights).any(1)).tolist() == arrived
        logits = {k: inputs[k] @ held[k, 3:].reshape(4, 3) + held[k, :3] for k in arrived}
        tables = {
            k: [logits[k][labels[k] == c].sum(0) / max((labels[k] == c).sum(), 1) for c in range(3)]
            for k in arrived
        }
        for k in arrived if late == "keep" else range(DEVICES):
            teachers[k] = np.mean([tables[j] for j in arrived if j != k], 0)
        np.testing.assert_allclose(taught, teachers, atol=1e-5)
        weights = held


@slow
def test_scaffolds_control_stays_the_mean_of_the_devices_own_however_old_they_are():
    run = played(KEPT.replace(protocol="SCAFFOLD", staleness_exponent=1), 40)
    rounds, arrived = np.nonzero(run.trained)
    np.testing.assert_allclose(
        run.memory.mean[rounds, arrived], run.memory.own.mean(1)[rounds], atol=1e-5
    )
    assert run.memory.own[-1].any(1).all()
    assert_in_step(run)


@slow
def test_a_scheduler_fills_the_free_places_and_absence_stops_no_work_that_has_begun():
    config = KEPT.replace(scheduling="random", scheduled=3, participation=0.6, wait_for=1)
    first = initial_state(config)

    def one(state, _):
        new, _ = step(state)
        return new, (new.backlog.left.unfinished, new.turns > state.turns)

    busy, arrived = harness.quick_jit(lambda x: jax.lax.scan(one, x, length=300)[1])(first)
    at_work = (busy | arrived).sum(1)
    assert at_work.max() == 3 and at_work.mean() > 2.5 and arrived.any(0).all()
    assert not (busy[:-1] & ~(busy | arrived)[1:]).any()


@slow
def test_the_absent_are_not_in_the_divisor_of_a_round_that_waits_for_some():
    run = played(TIMED.replace(participation=0.4, wait_for=2), 30)
    weights, update = first_weights(run.first), descent(run.first)
    assert set(run.arrived) == {0, 1, 2}
    for arrived, held in zip(numbers(run.trained), run.held, strict=True):
        weights = weights + sum(update(k, weights) for k in arrived) / max(len(arrived), 1)
        np.testing.assert_allclose(held[0], weights, atol=1e-5)


@slow
@pytest.mark.parametrize(
    ("uses", "fewest"), [(100, 0), pytest.param("needed", 2, marks=exhaustive)]
)
def test_a_lost_packet_is_sent_again_and_ages_meanwhile(uses, fewest):
    """A fixed T goes to two, whatever comes of it. A race goes on until two have arrived."""
    run = played(KEPT.replace(**LOSSY | {"channel_uses": uses}, staleness_exponent=0.5), 60)
    server = events.Server(first_weights(run.first), DEVICES, descent(run.first), 0.5)
    expected = events.Round(*zip(*map(server.step, numbers(run.trained), run.seconds), strict=True))
    np.testing.assert_array_equal(run.arrived, run.trained.sum(1))
    np.testing.assert_allclose(run.staleness, expected.staleness, rtol=1e-6)
    np.testing.assert_allclose(run.weights, expected.weights, atol=2e-5)
    assert run.arrived.min() == fewest and run.trained.any(0).all()


@slow
def test_a_device_whose_packets_are_always_lost_does_not_hold_up_the_others():
    config = KEPT.replace(**LOSSY, fading="none", path_loss_db="0/40/40/0/0")
    run = played(config, 60)
    assert run.trained[30:].any(0).tolist() == [True, False, False, True, True]


class Switching(Controller):
    """All begin in the first round, at full speed. Device 2 has no band in the next two."""

    def decide(self, view):
        share = jnp.where((jnp.arange(DEVICES) == 2) & (view.round % 3 > 0), 0, 0.2)
        speed = view.cpu_hz / jnp.where(view.round > 0, 2, 1)
        return self, Decision(works=view.round == 0, share=share, cpu_hz=speed)


@slow
def test_a_controller_slows_busy_devices_and_holds_their_packets_but_loses_no_work():
    radio = {"link": "D-I", "fading": "none", "snr_up_db": 60, "bandwidth_hz": 1e5}
    config = KEPT.replace(controller=Switching, wait_for=1, channel_uses=100, **radio)
    run = played(config.replace(cycles_per_example="7/2/4/5/11"), 6)
    # After 3 ms, 4, 1, 2 and 8 ms of work are left, which now take twice as long.
    assert numbers(run.trained) == [[1], [3], [0], [2], [4], []]
    np.testing.assert_allclose(1e3 * run.seconds, [3, 5, 4, 1, 7, 0], atol=1e-4)
    np.testing.assert_array_equal(run.arrived, run.trained.sum(1))


@slow
def test_an_attack_and_clipping_come_before_the_discount():
    config = KEPT.replace(attackers=2, clip_norm=0.05, staleness_exponent=1)
    run, scale = played(config, 30), config.attack_scale
    honest = descent(run.first)

    def update(device, weights):
        made = honest(device, weights)
        return made * min(1, 0.05 / np.linalg.norm(made)) * (-scale if device >= 3 else 1)

    server = events.Server(first_weights(run.first), DEVICES, update, 1)
    rounds = events.in_windows(server, 30, lambda k, _: MILLISECONDS[k], 2)
    np.testing.assert_allclose(run.weights, [each.weights for each in rounds], atol=1e-5)


@slow
@pytest.mark.parametrize("chunk", [0, pytest.param(256, marks=exhaustive)])
def test_scores_and_saved_models_are_the_servers_while_devices_are_late(chunk, monkeypatch):
    monkeypatch.setattr(batch, "pace", lambda _: whole.Pace(chunk))
    config = KEPT.replace(rounds=3, eval_every=1)
    result, first = fdjax.run(config), initial_state(config)
    server = events.Server(first_weights(first), DEVICES, descent(first), 0)
    rounds = list(events.in_windows(server, 3, lambda k, _: MILLISECONDS[k], 2))
    data, weights = config.dataset, np.array([each.weights for each in rounds])
    answers = weights[:, 1:] @ data.test_inputs.T + weights[:, :1]
    errors = ((answers - data.test_labels.T) ** 2).mean(1)
    np.testing.assert_allclose(result.rounds.mse.dropna()[-3:], errors, rtol=1e-5)
    np.testing.assert_allclose(result.rounds.staleness, [each.staleness for each in rounds])
    for variables in result.variables:
        np.testing.assert_allclose(harness.flat(variables), weights[-1], atol=1e-6)
    outputs = predict(rollout(first, 3)[0], data.test_inputs[:4])
    np.testing.assert_allclose(outputs[..., 0], [answers[-1, :4]] * DEVICES, atol=1e-5)


@slow
@exhaustive
def test_a_user_who_has_turned_on_float64_gets_the_same_rounds(request):
    config = KEPT.replace(**IN_PACKETS, scheduling="random", scheduled=4, compute_jitter=1)
    single = played(config.replace(staleness_exponent=1), 10)
    request.getfixturevalue("float64")
    double = played(config.replace(staleness_exponent=1), 10)
    np.testing.assert_array_equal(double.trained, single.trained)
    np.testing.assert_allclose(double.weights, single.weights, atol=1e-5)


_MANY = {"num_devices": 40, "cycles_per_example": 3, "compute_jitter": 1, "rounds": 12}
_UNLIKE = {"samples_per_device": "10/3/9/2", "local_steps": "2/5/1", "batch_size": 2}
_QSGD = {"compressor": "qsgd", "quantization_bits": 4, "error_feedback": "yes"}
_PRIVATE = {"clip_norm": 0.1, "noise_multiplier": 0.1, "attackers": 10, "aggregator": "median"}
_CHOSEN = {"scheduling": "best_channel", "scheduled": 6, "participation": 0.5}
_DIGITAL = {"link": "D-D", "channel_uses": 30, "bandwidth_hz": 1e5, "staleness_exponent": 1}


@slow
@pytest.mark.parametrize(
    ("settings", "is_seated"),
    [
        ({**_CHOSEN, **_DIGITAL, "wait_for": 3}, True),
        *(
            pytest.param(*each, marks=exhaustive)
            for each in [
                ({**_CHOSEN, **IN_THE_AIR, "wait_for": None, "deadline_s": 3e-3}, True),
                ({**_UNLIKE, "weighting": "samples", "protocol": "SCAFFOLD"}, True),
                ({**_UNLIKE, "late": "drop", "server_optimizer": "adam"}, True),
                ({**_UNLIKE, **IN_PACKETS, **_QSGD, "late": "drop"}, False),
                ({**_PRIVATE, "wait_for": 5, "staleness_exponent": 1}, True),
                ({**IN_PACKETS, "multiple_access": "tdma", "channel_code": "finite"}, False),
                ({"protocol": "FedMD", "model": "linear+mlp", "samples_per_device": 4}, True),
            ]
        ),
    ],
)
def test_a_compacted_run_is_the_one_with_a_row_for_every_device(settings, is_seated):
    config = KEPT.replace(**_MANY | settings)
    assert Checker().check([config])[0].blueprint.parts.population.is_seated == is_seated
    result, (state, infos) = fdjax.run(config), rollout(initial_state(config), 12)
    assert result.rounds.arrived.sum() > 12
    for name, values in (infos.timed | {"loss": infos.loss}).items():
        np.testing.assert_allclose(result.rounds[name], values, 1e-4, 1e-8, err_msg=name)
    outputs = predict(state, config.dataset.test_inputs)
    errors = ((outputs - config.dataset.test_labels[None]) ** 2).mean((1, 2))
    np.testing.assert_allclose(result.devices.mse, errors, rtol=1e-4)


_SIGNS = {"protocol": "SignSGD", "bandwidth_hz": 1e5}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"wait_for": 6}, "wait_for is 6, and num_devices is 5.*Lower wait_for"),
        ({"wait_for": 0}, "wait_for"),
        ({"wait_for": 4, "scheduling": "random", "scheduled": 3}, "scheduled is 3.*raise sched"),
        ({"scheduling": "best_update", "scheduled": 3}, "best_update chooses once all have"),
        ({"protocol": "Slices"}, "Slices needs all devices.*Give late=drop"),
        ({**_SIGNS, "link": "V-I", "staleness_exponent": 1}, "a vote sends only its signs"),
        ({**_SIGNS, "learning_rate_decay": 0.9}, "several rounds' at once. Give late=drop"),
        ({**IN_THE_AIR, "deadline_s": 9e-4}, "No device can meet deadline_s=0.0009"),
    ],
)
def test_what_cannot_work_is_refused(settings, message):
    with pytest.raises(fdjax.InputError, match=message):
        Checker().check([KEPT.replace(**settings)])


_FD = {"protocol": "FD", "dataset": CLASSES}


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, []),
        ({"cycles_per_example": 3}, ["ties"]),
        ({"cpu_hz": None, "late": "drop"}, ["ties"]),
        ({"cycles_per_example": 3, "compute_jitter": 0.1}, []),
        ({"cycles_per_example": 3, "wait_for": 5}, []),
        ({**IN_PACKETS, "cycles_per_example": 3}, []),
        ({**IN_PACKETS, "multiple_access": "tdma"}, ["endless uplink"]),
        ({"wait_for": None}, ["never late"]),
        ({**LOSSY, "wait_for": None, "channel_uses": 500}, []),
        ({**_FD, "wait_for": 1}, ["no teacher"]),
        ({**_FD, "wait_for": 1, "late": "drop"}, []),
        ({**_FD, "wait_for": 1, "scheduling": "random", "scheduled": 2}, []),
        ({**_FD, "staleness_exponent": 1}, ["idle by protocol or staleness_exponent"]),
        ({"wait_for": 1}, []),
    ],
)
def test_what_would_mislead_is_noticed(settings, expected):
    (run,) = Checker().check([KEPT.replace(**settings)])
    assert list(notices(run.blueprint)) == expected
