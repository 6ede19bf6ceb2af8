"""Figures against what is spent, and the mark for what is not charged."""

import pandas as pd
import pytest

from fdjax.core.errors import InputError
from fdjax.report import plot


@pytest.fixture
def billed(rounds):
    """Builds rounds of 100 uses each way. HFD spends 5000 before them, and I-I has no price."""

    def build(**swept):
        measures = {
            "accuracy": lambda row: 0.2 * row["round"],
            **dict.fromkeys(["uses_up", "uses_down"], lambda row: 100),
            **dict.fromkeys(["energy_up", "energy_down"], lambda row: 10 + row["seed"]),
        }
        table = rounds(measures, **{"channel_uses": [100]} | swept)
        offline = 5000 * (table["protocol"] == "HFD")
        online = (600 * table["link"].notna()).where(~table["link"].isin(["I-I", "A-I"]))
        return table.assign(offline_values=offline, offline_uses=offline, online_uses=online)

    return build


def lines(figure):
    return {line.get_label(): line for line in figure.axes[0].lines}


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_uses_include_the_offline_phase_and_il_is_flat(billed):
    figure = plot(billed(), "uses")
    drawn, (axes,) = lines(figure), figure.axes
    assert list(drawn["FD A-A"].get_xdata()) == [200, 400, 600]
    assert list(drawn["HFD A-A"].get_xdata()) == [5200, 5400, 5600]
    assert drawn["HFD A-A"].get_ydata() == pytest.approx([20, 40, 60])
    assert drawn["IL"].get_ydata() == pytest.approx([60, 60])
    figure.draw_without_rendering()
    low, high = axes.get_xlim()
    assert axes.get_xscale() == "log" and 100 < low < 200 and 5600 < high < 10000
    assert "1k" in [label.get_text() for label in axes.get_xticklabels()]


def test_energy_is_the_mean_over_seeds(billed):
    figure = plot(billed(protocol=["FD"]), "energy")
    assert list(lines(figure)["FD A-A"].get_xdata()) == [22, 44, 66]


def test_an_ideal_link_is_left_out_and_noted(billed):
    figure = plot(billed(protocol=["FD"], link=["A-A", "I-I"]), "uses")
    assert list(lines(figure)) == ["FD A-A"]
    assert "no price in uses: FD I-I (3)" in " ".join(figure.get_supxlabel().split())


def test_an_ideal_downlink_leaves_the_uplinks_cost_and_is_noted(billed):
    figure = plot(billed(protocol=["FD"], link=["A-A", "A-I"]), "uses")
    assert list(lines(figure)["FD A-I"].get_xdata()) == [100, 200, 300]
    note = "Only the uplink is counted where the downlink is ideal: FD A-I (3)"
    assert note in " ".join(figure.get_supxlabel().split())


def test_one_direction_is_an_axis(billed):
    figure = plot(billed(protocol=["FD"], link=["A-A", "A-I"]), "uses_down")
    assert list(lines(figure)) == ["FD A-A"]
    assert list(lines(figure)["FD A-A"].get_xdata()) == [100, 200, 300]


def test_something_must_be_spent(billed):
    with pytest.raises(InputError, match="IL spends nothing"):
        plot(billed(protocol=["IL", "FD"], link=["I-I"]), "uses")


def test_a_table_of_runs_has_uses_only_as_a_setting(results):
    with pytest.raises(InputError, match="rounds=True"):
        plot(results(), "uses")
    figure = plot(results(protocol=["FL"], link=["A-A"], uses=[1, 2]), "uses")
    assert list(lines(figure)["FL A-A"].get_xdata()) == [1, 2]


@pytest.mark.parametrize(("style", "name"), [("default", "HFD†"), ("ieee", "HFD A-A†")])
def test_what_is_uncharged_is_marked(billed, style, name):
    by_round = billed()
    for table in (by_round, by_round.query("round == 3").drop(columns="round").iloc[::-1]):
        figure = plot(table.drop(columns=table.filter(regex="^(uses|energy)_")), style=style)
        assert [text for text in legend(figure) if "†" in text] == [name]
        assert figure.get_supxlabel().endswith("\n† Not charged to T: an offline phase.")


def test_the_note_says_who_uses_what(results):
    table = results(lambda run: 0.5, protocol=["FD", "FedMD"], link=["A-A"], preset=["a", "b"])
    table["offline_values"] = (table["protocol"] == "FD") & (table["preset"] == "b")
    note = " ".join(plot(table).get_supxlabel().split())
    assert "an offline phase (some runs of FD)" in note and "public examples (FedMD)" in note


def test_a_runs_devices_are_marked():
    devices = pd.DataFrame({"offline_values": 9, "device": [0, 1], "accuracy": 0.5})
    figure = plot(devices)
    assert legend(figure) == ["Mean†, 50.0%"] and "offline phase" in figure.get_supxlabel()
