"""Curves by any settings, their names and order, and tables for a paper."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_rel

import fdjax
from fdjax import InputError, plot, summary

MINE = "policy.py:Mine"
GAIN = {MINE: 0.2, "optimal": 0.1, "full": 0.0}
BY = {"by": "power_control"}


def accuracy(run):
    gain = GAIN[run["power_control"]] * (1 + run["seed"] / 10) + (run["snr_up_db"] or 0) / 100
    return 0.4 if run["protocol"] == "IL" else 0.5 + gain + 0.1 * (run["protocol"] == "FD")


@pytest.fixture
def policies(results):
    """Builds a table of three power policies at two SNRs, and of IL, which has neither."""

    def build(**swept):
        axes = {"protocol": ["IL", "FL"], "link": ["A-A"], "snr_up_db": [0, 10]}
        table = results(accuracy, **axes | {"power_control": GAIN} | swept)
        table = table[(table.protocol != "IL") | (table.power_control == "full")]
        return table.assign(power_control=table.power_control.where(table.protocol != "IL"))

    return build


def heights(axes):
    return {
        line.get_label().rstrip("†"): np.round(line.get_ydata(), 9).tolist() for line in axes.lines
    }


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def cells(text):
    lines = str(text).splitlines()
    return [re.split(r"\s{2,}", line.strip()) for line in [lines[1], *lines[3:]]]


def test_a_setting_makes_the_curves_and_il_is_one_of_them(policies):
    figure = plot(policies(), **BY)
    (axes,) = figure.axes
    expected = {"IL": [40, 40], "full": [50, 60], "optimal": [61, 71], "Mine": [72, 82]}
    assert heights(axes) == expected and axes.get_xlabel() == "Uplink SNR (dB)"
    assert [name.rstrip("†") for name in legend(figure)] == list(expected)
    assert len({line.get_color() for line in axes.lines}) == 4


def test_the_protocols_are_not_pooled(policies):
    table = policies(protocol=["IL", "FL", "FD"])
    left, right = plot(table, "snr_up_db", **BY).axes
    assert (left.get_title(), right.get_title()) == ("Protocol = FL", "Protocol = FD")
    assert [heights(axes)["full"] for axes in (left, right)] == [[50, 60], [60, 70]]
    assert heights(left)["IL"] == heights(right)["IL"] == [40, 40]


def test_a_link_that_only_one_curve_has_is_not_hidden(policies):
    table = policies(protocol=["FL"])
    table.loc[table.power_control == "full", "link"] = "I-I"
    assert re.findall(r"at link = ([\w-]+)", summary(table, "snr_up_db", **BY)) == ["A-A", "I-I"]


@pytest.mark.parametrize("by", ["protocol, power_control", ["protocol", "power_control"]])
def test_several_settings_make_the_curves(policies, by):
    (axes,) = plot(policies(protocol=["IL", "FL", "FD"]), by=by).axes
    assert len(axes.lines) == 7 and heights(axes)["FD, Mine"] == [82, 92]


def test_numbers_are_named_and_other_components_stand_in(policies):
    table = policies(snr_up_db=[0, 10])
    own = table[table.power_control == MINE]
    table = pd.concat([own.assign(floor=0.5), own.assign(floor=2), table.drop(own.index)])
    table.attrs = {"own_settings": ["floor"], "labels": {"floor": "Power floor, λ"}}
    (axes,) = plot(table, "snr_up_db", by="floor").axes
    assert list(heights(axes)) == [*("λ = 0.5", "λ = 2", "IL", "full", "optimal")]
    assert "Uplink SNR = 10 dB" in legend(plot(policies(power_control=["full"]), by="snr_up_db"))


def test_names_rename_and_order_rows_and_columns(policies):
    names = {"Mine": "Learned (ours)", "optimal": "Optimal", 10: "High"}
    assert cells(summary(policies(seed=[0]).assign(uncharged="nothing"), names=names, **BY)) == [
        ["power_control", "High", "0"],
        ["Learned (ours)", "80.0", "70.0"],
        ["Optimal", "70.0", "60.0"],
        ["IL", "40.0", "40.0"],
        ["full", "60.0", "50.0"],
    ]
    figure = plot(policies(), names=names | {"snr_up_db": "SNR", "accuracy": "Score"}, **BY)
    assert [name.rstrip("†") for name in legend(figure)[:2]] == ["Learned (ours)", "Optimal"]
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("SNR", "Score (%)")


def test_a_whole_curve_or_one_of_its_values_is_renamed(results):
    table = results(lambda run: 0.5, protocol=["FL", "FD"], link=["A-A"], seed=[0])
    assert cells(summary(table, names={"FD A-A": "Ours"})) == [
        *(["scheme", "accuracy"], ["Ours", "50.0"], ["FL A-A", "50.0"])
    ]
    assert legend(plot(table, names={"FD": "Ours"})) == ["Ours A-A", "FL A-A"]


@pytest.mark.parametrize(
    ("first", "second", "by"),
    [
        ("Mine", "optimal", "power_control"),
        ("FL Mine", "FL optimal", "protocol,power_control"),
        ("FL,Mine", ("FL", "optimal"), "protocol,power_control"),
    ],
)
def test_values_are_compared_by_seed(policies, first, second, by):
    table = policies()
    result = fdjax.compare(table, first, second, by=by)
    ours, theirs = (table.query(f"power_control == '{n}' and snr_up_db == 10") for n in [*GAIN][:2])
    interval = ttest_rel(ours.accuracy, theirs.accuracy).confidence_interval(0.95)
    assert list(result.numbers["snr_up_db"]) == [0, 10]
    assert list(result.numbers.loc[1, ["low", "high"]]) == pytest.approx(list(interval))


def test_a_comparison_takes_numbers_il_and_names(policies):
    assert list(fdjax.compare(policies(), 10, 0, by="snr_up_db").numbers["difference"]) == (
        pytest.approx([0.1] * 3)
    )
    result = fdjax.compare(policies(), "Mine", "IL", names={"Mine": "Ours"}, **BY)
    assert list(result.numbers["difference"]) == pytest.approx([0.32, 0.42])
    assert cells(result)[0][:3] == ["snr_up_db", "Ours", "IL"]


def test_the_cost_has_a_row_for_each_value(rounds):
    measures = {"accuracy": lambda row: row["round"] * (0.1 + GAIN[row["power_control"]])}
    measures |= dict.fromkeys(["uses_up", "uses_down"], lambda row: 100)
    table = rounds(measures, protocol=["FL"], power_control=GAIN, channel_uses=[100])
    table = table.assign(offline_uses=0, online_uses=600)
    cost = fdjax.cost_to_reach(table, 0.3, "uses_up", names=["Mine", "optimal"], **BY)
    assert cost.numbers[["power_control", "uses_up"]].to_numpy().tolist() == [
        *([MINE, 100], ["optimal", 200], ["full", 300])
    ]
    assert cells(cost.text(caption="Cost"))[0][:3] == [
        "Power control",
        "Round",
        "Uplink channel uses",
    ]
    assert heights(plot(table, "uses_up", **BY).axes[0])["Mine"] == [30, 60, 90]


def test_a_table_for_a_paper(policies):
    table = policies(protocol=["FL"], power_control=[MINE], seed=[0])
    text = summary(table, style="latex", caption="Ours & 5%", label="tab:a_b", **BY)
    assert text.splitlines()[3:] == [
        r"\caption{Ours \& 5\%}",
        r"\label{tab:a_b}",
        r"\begin{tabular}{lrr}",
        r"\toprule",
        r" & \multicolumn{2}{c}{Uplink SNR (dB)} \\",
        r"\cmidrule(lr){2-3}",
        r"Power control & 0 & 10 \\",
        r"\midrule",
        r"Mine & 70.0 & 80.0 \\",
        r"\bottomrule",
        r"\end{tabular}",
        r"\par\smallskip{\footnotesize Test accuracy (\%) by uplink SNR (dB). One seed.}",
        r"\end{table}",
    ]


def test_each_of_several_tables_has_its_own_caption_and_label(policies):
    table = policies(num_devices=[2, 5])
    text = summary(table, "snr_up_db", "latex", caption="Policies.", label="tab:p", **BY)
    assert re.findall(r"\\(?:caption|label)\{(.*)\}", text) == [
        *("Policies (K = 2).", "tab:p-1", "Policies (K = 5).", "tab:p-2")
    ]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_pdflatex_sets_the_tables(policies, tmp_path):
    table = policies(dirichlet_alpha=[1e-5, 1]).assign(gap=3e-5)
    odd = r"\input{x} $_^~#&% [α]"
    words, names = {"caption": odd, "label": "tab:a_b"}, {"Mine": odd, "gap": odd}
    tables = [
        summary(table, "dirichlet_alpha", "latex", "gap", names=names, **BY, **words),
        fdjax.compare(table, "Mine", "full", y="gap", names=names, **BY).text("latex", **words),
    ]
    head = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "a.tex").write_text("\n".join([head, *tables, r"\end{document}"]))
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "a.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "power_contol"}, "Did you mean power_control"),
        ({"by": "accuracy"}, "not a setting of these runs. Choose from protocol, link, snr_up_db"),
        ({"by": ""}, "by cannot be ''"),
        ({"by": 3}, "by cannot be 3"),
        (BY | {"names": {"mine": "a"}}, "no curve here. Choose from IL, full, optimal, Mine"),
        (BY | {"names": {"Mine": "full"}}, "two curves one name"),
        ({"names": "Mine"}, "not a list of names"),
        ({"label": "tab:a"}, "A label is for LaTeX"),
        ({"label": "a}b", "style": "latex"}, "label cannot be"),
        ({"caption": " "}, "caption cannot be"),
    ],
)
def test_bad_options(policies, options, message):
    with pytest.raises(InputError, match=message):
        summary(policies(), **options)
