import numpy as np
import pytest

import fdjax
from examples.majority_vote import SignSGD, Vote
from fdjax import Config, data
from fdjax.simulation.design import design
from fdjax.study.notices import mention_idle_settings, notices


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
        design(Config(**{name: value}, **each), data.load("mnist-10k")) for each in (idle, reading)
    ]
    mention_idle_settings(runs)
    assert capsys.readouterr().err == ""
    mention_idle_settings(runs[:1])
    assert f"{name} will have no effect" in capsys.readouterr().err


class Loud(Vote):
    def uplink(self, payloads, channel):
        return super().uplink(payloads, channel._replace(power=4 * channel.power))


def test_a_link_that_takes_more_than_its_channel_uses_is_reported_once(little, capsys):
    """The 42 signs take 21 channel uses."""
    config = little.replace(protocol=SignSGD, link=(Vote, "I"), channel_uses=20)
    result = fdjax.run(config)
    (notice,) = result.notices
    assert "took 21 channel uses in a round, and channel_uses is 20" in notice
    assert result.rounds.uses_up.tolist() == [21, 21]
    assert result.rounds.energy_up.tolist() == pytest.approx([21, 21], rel=1e-5)
    assert fdjax.run(config.replace(channel_uses=21)).notices == ()
    capsys.readouterr()
    fdjax.sweep(config, seed=[0, 1])
    assert capsys.readouterr().err.count("channel uses in a round") == 1


def test_a_link_that_exceeds_its_power_is_reported(little):
    config = little.replace(protocol=SignSGD, link=(Loud, "I"), channel_uses=21)
    (notice,) = fdjax.run(config).notices
    assert "4 times the power that snr_up_db allows" in notice


@pytest.mark.parametrize(("policy", "topics"), [("full", ["weighting"]), ("inversion", [])])
def test_weights_that_full_power_undoes_are_mentioned(little, policy, topics):
    unequal = {"samples_per_device": "4/16", "weighting": "samples", "power_control": policy}
    run = design(little.replace(protocol="FL", **unequal), little.dataset)
    silent = {f"{n}_{way}": np.zeros(2) for n in ("uses", "most_energy") for way in ("up", "down")}
    assert list(notices(run, silent)) == topics
