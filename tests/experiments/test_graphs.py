"""The comparison of graphs and links, and its choice of the consensus step."""

import numpy as np
import pandas as pd
import pytest

from experiments import graphs


def test_the_step_is_chosen_by_the_last_round_and_a_tie_goes_to_the_larger():
    trials = pd.DataFrame(
        {
            "round": [1, 2] * 3,
            "consensus_step": np.repeat([1, 0.3, 0.1], 2),
            "accuracy": [95, 10, 60, 80, 50, 80],
        }
    )
    assert graphs.chosen(trials) == 0.3


def test_a_link_is_set_beside_its_own_graphs_ideal_one_seed_by_seed():
    def runs(graph, link, uses, seeds, accuracy):
        case = graphs.Case("FL", graph, link, uses)._asdict()
        rest = {"round": 1, "consensus_step": 1, "disagreement": 1, "diverged": False}
        return pd.DataFrame({"seed": seeds, "accuracy": accuracy} | case | rest)

    rounds = [
        runs("grid", "ideal", 0, [0, 1], [99, 99]),
        runs("ring", "ideal", 0, [0, 1], [90, 70]),
        runs("ring", "analog", 8000, [1, 0], [68, 88]),
    ]
    row = graphs.summarised(pd.concat(rounds)).iloc[-1]
    assert row[["accuracy", "behind", "behind_ci95", "slots"]].tolist() == [78, 2, 0, 4]
    assert row.gap == pytest.approx(2 / 3 * (1 - np.cos(2 * np.pi / 16)))


@pytest.mark.slow
@pytest.mark.exhaustive
def test_the_quick_command_runs_the_steps_that_it_chose_on_another_seed(tmp_path):
    assert graphs.REPRODUCTION.main(["--quick", f"--out={tmp_path}"]) == 0
    table, tried = (
        pd.read_csv(tmp_path / f"{name}.csv", index_col=["graph", "link"]).query("protocol == 'FL'")
        for name in ("schemes", "steps")
    )
    best = tried.sort_values(["accuracy", "consensus_step"]).groupby(["graph", "link"]).last()
    assert table.consensus_step.dropna().to_dict() == best.consensus_step.to_dict()
    assert set(pd.read_csv(tmp_path / "rounds.csv").seed) == {0}
    assert table.disagreement["complete", "ideal"] < 1e-8 < table.disagreement["ring", "ideal"]
    assert (tmp_path / "graphs.png").exists()
