import re

import pytest

from fdjax.errors import InputError
from fdjax.report import summary


def cells(text):
    lines = text.splitlines()
    return [re.split(r"\s{2,}", line.strip()) for line in [lines[1], *lines[3:]]]


def test_means_intervals_and_divergence(results):
    def accuracy(run):
        lost = run["channel_uses"] == 100 or (run["channel_uses"], run["seed"]) == (500, 2)
        return None if lost else 0.5 + 0.01 * run["seed"]

    table = results(accuracy, protocol=["FL", "IL"], link=["A-A"], channel_uses=[1000, 100, 500])
    # Student's t: 4.303 / sqrt(3) = 2.48 for three seeds, and 12.706 / 2 = 6.35 for two.
    assert cells(summary(table)) == [
        ["protocol", "link", "100", "500", "1000"],
        ["IL", *["51.0 ± 2.5"] * 3],
        ["FL", "A-A", "diverged", "50.5 ± 6.4 (1 diverged)", "51.0 ± 2.5"],
    ]


def test_one_run_with_names_that_look_like_numbers(results):
    table = results(lambda run: 0.5, protocol=["1e3"], link=["007"], seed=[0])
    assert cells(summary(table)) == [["protocol", "link", "accuracy"], ["1e3", "007", "50.0"]]


def test_a_table_for_each_other_setting(results):
    text = summary(results(channel_uses=[100, 500], fading=["none", "rayleigh"]))
    assert re.findall(r"at fading = (\w+)", text) == ["none", "rayleigh"]


def test_unknown_style(results):
    with pytest.raises(InputError, match="Choose text"):
        summary(results(), style="html")
