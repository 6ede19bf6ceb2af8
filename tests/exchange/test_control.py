"""Controllers in JAX and on the host, their limits, FEDL, and the examples."""

import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import fdjax
from fdjax.exchange import Controller, Decision, fedl
from fdjax.radio.wideband import unwrapped
from fdjax.simulation import initial_state, rollout, with_fields
from fdjax.study.runs import Checker
from tests.exchange.test_clock import CLOCKED, COMPUTING, SENDING, weights

EXAMPLES = Path(__file__).parents[2] / "examples"
DIGITAL = CLOCKED.replace(link="D-I")


def deciding(**decision):
    class Fixed(Controller):
        def decide(self, view):
            return self, Decision(**decision)

    return Fixed


class BestTwo(Controller):
    def decide(self, view):
        return self, Decision(works=view.snr >= jnp.sort(view.snr)[-2])


class BestTwoOnTheHost(Controller):
    on_host = True
    calls: jax.Array = fdjax.state(lambda self: 0)

    def decide(self, view):
        assert type(view.snr) is np.ndarray
        works = np.isin(np.arange(4), np.argsort(view.snr)[-2:])
        return self.replace(calls=self.calls + 1), Decision(works=works)


@pytest.mark.slow
def test_a_scheduler_is_a_controller_that_only_says_who_works():
    config = CLOCKED.replace(link="A-I")
    scheduled = fdjax.sweep(config, scheduling="best_channel", scheduled=2, seed=[0, 1])
    table = fdjax.sweep(config, controller=[BestTwo, BestTwoOnTheHost], seed=[0, 1])
    for _, own in table.groupby("controller"):
        columns = ["mse", "seconds", "joules"]
        np.testing.assert_allclose(own[columns], scheduled[columns], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("controller", [BestTwo, BestTwoOnTheHost])
def test_a_decision_stands_for_so_many_rounds(controller):
    state, infos = rollout(
        initial_state(CLOCKED.replace(controller=controller, control_every=3)), 12
    )
    joules = np.reshape(infos.timed["joules_compute"], (4, 3))
    assert (joules == joules[:, :1]).all()
    assert len(np.unique(joules[:, 0])) > 1
    assert getattr(state.control.controller, "calls", 4) == 4


@pytest.mark.slow
def test_power_clock_and_steps_act_as_the_settings_would():
    decided = deciding(power_w=0.01, cpu_hz=5e5, steps=jnp.array([1, 2, 1, 2]))
    found = fdjax.run(CLOCKED.replace(controller=decided, snr_down_db=30))
    same = {"power_up_dbm": 10, "snr_up_db": 10, "cpu_hz": 5e5, "local_steps": "1/2"}
    expected = fdjax.run(CLOCKED.replace(**same, snr_down_db=30))
    np.testing.assert_allclose(weights(found), weights(expected), atol=1e-5)
    columns = ["seconds", "joules_compute", "joules_up", "energy_up"]
    np.testing.assert_allclose(found.rounds[columns], expected.rounds[columns], rtol=1e-5)
    assert not [notice for notice in found.notices if "limits" in notice]


@pytest.mark.slow
def test_it_is_told_how_the_last_round_went_and_need_not_wait_for_all():
    class Impatient(Controller):
        def decide(self, view):
            for name, values in view.last._asdict().items():
                fdjax.log(f"{name}_0", values[0])
                fdjax.log(f"{name}_3", values[3])
            return self, Decision(waited_for=jnp.arange(4) >= 2)

    config = CLOCKED.replace(controller=Impatient, link="A-I", clip_norm=1e-3)
    last = fdjax.run(config).rounds.iloc[2]
    expected = {"seconds": 2.5e-3, "arrived": 2, "arrived_0": 0, "arrived_3": 1, "age_0": 2}
    expected |= {"age_3": 0, "work_left_0": 3.5 / 6, "work_left_3": 0, "norm_0": 0, "norm_3": 1e-3}
    expected |= {"joules_0": COMPUTING[0] * 2.5 / 6, "joules_3": COMPUTING[3] + SENDING}
    np.testing.assert_allclose(last[list(expected)].astype(float), list(expected.values()), 1e-5)


@pytest.mark.slow
def test_what_it_asks_for_is_held_to_the_limits_and_named():
    greedy = deciding(power_w=9.0, cpu_hz=jnp.nan, steps=7, share=0.5)
    found, plain = fdjax.run(DIGITAL.replace(controller=greedy)), fdjax.run(DIGITAL)
    np.testing.assert_allclose(
        found.rounds[["seconds", "joules", "loss"]],
        plain.rounds[["seconds", "joules", "loss"]],
        rtol=1e-5,
    )
    for name in ("power_w", "cpu_hz", "steps", "share"):
        assert any(f"limits of {name} in 3 of 3 rounds" in notice for notice in found.notices)


@pytest.mark.slow
def test_a_gradient_is_refused_on_the_host_and_right_in_jax():
    class Quiet(Controller):
        level: float = 0.5

        def decide(self, view):
            return self, Decision(power_w=self.level * view.power_w)

    class OnTheHost(Quiet):
        on_host = True

    def joules(level, controller):
        state = with_fields(initial_state(CLOCKED.replace(controller=controller)), level=level)
        return rollout(state, 2)[1].timed["joules"].sum()

    assert float(jax.grad(joules)(0.5, Quiet)) == pytest.approx(2 * 4 * SENDING, rel=1e-4)
    with pytest.raises(fdjax.InputError, match="a controller on the host"):
        jax.grad(joules)(0.5, OnTheHost)


@pytest.mark.slow
def test_an_edit_to_a_controller_on_the_host_redoes_its_runs(tmp_path, monkeypatch):
    source = "import fdjax\nclass Few(fdjax.exchange.Controller):\n    on_host = True\n"
    source += "    def decide(self, view):\n        works = view.sizes.cumsum() > {}\n"
    source += "        return self, fdjax.exchange.Decision(works=works)\n"
    arrived = []
    for least in (12, 24):
        (tmp_path / "few.py").write_text(source.format(least) + "#" * least)
        monkeypatch.delitem(sys.modules, "few", raising=False)
        fdjax.sweep(CLOCKED, controller=f"{tmp_path}/few.py:Few", out=tmp_path / "out")
        arrived.append(fdjax.load(tmp_path / "out", rounds=True).arrived.mean())
    assert arrived == [3, 2]


class Unpaired(Controller):
    def decide(self, view):
        return Decision()


class InNumPy(Controller):
    def decide(self, view):
        return self, Decision(works=np.asarray(view.snr) > 1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"controller": Unpaired}, r"Return self, Decision\(...\)"),
        ({"controller": InNumPy}, "set `on_host = True`"),
        ({"controller": deciding(works=np.ones(4))}, r"Give True or False in the shape \(4,\)"),
        ({"controller": deciding(power_w=np.ones(3))}, r"Give numbers in the shape \(4,\)"),
        ({"controller": deciding(share=0.25)}, "the uplink A is not divided"),
        ({"controller": deciding(cpu_hz=1.0), "cpu_hz": None}, "have no clock speed"),
        ({"controller": BestTwo, "min_cpu_hz": 3e6}, "min_cpu_hz is above cpu_hz"),
        ({"controller": deciding(power_w=0.01), "power_control": "truncated"}, "by fixed powers"),
        (
            {"controller": f"{EXAMPLES}/energy_queue.py:EnergyQueue"}
            | {"bandwidth_hz": None, "cpu_hz": None},
            "joules only with bandwidth_hz",
        ),
        ({"controller": "fedl"}, "multiple_access=tdma"),
    ],
)
def test_mistakes_are_refused_before_the_run(settings, message):
    with pytest.raises(fdjax.InputError, match=message):
        Checker().check([CLOCKED.replace(**settings)])


