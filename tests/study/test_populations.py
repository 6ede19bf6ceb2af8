"""A compacted run against `step` on `initial_state`, in which every device has its row."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fdjax
from fdjax.core.compiling import nbytes
from fdjax.exchange import scheduling
from fdjax.links import Delivery, Link
from fdjax.protocols import Averaging
from fdjax.radio import PowerControl
from fdjax.radio.channel import complex_normal, complex_normal_at
from fdjax.runtime import whole
from fdjax.simulation import initial_state
from fdjax.simulation.building import builder, compacting
from fdjax.simulation.building.start import outline
from fdjax.study.runs import Checker
from tests.simulation.harness import by_device, jitted_step
from tests.study.shared import Normed

slow = pytest.mark.slow


@pytest.fixture(scope="module")
def crowd(little):
    """Five of forty devices in a round, with more examples among them than there are."""
    few = {"scheduling": "random", "scheduled": 5, "num_devices": 40, "partition": "pool"}
    radio = {"link": "A-I", "channel_uses": 21, "snr_up_db": 15, "path_loss_db": 6}
    return little.replace(protocol="FL", local_steps=2, batch_size=4, rounds=6, **few, **radio)


def planned(config):
    return Checker().check([config])[0].blueprint


def assert_is_its_steps(config):
    result, state, infos = fdjax.run(config), initial_state(config), []
    for _ in range(config.rounds):
        state, info = jitted_step(state)
        infos.append(info)
    np.testing.assert_allclose(result.rounds.loss, [info.loss for info in infos], rtol=2e-4)
    for name in ("bits", "kept", "power", "nmse", "uses", "energy"):
        for way in ("up", "down"):
            expected = [getattr(getattr(info, way), name) for info in infos]
            np.testing.assert_allclose(
                result.rounds[f"{name}_{way}"], expected, rtol=2e-3, atol=1e-9
            )
    for found, device in zip(result.variables, by_device(state, state.devices), strict=True):
        for pair in zip(*map(jax.tree.leaves, (found, device.model.variables)), strict=True):
            np.testing.assert_allclose(*map(np.float32, pair), atol=2e-4)


class Halving(Link):
    """Keeps a count for each device, and halves what it sends every other time."""

    may_be_compacted = True
    fields_by_device = ("turns",)

    turns: jax.Array

    def uplink(self, payloads, channel):
        sent = payloads / (1 + self.turns[:, None] % 2)
        link = self.replace(turns=self.turns + channel.active)
        return link, Delivery(sent.mean(0), sent, channel.active)


def halving(senders):
    return Halving(turns=np.arange(senders))


class ByNumber(Link):
    """Was written for a row a device."""

    def uplink(self, payloads, channel):
        sent = payloads * jnp.linspace(0, 1, 40)[:, None]
        return self, Delivery(sent.mean(0), sent, channel.active)


class Loud(PowerControl):
    def amplitudes(self, limit, magnitude, uncertainty, assumed):
        return limit * len(limit) / 40


class Listening(Averaging):
    may_be_compacted = True
    fields_by_device = ("listens",)

    listens: jax.Array

    def included(self, heard, holds):
        return holds & self.listens[:, None]

    def arrived(self, heard):
        return heard & self.listens


def listening(num_devices):
    return Listening(listens=np.arange(num_devices) % 3 < 2)


UNEQUAL = {"samples_per_device": "30/5/7", "local_steps": "2/3", "weighting": "samples"}
# The changes, whether only the scheduled have a row on the uplink, and whether weights are shared.
CASES = {
    "over the air": ({}, True, True),
    "residuals": ({"power_control": "inversion", "inversion_threshold": 0.4}, True, True),
    "digital": ({"link": "D-D", "participation": 0.15, "averaging": "heard"}, True, True),
    "own copies": ({"link": "A-A", "power_control": "truncated", "subcarriers": 3}, True, False),
    "cohorts": (UNEQUAL | {"scheduling": "best_channel", "csi_error": 0.1}, True, True),
    "Adam": (
        {"optimizer": "adam", "learning_rate": 0.01, "server_optimizer": "momentum"},
        True,
        True,
    ),
    "SCAFFOLD": ({"protocol": "SCAFFOLD", "link": "I-I", "samples_per_device": "9/4"}, True, True),
    "FD": (
        {"protocol": "FD", "link": "D-I", "channel_uses": 900, "weighting": "samples"},
        True,
        False,
    ),
    "attacked": (
        {"link": "I-I", "attackers": 9, "tolerated": 1, "aggregator": "krum", "clip_norm": 0.2}
        | {"noise_multiplier": 0.1},
        True,
        True,
    ),
    "vote": ({"protocol": "SignSGD", "link": "V-I"}, True, True),
    "own averaging": ({"link": "I-I", "averaging": listening}, True, False),
    "antennas": ({"num_antennas": 2, "beamformer": "blind"}, False, True),
    "declared": ({"link": (halving, "I")}, True, True),
    "undeclared link": ({"link": (ByNumber, "I")}, False, True),
    "undeclared policy": ({"power_control": Loud}, False, True),
}
IN_BOTH_WAYS = ("over the air", "cohorts", "SCAFFOLD")


@pytest.mark.parametrize(
    ("case", "is_whole"),
    [
        pytest.param(case, is_whole, marks=[] if case == "over the air" and is_whole else slow)
        for case in CASES
        for is_whole in (True, False)[: 1 + (case in IN_BOTH_WAYS)]
    ],
)
def test_a_compacted_run_is_its_steps(crowd, monkeypatch, case, is_whole):
    changes, is_seated, is_shared = CASES[case]
    monkeypatch.setattr(whole, "_WORTH_A_PROGRAM", 0 if is_whole else np.inf)
    run = planned(config := crowd.replace(**changes))
    assert bool(whole.pace(run).chunk) == is_whole
    assert run.parts.population.is_seated == is_seated
    assert all(all(flags[:2]) for flags in run.parts.population.shared) == is_shared
    assert_is_its_steps(config)


@slow
def test_batch_statistics_stay_with_each_device_beside_shared_weights(crowd):
    config = crowd.replace(model=Normed, link="I-I", rounds=1)
    assert planned(config).parts.population.shared == ((True,) * 4 + (False,) * 2,)
    result = fdjax.run(config, metrics="test_loss")
    means = np.stack([own["batch_stats"]["BatchNorm_0"]["mean"] for own in result.variables])
    assert means.any(1).sum() == 5
    assert result.devices.test_loss.nunique() == 6


@slow
@pytest.mark.parametrize("scheduler", ["random", "round_robin"])
def test_very_many_devices_are_called_before_their_channels_are_drawn(
    crowd, monkeypatch, scheduler
):
    for module in (builder, compacting):
        monkeypatch.setattr(module, "VERY_MANY", 49)
    config = crowd.replace(num_devices=50, scheduling=scheduler, fading="rician", rounds=12)
    assert planned(config).parts.population.caller
    assert_is_its_steps(config)


def test_only_above_a_hundred_thousand_is_the_sample_drawn_another_way(crowd):
    config = crowd.replace(samples_per_device=1, path_loss_db=0)
    few, many = (Checker().check([config.replace(num_devices=100_000 + n)])[0] for n in (0, 1))
    assert many.fingerprint["parts"].items() - few.fingerprint["parts"].items() == {
        ("sampling of very many", 2)
    }
    assert type(few.blueprint.parts.senders.scheduling) is scheduling.Random


def test_the_sample_of_very_many_is_uniform_and_has_no_one_twice():
    sampled = scheduling.Sampled(num_devices=40, scheduled=4)
    keys = jax.random.split(jax.random.key(0), 20_000)
    called = np.sort(jax.vmap(lambda key: sampled.called(0, key))(keys))
    assert (np.diff(called) > 0).all()
    assert np.abs(np.bincount(called.ravel()) - 2000).max() < 4 * (2000 * 0.9) ** 0.5
    are_neighbours = (np.diff(called) == 1).sum(1).mean()  # 39 pairs, each with chance 4·3/(40·39)
    assert are_neighbours == pytest.approx(0.3, abs=0.015)


@pytest.mark.parametrize(
    "priority", [10**9 + jnp.arange(6), jnp.array([jnp.nan, 9, -jnp.inf, -1, -0.0, 0.0])]
)
def test_the_highest_of_those_available_are_found_exactly(priority):
    chosen = scheduling._highest(priority, jnp.arange(6) != 1, 2)
    assert np.flatnonzero(chosen).tolist() == [4, 5]


def test_some_gains_alone_are_those_of_the_whole_draw():
    key, places = jax.random.PRNGKey(3), jnp.array([0, 7, 999, 500])
    expected = complex_normal(key, (1000,))[places]
    np.testing.assert_allclose(complex_normal_at(key, places), expected, rtol=1e-5)


def test_a_device_that_sits_out_costs_only_its_list_of_examples(crowd):
    few, many = (
        nbytes(outline(planned(crowd.replace(num_devices=count, path_loss_db=0))))
        for count in (1000, 2000)
    )
    assert many - few == 1000 * (16 * (4 + 1) + 4)  # and a count of its turns


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"link": "D-I"}, "keeps what its uplink has left unsent"),
        ({"link": "I-A"}, "its own copy of the reply"),
        ({"optimizer": "adam"}, "keeps its optimiser's state"),
        ({"protocol": "SCAFFOLD", "link": "I-I"}, "SCAFFOLD keeps a memory on each device"),
        ({"protocol": "FD", "link": "I-I"}, "has a model of its own"),
        ({"power_control": Loud}, "Loud does not declare `may_be_compacted`"),
    ],
)
def test_what_cannot_fit_is_refused_with_its_cause(monkeypatch, changes, cause):
    monkeypatch.setattr("fdjax.runtime.hardware.host_memory", lambda: 10**9)
    few = {"num_devices": 20_000, "scheduling": "random", "scheduled": 5, "partition": "pool"}
    config = fdjax.Config(protocol="FL", model="linear", link="A-I", channel_uses=3925, **few)
    with pytest.raises(fdjax.InputError, match=f"GB is because .*{cause}.* Lower num_devices, or"):
        fdjax.run(config.replace(**changes))


def test_a_population_too_large_to_list_is_refused_before_it_is_dealt(crowd):
    with pytest.raises(fdjax.InputError, match=r"needs at least .* its list of examples"):
        fdjax.run(crowd.replace(num_devices=2**31 - 1, samples_per_device=10**6))


def test_initial_state_refuses_rows_that_cannot_fit(crowd, monkeypatch):
    monkeypatch.setattr("fdjax.simulation.footprint.host_memory", lambda: 500_000)
    with pytest.raises(fdjax.InputError, match="initial_state gives each its own row"):
        initial_state(crowd.replace(num_devices=1000))


@slow
def test_a_shared_model_is_saved_once_and_is_one_start(crowd, tmp_path, no_figures):
    config = crowd.replace(num_devices=50_000, samples_per_device=2, link="I-I", rounds=1)
    table = fdjax.sweep(config, out=tmp_path, save_models=True)
    weights = 50_000 * 42 * 4
    stored = fdjax.load_result(tmp_path)
    assert len(stored.variables) == 50_000
    assert stored.variables.are_alike
    assert sum(path.stat().st_size for path in tmp_path.glob("models/**/*")) < weights / 10
    later = planned(config.replace(start=f"{tmp_path}/{table.run[0]}"))
    assert later.parts.population.shared == ((True, True),)
