"""The reproduction of broadband analog aggregation, and what the radio's reproductions share."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fdjax
from experiments import broadband, measuring
from experiments.reproducing import Request

REQUEST = Request(out=Path("unused"))


def test_the_papers_setting_gives_the_known_arrival_snrs():
    assert broadband.SNR_DB == 10
    assert broadband.exact_snr_db([0.1, 0.5, 0.9]) == pytest.approx([7.51, 14.22, 24.90], abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("cut, snr_db", [(0.1, 7.506), (0.9, 24.896)])
def test_the_link_makes_the_trade_at_its_power_limit(cut, snr_db):
    found = broadband.measure(REQUEST, cut, rounds=200)
    for name, exact in {"cut": cut, "snr_db": snr_db, "power": 1}.items():
        assert abs(found[name] - exact) < 4 * found[f"{name}_se"] < 0.05 * exact
    assert found["cut_se"] == pytest.approx(np.sqrt(cut * (1 - cut) / 200_000), rel=0.2)


@pytest.mark.slow
def test_the_measured_snr_follows_the_link_and_not_the_formula(monkeypatch):
    monkeypatch.setattr(broadband, "BROADBAND", broadband.BROADBAND.replace(path_loss_db=3))
    found = broadband.measure(REQUEST, 0.5, rounds=200)
    assert found["exact_snr_db"] - found["snr_db"] == pytest.approx(3, abs=0.06)


def test_a_ratios_standard_error_is_its_spread_over_repeats():
    rng = np.random.default_rng(0)
    below = rng.gamma(4, size=(1000, 200))
    above = 3 * below + rng.normal(size=below.shape)
    values, errors = np.transpose(
        [measuring.ratio(*pair).in_decibels() for pair in zip(above, below, strict=True)]
    )
    assert values.mean() == pytest.approx(4.771, abs=0.005)
    assert errors.mean() == pytest.approx(values.std(), rel=0.1)


def test_seeds_give_a_t_interval_and_a_diverged_one_is_not_averaged_away():
    accuracy = [0.7, 0.8, 0.9, 0.5, np.nan, 0.5]
    runs = pd.DataFrame({"scheme": [*"aaabbb"], "seed": [0, 1, 2] * 2, "accuracy": accuracy})
    rows = measuring.over_seeds([runs], ["scheme"]).set_index("scheme")
    assert rows.loc["a"].tolist() == pytest.approx([80, 4.3027 * 10 / 3**0.5, 70, 80, 90], abs=1e-3)
    assert rows.loc["b", ["accuracy", "ci95"]].isna().all()


@pytest.mark.slow
@pytest.mark.exhaustive
def test_the_quick_command_learns_less_when_most_is_cut(tmp_path):
    assert broadband.REPRODUCTION.main(["--quick", f"--out={tmp_path}"]) == 0
    assert pd.read_csv(tmp_path / "trade.csv").exact_cut.tolist() == [0.1, 0.5, 0.9]
    rows = pd.read_csv(tmp_path / "accuracy.csv")
    by_cut = rows[rows.snr_up_db == 10].set_index("cut").accuracy
    assert by_cut[0.1] == pytest.approx(rows.accuracy[rows.scheme == "ideal"].item(), abs=3)
    assert by_cut[0.1] > by_cut[0.9] + 20
    rounds = fdjax.load(tmp_path / "broadband", rounds=True)
    assert rounds.kept_up.isna().all()  # nothing is sparsified
    assert (rounds.uses_up == measuring.WEIGHTS / 2).all()
    assert (tmp_path / "broadband.png").exists()
