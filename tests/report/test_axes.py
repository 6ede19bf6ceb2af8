"""Any column along either axis, and tables whose first score is not an accuracy."""

import io
import re

import numpy as np
import pandas as pd
import pytest

import fdjax
from fdjax import InputError, plot, summary
from fdjax.report import claims, write_report

FL = {"protocol": ["FL"], "link": ["A-A"]}
MEASURES = {
    "loss": lambda row: row["channel_uses"] / 100 / row["round"] + row["seed"] - 1,
    "accuracy": lambda row: 0.1 * row["round"] + row["channel_uses"] / 1000,
    **dict.fromkeys(["bits_up", "bits_down"], lambda row: 8),
    **dict.fromkeys(["uses_up", "uses_down"], lambda row: row["channel_uses"]),
    "queue_length": lambda row: row["round"] ** 2 + row["seed"],
}


def points(figure):
    (axes,) = figure.axes
    return {line.get_label(): line.get_xydata().round(9).tolist() for line in axes.lines}


def cells(text):
    lines = str(text).splitlines()
    return [re.split(r"\s{2,}", line.strip()) for line in [lines[1], *lines[3:]]]


def from_csv(table):
    return pd.read_csv(io.StringIO(table.to_csv(index=False)))


@pytest.fixture
def logged(rounds):
    table = rounds(MEASURES, channel_uses=[300, 600], loss_setting=["mine"], **FL)
    table.attrs["logged"] = ["queue_length"]
    return table.assign(offline_uses=0, online_uses=6 * table["channel_uses"])


@pytest.mark.parametrize(
    ("take", "values", "words"),
    [(None, [1, 2], "last round"), ("sum", [5.5, 11], "sum"), ("max", [3, 6], "most")],
)
def test_a_rounds_measure_against_a_setting(logged, take, values, words):
    figure = plot(logged, "channel_uses", y="loss", take=take)
    assert points(figure) == {"FL A-A": [[300, values[0]], [600, values[1]]]}
    assert figure.axes[0].get_ylabel().startswith(f"Training loss, {words}")
    row = cells(summary(logged, y="loss", take=take))[1]
    assert [float(cell.split()[0]) for cell in row[2:]] == values


def test_a_logged_quantity_is_either_axis_with_or_without_attrs(logged):
    for table in (logged, from_csv(logged)):
        figure = plot(table[table.channel_uses == 600], "queue_length", y="loss")
        assert points(figure) == {"FL A-A": [[2, 6], [5, 3], [10, 2]]}
        assert figure.axes[0].get_xlabel() == "Queue length"
        assert points(plot(table, "channel_uses", y="queue_length"))["FL A-A"][0] == [300, 10]


def test_runs_that_did_not_log_it_are_counted(logged):
    table = pd.concat([logged, logged.assign(run=logged.run + "b", protocol="FD")])
    table.loc[table.protocol == "FD", "queue_length"] = None
    for x in (None, "channel_uses"):
        note = " ".join(plot(table, x, y="queue_length").get_supxlabel().split())
        assert "No value of queue_length: 6 of 12 runs: FD A-A (6)" in note


def test_a_runs_whole_cost_is_either_axis(logged):
    assert points(plot(logged, "uses_up", take="last")) == {"FL A-A": [[900, 60], [1800, 90]]}
    assert points(plot(logged, "channel_uses", y="uses")) == {"FL A-A": [[300, 1800], [600, 3600]]}
    assert [row[2:] for row in cells(summary(logged.query("seed == 0"), "uses"))] == [
        *(["channel_uses", "uses", "accuracy"], ["300", "1800", "60.0"], ["600", "3600", "90.0"])
    ]


def test_rounds_are_the_columns_of_a_table(logged):
    table = logged.query("seed == 0 and channel_uses == 300")
    assert cells(summary(table, "round")) == [
        *(["protocol", "link", "1", "2", "3"], ["FL", "A-A", "40.0", "50.0", "60.0"])
    ]


