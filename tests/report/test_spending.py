import math

import numpy as np
import pandas as pd
import pytest

import fdjax
from fdjax import InputError
from fdjax.report.spending import spent, uncharged

NAN = math.nan
NO_LINK = dict.fromkeys(["uses_up", "uses_down", "energy_up", "energy_down"], NAN)
ALONE = {"protocol": "IL", "link": None, "channel_uses": None, "online_uses": 0} | NO_LINK
IDEAL = {"link": "I-I", "online_uses": None, "offline_uses": None} | NO_LINK
# With no fading, 2 devices at P = 1.5 each send log2(1 + 2 P) / 2 = 1 bit a use, and the server
# at P = 15 sends 4. So 10 values of 16 bits take 160 uses up and 40 down.
OFFLINE = {"protocol": "HFD", "offline_values": 10, "offline_uses": 200}


def run(name="a", accuracy=(0.1, 0.5, 0.9), **changes):
    """Three rounds, which are charged 100 + 50, 130 + 50 and 100 + 50 uses."""
    settings = {"run": name, "protocol": "FD", "link": "A-A", "seed": 0, "num_devices": 2}
    channel = {"channel_uses": 100, "channel_uses_down": 50, "fading": "none"}
    powers = {"snr_up_db": 10 * math.log10(1.5), "snr_down_db": 10 * math.log10(15)}
    bill = {"status": "ok", "offline_values": 0, "offline_uses": 0, "online_uses": 480}
    rounds = {"round": [1, 2, 3], "accuracy": accuracy, "uses_up": [90, 130, 100], "uses_down": 50}
    energy = {"energy_up": [1, 2, 3], "energy_down": [10, 20, 30]}
    return pd.DataFrame(settings | channel | powers | bill | rounds | energy | changes)


@pytest.mark.parametrize(
    ("changes", "uses", "energy"),
    [
        ({}, [150, 330, 480], [11, 33, 66]),
        (OFFLINE, [350, 530, 680], [160 * 1.5 + 40 * 15 + each for each in (11, 33, 66)]),
        (OFFLINE | {"offline_uses": None}, [NAN] * 3, [NAN] * 3),
        (OFFLINE | {"fading": "mine.py:Law"}, [350, 530, 680], [NAN] * 3),
        (ALONE, [0] * 3, [0] * 3),
        (IDEAL, [NAN] * 3, [NAN] * 3),
        (NO_LINK | {"energy_up": [1, NAN, NAN], "energy_down": 1}, [150, 300, 450], [2, NAN, NAN]),
    ],
)
def test_sums_by_hand(changes, uses, energy):
    np.testing.assert_array_equal(spent(run(**changes), "uses"), uses)
    np.testing.assert_allclose(spent(run(**changes), "energy"), energy)


UP_ONLY = {"link": "A-I", "online_uses": None, "offline_uses": None, "energy_down": NAN}
DOWN_ONLY = {"link": "I-D", "online_uses": None, "offline_uses": None, "energy_up": NAN}
NAMED = {"link": "ours", "online_uses_down": 150, "offline_uses_down": 40, "offline_values": 10}
BITS = {"bits_up": 7, "bits_down": 9}


@pytest.mark.parametrize(
    ("changes", "what", "expected"),
    [
        (UP_ONLY, "uses", [100, 230, 330]),
        (UP_ONLY, "energy", [1, 3, 6]),
        (UP_ONLY, "uses_down", [NAN] * 3),
        (OFFLINE | UP_ONLY, "uses", [260, 390, 490]),
        (DOWN_ONLY, "energy", [10, 30, 60]),
        (DOWN_ONLY | BITS | {"bits_up": NAN}, "bits", [9, 18, 27]),
        (OFFLINE | DOWN_ONLY, "uses", [NAN] * 3),  # an older run does not say what came down
        (DOWN_ONLY | NAMED, "uses", [90, 140, 190]),
        (DOWN_ONLY | NAMED | {"fading": "mine.py:Law"}, "energy", [610, 630, 660]),
        (OFFLINE, "uses_up", [260, 390, 490]),
        (OFFLINE, "energy_down", [610, 630, 660]),
        (OFFLINE | BITS, "bits", [336, 352, 368]),
        (BITS | {"bits_up": NAN}, "bits", [NAN] * 3),
        (ALONE, "uses_up", [0] * 3),
        (IDEAL, "uses_up", [NAN] * 3),
    ],
)
def test_each_direction_has_its_own_costs(changes, what, expected):
    np.testing.assert_allclose(spent(run(**changes), what), expected)


