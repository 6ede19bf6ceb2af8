"""The timeline's bars and marks, against times by hand and against a run's own table."""

import itertools

import numpy as np
import pytest

import fdjax
from fdjax import Config, InputError, api

pytestmark = pytest.mark.slow
exhaustive = pytest.mark.exhaustive

# The devices compute for 1, 2.25 and 4.5 s. A fixed T takes 1 s going up, and 0.5 s going down.
BASE = {
    "protocol": "FD",
    "model": "linear",
    "num_devices": 3,
    "samples_per_device": 16,
    "local_steps": 1,
    "batch_size": 1,
    "cycles_per_example": "1e6/2.25e6/4.5e6",
    "cpu_hz": 1e6,
    "bandwidth_hz": 3200,
    "rounds": 2,
    "test_size": 10,
    "fading": "none",
    "link": "D-D",
    "channel_uses": 3200,
    "channel_uses_down": 1600,
}
# FD's 100 values of 32 bits take 1 s on the whole band at 0 dB, and 1.5 s on a third of it.
PACKETS = {"channel_uses": "needed", "compressor": "dense", "quantization_bits": 32, "link": "D-I"}
PACKETS |= {"snr_up_db": 0, "channel_uses_down": None}


def config(settings):
    return Config(**{name: value for name, value in (BASE | settings).items() if value is not None})


def drawn(rounds=5, /, **settings):
    """By label: each bar as (device, from, to), and each mark as (device, time), in order."""
    axes, found = api.plot_timeline(config(settings), rounds).axes[0], {}
    for each in axes.collections:
        shapes = [path.vertices for path in each.get_paths()]
        spans = [
            (round(np.ptp(y) / 2 + y.min()), x.min(), x.max()) for x, y in map(np.transpose, shapes)
        ]
        is_shared = each.get_label() in ("Downlink", "Backhaul", "Round ends")
        found[each.get_label()] = sorted(span[is_shared:] for span in spans)
    for line in axes.lines:
        found[line.get_label()] = sorted(zip(line.get_ydata(), line.get_xdata(), strict=True))
    found["Round ends"] = [end for end, _ in found["Round ends"]]
    return found


def assert_shows(found, expected):
    assert found.keys() == expected.keys()
    for label, rows in expected.items():
        np.testing.assert_allclose(found[label], rows, atol=1e-4, err_msg=label)


def test_all_wait_for_the_slowest():
    assert_shows(
        drawn(1),
        {
            "Computes": [(0, 0, 1), (1, 0, 2.25), (2, 0, 4.5)],
            "Waits": [(0, 1, 4.5), (1, 2.25, 4.5)],
            "Sends": [(0, 4.5, 5.5), (1, 4.5, 5.5), (2, 4.5, 5.5)],
            "Arrives": [(0, 5.5), (1, 5.5), (2, 5.5)],
            "Downlink": [(5.5, 6)],
            "Round ends": [6],
        },
    )


@exhaustive
def test_a_deadline_drops_one_that_cannot_send_and_one_that_still_computes():
    assert_shows(
        drawn(1, deadline_s=3),
        {
            "Computes": [(0, 0, 1)],
            "Computes, dropped": [(1, 0, 2.25), (2, 0, 3)],
            "Waits": [(0, 1, 2), (1, 2.25, 3)],
            "Sends": [(0, 2, 3)],
            "Arrives": [(0, 3)],
            "Late, dropped": [(1, 3), (2, 3)],
            "Downlink": [(3, 3.5)],
            "Round ends": [3.5],
        },
    )


@exhaustive
def test_kept_work_goes_on_through_the_downlink():
    assert_shows(
        drawn(wait_for=1, late="keep"),
        {
            "Computes": [(0, 0, 1), (0, 2.5, 3.5), (1, 0, 2.25), (2, 0, 2.5), (2, 2.5, 4)],
            "Waits": [(0, 3.5, 4), (1, 2.25, 2.5)],
            "Sends": [(0, 1, 2), (1, 2.5, 3.5)],
            "Arrives": [(0, 2), (1, 3.5)],
            "Late, kept": [(0, 4), (1, 2.5), (2, 2.5), (2, 4)],
            "Downlink": [(2, 2.5), (3.5, 4)],
            "Round ends": [2.5, 4],
        },
    )


def test_a_kept_packet_goes_on_in_the_next_round():
    assert_shows(
        drawn(wait_for=1, late="keep", **PACKETS),
        {
            "Computes": [(0, 0, 1), (0, 2.5, 3.5), (1, 0, 2.25), (2, 0, 2.5), (2, 2.5, 3.75)],
            "Sends": [(0, 1, 2.5), (0, 3.5, 3.75), (1, 2.25, 2.5), (1, 2.5, 3.75)],
            "Arrives": [(0, 2.5), (1, 3.75)],
            "Late, kept": [(0, 3.75), (1, 2.5), (2, 2.5), (2, 3.75)],
            "Round ends": [2.5, 3.75],
        },
    )


