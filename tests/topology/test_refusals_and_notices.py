from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest

import fdjax
from fdjax.exchange import Aggregator
from fdjax.models.start import Origin
from fdjax.report import spending
from fdjax.simulation import accounting, costs
from fdjax.simulation.notices import notices
from tests.topology.small_runs import built, config

pytestmark = pytest.mark.slow

RING, TIERS = {"topology": "ring"}, {"edge_servers": 3}
UNLIKE = {"projection_down": "same", "channel_uses": 9, "channel_uses_down": 12}


class Told(Aggregator):
    age: jax.Array = fdjax.state(lambda self: 0.0)

    def after_round(self, outcome):
        return self


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (RING | {"protocol": "SCAFFOLD"}, "SCAFFOLD needs one server"),
        (RING | {"server_optimizer": "adam"}, "server_optimizer=adam needs a server"),
        (RING | {"server_learning_rate": 0.5}, "needs a server"),
        (RING | {"wait_for": 3}, "wait_for=3 needs a server"),
        (RING | {"late": "keep"}, "late=keep needs a server"),
        (RING | {"controller": "fedl", "cpu_hz": 1e9}, "controller=fedl needs a server"),
        (RING | {"protocol": "SignSGD", "link": "V-I"}, "server"),
        (RING | TIERS, "A graph has no server"),
        (RING | {"link": "D-I", "channel_uses": 3}, "channel_uses is 3.*need 4 slots"),
        (RING | {"link": "A-I", "aggregator": "median"}, "only their sum"),
        (RING | {"aggregator": Told}, "after_round"),
        (RING | {"cell_radius_m": 99, "path_loss_model": "umi"}, "path_loss_model=exponent"),
        ({"topology": "geometric", "range_m": 9}, "cell_radius_m or distances_m"),
        ({"topology": "geometric", "cell_radius_m": 99}, "range_m"),
        ({"edge_servers": 8}, "edge_servers is 8, and num_devices is 7"),
        (TIERS | {"link": "I-D", "channel_uses_down": 2}, "channel_uses_down is 2.*3 slots"),
        (TIERS | {"protocol": "SCAFFOLD", "edge_rounds": 2}, "Give edge_rounds=1"),
        (TIERS | {"link": "A-I", "aggregator": "median"}, "only their sum"),
        (TIERS | {"link": "A-A", **UNLIKE}, "needs one matrix"),
        (TIERS | {"backhaul": "D-D", "cpu_hz": 1e9}, "backhaul D-D takes time"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_compiles(changes, words, caplog):
    with jax.log_compiles(), pytest.raises(fdjax.InputError, match=words):
        built(**changes)
    assert "Compiling" not in caplog.text


def test_a_graph_has_no_servers_accuracy():
    with pytest.raises(fdjax.InputError, match="graph"):
        fdjax.run(config(**RING), metrics="server_accuracy")


def test_a_graph_in_parts_names_them():
    run = built(topology="geometric", range_m=50, distances_m="5/900/6/7/3000/8/9")
    text = notices(run)["graph in parts"]
    assert "3 parts" in text and "[0, 2, 3, 5, 6], [1], [4]. Raise range_m" in text
    assert notices(built(**RING)) == {}


def test_notices_go_by_a_slot_and_not_by_the_whole_band():
    """15 values take 45 bits or more. A ring's sender has a third of T, and a star's a 60th."""
    given = {
        "link": "D-I",
        "compressor": "dense",
        "quantization_bits": 3,
        "num_devices": 60,
        "snr_up_db": 0,
    }

    def is_too_long(**changes):
        return any("too long" in topic for topic in notices(built(**given, **changes)))

    assert is_too_long(channel_uses=120)
    assert not is_too_long(channel_uses=120, **RING)
    assert is_too_long(channel_uses=30, **RING)


def test_gossip_has_its_own_notices():
    assert "shrunk mean" in notices(built(participation=0.5))
    assert notices(built(participation=0.5, **RING)) == {}
    assert [*notices(built(link="A-I", **RING))] == ["lasting errors"]
    aligned = {"link": "A-I", "power_control": "inversion", **RING}
    assert notices(built(**aligned)) == {}
    assert "decoder" in notices(built(channel_uses=20, **aligned))["lasting errors"]


def test_a_robust_aggregator_says_where_it_sees_too_few():
    given = {"aggregator": "trimmed_mean"}
    assert notices(built(attackers=1, **given, **RING)) == {}
    assert "has only 3" in notices(built(attackers=2, **given, **RING))["few to compare"]
    assert "has only 2" in notices(built(attackers=1, **given, **TIERS))["few to compare"]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (RING | {"link": "D-D"}, {"offline_uses_up": 0, "online_uses_up": 300}),
        (RING | {"link": "I-D"}, {}),
        (RING | {"link": "D-D", "protocol": "HFD"}, {"online_uses_up": 300}),
        (TIERS | {"link": "D-D"}, {"offline_uses": 0, "online_uses": 600}),
        (TIERS | {"link": "I-I", "backhaul": "D-D"}, {}),
    ],
)
def test_only_links_that_devices_use_have_a_price(changes, expected):
    history = dict.fromkeys(["uses_up", "uses_down"], np.full(3, np.nan))
    bill = costs.channel_uses(built(channel_uses=100, **changes), history)
    assert {n: x for n, x in bill.items() if "uses" in n and x is not None} == expected


def test_epsilon_is_the_stars_since_each_device_adds_all_its_own_noise():
    given = {"clip_norm": 1, "noise_multiplier": 2}
    star, ring, tiers = (accounting.epsilon(built(**given, **x)) for x in ({}, RING, TIERS))
    assert star == ring == tiers > 0


class Personal(fdjax.protocols.FederatedLearning):
    moves_only_by_reply = False


def test_gossip_has_no_epsilon_if_models_hold_training_without_noise():
    given = {"clip_norm": 1, "noise_multiplier": 2}
    assert accounting.epsilon(built(**given, protocol=Personal)) > 0
    assert accounting.epsilon(run := built(**given, **RING, protocol=Personal)) is None
    assert "gossip sends whole models" in notices(run)["leak"]

    for shape, is_private in (({}, True), (RING, False)):
        run = built(**given, **shape)
        held = accounting.origin_of(run, None) | {"seeds": [7], "are_local": True}
        origin = Origin(**held, about={}, owners=range(len(run.sizes)))
        run = run._replace(start=SimpleNamespace(origin=origin))
        assert (accounting.epsilon(run) is not None) == is_private


def test_reports_give_a_graph_no_downlink_and_no_offline_price():
    runs = {"protocol": "HFD", "link": "I-D", "offline_values": 5, "topology": ["ring", "star"]}
    assert spending.priced(pd.DataFrame(runs)).down.tolist() == [False, True]
    table = pd.DataFrame(runs | {"online_uses_up": 300})
    assert spending.bill_note(table[:1]) == "" != spending.bill_note(table[1:])
