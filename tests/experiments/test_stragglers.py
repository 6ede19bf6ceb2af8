"""The comparison of waiting, dropping and keeping at equal seconds."""

import numpy as np
import pandas as pd
import pytest

from experiments import stragglers


def runs(scheme, elapsed, accuracy):
    """Three seeds, ten points apart."""
    rows = [
        {"seed": seed, "round": n + 1, "elapsed": seconds, "staleness": n}
        | dict.fromkeys(stragglers.SCORES, value + 10 * seed)
        for seed in range(3)
        for n, (seconds, value) in enumerate(zip(elapsed, accuracy, strict=True))
    ]
    return pd.DataFrame(rows).assign(split="iid", protocol="FL", scheme=scheme)


def test_a_budget_buys_only_whole_rounds_and_nothing_beyond_the_run():
    found = stragglers.at(runs("a", [2, 4, 6], [50, 60, 70]), "accuracy", np.array([1, 2, 5, 7]))
    np.testing.assert_array_equal(found.loc[1], [10, 60, 70, np.nan])


def test_the_lead_is_paired_by_seed_and_later_rounds_do_not_count():
    rounds = [runs("wait for all", [4, 8], [40, 70]), runs("a", [2, 4, 6], [30, 45, 60])]
    row = stragglers.summarised(pd.concat(rounds), [5]).set_index("scheme").loc["a"]
    assert row[["rounds", "staleness", "accuracy", "lead", "lead_ci95"]].tolist() == [
        2,
        0.5,
        55,
        5,
        0,
    ]


def test_the_slow_devices_hold_mostly_the_classes_that_are_scored_as_theirs():
    labels = np.arange(8000) % 10
    shares = stragglers.skewed(labels, 16, 200, np.random.default_rng(0))
    assert len(np.unique(shares)) == 16 * 200
    right_below_five = np.eye(10)[labels % 5]
    assert stragglers.slow_classes(right_below_five, labels) == 0
    for share, seconds in zip(shares, stragglers.COMPUTING_S, strict=True):
        assert (labels[share] >= 5).sum() == {1: 20, 5: 180}[seconds]


@pytest.mark.slow
@pytest.mark.exhaustive
def test_in_the_quick_command_every_run_outlasts_the_budget(tmp_path):
    assert stragglers.REPRODUCTION.main(["--quick", f"--out={tmp_path}"]) == 0
    table = pd.read_csv(tmp_path / "schemes.csv").query("seconds == 15")
    assert len(table) == table.accuracy.count() == 7
    assert ((table.staleness > 0) == table.scheme.str.contains("keep")).all()
    fl = table[table.protocol == "FL"].set_index("scheme")
    assert fl.rounds["wait for all"] < fl.rounds["4 of 16, drop"] < fl.rounds["4 of 16, keep"]
    assert fl.slow_classes["4 of 16, drop"] < fl.slow_classes["4 of 16, keep"]
    assert (tmp_path / "stragglers.png").exists()
