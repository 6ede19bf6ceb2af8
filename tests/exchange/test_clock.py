"""Seconds, joules and lateness, against sums by hand."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fdjax
from fdjax.models.network import Network
from fdjax.models.operations import operations
from fdjax.radio.timetable import Timing, at_once, in_turn
from fdjax.runtime import batch, whole
from fdjax.simulation import initial_state, rollout
from fdjax.simulation.notices import notices
from fdjax.study.runs import Checker

DATA = fdjax.data.least_squares(num_devices=40, samples_per_device=12, features=7)
SPEEDS = np.array([1e6, 2e6, 4e6, 8e6])
# A device computes for 2 steps × 3 examples × 1,000 cycles: 6, 3, 1.5 and 0.75 ms. T is 1 ms.
CLOCKED = fdjax.Config(
    protocol="FL", link="A-A", dataset=DATA, model="linear", num_devices=4, samples_per_device=12
).replace(
    **{"local_steps": 2, "batch_size": 3, "learning_rate": 0.1, "rounds": 3, "snr_up_db": 20},
    **{"channel_uses": 100, "channel_uses_down": 40, "bandwidth_hz": 1e5, "power_up_dbm": 20},
    **{"cpu_hz": "1e6/2e6/4e6/8e6", "cycles_per_example": 1000, "capacitance": 1e-20},
)
COMPUTING = 1e-20 * 6000 * SPEEDS**2
SENDING = 0.1 * 1e-3


def weights(result):
    return np.concatenate([leaf.ravel() for leaf in jax.tree.leaves(result.variables[0])])


@pytest.mark.slow
@pytest.mark.parametrize("chunk", [0, 256])
def test_a_round_waits_for_the_slowest_and_learns_as_without_a_clock(chunk, monkeypatch, tmp_path):
    monkeypatch.setattr(batch, "pace", lambda _: whole.Pace(chunk))
    table = fdjax.sweep(CLOCKED, out=tmp_path)
    rounds = fdjax.load(tmp_path, rounds=True)
    expected = {"seconds_compute": 6e-3, "seconds_up": 1e-3, "seconds_down": 4e-4, "arrived": 4}
    expected |= {"joules_compute": COMPUTING.sum(), "joules_up": 4 * SENDING}
    expected |= {"seconds": 7.4e-3, "joules": COMPUTING.sum() + 4 * SENDING}
    for name, value in expected.items():
        np.testing.assert_allclose(rounds[name], value, rtol=1e-5, err_msg=name)
    np.testing.assert_allclose(
        table[["seconds", "joules"]], [[22.2e-3, 3 * expected["joules"]]], 1e-5
    )
    plain = fdjax.sweep(CLOCKED.replace(bandwidth_hz=None, cpu_hz=None))
    assert "seconds" not in plain
    assert plain.mse[0] == pytest.approx(table.mse[0], rel=1e-5)


@pytest.mark.slow
def test_the_late_pay_for_what_they_did_and_are_not_in_the_mean():
    class FastTwo(fdjax.exchange.SenderStep):
        def schedule(self, channel, round_, key):
            return jnp.arange(4) >= 2

    config = CLOCKED.replace(link="A-I", power_control="inversion", inversion_threshold=0)
    late = fdjax.run(config.replace(deadline_s=3.5e-3))
    # Device 0 is stopped while it computes. Device 1 is done, with too little time left to send.
    joules = COMPUTING @ [3.5 / 6, 1, 1, 1]
    np.testing.assert_allclose(
        late.rounds[["seconds", "joules_compute", "arrived"]], [[3.5e-3, joules, 2]] * 3, 1e-5
    )
    chosen = fdjax.run(config.replace(sender_step=FastTwo))
    np.testing.assert_allclose(weights(late), weights(chosen), atol=1e-6)
    np.testing.assert_allclose(late.rounds.joules_up, chosen.rounds.joules_up, rtol=1e-5)


@pytest.mark.slow
def test_if_none_arrives_the_model_stays_whatever_the_servers_momentum():
    config = CLOCKED.replace(link="I-I", server_optimizer="momentum", cpu_hz=1e6)
    state = initial_state(config.replace(compute_jitter=1, deadline_s=1e-3, participation=0.5))

    def play(state, _):
        new, info = fdjax.simulation.step(state)
        moved = new.weights[0]["Dense_0"]["bias"] - state.weights[0]["Dense_0"]["bias"]
        return new, (info.timed["arrived"], moved.any())

    arrived, moved = jax.lax.scan(play, state, length=400)[1]
    np.testing.assert_array_equal(moved, arrived > 0)
    assert arrived.mean() == pytest.approx(2 * (1 - np.exp(-1 / 6)), abs=3 * 0.53 / 20)


@pytest.mark.slow
def test_waiting_for_all_with_jitter_takes_a_harmonic_sum_and_learning_alone_only_computes():
    config = CLOCKED.replace(protocol="IL", cpu_hz=1e6, compute_jitter=0.5)
    timed = rollout(initial_state(config), 4000)[1].timed
    expected = 6e-3 * (0.5 + 0.5 * (1 + 1 / 2 + 1 / 3 + 1 / 4))
    assert float(timed["seconds"].mean()) == pytest.approx(expected, rel=0.02)
    np.testing.assert_allclose(timed["joules"], 4 * COMPUTING[0], rtol=1e-5)
    assert "arrived" not in timed


@pytest.mark.slow
def test_a_few_of_many_give_the_same_with_a_row_each_as_with_none():
    config = CLOCKED.replace(num_devices=40, cpu_hz=2e6, compute_jitter=1, deadline_s=4e-3)
    config = config.replace(scheduling="random", scheduled=5, link="A-I", rounds=6)
    assert Checker().check([config])[0].blueprint.parts.population.is_seated
    rounds, infos = fdjax.run(config).rounds, rollout(initial_state(config), 6)[1]
    assert 0 < rounds.arrived.sum() < 30
    for name, values in (infos.timed | {"loss": infos.loss}).items():
        np.testing.assert_allclose(rounds[name], values, rtol=1e-4, atol=1e-9, err_msg=name)


def test_cycles_are_the_operations_of_both_passes_over_the_examples_that_count():
    class Net(nn.Module):
        @nn.compact
        def __call__(self, x):
            return nn.Dense(3)(nn.Conv(2, (3, 3), padding="VALID")(x).reshape(len(x), -1))

    # The first layer has no gradient for its inputs.
    assert operations(Network(Net(), (5, 5, 1), 3)) == 2 * (2 * 9 * 2 * 9 + 3 * 18 * 3)
    config = fdjax.Config(protocol="IL", dataset=DATA, model="linear", num_devices=2, cpu_hz=1e9)
    config = config.replace(samples_per_device="7/12", batch_size=5, local_epochs=2)
    timer = Checker().check([config])[0].blueprint.parts.timer
    np.testing.assert_allclose(timer.steps * timer.cycles_per_step, 2 * np.array([7, 12]) * 4 * 7)


_TIMES = st.lists(st.integers(0, 9), min_size=4, max_size=4).map(np.float32)
_FLAGS = st.lists(st.booleans(), min_size=4, max_size=4).map(np.array)
_BOTH = jax.jit(lambda *each: (at_once(*each), in_turn(*each)))


@given(_TIMES, _TIMES, _FLAGS, _FLAGS, st.sampled_from([3, 8, 14, np.inf]))
def test_both_timetables_follow_a_plain_loop(ready, needs, sends, waited, deadline):
    together, turns = _BOTH(Timing(ready, waited, np.full(4, deadline)), sends, needs)
    counted = sends & waited if (sends & waited).any() else sends
    end = min(max((ready + needs)[counted], default=0), deadline)
    assert together.end == end
    np.testing.assert_array_equal(together.late, sends & (ready + needs > end))
    np.testing.assert_array_equal(together.on_air, sends * np.clip(end - ready, 0, needs))

    served, candidates = [], [k for k in range(4) if sends[k] and ready[k] <= max(ready[counted])]
    for k in sorted(candidates, key=ready.__getitem__):
        if ready[k] + needs[[*served, k]].sum() <= deadline:
            served.append(k)
    assert set(np.flatnonzero(sends & ~turns.late)) == set(served)
    full = max(ready[served], default=0) + needs[served].sum()
    assert turns.end == (full if len(served) == len(candidates) else deadline)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cpu_hz": "1e9/2e9"}, "cpu_hz has 2 values, and num_devices is 4"),
        ({"bandwidth_hz": None}, "only bandwidth_hz says how much"),
        ({"deadline_s": 1.7e-3}, "No device can meet deadline_s=0.0017"),
        ({"protocol": "Slices", "channel_uses": "needed"}, "fits its payload to channel_uses"),
    ],
)
def test_what_cannot_work_is_refused(settings, message):
    with pytest.raises(fdjax.InputError, match=message):
        Checker().check([CLOCKED.replace(**settings)])


@pytest.mark.parametrize(
    ("name", "value", "remedy"),
    [("bandwidth_hz", 20, "20e6"), ("cpu_hz", 2.5, "2.5e9"), ("power_up_dbm", 0.2, "23.01")],
)
def test_other_units_are_noticed(name, value, remedy):
    (run,) = Checker().check([CLOCKED.replace(**{name: value})])
    assert f"{name}={remedy}" in notices(run.blueprint)[name]
    assert name not in notices(Checker().check([CLOCKED])[0].blueprint)


@pytest.mark.parametrize(("vote", "uses"), [("coherent", 4), ("fsk", 16)])
def test_a_vote_that_takes_what_it_needs_has_the_time_for_all_its_signs(vote, uses):
    config = CLOCKED.replace(protocol="SignSGD", link="V-I", vote=vote, channel_uses="needed")
    assert Checker().check([config])[0].blueprint.parts.timer.windows.tolist() == [uses, 0]


@pytest.mark.slow
def test_learning_alone_has_a_clock_stage_by_stage_too():
    rounds = fdjax.run(CLOCKED.replace(protocol="IL")).rounds
    np.testing.assert_allclose(rounds[["seconds", "joules"]], [[6e-3, COMPUTING.sum()]] * 3, 1e-5)