def test_a_rounds_measure_is_compared(logged):
    result = fdjax.compare(logged, 600, 300, by="T", y="loss", take="sum")
    assert result.numbers["difference"].item() == pytest.approx(5.5)
    assert "sum of rounds" in str(result) and "Less is better." in str(result)


def test_accuracy_against_epsilon(results):
    def accuracy(run):
        return 0.8 - 0.1 * run["noise_multiplier"] + 0.01 * run["seed"]

    table = results(accuracy, noise_multiplier=[0, 1, 2], **FL)
    table["epsilon"] = table["noise_multiplier"].map({1: 8, 2: 3})
    figure = plot(table, "epsilon")
    assert points(figure) == {"FL A-A": [[8, 71], [3, 61]]}
    assert figure.axes[0].get_xlabel() == "Privacy loss, ε"
    assert "No value of epsilon: 3 of 9 runs" in " ".join(figure.get_supxlabel().split())
    assert points(plot(table, y="epsilon")) == {"FL A-A": [[1, 8], [2, 3]]}
    assert points(plot(table, "accuracy", y="noise_multiplier"))["FL A-A"][2] == [61, 2]


def test_added_outcomes_are_axes_and_split_nothing(results):
    table = results(
        lambda run: run["channel_uses"] / 1000 + run["seed"] / 100,
        **FL | {"channel_uses": [100, 500]},
    )
    more = table.assign(error=1 - table.accuracy, joules=table.channel_uses + table.seed + 0.5)
    assert points(plot(more, "joules", y="error")) == {"FL A-A": [[101.5, 0.89], [501.5, 0.49]]}
    assert (summary(more), claims(more)) == (summary(table), claims(table))


def test_an_added_setting_is_never_pooled(results):
    parts = [
        results(seed=seeds, **FL).assign(mine=v) for v, seeds in [(0.1, [0, 1]), (0.2, [2, 3])]
    ]
    assert cells(summary(pd.concat(parts)))[0][2:] == ["0.1", "0.2"]
    parts = [results(seed=[0], **FL).assign(mine=v) for v in (0.1, 0.2)]
    assert cells(summary(pd.concat(parts)))[0][2:] == ["0.1", "0.2"]


def test_a_cost_with_no_price_points_to_one_that_has(logged):
    table = logged.assign(link="A-I", online_uses=None, online_uses_up=900, offline_uses_up=0)
    assert points(plot(table, "uses_up", take="last"))["FL A-I"][0] == [900, 60]
    with pytest.raises(InputError, match="have one in uses_up"):
        plot(table, "uses_down")
    with pytest.raises(InputError, match="have one in online_uses_up"):
        plot(table, "online_uses")
    table = logged.assign(link="D-A", bits_down=None)
    with pytest.raises(InputError, match="have one in bits_up"):
        plot(table, "bits")
    assert "no price in bits have one in bits_up" in str(fdjax.cost_to_reach(table, 0.5, "bits"))


def error(row):
    return 10.0 ** -row.get("round", 5) * {"FL": 3, "IL": 6e4}[row["protocol"]]


ERRORS = {
    "worst_accuracy": lambda row: None,
    "mse": error,
    "worst_mse": lambda row: 2 * error(row),
    "server_mse": lambda row: None if row["protocol"] == "IL" else error(row),
}


def as_regression(table):
    table.attrs = {"metrics": [*ERRORS][1:], "newer_measures": [*ERRORS][1:]}
    return table.assign(accuracy=np.nan)


@pytest.fixture
def regression(scored):
    return as_regression(scored(ERRORS, protocol=["IL", "FL"], channel_uses=[100, 500]))


