"""Radio settings that have no meaning together, and the parts that a run is said to use."""

import functools

import pytest

from fdjax import data, sweep
from fdjax.core.errors import InputError
from fdjax.exchange import SenderStep
from fdjax.links.ideal import Ideal
from fdjax.radio.blind import Blind
from fdjax.simulation.building.builder import build
from fdjax.study.runs import Checker

_load = functools.cache(data.load)
VOTE = {"protocol": "SignSGD", "link": "V-I"}


class OwnLink(Ideal):
    def uplink(self, payloads, channel):
        return super().uplink(payloads, channel)


class OwnStep(SenderStep):
    pass


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "message"),
    [
        (VOTE | {"link": "I-V"}, "a vote needs many senders"),
        (VOTE | {"protocol": "FL"}, "protocol FL needs the values"),
        (VOTE | {"weighting": "samples"}, "one vote"),
        (VOTE | {"vote": "fsk", "channel_uses": 1}, "takes two for a sign"),
        (VOTE | {"inversion_threshold": 0}, "infinite power"),
        (VOTE | {"beamformer": "blind"}, "give vote=fsk"),
        ({"link": "D-A", "beamformer": "blind"}, "the uplink is D"),
        ({"link": "I-A", "beamformer": "blind"}, "the uplink is I"),
        ({"beamformer": "blind", "power_control": "optimal"}, "know their channels"),
        ({"link": (OwnLink, "I"), "subcarriers": 2}, "subcarriers and num_antennas at 1"),
        ({"sender_step": OwnStep, "num_antennas": 2}, "subcarriers and num_antennas at 1"),
    ],
)
def test_it_is_refused_when_the_run_is_checked(tiny, given, message):
    with pytest.raises(InputError, match=message):
        Checker().check([tiny.replace(**{"protocol": "FD"} | given)])


@pytest.mark.parametrize(
    ("given", "used"),
    [
        ({"subcarriers": 4}, None),
        ({"num_antennas": 2}, "optimized"),
        ({"num_antennas": 2, "link": "D-I"}, None),
        ({"num_antennas": 2, "link": "I-D"}, "optimized"),
        (VOTE | {"num_antennas": 2}, "optimized"),
        (VOTE | {"num_antennas": 2, "vote": "fsk"}, None),
        ({"beamformer": "blind"}, "blind"),
    ],
)
def test_a_beamformer_is_a_part_of_only_those_runs_that_use_it(tiny, given, used):
    parts = build(tiny.replace(**given), _load("mnist-10k")).usage.parts
    found = [part for part in parts if part.startswith("beamformer")]
    assert found == [f"beamformer {used}"] * bool(used)


@pytest.mark.parametrize("beamformer", [{"No channel": "blind"}, [Blind]])
def test_blind_is_checked_under_any_name(tiny, beamformer):
    with pytest.raises(InputError, match="receiver for an analog uplink"):
        sweep(tiny, link="D-D", beamformer=beamformer)


def test_the_downlink_can_share_the_uplinks_matrix(tiny):
    def projections(**settings):
        config = tiny.replace(protocol="FL", channel_uses=100, **settings)
        parts = build(config, data.load("mnist-10k")).parts
        return parts.uplink.code.projection, parts.downlink.code.projection

    (up, down), same = projections(), projections(projection_down="same")
    assert up != down
    assert same == (up, up)
    with pytest.raises(InputError, match="Give equal channel_uses and channel_uses_down"):
        projections(projection_down="same", channel_uses_down=50)
