"""The matching of Chen et al., their packet error, and the command."""

import itertools

import numpy as np
import pandas as pd
import pytest

from experiments import packet_errors as chen


def test_the_packet_error_is_the_chance_that_a_rayleigh_gain_is_too_weak():
    gains = np.random.default_rng(0).exponential(size=(200_000, 1))
    sinr = 0.01 * gains / 200**2 / (np.array([1e-8, 6e-8, 1e-7]) + 1e-14)
    assert chen.errors(np.array([200.0]), 3)[0] == pytest.approx((sinr < 1.08).mean(0), abs=0.004)


@pytest.mark.parametrize("seed", range(3))
def test_no_assignment_brings_more_examples_than_the_matching(seed):
    worth = chen.EXAMPLES[:, None] * (1 - chen.errors(chen.distances(seed), 3))
    most = max(worth[devices, range(3)].sum() for devices in itertools.permutations(range(9), 3))
    assert chen.expected("matching", 3, seed, rounds=2)["examples"] == pytest.approx(most)


def test_random_blocks_stand_or_average_over_all_pairs():
    q = chen.errors(chen.distances(0), 6)
    anew = chen.expected("random, each round", 6, 0, rounds=1000)
    assert anew["exact_lost"] / anew["packets"] == pytest.approx(q.mean(), abs=0.01)
    devices, blocks = chen.assigned(chen.AtRandom, 0, 6, 0)
    assert len(set(devices)) == len(set(blocks)) == 6
    once = chen.expected("random, once", 6, 0, rounds=50)
    assert once["exact_lost"] == pytest.approx(50 * q[devices, blocks].sum())


def test_the_lead_is_paired_by_seed_and_losses_are_pooled():
    runs = pd.DataFrame(
        {
            "scheme": ["matching"] * 2 + ["random, once"] * 2,
            "seed": [0, 1, 1, 0],
            "accuracy": [90, 70, 68, 88],
            "lost": [10, 30, 50, 70],
        }
    ).assign(blocks=3, packets=100, exact_lost=25, variance=18, examples=1)
    row = chen.summarised(runs).set_index("scheme").loc["random, once"]
    assert row[["behind", "behind_ci95", "lost", "exact_lost", "se"]].tolist() == [2, 0, 60, 25, 3]


@pytest.mark.slow
@pytest.mark.exhaustive
def test_the_quick_command_loses_packets_at_the_closed_forms_rate(tmp_path):
    assert chen.REPRODUCTION.main(["--quick", f"--out={tmp_path}"]) == 0
    rows = pd.read_csv(tmp_path / "schemes.csv", index_col="scheme").drop("no losses")
    assert len(rows) == 3
    assert ((rows.lost - rows.exact_lost).abs() < 4 * rows.se).all()
    assert rows.examples.idxmax() == "matching"
    assert (tmp_path / "packet_errors.png").exists()
