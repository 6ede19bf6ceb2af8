import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from fdjax.core.errors import InputError
from fdjax.report import claims, grid, summary
from fdjax.report.intervals import estimate


def labels(table, x):
    return [panel.label for panel in grid.panels(grid.tidy(table), x)]


@pytest.mark.parametrize("seeds", [2, 3, 10])
def test_interval_is_students(seeds):
    samples = np.random.default_rng(seeds).normal(size=seeds)
    low, high = stats.ttest_1samp(samples, 0).confidence_interval(0.95)
    found = estimate([*samples, np.nan])
    assert found == pytest.approx(((low + high) / 2, (high - low) / 2, seeds, 1))


def test_followers_of_x_protocol_and_preset_do_not_split(results):
    table = results(channel_uses=[100, 500], preset=["tuned", "paper"])
    table.insert(0, "learning_rate", table["preset"].map({"paper": 0.001, "tuned": 0.01}))
    table["local_steps"] = table["protocol"].str.len() * table["learning_rate"]
    assert grid.choose_x(grid.tidy(table), None) == "channel_uses"
    assert labels(table, "channel_uses") == ["preset = paper", "preset = tuned"]


def test_il_joins_each_panel_that_agrees_with_its_settings(results):
    table = results(channel_uses=[100, 500], snr_up_db=[0, -5], num_devices=[2, 10])
    panels = grid.panels(grid.tidy(table), "channel_uses")
    alone = [panel.runs.query("protocol == 'IL'")["num_devices"].tolist() for panel in panels]
    assert alone == [[2] * 3, [10] * 3, [2] * 3, [10] * 3]
    assert panels[0].label == "snr_up_db = -5, num_devices = 2"


def test_an_empty_setting_is_a_value(results):
    table = results(channel_uses=[100, 500], test_size=[None, 2000])
    assert labels(table, "channel_uses") == ["test_size = 2000", "test_size = all"]


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.sets(st.tuples(*[st.integers(0, 1)] * 6), min_size=1, max_size=12))
def test_only_seeds_are_averaged_and_no_run_is_lost(rows):
    table = pd.DataFrame(sorted(rows), columns=["protocol", "x", "radio", "a", "b", "seed"])
    table["link"] = table["protocol"].map({1: "A-A"})
    table[["x", "radio"]] = table[["x", "radio"]].where(table["link"].notna())
    runs = grid.tidy(table.assign(accuracy=0.5))
    panels = grid.panels(runs, "x")
    assert {index for panel in panels for index in panel.runs.index} == set(runs.index)
    for panel in panels:
        points = panel.runs.groupby(["protocol", "x"], sort=False)
        assert (points[["radio", "a", "b"]].nunique() == 1).all(axis=None)


def test_column_types_and_row_order_do_not_matter(results):
    table = results(channel_uses=[100, 500], link=["A-A"])
    from_file = pd.read_csv(io.StringIO(table.to_csv(index=False)))
    categorical = table.astype({"protocol": "category", "link": "category"})
    for other in (from_file, table.convert_dtypes(), categorical, table[::-1]):
        assert (summary(other), claims(other)) == (summary(table), claims(table))


def test_a_repeated_run_is_not_another_seed(results):
    table = results()
    assert summary(pd.concat([table, table])) == summary(table)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda table: "results.csv", "must be a pandas DataFrame"),
        (lambda table: table[:0], "no rows"),
        (lambda table: table.drop(columns="seed"), "no column seed"),
        (lambda table: table.assign(accuracy=73), "from 0 to 1"),
        (lambda table: table.assign(accuracy="high"), "accuracy high"),
        (lambda table: pd.concat([table, table.assign(accuracy=0.1)]), "two accuracies"),
    ],
)
def test_bad_tables_are_refused(results, spoil, message):
    with pytest.raises(InputError, match=message):
        summary(spoil(results()))


def test_a_line_along_a_number_does_not_join_two_names(results):
    skewed = results(partition=["dirichlet"], dirichlet_alpha=[0.1, 1.0], link=["A-A"])
    table = pd.concat([skewed, results(partition=["iid"], dirichlet_alpha=[0.5], link=["A-A"])])
    assert labels(table, "dirichlet_alpha") == ["partition = dirichlet", "partition = iid"]


def test_a_ready_built_optimiser_has_no_learning_rate(results):
    def table(rates):
        ready = results(learning_rate=[np.nan], optimizer=["ready"], link=["A-A"])
        return pd.concat([ready, results(learning_rate=rates, optimizer=["sgd"], link=["A-A"])])

    assert grid.choose_x(grid.tidy(table([0.1])), None) == "optimizer"
    assert labels(table([0.1]), "optimizer") == [""]
    assert labels(table([0.1, 0.2]), "learning_rate") == ["optimizer = ready", "optimizer = sgd"]
    assert labels(table([0.1, 0.2]), "link") == [
        "optimizer = ready",
        "optimizer = sgd, learning_rate = 0.1",
        "optimizer = sgd, learning_rate = 0.2",
    ]


def test_presets_share_a_table_though_they_choose_by_protocol(results):
    table = results(protocol=["FL", "HFD"], link=["A-A"], preset=["paper", "tuned"])
    special = (table.preset == "tuned") & (table.protocol == "HFD")
    runs = grid.tidy(table.assign(distill_weight=np.where(special, 0.2, 0.5)))
    assert grid.choose_x(runs, None) == "preset"
    assert [len(panel.runs) for panel in grid.panels(runs, "preset")] == [len(table)]
