import io

import pandas as pd
import pytest

from fdjax.report import grid, plot, summary
from fdjax.report.labels import short_names


@pytest.fixture
def study(results):
    """Builds a table in which only the second of two components has the setting `damping`."""

    def build(owner, plain, own, values=(0, 0.5, 1), **swept):
        shared = {"protocol": ["FL"], "link": ["A-A"]} | swept
        having = results(lambda run: 0.7, **shared | {owner: [own], "damping": values})
        table = pd.concat([having, results(lambda run: 0.5, **shared | {owner: [plain]})])
        return table[["damping", *table.columns.drop("damping")]]

    return build


@pytest.mark.parametrize(
    ("owner", "plain", "own", "flat"),
    [
        ("protocol", "FL", "a.py:Damped", "FL A-A"),
        ("link", "A-A", "a.py:Damped-A", "FL A-A"),
        ("model", "cnn", "cnn+a.py:Net", "FL (model = cnn) A-A"),
        ("decoder", "amp", "a.py:Damped", "FL (decoder = amp) A-A"),
    ],
)
@pytest.mark.parametrize("x", [None, "damping"])
def test_a_component_without_the_setting_is_a_flat_line(study, owner, plain, own, flat, x):
    table = study(owner, plain, own)
    (axes,) = plot(table, x).axes
    drawn = {line.get_label(): line for line in axes.lines}
    assert list(drawn.pop(flat).get_ydata()) == [50, 50]
    (curve,) = drawn.values()
    assert list(curve.get_xdata()) == [0, 0.5, 1] and axes.get_xlabel() == "Damping"
    _, header, _, *rows = summary(table, x).splitlines()
    assert header.split()[2:] == ["0", "0.5", "1"]
    assert sorted((row.count("50.0"), row.count("70.0")) for row in rows) == [(0, 3), (3, 0)]


def test_two_components_are_never_averaged(study):
    runs = grid.tidy(study("model", "cnn", "a.py:Net", channel_uses=[100, 500]))
    panels = grid.panels(runs, "channel_uses")
    assert [panel.runs["model"].nunique() for panel in panels] == [1] * 4


def test_a_component_may_leave_its_setting_empty(study):
    table = study("protocol", "FL", "Damped", [None, 1])
    assert summary(table, "damping").splitlines()[1].split()[2:] == ["1", "unset"]


def test_a_gap_in_an_appended_column_is_a_value(results):
    table = results(protocol=["FL", "FD"], link=["A-A"])
    table["mine"] = table["protocol"].map({"FL": 1})
    assert set(grid.tidy(table)["mine"]) == {1, grid.UNSET}


@pytest.mark.parametrize(
    ("x", "values", "ticks"),
    [
        ("samples_per_device", ["all", 100, "10/50", 64], ["64", "100", "10/50", "all"]),
        ("nesterov", [True, False], ["False", "True"]),
        ("model", ["cnn+mlp", "cnn+a.py:Net", "b.py:Net"], ["Net", "cnn+Net", "cnn+mlp"]),
    ],
)
def test_values_that_are_not_numbers(results, x, values, ticks):
    table = results(link=["A-A"], **{x: values})
    for other in (table, pd.read_csv(io.StringIO(table.to_csv(index=False)))):
        assert [label.get_text() for label in plot(other).axes[0].get_xticklabels()] == ticks


def test_mixed_models_that_would_look_alike_keep_their_modules():
    names = ["cnn+a.py:Net", "cnn+b.py:Net"]
    assert short_names(names, "model") == {name: name for name in names}
