"""Real targets from every form of file that can hold them."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy.io import savemat

from fdjax.data import from_arrays, load, recent
from fdjax.data.notices import data_notices
from tests.support.data_files import refuse, save_7_3, save_idx

X = np.random.default_rng(0).normal(size=(30, 3)).round(4)
Y = np.random.default_rng(1).normal(size=(30, 2)).round(4)
TABLE = pd.DataFrame({"b": Y[:, 1], "u": X[:, 0], "v": X[:, 1], "a": Y[:, 0], "w": X[:, 2]})
REAL = {"task": "regression"}
BOTH = {"label_column": "a+b", **REAL}
CHECKSUM = from_arrays(X, Y, **REAL).checksum


def save_hdf5(path):
    with pytest.importorskip("h5py").File(path, "w") as file:
        file.update(x=X, y=Y)


def save_fields(path):
    rows = np.zeros(30, [("x", float, 3), ("y", float, 2)])
    rows["x"], rows["y"] = X, Y
    np.save(path, rows)


def text(tmp_path, content, name="set.csv"):
    (tmp_path / name).write_text(content)
    return tmp_path / name


ARRAYS = {
    "set.npz": lambda path: np.savez(path, x=X, y=Y),
    "fields.npy": save_fields,
    "x.npy": lambda path: (np.save(path, X), np.save(path.with_name("y.npy"), Y)),
    "set.h5": save_hdf5,
    "rows.mat": lambda path: savemat(path, {"x": X, "y": Y}),
    "columns.mat": lambda path: savemat(path, {"x": X.T, "y": Y.T}),
    "crossed.mat": lambda path: savemat(path, {"x": X, "y": Y.T}),
    "new.mat": lambda path: save_7_3(path, {"x": X.T, "y": Y}),
}
TABLES = {
    "set.csv": lambda path: TABLE.to_csv(path),
    "commas.csv": lambda path: TABLE.to_csv(path, sep=";", decimal=",", index=False),
    "set.xlsx": lambda path: TABLE.to_excel(path),
    "set.parquet": lambda path: TABLE.to_parquet(path),
}


@pytest.mark.parametrize("name", ARRAYS)
def test_files_of_arrays_give_the_same_set(tmp_path, name):
    ARRAYS[name](tmp_path / name)
    assert load(tmp_path / name, **REAL).checksum == CHECKSUM
    refuse(tmp_path / name, "task=regression")


@pytest.mark.parametrize("name", TABLES)
def test_tables_give_the_same_set(tmp_path, name):
    TABLES[name](tmp_path / name)
    dataset = load(tmp_path / name, **BOTH)
    assert (dataset.checksum, dataset.target_names) == (CHECKSUM, ("a", "b"))
    refuse(tmp_path / name, "task=regression", label_column="a")
    refuse(tmp_path / name, "names 2 columns.*task=regression", label_column="a+b")


def test_as_many_targets_as_features_leave_matlab_ambiguous(tmp_path):
    savemat(path := tmp_path / "set.mat", {"x": X[:, :2].T, "y": Y.T})
    refuse(path, "ambiguous", **REAL)
    assert load(path, input_shape="2", **REAL).checksum == from_arrays(X[:, :2], Y, **REAL).checksum


def test_leaf_users_own_their_targets(tmp_path):
    for split, users in (("train", {"a": [0, 1], "b": [2]}), ("test", {"c": [3], "b": [4]})):
        held = {user: {"x": X[at].tolist(), "y": Y[at].tolist()} for user, at in users.items()}
        text(tmp_path, json.dumps({"users": list(users), "user_data": held}), f"{split}.json")
    dataset = load(tmp_path, **REAL)
    np.testing.assert_array_equal(dataset.test_labels, np.float32(Y[3:5]))
    assert dataset.test_owners.tolist() == [-1, 1]
    assert "metrics=personal_mse" in data_notices(dataset)["pooled_tests"]


@pytest.mark.parametrize(
    ("content", "label_column", "names", "targets"),
    [
        ("x,y\n1,0.5\n2,1.5\n", None, ("y",), [[0.5], [1.5]]),
        ("Target,class\n0.5,1\n1.5,2\n", None, ("target",), [[0.5], [1.5]]),
        ("1,0.5,7\n2,1.5,8\n", "3+2", ("column 3", "column 2"), [[7, 0.5], [8, 1.5]]),
        ("400,410,fat,salt\n1,2,3,4\n5,6,7,8\n", "fat+salt", ("fat", "salt"), [[3, 4], [7, 8]]),
        ("a,b,a+b\n1,2,3\n4,5,9\n", "a+b", ("a+b",), [[3], [9]]),
        ("a,b,c\n1,1,0\n2,0,1\n", ["b", 3], ("b", "c"), [[1, 0], [0, 1]]),
    ],
)
def test_the_columns_of_targets_are_found(tmp_path, content, label_column, names, targets):
    text(tmp_path, content, "test.csv")
    dataset = load(text(tmp_path, content, "train.csv"), label_column=label_column, **REAL)
    assert dataset.target_names == names
    assert dataset.train_labels.tolist() == dataset.test_labels.tolist() == targets


@pytest.mark.parametrize(
    ("content", "settings", "cause"),
    [
        ("kind,size\nred,1.5\nred,2.5\n", {}, "which columns hold the targets"),
        ("x,y,rssi\n1,2,3\n4,5,6\n", {}, "which columns hold the targets"),
        ("x,y\n" + "1,low\n2,high\n" * 5, {}, "row 2: column 2 .'y'. holds 'low', but task"),
        ("x,y\n1,2\n2,inf\n", {"missing": "drop"}, "row 3: column 2"),
        ("x,y\n1,2\n2,\n3,4\n", {}, "row 3: the target is missing.*missing=drop"),
        ("x,y\n1,2\n2,NA\n3,4\n", {"missing": "mean"}, "row 3: the target is missing"),
        ('x,y\n1,"1,234"\n2,"5,678"\n', {}, "decimals or thousands"),
        ('x,y\n1.5,"1,5"\n2.5,"2,5"\n', {}, "is ambiguous"),
        ("400,410,fat\n1,2,3\n4,5,6\n", {"label_column": "3"}, "give label_column by name"),
        ("x,y\n1,2\n3,4\n", {"label_column": "y+2"}, "Name each once"),
        ("x,y\n1,2\n3,4\n", {"label_column": "y", "device_column": "y"}, "cannot be a target"),
    ],
)
def test_doubtful_targets_are_refused(tmp_path, content, settings, cause):
    refuse(text(tmp_path, content), cause, **settings, **REAL)


def test_a_test_table_is_matched_by_name(tmp_path):
    TABLE[:20].to_csv(tmp_path / "train.csv", index=False)
    TABLE[20:][list("abuvw")].to_csv(tmp_path / "test.csv", index=False)
    expected = from_arrays(X[:20], Y[:20], X[20:], Y[20:], **REAL)
    assert load(tmp_path, label_column="4+1", **REAL).checksum == expected.checksum


def test_a_row_with_no_target_is_dropped(tmp_path):
    TABLE.assign(b=TABLE.b.mask(TABLE.index < 3)).to_csv(path := tmp_path / "set.csv")
    assert load(path, missing="drop", **BOTH).checksum == from_arrays(X[3:], Y[3:], **REAL).checksum


def test_means_fill_features_beside_categories_and_owners(tmp_path):
    table = TABLE.assign(u=TABLE.u.mask(TABLE.index < 3), kind=["red", "blue"] * 15)
    table.assign(site=TABLE.a > 0).to_csv(path := tmp_path / "set.csv")
    dataset = load(path, missing="mean", device_column="site", **BOTH)
    assert dataset.train_inputs.shape == (24, 5)
    np.testing.assert_array_equal(dataset.test_owners, dataset.test_labels[:, 0] > 0)
    kept = np.vstack([dataset.train_labels, dataset.test_labels])
    assert sorted(kept.tolist()) == sorted(np.float32(Y).tolist())


def test_parquet_has_images_with_lists_of_targets_and_may_withhold_them(tmp_path):
    def packed(level):
        Image.new("L", (8, 8), level).save(file := io.BytesIO(), "png")
        return {"bytes": file.getvalue(), "path": None}

    table = pd.DataFrame({"image": map(packed, range(30)), "target": Y.tolist()})
    table.to_parquet(tmp_path / "train.parquet")
    table.assign(target=np.nan).to_parquet(tmp_path / "test.parquet")
    dataset = load(tmp_path, **REAL)
    assert (dataset.target_names, dataset.origin.held_out) == (("target 1", "target 2"), True)
    np.testing.assert_array_equal(
        dataset.test_labels, np.float32(Y[dataset.test_inputs[:, 0, 0, 0]])
    )


def test_forms_with_only_classes_are_refused(tmp_path):
    for name in ("images/1", "images/2", "idx", "har/train"):
        (tmp_path / name).mkdir(parents=True)
    for name in "12":
        Image.new("L", (8, 8)).save(tmp_path / "images" / name / "a.png")
    save_idx(tmp_path / "idx" / "train-images-idx3-ubyte", np.zeros((2, 8, 8)))
    text(tmp_path, "1 2\n", "har/train/X_train.txt")
    for source in (*tmp_path.iterdir(), "mnist-10k", "mnist", "cifar100", "emnist:letters"):
        refuse(source, "its labels are classes, so task=regression", **REAL)


def test_a_file_is_not_reused_for_another_task(tmp_path, monkeypatch):
    monkeypatch.setattr(recent, "_SETTLED", -60)
    np.savez(path := tmp_path / "set.npz", x=X, y=np.arange(30) % 2)
    found = [recent.recently_loaded(path, task=task) for task in (None, "regression", None)]
    assert [each.has_classes for each in found] == [True, False, True]


def test_a_row_of_totals_is_noticed_by_its_target(tmp_path, capsys):
    load(text(tmp_path, "band,y\n" + "low,1.5\nhigh,2\n" * 5 + "Total,17.5\n"), **REAL)
    assert "row 12: is the sum of the rows above" in capsys.readouterr().err