# The instance that comes with the code of Tran et al., with 25,000 nats to send over 1 MHz.
CYCLES = np.array([28, 24, 15, 17, 10]) * [
    42285183.15,
    55696563.57,
    44570296.31,
    54280258.95,
    56162908.65,
]
FASTEST = 1e9 * np.array([1.156872, 1.490714, 1.669664, 1.009747, 1.710620])
NOISE = np.array([5.554526, 1.76771, 0.952769, 0.375258, 0.146095])


def costs(speed, power):
    """Seconds and joules of computing, and then of sending."""
    turns = 0.025 / np.log1p(power / NOISE)
    return [(CYCLES / speed).max(), 1e-28 * CYCLES @ speed**2, turns.sum(), turns @ power]


@jax.jit
def _allocation(price):
    ones = jnp.ones(5)
    speed = fedl.speeds(jnp.asarray(CYCLES), 1e-28, price, 3e8 * ones, jnp.asarray(FASTEST))
    return speed, fedl.powers(1 / jnp.asarray(NOISE), price, 0.2 * ones, ones)


@pytest.mark.parametrize(
    ("price", "published"),
    [
        (1e-9, [4.455725, 0.042063, 1.158689, 0.231738]),
        (1e9, [1.023437, 0.506949, 0.273003, 0.273003]),
    ],
)
def test_fedl_ends_at_the_published_values(price, published):
    np.testing.assert_allclose(costs(*np.float64(_allocation(price))), published, atol=2e-6)


