"""The comparison at equal seconds and joules."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import exp1

import fdjax
from experiments import time_and_energy as cell
from experiments.reproducing import Request

WHOLE = "digital, whole"


def runs(protocol, accuracy, air, offline=0.0):
    """Three seeds, a point apart, whose rounds compute for 1 s and 1 J."""
    rows = [
        {"seed": seed, "round": n + 1, "accuracy": value + seed}
        for seed in range(3)
        for n, value in enumerate(accuracy)
    ]
    return pd.DataFrame(rows).assign(
        protocol=protocol,
        link="" if protocol == "IL" else WHOLE,
        band=1e4,
        seconds_compute=1.0,
        joules_compute=1.0,
        seconds_up=air / 2,
        seconds_down=air / 2,
        joules_up=air,
        offline_seconds=offline,
        offline_joules=offline,
    )


def test_a_budget_buys_only_whole_rounds_after_the_offline_phase():
    found = cell.curve(runs("HFD", [50, 60], air=2, offline=4), "seconds", 1e9)
    ended = (cell.BUDGETS >= 7).astype(int) + (cell.BUDGETS >= 10)
    assert found.accuracy[1].tolist() == np.array([10, 51, 61])[ended].tolist()
    assert found.end == 10


def test_distillation_pays_from_its_offline_phase_until_fl_passes_it():
    schemes = [
        runs("IL", [60, 70], air=0),
        runs("FL", [65, 90], air=19.5),
        runs("FD", [60, 69], air=0.1),
        runs("HFD", [75, 78], air=0.1, offline=8),
    ]
    table = cell.verdicts(pd.concat(schemes)).query("unit == 'seconds' and cpu_hz == 1e9")
    found = table[table.link == WHOLE].set_index("protocol")
    assert np.isnan(found.lead["FD"])
    spans = found[["pays_from", "pays_to", "lead", "judged_to"]]
    assert spans.loc["HFD"].tolist() == pytest.approx([10, 10**1.6, 8, 41])
    assert spans.loc[cell.FREE].tolist() == pytest.approx([10**0.05, 10**1.6, 15, 41])


def test_a_lead_counts_only_beyond_its_interval_and_while_fl_is_known():
    def flat(*by_seed):
        return [cell.Curve(np.outer(by_seed, np.ones(len(cell.BUDGETS))), 1.0)]

    assert "lead" not in cell.lead(flat(71, 80, 72), flat(70, 70, 70), end=10)
    assert cell.lead(flat(71, 81, 73), flat(70, 80, 72), end=10)["pays_to"] == 10


@pytest.mark.slow
@pytest.mark.exhaustive
def test_another_clock_speed_is_what_a_run_at_that_speed_gives(tmp_path, monkeypatch):
    request = Request(out=tmp_path, quick=True)
    ours = cell.priced(cell.simulated(request, "FL", WHOLE, [1e4]), WHOLE, [1e4])
    monkeypatch.setattr(cell, "CELL", cell.CELL.replace(cpu_hz=1e8))
    slower = cell.simulated(request, "FL", WHOLE, [1e4])
    assert ours.accuracy.tolist() == pytest.approx((100 * slower.accuracy).tolist())
    for unit in cell.UNITS:
        exact = slower[unit].cumsum().tolist()
        assert cell.spent(ours, unit, 1e8).tolist() == pytest.approx(exact, rel=1e-5)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_the_quick_command_charges_hfd_for_its_mean_inputs(tmp_path):
    assert cell.REPRODUCTION.main(["--quick", f"--out={tmp_path}"]) == 0
    snr = 10 ** (fdjax.load(tmp_path / "HFD_digital_whole", devices=True).mean_snr_db.min() / 10)
    up, down = (
        16 * 7840 * np.log(2) / hertz / (np.exp(1 / s) * exp1(1 / s))
        for hertz, s in [(1e3, 10 * snr), (1e4, 10**0.7 * snr)]
    )
    costs = pd.read_csv(tmp_path / "costs.csv", index_col="protocol")
    assert costs.offline_seconds.to_dict() == pytest.approx(
        {"IL": 0, "FL": 0, "FD": 0, "HFD": up + down}, rel=0.02, abs=1e-5
    )
    assert costs.offline_joules["HFD"] == pytest.approx(10 * 10**-0.7 * up, rel=0.02)
    assert (tmp_path / "time_and_energy.png").exists()
