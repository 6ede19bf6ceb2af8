import io

import pandas as pd
import pytest

from fdjax.core.errors import InputError
from fdjax.report import claims, plot, summary

ODD = r"$\no^$"
SCORES = {
    "worst_accuracy": lambda run: run["accuracy"] - 0.2,
    "top5": lambda run: 0.9,
    ODD: lambda run: -0.0125 - 0.001 * run["seed"],
}
BY_ROUND = {
    "loss": lambda row: -row["round"],
    "accuracy": lambda row: 0.5,
    "worst_accuracy": lambda row: None if row["protocol"] == "IL" else 0.1 * row["round"],
    ODD: lambda row: None if row["round"] == 2 else row["seed"] - 5.0 * row["round"],
    "bits_up": lambda row: None,
    "energy_down": lambda row: 7 * row["round"],
}


def heights(figure):
    (axes,) = figure.axes
    return {line.get_label(): pytest.approx(list(line.get_ydata())) for line in axes.lines}


def test_scores_are_never_settings(results, scored):
    swept = {"channel_uses": [100, 500], "link": ["A-A"]}
    plain, table = results(**swept), scored(SCORES | {"empty": lambda run: None}, **swept)
    from_file = pd.read_csv(io.StringIO(table.to_csv(index=False)))
    for other in (table, from_file, table.convert_dtypes()):
        assert (summary(other), claims(other)) == (summary(plain), claims(plain))
    with pytest.raises(InputError, match="not a setting"):
        plot(table, by=ODD)


def test_appended_columns_and_built_in_names_are_settings(scored):
    table = scored({"rounds": lambda run: 5}, protocol=["FL"])
    table = pd.concat([table.assign(mine=1), table.assign(mine=2), table.assign(mine=1, rounds=9)])
    assert "by rounds at mine = 2" in summary(table, "rounds")


def test_only_fractions_are_in_percent(scored):
    table = scored(SCORES, protocol=["FL"], channel_uses=[100, 500])
    assert heights(plot(table, y="top5")) == {"FL A-A": [90, 90]}
    figure = plot(table, y=ODD)
    assert heights(figure) == {"FL A-A": [-0.0135, -0.0135]}
    assert figure.axes[0].get_ylabel() == ODD and figure.axes[0].get_ylim()[1] < 0
    assert figure._repr_png_()
    assert "-0.0135 ± 0.0025" in summary(table, y=ODD)
    assert "Top-5 test accuracy (%) by channel_uses" in summary(table, y="top5")


def test_a_run_that_lacks_a_value_has_not_diverged(scored):
    table = scored(SCORES, protocol=["FL", "FD"], channel_uses=[100, 500])
    table.loc[table.eval("protocol == 'FD' and channel_uses == 100"), "worst_accuracy"] = None
    table.loc[0, ["accuracy", "worst_accuracy", "status"]] = None, None, "diverged"
    for asked in ({"y": "worst_accuracy"}, {"worst": True}):
        note = " ".join(plot(table, **asked).get_supxlabel().split())
        assert "1 of 12 runs, which diverged: FL A-A (1)" in note
        assert "No value of worst_accuracy: 3 of 12 runs: FD A-A (3)" in note
    text = summary(table, y="worst_accuracy")
    assert "3 of 12 runs" in text and "no value" in text and text.count("diverged") == 1


def test_of_two_copies_of_a_run_one_may_lack_a_value(scored):
    table = scored(SCORES)
    both = pd.concat([table.assign(top5=None), table])
    assert summary(both, y="top5") == summary(table, y="top5")
    with pytest.raises(InputError, match="two values of top5"):
        summary(pd.concat([table.assign(top5=0.1), table]), y="top5")


def test_the_worst_device_is_a_faint_line_of_the_same_colour(scored):
    figure = plot(scored(SCORES, protocol=["IL", "FL"], channel_uses=[100, 500]), worst=True)
    expected = {"IL": 75, "FL A-A": 56, "IL worst": 55, "FL A-A worst": 36}
    assert heights(figure) == {name: [level] * 2 for name, level in expected.items()}
    _, mean, _, worst = figure.axes[0].lines
    assert worst.get_color() == mean.get_color() and worst.get_linewidth() < mean.get_linewidth()
    assert "worst" in [text.get_text() for text in figure.legends[0].get_texts()]


def test_scores_by_round(rounds):
    table = rounds(BY_ROUND, protocol=["FL"])
    assert heights(plot(table, y=ODD)) == {"FL A-A": [-4, -14]}
    assert heights(plot(table, y="energy_down")) == {"FL A-A": [7, 14, 21]}
    assert plot(table, y="loss").axes[0].get_ylim()[0] < -3


def test_the_worst_device_by_round(rounds):
    figure = plot(rounds(BY_ROUND, protocol=["IL", "FL"]), worst=True)
    assert heights(figure) == {"IL": [50] * 3, "FL A-A": [50] * 3, "FL A-A worst": [10, 20, 30]}
    assert "No value of worst_accuracy: 3 of 6 runs: IL (3)" in figure.get_supxlabel()


def test_the_loss_setting_splits_rounds_into_panels(rounds):
    figure = plot(rounds(BY_ROUND, protocol=["FL"], loss_setting=["a", "b"]), y="loss")
    assert [axes.get_title() for axes in figure.axes] == ["loss = a", "loss = b"]


@pytest.mark.parametrize("by_round", [False, True])
@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda table: plot(table, y=ODD, worst=True), "Omit one"),
        (lambda table: plot(table.assign(worst_accuracy=None), worst=True), "None of these runs"),
        (lambda table: plot(table.drop(columns="worst_accuracy"), worst=True), "older fdjax"),
        (lambda table: plot(table.assign(worst_accuracy=40), worst=True), "from 0 to 1"),
        (lambda table: plot(table.assign(**{ODD: None}), y=ODD), "metrics="),
        (lambda table: plot(table, y="seed"), r"Choose accuracy, .*no\^"),
    ],
)
def test_what_cannot_be_drawn(scored, rounds, by_round, ask, message):
    with pytest.raises(InputError, match=message):
        ask(rounds(BY_ROUND) if by_round else scored(SCORES))
