import re

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from short_runs import besides_chance

import fdjax
from examples.majority_vote import SignSGD, Vote
from fdjax import Config, data
from fdjax.simulation.building.builder import build
from fdjax.simulation.notices import notices
from fdjax.study.idle_settings import mention_idle_settings


@pytest.mark.parametrize(
    ("name", "value", "idle", "reading"),
    [
        ("power_control", "optimal", {"link": "D-A"}, {"link": "A-D"}),
        ("scaling", "mmse", {"link": "D-I"}, {"link": "D-A"}),
        ("allocation", "quality", {"link": "A-D"}, {"link": "D-A"}),
        ("digital_q", "least_distortion", {"protocol": "IL"}, {"link": "A-D"}),
        ("decoder", "bayes", {"channel_uses": 50}, {"channel_uses": 49}),
    ],
)
def test_a_setting_is_mentioned_only_if_no_link_reads_it(capsys, name, value, idle, reading):
    runs = [
        build(Config(**{name: value}, **each), data.load("mnist-10k")) for each in (idle, reading)
    ]
    mention_idle_settings(runs)
    assert capsys.readouterr().err == ""
    mention_idle_settings(runs[:1])
    assert f"{name} will have no effect" in capsys.readouterr().err


class Loud(Vote):
    def uplink(self, payloads, channel):
        return super().uplink(payloads, channel._replace(power=4 * channel.power))


@pytest.mark.slow
def test_a_link_that_takes_more_than_its_channel_uses_is_reported_once(little, capsys):
    """The 42 signs take 21 channel uses."""
    config = little.replace(protocol=SignSGD, link=(Vote, "I"), channel_uses=20)
    result = fdjax.run(config)
    (notice,) = besides_chance(result.notices)
    assert "took 21 channel uses in a round, and channel_uses is 20" in notice
    assert result.rounds.uses_up.tolist() == [21, 21]
    assert result.rounds.energy_up.tolist() == pytest.approx([21, 21], rel=1e-5)
    assert not besides_chance(fdjax.run(config.replace(channel_uses=21)).notices)
    capsys.readouterr()
    fdjax.sweep(config, seed=[0, 1])
    assert capsys.readouterr().err.count("channel uses in a round") == 1


@pytest.mark.slow
def test_a_link_that_exceeds_its_power_is_reported(little):
    config = little.replace(protocol=SignSGD, link=(Loud, "I"), channel_uses=21)
    (notice,) = besides_chance(fdjax.run(config).notices)
    assert "4 times the power that snr_up_db allows" in notice


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"link": "D-D", "channel_uses": 1},
            "uplink of FL D-D at channel_uses=1 .* quantization_bits",
        ),
        (
            {"link": "I-D", "channel_uses_down": 1},
            "downlink .* Raise channel_uses_down or snr_down_db",
        ),
        ({"link": "A-I", "power_control": "inversion", "inversion_threshold": 99}, "inversion_thr"),
        (
            {"link": "I-I", "loss": lambda logits, labels: jnp.log(-(logits[:, 0] ** 2))},
            "diverged, .* your own loss. Lower learning_rate",
        ),
        ({"link": "A-I", "snr_up_db": -80}, "Nothing but noise .* Raise channel_uses or snr_up_db"),
    ],
)
def test_a_run_that_comes_to_nothing_says_why(little, settings, message):
    (notice,) = fdjax.run(little.replace(protocol="FL", **settings)).notices
    assert re.search(message, notice), notice


@pytest.mark.slow
def test_a_notice_is_said_once_a_sweep_and_stored_with_every_run(little, tmp_path, capsys):
    config = little.replace(protocol="FL", link="D-D", channel_uses=1)
    for _ in range(2):  # also when the runs are only read
        table = fdjax.sweep(config, seed=[0, 1], out=tmp_path)
        assert capsys.readouterr().err.count("Nothing ever arrived") == 1
    assert pd.read_csv(tmp_path / "notices.csv").run.tolist() == table.run.tolist()
    assert "Nothing ever arrived" in fdjax.load_result(tmp_path, table.run[1]).notices[0]


@pytest.mark.parametrize(
    ("settings", "topics"),
    [
        ({}, ["uplink A power"]),
        ({"power_control": "truncated"}, []),
        ({"protocol": "SignSGD", "link": "V-I"}, []),
        ({"power_control": "truncated", "num_antennas": 2}, ["uplink A power", "truncation"]),
        ({"beamformer": "blind", "scaling": "mmse"}, ["uplink A power", "blind scaling"]),
    ],
)
def test_only_a_limit_that_holds_on_average_may_be_passed_in_a_round(tiny, settings, topics):
    run = build(tiny.replace(channel_uses=100, **settings), data.load("mnist-10k"))
    columns = {
        "accuracy": 0.5,
        "loss": 1,
        "most_energy_up": 300,
        "most_energy_down": 0,
        "energy_up": 100,
    }
    columns |= {"uses_up": 100, "uses_down": 100, "arrived_up": True, "arrived_down": True}
    history = {name: np.array([value]) for name, value in columns.items()}
    assert list(notices(run, history)) == topics


@pytest.mark.slow
def test_truncation_over_gains_that_never_change_is_said_to_overspend(tiny):
    radio = {"link": "A-I", "power_control": "truncated", "fading_correlation": 1}
    result = fdjax.run(tiny.replace(protocol="FD", num_devices=30, **radio))
    assert any("met few fades" in notice for notice in result.notices)
