"""Seconds and joules as axes and as units, and payloads that take the uses that they need."""

import io

import numpy as np
import pandas as pd
import pytest

import fdjax
from fdjax import InputError, plot, summary
from fdjax.cli import main
from fdjax.core.measures import GIVEN_BY, TIMED
from fdjax.report import claims
from fdjax.report.spending import spent

CLOCK = [name for name in TIMED if TIMED[name].is_column and name not in GIVEN_BY]
CLOCKED = ("FL", "HFD")


@pytest.fixture
def timed(rounds):
    """Rounds of 0.5 s and 2 J. HFD first sends for 3 s, and IL and FD have no clock."""
    measures = {"accuracy": lambda row: 0.2 * row["round"], "uses_up": lambda row: 70.0}
    for name in CLOCK:
        value = 2.0 if "joules" in name else 0.5
        measures[name] = lambda row, value=value: value if row["protocol"] in CLOCKED else None
    table = rounds(measures, link=["A-I"], protocol=["IL", "FD", "FL", "HFD"], num_devices=[2])
    table.insert(1, "bandwidth_hz", table.seconds.notna().map({True: 1000.0}))
    table.insert(1, "power_up_dbm", "30/20")
    offline = 3000 * (table.protocol == "HFD")
    bill = {"offline_values": offline, "offline_uses_up": offline, "online_uses_up": 7500}
    return table.assign(offline_uses=np.nan, online_uses=np.nan, **bill)


def along_x(figure):
    return {line.get_label(): list(line.get_xdata()) for line in figure.axes[0].lines}


@pytest.mark.parametrize(
    ("x", "each", "first", "label"),
    [
        ("seconds", 0.5, 3, "Time so far (s), offline phase included"),
        ("seconds_up", 0.5, 3, "Uplink time so far (s), offline phase included"),
        ("seconds_compute", 0.5, 0, "Computing time so far (s)"),
        ("joules", 2, 3 * 1.1, "Devices' energy so far (J), offline phase included"),
        ("joules_compute", 2, 0, "Computing energy so far (J)"),
    ],
)
def test_running_totals(timed, x, each, first, label):
    drawn = along_x(figure := plot(timed, x))
    assert drawn["FL A-I"] == pytest.approx(each * np.arange(1, 4))
    assert drawn["HFD A-I"] == pytest.approx(first + each * np.arange(1, 4))
    assert "IL" in drawn and "FD A-I" not in drawn and figure.axes[0].get_xlabel() == label
    assert f"no price in {x}: FD A-I (3)" in " ".join(figure.get_supxlabel().split())


def test_units(timed):
    cost = fdjax.cost_to_reach(timed, 0.4, ["seconds", "joules"])
    expected = [[0, 0], [1, 4], [np.nan, np.nan], [4, 7.3]]
    np.testing.assert_allclose(cost.numbers[["seconds", "joules"]], expected)
    assert "time (s)" in str(cost) and "no price" in str(cost)


def test_without_a_clock(timed):
    for table in (timed.drop(columns=CLOCK), timed[timed.protocol == "FD"]):
        with pytest.raises(InputError, match="It needs a clock"):
            plot(table, "seconds")


def test_a_users_seconds_keeps_its_name(timed):
    table = timed.rename(columns={"seconds": "fdjax.seconds"}).assign(seconds=7 * timed["round"])
    assert along_x(plot(table, "seconds"))["FL A-I"] == [7, 14, 21]
    assert along_x(plot(table, "fdjax.seconds"))["FL A-I"] == [0.5, 1, 1.5]


def test_needed_is_charged_what_it_took(timed):
    table = timed[timed.protocol == "FL"].assign(channel_uses="needed", uses_down=0)
    assert spent(table, "uses").tolist()[:3] == [70, 140, 210]


def test_needed_stands_beside_numbers(results):
    table = results(channel_uses=[1000, 200, "needed"])
    for each in (table, pd.read_csv(io.StringIO(table.to_csv(index=False)))):
        assert summary(each).splitlines()[1].split()[2:] == ["200", "1000", "needed"]
        assert claims(each) == claims(table[table.channel_uses != "needed"])
        assert len(fdjax.compare(each, "FD,T=needed", "FD,T=200").numbers) == 4


def test_runs_without_snrs_are_compared(results):
    table = results(link=["A-A"], fading=["none", "rayleigh"])
    table.loc[table.fading == "none", ["snr_up_db", "snr_down_db"]] = None
    assert (
        fdjax.compare(table, "FD", "FL").numbers["difference"].tolist() == [pytest.approx(0.22)] * 2
    )


@pytest.mark.slow
def test_real_runs(tmp_path, capsys):
    small = {"model": "linear", "num_devices": 2, "samples_per_device": 8, "test_size": 16}
    config = fdjax.Config(**small, local_steps=1, rounds=2, eval_every=1, channel_uses=100)
    clock = {"bandwidth_hz": 1e6, "cpu_hz": 1e9, "compute_jitter": 0.5, "power_up_dbm": 20}
    runs = fdjax.sweep(config, protocol="HFD", link="A-A", seed=[0, 1], out=tmp_path, **clock)
    rounds = fdjax.load(tmp_path, rounds=True)
    last = {name: spent(rounds, name).to_numpy()[1::2] for name in (*CLOCK[:-1], "uses_up")}
    assert last["seconds"] == pytest.approx((runs.seconds + runs.offline_uses / 1e6).tolist())
    assert last["joules"] == pytest.approx(runs.joules + 0.2 * (last["uses_up"] - 200) / 1e6)
    assert last["seconds"] == pytest.approx(sum(last[name] for name in CLOCK[1:4]))
    for table in (runs, pd.read_csv(tmp_path / "results.csv")):  # the totals are no settings
        assert "Time of all rounds (s). Means" in summary(table, y="seconds")
    assert main(["plot", str(tmp_path), "--x=seconds", "--table=text"]) == 0
    assert "against total time (s)" in capsys.readouterr().out
    assert (tmp_path / "accuracy_by_seconds.pdf").exists()


@pytest.mark.slow
@pytest.mark.exhaustive
def test_real_runs_in_a_cell(tmp_path):
    """Over D-I the table has U_up itself, against which that of D-D is priced again."""
    small = {"model": "linear", "num_devices": 2, "samples_per_device": 8, "test_size": 16}
    cell = {"cell_radius_m": 300, "power_up_dbm": "20/10", "shadowing_db": 4}
    config = fdjax.Config(**small, **cell, protocol="HFD", local_steps=1, rounds=2, eval_every=1)
    config = config.replace(channel_uses="needed")
    runs = fdjax.sweep(config, link=["D-D", "D-I"], seed=[1, 2], out=tmp_path)
    rounds = fdjax.load(tmp_path, rounds=True)
    up = np.tile(runs.offline_uses_up.dropna().to_numpy(float), 2)

    def before(name):
        return (spent(rounds, name) - rounds[name]).to_numpy()[::2]

    assert up[0] != up[1] and before("uses_up") == pytest.approx(up)
    assert before("seconds_up") == pytest.approx(up / 1e6)
    assert before("joules") == pytest.approx(0.11 * up / 1e6)
    assert (before("energy_up") > 0).all()
    assert spent(rounds, "uses")[1] == pytest.approx(
        runs.offline_uses[0] + runs.online_uses[0], abs=1
    )
    assert summary(runs).count("Means") == 1