@exhaustive
@pytest.mark.parametrize("ending", [{"deadline_s": 5}, {"wait_for": 2, "deadline_s": 5}])
def test_a_packet_that_is_cut_off_is_late(ending):
    found = drawn(1, **PACKETS, **ending, cycles_per_example="1e6/3.75e6/4.5e6")
    np.testing.assert_allclose(found["Sends"], [(0, 1, 2.5), (1, 3.75, 5), (2, 4.5, 5)], atol=1e-4)
    np.testing.assert_allclose(found["Late, dropped"], [(1, 5), (2, 5)], atol=1e-4)
    assert "Lost" not in found


@exhaustive
@pytest.mark.parametrize("more", [{}, {"late": "keep"}, {"multiple_access": "tdma"}])
def test_a_packet_that_is_sent_whole_is_lost_and_not_late(more):
    found = drawn(1, **PACKETS, **more, channel_code="outage", rate_bits=5)
    assert found["Lost"] == [(device, end) for device, _, end in found["Sends"]]
    assert len(found["Lost"]) == 3 and not {"Arrives", "Late, dropped", "Late, kept"} & set(found)


def test_turns_go_by_readiness_and_begin_when_all_are_ready():
    found = drawn(
        1, **PACKETS, multiple_access="tdma", cycles_per_example="2e6/1e6/9e6", wait_for=2
    )
    assert_shows(
        found,
        {
            "Computes": [(0, 0, 2), (1, 0, 1)],
            "Computes, dropped": [(2, 0, 4)],
            "Waits": [(0, 2, 3), (1, 1, 2), (1, 3, 4)],
            "Sends": [(0, 3, 4), (1, 2, 3)],
            "Arrives": [(0, 4), (1, 3)],
            "Late, dropped": [(2, 4)],
            "Round ends": [4],
        },
    )


@exhaustive
def test_each_edge_server_gives_out_its_own_turns_in_half_of_the_time():
    found = drawn(1, **PACKETS, multiple_access="tdma", edge_servers=2)
    np.testing.assert_allclose(
        found["Sends"], [(0, 4.5, 6.5), (1, 2.25, 4.25), (2, 6.5, 8.5)], 1e-5
    )


@exhaustive
def test_the_backhaul_lies_between_the_uplink_and_the_downlink():
    found = drawn(edge_servers=2, edge_rounds=2, backhaul="D-D")
    np.testing.assert_allclose(found["Backhaul"], [(11.5, 13)], 1e-5)
    np.testing.assert_allclose(found["Downlink"], [(5.5, 6), (13, 13.5)], 1e-5)


@exhaustive
def test_devices_that_learn_alone_only_compute():
    found = drawn(1, protocol="IL")
    assert found.keys() == {"Computes", "Waits", "Round ends"} and found["Round ends"] == [4.5]


CHANCE = {"num_devices": 6, "cycles_per_example": 2e6, "compute_jitter": 1, "fading": "rayleigh"}


@pytest.mark.parametrize(
    "settings",
    [
        {"wait_for": 2, "late": "keep", "channel_code": "outage", "rate_bits": 0.5, **PACKETS},
        *(
            pytest.param(each, marks=exhaustive)
            for each in (
                {"deadline_s": 3, "late": "keep", "link": "A-A", "participation": 0.7},
                {"deadline_s": 5, "multiple_access": "tdma", **PACKETS},
                {"scheduling": "random", "scheduled": 4, "wait_for": 2, "protocol": "FL"},
                {"topology": "ring", "deadline_s": 6, **PACKETS},
                {"edge_servers": 2, "wait_for": 3, "late": "keep", "backhaul": "D-D", **PACKETS},
            )
        ),
    ],
)
def test_the_picture_agrees_with_the_table_of_rounds(settings):
    settings = CHANCE | {"rounds": 5} | settings
    found, table = drawn(**settings), fdjax.run(config(settings)).rounds
    ends = table.seconds.cumsum()
    np.testing.assert_allclose(found["Round ends"], ends, 1e-5)
    arrivals = np.array(found["Arrives"])[:, 1]
    assert np.histogram(arrivals, [0, *ends * (1 + 1e-5)])[0].tolist() == table.arrived.tolist()
    if PACKETS.items() <= settings.items() and not {"topology", "edge_servers"} & set(settings):
        on_air = sum(last - first for _, first, last in found["Sends"])
        assert on_air * 10**2.3 / 1000 == pytest.approx(table.joules_up.sum(), rel=1e-4)  # 23 dBm
    bars = sorted(found["Computes"] + found.get("Computes, dropped", []) + found["Sends"])
    for (device, _, end), (other, start, _) in itertools.pairwise(bars):
        assert device != other or start > end - 1e-4


def test_bad_arguments():
    with pytest.raises(InputError, match=r"no clock.*Give cpu_hz"):
        api.plot_timeline(Config(model="linear", link="I-I", wait_for=2))
    for rounds in 0, 2.5, True:
        with pytest.raises(InputError, match="whole number from 1"):
            api.plot_timeline(Config(**BASE), rounds)
    with pytest.raises(InputError, match="There is no style"):
        api.plot_timeline(Config(**BASE), style="nature")