def test_a_regression_shows_its_own_score(regression):
    for table in (regression, from_csv(regression)):
        text = summary(table)
        assert text.startswith("Test MSE by channel_uses") and "diverged" not in text
        assert "3.00e-05" in text
        figure = plot(table, worst=True)
        assert points(figure)["FL A-A worst"] == [[100, 6e-5], [500, 6e-5]]
        assert figure.axes[0].get_yscale() == "log" and "diverged" not in figure.get_supxlabel()
    assert r"$3.00\times10^{-5}$" in summary(regression, style="latex", label="a")
    assert "No value of server_mse: 3 of 9 runs" in summary(regression, y="server_mse")
    assert cells(fdjax.compare(regression, "FL", "IL"))[1][1:3] == ["3.00e-05", "0.600"]
    with pytest.raises(InputError, match="scored by mse"):
        summary(regression, y="accuracy")


@pytest.mark.slow
def test_a_regressions_folder_has_its_figure(regression, tmp_path):
    write_report(regression, tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"mse.png", "mse.pdf"}
    assert "diverged runs" not in claims(regression)


def test_a_run_has_diverged_if_it_lacks_its_own_tasks_score(regression, results):
    regression.loc[3, ["mse", "worst_mse"]] = None
    assert summary(regression).count("1 diverged") == 1
    both = pd.concat([regression.assign(task="regression"), results(**FL)])
    assert summary(both, "channel_uses", y="mse").count("diverged") == 1
    assert summary(regression.assign(mse=None, status="diverged")).startswith("Test MSE")


def test_a_users_task_has_its_own_first_score(scored):
    table = scored({"top5": lambda run: 0.5, "mae": lambda run: 2}, **FL).assign(accuracy=None)
    table.attrs = {"metrics": ["mae", "top5"], "labels": {"mae": "Test MAE"}}
    assert summary(table).startswith("Test MAE.")
    table.attrs["less_is_better"] = ["mae"]
    assert "Less is better" in str(
        fdjax.compare(pd.concat([table, table.assign(protocol="FD")]), "FL", "FD")
    )


def test_an_error_reaches_its_target_by_falling(rounds):
    measures = ERRORS | dict.fromkeys(["uses_up", "uses_down"], lambda row: 100)
    table = as_regression(rounds(measures, 12, channel_uses=[100], **FL))
    table = table.assign(offline_uses=0, online_uses=2400, mine=table["mse"])
    cost = fdjax.cost_to_reach(table, 1e-10, "uses")
    assert cost.numbers[["round", "uses"]].to_numpy().tolist() == [[11, 2200]]
    assert str(cost).startswith("Cost of reaching test MSE ≤ 1e-10")
    own = fdjax.cost_to_reach(table, 0.01, "uses", y="mine", less_is_better=True)
    assert own.numbers["round"].item() == 3
    assert plot(table).axes[0].get_yscale() == "log"
    assert plot(table, yscale="linear", xscale="log").axes[0].get_yscale() == "linear"


def test_a_gap_that_rounds_below_zero_keeps_its_logarithmic_axis():
    table = pd.DataFrame({"run": "r", "round": [1, 2, 3], "optimality_gap": [1, 1e-6, -1e-9]})
    (axes,) = plot(table, y="optimality_gap").axes
    assert axes.get_yscale() == "symlog" and axes.get_ylim()[0] < -1e-9


def test_the_worst_device_has_the_largest_error():
    figure = plot(pd.DataFrame({"device": [0, 1], "accuracy": None, "mse": [1, 3]}), worst=True)
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["Mean, 2", "Worst, 3"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"take": "median"}, "Choose last, mean"),
        ({"take": "mean"}, "no effect: accuracy"),
        ({"yscale": "ln"}, "Choose linear or log"),
        ({"x": "link", "xscale": "log"}, "not a range of numbers"),
        ({"x": "speed"}, "Choose a swept one: channel_uses"),
        ({"y": ["loss"]}, "is not measured by round"),
        ({"y": "link"}, "Choose accuracy, loss, .*queue_length"),
    ],
)
def test_bad_options(logged, options, message):
    with pytest.raises(InputError, match=message):
        plot(logged, **options)
