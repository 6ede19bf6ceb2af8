import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fdjax.core.errors import InputError
from fdjax.report import claims, plot

FALLING = {"loss": lambda row: 1 / row["round"] + row["seed"]}


def points(axes):
    return {line.get_label(): line.get_xydata().tolist() for line in axes.lines}


def test_evaluated_rounds_have_means_and_intervals(rounds):
    random = np.random.default_rng(0)
    measures = {"accuracy": lambda row: None if row["round"] % 2 else random.uniform(0.5, 0.6)}
    table = rounds(measures, count=4, protocol=["FL", "IL"]).sample(frac=1, random_state=0)
    figure = plot(table.convert_dtypes())
    (axes,) = figure.axes
    assert list(points(axes)) == ["IL", "FL A-A"]
    for index, at in enumerate([2, 4]):
        samples = 100 * table["accuracy"][(table["protocol"] == "FL") & (table["round"] == at)]
        low, high = stats.ttest_1samp(samples, 0).confidence_interval(0.95)
        assert points(axes)["FL A-A"][index] == pytest.approx([at, samples.mean()])
        bar = axes.collections[1].get_segments()[index]
        np.testing.assert_allclose(bar, [[at, low], [at, high]])
    assert figure.get_supxlabel() == "Means and 95% t intervals over 3 seeds."
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Round", "Test accuracy (%)")


def test_panels_hold_only_the_curves_that_have_the_measure(rounds):
    measures = {"bits_up": lambda row: row["channel_uses"] if row["link"] == "D-D" else None}
    table = rounds(measures, 1, protocol=["IL", "FL"], link=["D-D", "A-A"], channel_uses=[5, 9])
    figure = plot(table, "round", y="bits_up")
    assert {axes.get_title(): points(axes) for axes in figure.axes} == {
        "channel_uses = 5": {"FL D-D": [[1, 5]]},
        "channel_uses = 9": {"FL D-D": [[1, 9]]},
    }
    assert not {"IL", "A-A"} & {text.get_text() for text in figure.legends[0].get_texts()}


@pytest.mark.parametrize(
    ("errors", "scale"),
    [([1, 0.1, 1e-4], "log"), ([1, 1e-3, 0], "symlog"), ([1, 0.9, 0.5], "linear")],
)
def test_one_runs_errors_are_all_in_view(errors, scale):
    figure = plot(pd.DataFrame({"run": "r1", "round": [1, 2, 3], "nmse_up": errors}), y="nmse_up")
    (axes,) = figure.axes
    (line,) = axes.lines
    low, high = axes.get_ylim()
    assert (axes.get_yscale(), list(line.get_ydata()), figure.legends) == (scale, errors, [])
    assert low < min(errors) and max(errors) < high
    assert not any("$" in label.get_text() for label in axes.get_yticklabels())


def test_a_run_counts_until_it_diverges(rounds):
    table = rounds(FALLING, count=2, protocol=["FL"])
    table.loc[table["seed"] == 2, "status"] = "diverged"
    table.loc[(table["seed"] == 2) & (table["round"] == 2), "loss"] = None
    figure = plot(table, y="loss")
    assert points(figure.axes[0]) == {"FL A-A": [[1, 2], [2, 1]]}
    assert "until they diverged: 1 of 3 runs: FL A-A (1)" in figure.get_supxlabel()


def test_a_long_run_has_few_markers_and_bars(rounds):
    (axes,) = plot(rounds(FALLING, count=100, protocol=["FL"]), y="loss").axes
    bars = [bar[0, 0] for bar in axes.collections[0].get_segments()]
    assert len(axes.lines[0].get_xdata()) == 100 and len(bars) <= 12 and bars[-1] == 100


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda table: plot(table), "only for their last round. Sweep with eval_every=1"),
        (lambda table: plot(table, "round", take="mean"), "Omit one"),
        (lambda table: plot(table, y="nmse"), "Choose accuracy, loss"),
        (lambda table: plot(table, y="bits_up"), "no column bits_up"),
        (lambda table: plot(table.assign(bits_up=None), y="bits_up"), "need a digital link"),
        (lambda table: plot(table.assign(accuracy=None, status="diverged")), "Every run diverged"),
        (lambda table: plot(table.assign(accuracy=73)), "from 0 to 1"),
        (lambda table: plot(table.assign(round="last")), "the round last"),
        (lambda table: plot(table.assign(run="r1"), y="loss"), "two values of loss for round 1"),
        (lambda table: plot(table[["run", "round", "loss"]], y="loss"), "rounds=True"),
        (claims, "without rounds=True"),
    ],
)
def test_what_a_rounds_table_cannot_show(rounds, ask, message):
    measures = FALLING | {"accuracy": lambda row: 0.5 if row["round"] == 3 else None}
    with pytest.raises(InputError, match=message):
        ask(rounds(measures, protocol=["FL"]))


@pytest.mark.parametrize("asked", [{"x": "round"}, {"y": "loss"}])
def test_a_results_table_has_no_rounds(results, asked):
    with pytest.raises(InputError, match=r"fdjax.load\(DIR, rounds=True\)"):
        plot(results(), **asked)
