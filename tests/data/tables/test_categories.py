"""Columns of a few words become one-hot features, and no other column of text does."""

import json
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from data_files import refuse

from fdjax.core.errors import InputError
from fdjax.data import from_arrays, load
from fdjax.data.notices import data_notices
from fdjax.data.preparation import Preparation

RNG = np.random.default_rng(0)
COUNT = 150
COLOURS, DOORS = np.array(["blue", "green", "red"]), np.array(["2", "4", "5more"])
# As in a sorted file, the rows that are sampled have only numbers for doors.
C, D, Y = RNG.integers(3, size=COUNT), np.arange(COUNT) // 55, RNG.integers(2, size=COUNT)
MASS = RNG.normal(size=COUNT).astype("f")
TABLE = pd.DataFrame({"colour": COLOURS[C], "mass": MASS, "doors": DOORS[D], "label": Y})
X = np.c_[np.eye(3)[C], MASS, np.eye(3)[D]]


@pytest.fixture
def save(tmp_path):
    def write(table, name="table.csv", **how):
        form = name.split(".")[1].replace("xlsx", "excel")
        getattr(table, f"to_{form}")(tmp_path / name, index=False, **how)
        return tmp_path / name

    return write


@pytest.mark.parametrize("form", ["csv", "xlsx", "parquet"])
def test_each_category_is_a_feature_in_its_columns_place(save, form):
    dataset = load(save(TABLE, f"table.{form}"))
    assert dataset.checksum == from_arrays(X, Y).checksum
    assert "1 ('colour') into 3, column 3 ('doors') into 3" in data_notices(dataset)["categories"]


def test_spelling_and_the_order_of_rows_do_not_count(save):
    table = TABLE.assign(colour=TABLE.colour.where(C * Y == 0, " " + TABLE.colour.str.upper()))
    assert load(save(table[::-1])).checksum == from_arrays(X, Y).checksum


@pytest.mark.parametrize("sep", [",", " ", ";"])
@pytest.mark.parametrize("top", ["", "Votes, 1984\n\n", "a{0}b{0}c{0}party\n"])
def test_a_table_of_words_alone_loses_no_row(tmp_path, sep, top):
    votes = RNG.integers(2, size=(40, 3))
    rows = np.c_[np.array(["n", "y"])[votes], COLOURS[C[:40]]]
    (tmp_path / "votes").write_text(top.format(sep) + "\n".join(map(sep.join, rows)))
    expected = from_arrays(np.eye(2)[votes].reshape(40, 6), C[:40])
    assert load(tmp_path / "votes", label_column="4").checksum == expected.checksum


def test_a_test_file_gets_the_training_files_features(save, capsys):
    save(TABLE[:20].assign(colour=["pink", *COLOURS[C[1:20]]]).iloc[:, ::-1], "test.csv")
    dataset = load(save(TABLE, "train.csv"))
    expected = X[:20].astype("f")
    expected[0, :3] = 0
    np.testing.assert_array_equal(dataset.test_inputs, expected)
    assert "('colour') holds 'pink', which no training example has" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("missing", "shape"), [("refuse", (150, 8)), ("mean", (150, 8)), ("drop", (148, 7))]
)
def test_a_gap_among_words_is_a_category_or_is_dropped(save, missing, shape):
    dataset = load(save(TABLE.assign(colour=["?", "", *COLOURS[C[2:]]])), missing=missing)
    assert np.r_[dataset.train_inputs, dataset.test_inputs].shape == shape


RATINGS = RNG.integers(1, 6, COUNT).astype(str).tolist()
NO_CATEGORIES = {
    "ids": ([f"u{n}" for n in range(COUNT)], "'u0'.*drop_columns=5"),
    "a typo": ([*RATINGS[1:], "l"], "row 151: .*'l'"),
    "a rare word": ([*RATINGS[4:], *["error"] * 4], "row 148: .*'error'"),
    "a gap": ([*RATINGS[1:], "?"], r"row 151: .*'\?', a gap"),
    "many gaps": ([*RATINGS[50:], *["none"] * 50], "'none', a gap"),
    "words among measurements": ([*range(30), *["low"] * 120], "'low'"),
    "units": ([f"{x} kg" for x in RATINGS], "no unit"),
    "prices": ([f"${x}" for x in RATINGS], "no unit"),
    "dates": ([f"2024-05-0{x}" for x in RATINGS], "dates with drop_columns"),
}


@pytest.mark.parametrize(("cells", "cause"), NO_CATEGORIES.values(), ids=NO_CATEGORIES)
def test_other_text_keeps_its_refusal(save, cells, cause):
    refuse(save(TABLE.assign(other=cells)), cause)


def test_a_column_of_numbers_takes_no_words_from_the_test_file(save):
    save(TABLE, "test.csv")
    refuse(save(TABLE[:100], "train.csv"), "test.csv, row 112: .*'5more'")


def test_wide_rows_of_categories_and_counts_are_no_pixels(save):
    table = pd.DataFrame({"service": [f"s{n % 63}" for n in range(COUNT)], "bytes": range(COUNT)})
    dataset = load(save(table.assign(label=Y)))
    assert (dataset.train_inputs.dtype, dataset.train_inputs.shape[1:]) == (np.float32, (64,))


def test_new_rows_may_have_words_or_be_encoded(save):
    dataset = load(save(TABLE), input_scale="standard")
    preparation = Preparation(**json.loads(json.dumps(asdict(Preparation.of(dataset)))))
    rows, expected = TABLE.drop(columns="label"), dataset.features(X.astype("f"))
    for inputs in (rows, rows.to_numpy().tolist(), X):
        np.testing.assert_array_equal(preparation.apply(inputs), expected)
    np.testing.assert_array_equal(preparation.apply([[COLOURS[C[0]], MASS[0], 2]]), expected[:1])
    with pytest.raises(InputError, match="had 3 columns of features"):
        preparation.apply(TABLE)
