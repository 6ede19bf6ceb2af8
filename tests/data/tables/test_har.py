"""Text files in the layout of UCI's Human Activity Recognition Using Smartphones."""

import numpy as np
import pytest

from fdjax.core.errors import InputError
from fdjax.data import from_arrays, load

X = np.random.default_rng(0).integers(-64, 65, size=(18, 561)) / 64
Y = np.arange(18) % 6 + 1
SUBJECTS = np.repeat([1, 3, 11, 2], [4, 4, 4, 6])
ACTIVITIES = ("WALKING", "WALKING_UPSTAIRS", "WALKING_DOWNSTAIRS", "SITTING", "STANDING", "LAYING")


@pytest.fixture
def har(tmp_path):
    root = tmp_path / "UCI HAR Dataset"
    for split, cut in {"train": slice(12), "test": slice(12, 18)}.items():
        (root / split / "Inertial Signals").mkdir(parents=True)
        rows = [
            "".join(f"{x:15.7e}".replace("e-", "e-0").replace("e+", "e+0") for x in row)
            for row in X
        ]
        for name, lines in {"X": rows, "y": Y, "subject": SUBJECTS}.items():
            text = "".join(f"{line}\r\n" for line in lines[cut])
            (root / split / f"{name}_{split}.txt").write_bytes(text.encode())
    features = [f"tBodyAcc-arCoeff()-X,{n}" for n in range(561)]
    for name, names in {"activity_labels": ACTIVITIES, "features": features}.items():
        (root / f"{name}.txt").write_text("".join(f"{n} {x}\n" for n, x in enumerate(names, 1)))
    (root / "README.txt").write_bytes("Università".encode("cp1252"))
    return root


def test_subjects_own_the_examples_and_activities_name_the_classes(har):
    expected = from_arrays(X[:12], Y[:12], X[12:], Y[12:], devices=SUBJECTS[:12])
    for folder in (har, har.parent):
        dataset = load(folder)
        assert (dataset.checksum, dataset.class_names) == (expected.checksum, ACTIVITIES)
        assert dataset.owner_names == ("1", "3", "11")
        assert dataset.test_owners.tolist() == [-1] * 6


def test_features_are_dropped_by_their_listed_names(har):
    dataset = load(har, drop_columns="tBodyAcc-arCoeff()-X,0+2")
    np.testing.assert_array_equal(dataset.test_inputs, X[12:, 2:])
    with pytest.raises(InputError, match="device_column would have no effect"):
        load(har, device_column="1")


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("train/X_train.txt", lambda x: x[:-500], r"X_train\.txt, row 12: ends at column"),
        ("train/X_train.txt", lambda x: b"", "is empty"),
        ("test/X_test.txt", lambda x: x.replace(b"e", b"x", 1), r"X_test\.txt, row 1: column 1"),
        ("train/y_train.txt", lambda x: x[3:], r"has 11 rows, but X_train\.txt has 12"),
        ("train/subject_train.txt", lambda x: b"id\n" + x, "row 1: holds 'id'"),
        ("activity_labels.txt", lambda x: x + b"RUNNING\n", "row 7: is not a number and a name"),
        ("test/y_test.txt", None, r"y_test\.txt: is missing"),
    ],
)
def test_a_damaged_file_is_named(har, name, change, cause):
    path = har / name
    path.write_bytes(change(path.read_bytes())) if change else path.unlink()
    with pytest.raises(InputError, match=cause):
        load(har)