@pytest.mark.parametrize("price", [0.003, 0.02, 0.1, 0.4, 2.0])
def test_fedl_is_what_a_solver_finds(price):
    def least(function, *bounds):
        return optimize.minimize_scalar(function, bounds=bounds, options={"xatol": 1e-9}).x

    def speed(time):
        return np.clip(CYCLES / time, 3e8, FASTEST)

    time = least(lambda t: 1e-28 * CYCLES @ speed(t) ** 2 + price * t, max(CYCLES / FASTEST), 5)
    power = [least(lambda p, n=n: (p + price) / np.log1p(p / n), 0.2, 1) for n in NOISE]
    np.testing.assert_allclose(_allocation(price), [speed(time), power], rtol=1e-4)


@pytest.mark.parametrize("name", ["surface", "energy_queue", "convex_band"])
def test_an_example_has_at_most_forty_lines(name):
    assert len((EXAMPLES / f"{name}.py").read_text(encoding="utf-8").splitlines()) <= 40


@pytest.mark.slow
def test_the_surface_strengthens_the_chosen_far_beyond_choosing_alone():
    class Heard(fdjax.radio.PowerControl):
        def amplitudes(self, limit, magnitude, uncertainty, assumed):
            fdjax.log("gain", magnitude**2)
            return limit

    config = CLOCKED.replace(
        fading=f"{EXAMPLES}/surface.py:Surface", power_control=Heard, rounds=30
    )
    steered = fdjax.run(config.replace(controller=f"{EXAMPLES}/surface.py:Joint")).rounds
    assert (steered.arrived == 3).all()
    assert steered.gain.mean() > 4 * (4 - 1 / 4) / 3  # the best three of four Rayleigh gains


@pytest.mark.slow
def test_the_energy_queue_keeps_to_its_budget():
    config = CLOCKED.replace(controller=f"{EXAMPLES}/energy_queue.py:EnergyQueue", cpu_hz=1e6)
    rounds = fdjax.run(config.replace(budget_j=4e-5, rounds=200)).rounds
    assert COMPUTING[0] + SENDING > 3 * 4e-5
    assert rounds.joules.mean() / 4 == pytest.approx(4e-5, rel=0.1)


@pytest.mark.slow
def test_the_convex_shares_shorten_the_slowest_senders_time():
    config = DIGITAL.replace(channel_uses="needed", compressor="dense", cpu_hz=None, snr_up_db=5)
    even = fdjax.run(config.replace(controller=f"{EXAMPLES}/convex_band.py:EvenRates"))
    assert (even.rounds.seconds_up < fdjax.run(config).rounds.seconds_up).all()
    assert not [notice for notice in even.notices if "limits" in notice]


@pytest.mark.parametrize(
    "settings", [{"coherence_rounds": 2}, {"controller": "none", "subcarriers": 3}]
)
def test_a_law_with_state_can_be_held_or_repeated(settings):
    own = {"fading": f"{EXAMPLES}/surface.py:Surface", "controller": f"{EXAMPLES}/surface.py:Joint"}
    (run,) = Checker().check([CLOCKED.replace(**own | settings)])
    copies = (3,) * ("subcarriers" in settings)
    assert unwrapped(run.blueprint.parts.radio.fading).paths.shape == (*copies, 4, 4, 17)


@pytest.mark.slow
def test_a_straggler_that_is_not_waited_for_loses_its_work_beside_packets_too():
    config = DIGITAL.replace(channel_uses="needed", cpu_hz="1e6/1e6/1e6/1", protocol="FedMD")
    state = initial_state(config.replace(controller=deciding(waited_for=jnp.arange(4) < 3)))
    moved = (
        rollout(state, 1)[0].weights[0]["Dense_0"]["bias"] != state.weights[0]["Dense_0"]["bias"]
    )
    assert moved.ravel().tolist() == [True, True, True, False]


@pytest.mark.slow
def test_fedl_leaves_a_device_that_was_absent_a_speed():
    config = DIGITAL.replace(channel_uses="needed", multiple_access="tdma", controller="fedl")
    state = initial_state(config.replace(participation=0.5, control_every=4, time_price=1e3))
    assert rollout(state, 12)[1].timed["seconds_compute"].max() <= 6.001e-3


@pytest.mark.slow
def test_a_failure_on_the_host_is_named():
    class Infeasible(Controller):
        on_host = True

        def decide(self, view):
            return self, Decision(works={0: True}[int(view.round)])

    with pytest.raises(fdjax.InputError, match=r"Infeasible fails in round 2 \(KeyError: 1"):
        fdjax.run(CLOCKED.replace(controller=Infeasible))