def test_a_table_says_where_one_direction_is_counted_and_takes_other_units():
    table = pd.concat([run("a"), run("b", **UP_ONLY)])
    both, up = fdjax.cost_to_reach(table, 0.5), fdjax.cost_to_reach(table, 0.5, ["uses_up"])
    assert (both.numbers.uses.tolist(), up.numbers.uses_up.tolist()) == ([330, 230], [230, 230])
    assert "Only the uplink is counted where the downlink is ideal." in str(both)
    assert "uplink channel uses" in str(up) and "Only" not in str(up)


def test_rows_may_be_repeated_and_in_any_order():
    table = pd.concat([run("a"), run("b", **OFFLINE), run("a")]).iloc[::-1]
    found = spent(table, "uses")
    assert found.index.equals(table.index)
    assert found.tolist() == [480, 330, 150, 680, 530, 350, 480, 330, 150]


@pytest.mark.parametrize(
    ("table", "what", "message"),
    [
        (run(), "watts", "Choose uses, bits or energy"),
        (run().drop(columns="online_uses"), "uses", "no column online_uses. Pass fdjax.load"),
        (run().iloc[1:], "uses", "lacks some of its earlier rounds"),
        (None, "uses", "must be a pandas DataFrame"),
    ],
)
def test_what_cannot_be_added_up(table, what, message):
    with pytest.raises(InputError, match=message):
        spent(table, what)


def test_uncharged():
    table = pd.DataFrame({"protocol": ["IL", "HFD", "FedMD"], "offline_values": [None, 5, 0]})
    assert uncharged(table).tolist() == ["", "an offline phase", "public examples"]
    assert uncharged(table[[]]).tolist() == [""] * 3


def test_the_cost_is_a_mean_over_the_seeds_that_reached_the_accuracy():
    table = pd.concat(
        [
            run("a", (0.1, 0.5, 0.4)),
            run("b", (0.1, 0.2, 0.9), seed=1),
            run("c", (0.1, NAN, NAN), seed=2, status="diverged"),
            run("d", (0.6, 0.7, 0.8), **OFFLINE),
            run("e", (0.1, 0.2, 0.3), **ALONE),
            run("f", **IDEAL),
        ]
    )
    result = fdjax.cost_to_reach(table, 0.5)
    np.testing.assert_allclose(
        result.numbers[["round", "uses", "energy", "reached", "seeds"]],
        [[NAN, NAN, NAN, 0, 1], [2.5, 405, 49.5, 2, 3], [2, NAN, NAN, 1, 1], [1, 350, 851, 1, 1]],
    )
    caption, _, _, *lines = str(result).splitlines()
    assert caption.endswith("Counted only until they diverged: 1 of 6 runs.")
    assert [" ".join(line.split()) for line in lines] == [
        "IL - - - 0 of 1",
        "FD A-A 2.5 405 49.5 2 of 3",
        "FD I-I 2.0 no price no price 1 of 1",
        "HFD† A-A 1.0 350 851 1 of 1",
        "† Not charged to T: an offline phase (HFD).",
    ]


def test_only_seeds_are_averaged():
    table = pd.concat([run("a"), run("b", channel_uses=200)])
    numbers = fdjax.cost_to_reach(table, 0.5).numbers
    assert numbers[["channel_uses", "uses"]].to_numpy().tolist() == [[100, 330], [200, 500]]


def test_rounds_that_were_not_evaluated_are_pointed_out():
    at_the_end = run("a", (NAN, NAN, 0.9))
    with pytest.raises(InputError, match=r"only after their last round.*eval_every=1"):
        fdjax.cost_to_reach(at_the_end, 0.5)
    mixed = pd.concat([at_the_end, run("b", (NAN, 0.5, 0.9), seed=1), run("c", seed=2)])
    note = "2 of 3 runs were not evaluated in every round, 1 of them only after the last"
    assert note in str(fdjax.cost_to_reach(mixed, 0.5))


@pytest.mark.parametrize("accuracy", [80, -0.1, NAN, "0.8", None, True])
def test_the_accuracy_is_a_fraction(accuracy):
    with pytest.raises(InputError, match="Give a fraction"):
        fdjax.cost_to_reach(run(), accuracy)


def test_the_cost_needs_rounds(results):
    with pytest.raises(InputError, match="rounds=True"):
        fdjax.cost_to_reach(results(), 0.5)
