"""What a paper needs of tables and figures: room, precision, limits and short notes."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import fdjax
from fdjax import InputError, plot, summary
from fdjax.cli.flags import renaming


def loss(row):
    """Its interval over three seeds is 2.48 times its mean."""
    return (row["seed"] + 1e-9) / row["round"] * (1 + (row["protocol"] == "FD"))


@pytest.fixture
def falling(rounds):
    return lambda count=10, **swept: rounds(
        {"loss": loss, "accuracy": lambda row: 0.5}, count, **{"protocol": ["FL", "FD"]} | swept
    )


def note(figure):
    return " ".join(figure.get_supxlabel().split())


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_tables_fit_a_two_column_article(falling, results, tmp_path):
    words = {"caption": r"With $\beta$~\cite{a}", "raw_caption": True}
    tables = [
        summary(falling(count), "round", "latex", "loss", **words) for count in (1, 2, 4, 10, 25)
    ]
    runs = results(link=["A-A"], protocol=["FL", "FD"], dirichlet_alpha=[1e-5, 1])
    names = {"FL": "Battery (ours)", "FD": "Full power", "dirichlet_alpha": "Spending share β"}
    tables.append(fdjax.compare(runs, "FL", "FD", names=names).text("latex", **words))
    assert [r"\begin{table*}" in text for text in tables[:5]] == [False] * 2 + [True] * 3
    assert tables[4].count(r"\pm") == 50 and r"\caption{With $\beta$~\cite{a}}" in tables[0]
    head = r"\documentclass[twocolumn]{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "a.tex").write_text("\n".join([head, *tables, r"\end{document}"]))
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "a.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0 and "Overfull" not in done.stdout, done.stdout


def test_chosen_rounds_and_curves_with_one_precision(falling):
    options = {"at": [1, "10"], "curves": {"FL A-A": "Ours"}, "caption": "Loss"}
    _, head, _, row, _ = summary(falling(), "round", y="loss", **options).splitlines()
    assert head.split() == ["Scheme", "1", "10"]
    assert " ".join(row.split()) == "Ours 1.00 ± 2.48 0.10 ± 0.25"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": [11]}, "11, which is no value of round. Choose from 1, 2"),
        ({"at": []}, "no value of round"),
        ({"curves": ["IL"]}, "no curve 'IL'"),
        ({"raw_caption": True, "caption": "a"}, "for a caption in LaTeX"),
    ],
)
def test_bad_options(falling, options, message):
    with pytest.raises(InputError, match=message):
        summary(falling(), "round", **options)


def test_bars_that_pass_zero_do_not_set_the_limits(falling):
    (axes,) = plot(falling(), y="loss").axes
    assert axes.get_ylim() == pytest.approx((0, 1.15 * 2))
    figure = plot(falling(protocol=["FL"]), y="loss", yscale="log")
    ends = np.array(figure.axes[0].collections[0].get_segments())[:, :, 1]
    assert ends == pytest.approx(np.outer(1 / np.arange(1, 11), [1, 1 + 4.3027 / 3**0.5]), 1e-4)
    assert "upper half" in note(figure)
    figure = plot(falling(), y="loss", bars=False)
    assert not figure.axes[0].collections and note(figure) == "Means over 3 seeds."


def test_a_users_component_is_named(results):
    shared = {"protocol": ["FL"], "link": ["A-A"]}
    own = results(lambda run: 0.7, **shared, sender_step=["soft.py:Clip"], knee=[0.5, 2])
    table = pd.concat([own, results(lambda run: 0.5, **shared, sender_step=["none"])])
    table = table[["knee", *table.columns.drop("knee")]]
    rows = [line.split("  ")[0] for line in summary(table).splitlines()[3:]]
    assert rows == ["FL (sender_step = Clip)", "FL (sender_step = none)"]
    for name in ("FL (sender_step = Clip) A-A", "FL A-A"):
        (line,) = plot(table, curves=[name]).axes[0].lines
        assert line.get_ydata() == pytest.approx([70, 70])
    assert "soft.py" not in summary(table, by="sender_step")
    with pytest.raises(InputError, match="Add by='sender_step'"):
        fdjax.compare(table, "Clip", "none")


def test_none_has_its_settings_word(results):
    table = results(protocol=["FL"], link=["A-A"], test_size=[None, 100])
    assert summary(table).splitlines()[1].split()[2:] == ["100", "all"]
    assert len(fdjax.compare(table, "all", 100, by="test_size").numbers) == 1


def test_few_curves_have_a_colour_each_and_are_listed_apart(results):
    table = results(protocol=["FD", "HFD"], link=["A-A"], num_devices=[2, 5], snr_up_db=[0, 5])
    options = {"x": "snr_up_db", "by": "protocol,num_devices"}
    assert len({line.get_color() for line in plot(table, **options).axes[0].lines}) == 4
    assert "FD, K = 5; HFD, K = 2;" in summary(table.assign(uncharged="a codebook"), **options)


def test_empty_columns_are_not_offered(falling):
    with pytest.raises(InputError, match=re.escape("Choose loss.")):
        plot(falling().assign(accuracy=np.nan), y="gap")


def test_a_new_name_may_hold_a_comma():
    names = {"A": "x, y", "B": 'the "best"', "C, D": "C, D"}
    assert renaming("names", 'A="x, y",B=the "best", "C, D"') == names
