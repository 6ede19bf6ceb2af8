"""drop_columns, device_column and missing."""

import numpy as np
import pandas as pd
import pytest

from fdjax.core.errors import InputError
from fdjax.data import from_arrays, load
from fdjax.data.notices import data_notices

X = np.random.default_rng(0).normal(size=(40, 2)).astype("f")
Y = np.arange(40) % 2
SITES = np.array(["07", "7", "north", "10"])[np.arange(40) // 10]
TABLE = pd.DataFrame(X, columns=["a", "b"]).assign(label=Y)
LOG = TABLE.assign(time=pd.Timestamp("2024-05-01 10:00"), site=SITES)
FORMS = ["csv", "xlsx", "parquet"]


@pytest.fixture
def save(tmp_path):
    def write(table, form="csv", name="table"):
        path = tmp_path / f"{name}.{form}"
        getattr(table, {"xlsx": "to_excel"}.get(form, f"to_{form}"))(path, index=False)
        return path

    return write


def with_gaps(table, **rows):
    return table.assign(**{x: table[x].mask(table.index.isin(at)) for x, at in rows.items()})


@pytest.mark.parametrize("dropped", ["time+site", " TIME + 5", ["time", "site"], (5, 4, 4)])
def test_columns_are_dropped_by_name_or_number(save, dropped):
    assert load(save(LOG), drop_columns=dropped).checksum == from_arrays(X, Y).checksum


def test_a_whole_name_wins_over_its_parts(save):
    path = save(TABLE.assign(**{"a+b": 5}))
    assert load(path, drop_columns="a+b").checksum == from_arrays(X, Y).checksum


@pytest.mark.parametrize("form", FORMS)
def test_a_device_column_says_who_holds_what(save, form):
    dataset = load(save(LOG, form), drop_columns="time", device_column="site")
    assert dataset.checksum == from_arrays(X, Y, devices=SITES).checksum
    assert dataset.owner_names == ("07", "7", "10", "north")


def test_owners_with_test_examples_are_told_that_those_are_pooled(save):
    options = {"drop_columns": "time", "device_column": "site"}
    train = save(LOG[::3], name="train")
    for test, is_told in ((LOG, True), (LOG.assign(site="new"), False), (TABLE, False)):
        save(test[1::3], name="test")
        assert ("pooled_tests" in data_notices(load(train, **options))) == is_told


@pytest.mark.parametrize("form", FORMS)
def test_a_test_table_says_who_holds_its_rows(save, form):
    sites = ["north", "new", None, "07"]
    save(LOG[:4].assign(site=sites), form, name="test")
    dataset = load(save(LOG, form, name="train"), drop_columns="time", device_column="site")
    assert dataset.test_owners.tolist() == [3, -1, -1, 0]


def test_columns_set_aside_are_not_taken_for_labels(save):
    table = LOG.assign(label=np.array(["no", "yes"])[Y]).rename(columns={"label": "answer"})
    assert load(save(table), drop_columns=4, device_column="5").class_names == ("no", "yes")
    with pytest.raises(InputError, match=r"label column is ambiguous.*drop_columns"):
        load(save(table))


@pytest.mark.parametrize("test", [TABLE, with_gaps(LOG, site=[1]).iloc[:, ::-1]])
def test_a_test_file_may_lack_those_columns_or_move_them(save, test):
    save(test, name="test")
    dataset = load(save(LOG, name="train"), drop_columns="4", device_column="5")
    assert dataset.checksum == from_arrays(X, Y, X, Y, devices=SITES).checksum


@pytest.mark.parametrize("form", FORMS)
def test_a_date_is_told_of_drop_columns(save, form):
    with pytest.raises(
        InputError, match=r"row \d: column 4 \('time'\) holds '2024.*drop_columns=4"
    ):
        load(save(LOG, form), missing="mean")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"drop_columns": "time,site"}, "no column is called 'time,site'.* Join several with"),
        ({"drop_columns": "a+b+time+site"}, "no column beside the labels"),
        ({"drop_columns": "3", "label_column": "label"}, "both label_column and drop_columns"),
        ({"device_column": "6"}, "Set device_column to a number from 1 to 5"),
        ({"missing": "zero"}, "refuse, drop or mean"),
    ],
)
def test_a_wrong_setting_is_refused(save, options, cause):
    with pytest.raises(InputError, match=cause):
        load(save(LOG), **options)


def test_a_second_label_among_the_features_is_told(save, capsys):
    load(save(TABLE.assign(coarse_label=Y)))
    assert "'coarse_label' is read as a feature" in capsys.readouterr().err


@pytest.mark.parametrize("form", FORMS)
def test_a_gap_is_refused_or_its_row_dropped(save, form, capsys):
    path = save(with_gaps(LOG, b=[3], label=[4], site=[5], time=[6]), form)
    options = {"drop_columns": "time", "device_column": "site"}
    with pytest.raises(InputError, match=r"row [45]: column 2 \('b'\).*missing=drop.*missing=mean"):
        load(path, **options)
    with pytest.raises(InputError, match=r"row [56]: the label is missing.*missing=drop"):
        load(path, missing="mean", **options)
    x, y, sites = (np.delete(array, [3, 4, 5], 0) for array in (X, Y, SITES))
    expected = from_arrays(x, y, devices=sites)
    assert load(path, missing="drop", **options).checksum == expected.checksum
    assert capsys.readouterr().err.count("missing=drop left out 3 of the 40 rows") == 1


@pytest.mark.parametrize("gap", ["", " ", "NA", "?", "NULL", "-", "#N/A", "nan"])
def test_every_spelling_of_a_gap(tmp_path, gap):
    rows = f"0\t1.5\t{gap}\n{gap}\t3\t4\n" + "0\t1\t2\n1\t3\t4\n" * 3
    (tmp_path / "a.tsv").write_text("label\ta\tb\n" + rows)
    expected = from_arrays([[1, 2], [3, 4]] * 3, [0, 1] * 3)
    assert load(tmp_path / "a.tsv", missing="drop").checksum == expected.checksum


@pytest.mark.parametrize(
    ("row", "cause"), [("0,1", "ends at column 2"), ("0,1,inf", "not a finite"), ("0,1,x", "'x'")]
)
def test_a_mistake_is_not_a_gap(tmp_path, row, cause):
    (tmp_path / "a.csv").write_text(f"label,a,b\n0,1,2\n1,3,4\n{row}\n")
    with pytest.raises(InputError, match=f"row 4: .*{cause}"):
        load(tmp_path / "a.csv", missing="mean")


def test_a_test_file_is_filled_with_the_training_means(save, capsys):
    save(with_gaps(TABLE.assign(a=1000), a=[0], b=[1]), name="test")
    dataset = load(save(with_gaps(TABLE, a=[0]), name="train"), missing="mean")
    filled = [dataset.train_inputs[0, 0], dataset.test_inputs[0, 0], dataset.test_inputs[1, 1]]
    np.testing.assert_allclose(filled, [X[1:, 0].mean()] * 2 + [X[:, 1].mean()], rtol=1e-5)
    assert capsys.readouterr().err.count("missing=mean filled 3 of 160 values") == 1


@pytest.mark.parametrize("fraction", [0.2, 0.5])
def test_held_out_rows_do_not_reach_the_means(save, fraction):
    table = with_gaps(TABLE.assign(a=range(40), site=SITES), b=range(0, 40, 3))
    options = {"missing": "mean", "holdout_fraction": fraction, "device_column": "site"}
    dataset = load(save(table), **options)
    assert len(dataset.test_inputs) == 40 * fraction
    trained = dataset.train_inputs[:, 0].astype(int)
    for inputs in (dataset.train_inputs, dataset.test_inputs):
        filled = inputs[inputs[:, 0] % 3 == 0, 1]
        assert filled.size
        np.testing.assert_allclose(filled, table.b[trained].mean(), rtol=1e-5)
    assert load(save(table[::-1], "parquet"), **options).checksum == dataset.checksum


@pytest.mark.parametrize("missing", ["drop", "mean"])
def test_without_gaps_the_setting_changes_and_says_nothing(save, missing, capsys):
    assert load(save(TABLE), missing=missing).checksum == from_arrays(X, Y).checksum
    assert not capsys.readouterr().err


@pytest.mark.parametrize(("missing", "cause"), [("drop", "every row"), ("mean", r"2 \('b'\)")])
def test_an_empty_column_is_told_of_drop_columns(save, missing, cause):
    with pytest.raises(InputError, match=f"{cause}.*drop_columns"):
        load(save(with_gaps(TABLE, b=range(40))), missing=missing)


def test_filled_pixels_stay_pixels(save):
    pixels = pd.DataFrame(np.random.default_rng(0).integers(256, size=(40, 64))).add_prefix("p")
    dataset = load(save(with_gaps(pixels.assign(label=Y), p3=[2])), missing="mean")
    assert (dataset.train_inputs.dtype, dataset.train_inputs.shape) == (np.uint8, (32, 8, 8, 1))


def test_a_hold_out_that_was_made_before_filling_is_known_as_one(save):
    table = with_gaps(TABLE, a=[0])
    assert load(save(table), missing="mean").origin.held_out
    save(TABLE, name="test")
    assert not load(save(table, name="train"), missing="mean").origin.held_out


@pytest.mark.parametrize("form", FORMS)
def test_a_label_columns_number_counts_the_training_files_columns(save, form):
    save(TABLE[30:], form, "test")
    train = save(LOG[["time", "label", "a", "b"]][:30], form, "train")
    dataset = load(train, label_column="2", drop_columns="1")
    assert dataset.checksum == from_arrays(X[:30], Y[:30], X[30:], Y[30:]).checksum
