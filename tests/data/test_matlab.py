"""Structs and version 7.3, for data sets and for measured gains."""

import struct
import zlib
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from data_files import refuse, save_7_3
from scipy import sparse
from scipy.io import savemat

from fdjax.core.errors import InputError
from fdjax.data import from_arrays, load
from fdjax.data.readers import files
from fdjax.data.readers.gains import read_gains
from fdjax.data.readers.matlab import read_named

X, Y = np.arange(12.0).reshape(6, 2), np.array([0, 1, 2, 0, 1, 2])
WORDS = np.array(["ant", "beetle", "cat"])
IMAGES = np.arange(6 * 4 * 5 * 3).reshape(6, 4, 5, 3).astype(np.uint8)


@pytest.fixture(params=[savemat, partial(savemat, do_compression=True), save_7_3])
def saved(request, tmp_path):
    def save(**variables):
        request.param(tmp_path / "set.mat", variables)
        return tmp_path / "set.mat"

    return save


@pytest.mark.parametrize(
    ("variables", "arrays"),
    [
        ({"X": np.moveaxis(IMAGES, 0, -1), "y": Y}, (IMAGES, Y)),
        ({"X": sparse.csc_array(X), "y": WORDS[Y]}, (X, Y)),
        ({"X": X * (1 + 2j), "y": WORDS[Y].astype(object)}, (X * (1 + 2j), Y)),
        ({"data": {"x": X, "note": "text"}, "y": Y}, (X, Y)),
        ({"x": X, "y": Y, "options": {"data": X[:2]}}, (X, Y)),
        ({"s": {"XTrain": X, "YTrain": Y, "XTest": X[:3], "YTest": Y[:3]}}, (X, Y, X[:3], Y[:3])),
        (
            {"dataset": {"train": {"images": X, "labels": Y}, "test": {"x": X[:3], "y": Y[:3]}}},
            (X, Y, X[:3], Y[:3]),
        ),
    ],
)
def test_every_version_gives_the_same_data(saved, variables, arrays):
    assert load(saved(**variables)).checksum == from_arrays(*arrays).checksum


def test_words_keep_their_spelling(saved):
    for words in (WORDS[Y], WORDS[Y].astype(object)):
        assert load(saved(x=X, y=words)).class_names == tuple(WORDS)


def test_a_struct_must_hold_one_data_set(saved):
    refuse(saved(a={"x": X, "y": Y}, b={"x": X, "y": Y}), "ambiguous between a.x and b.x")
    refuse(saved(a={"b": {"c": X}}), "it holds a.b.c")


def test_the_limit_holds_inside_structs(saved, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 10_000)
    for x in (np.zeros((6, 300)), sparse.csc_array(np.eye(300, 6))):
        refuse(saved(s={"x": x, "y": Y}), "over the limit")


def test_gains_come_from_any_version_and_from_a_struct(saved):
    up, down = X * (1 - 2j), X[::-1]
    for variables in ({"up": up, "down": down}, {"h": {"Up": up, "Down": down, "fs": 1.0}}):
        np.testing.assert_array_equal(read_gains(str(saved(**variables)), 6, 2), [up, down])
    np.testing.assert_array_equal(read_gains(str(saved(H=np.stack([up, down]))), 6, 2), [up, down])
    with pytest.raises(InputError, match="called up and down"):
        read_gains(str(saved(H=up, site={"H": down})), 6, 2)


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [((9, 96), (200, 96), "tags are wrong"), ((1, 6), (2**15, 2**15), "less than its shape")],
)
def test_wrong_tags_are_found_inside_a_compressed_struct(tmp_path, right, wrong, cause):
    savemat(path := tmp_path / "set.mat", {"s": {"x": X, "y": WORDS[Y].astype(object)}})
    content = path.read_bytes().replace(struct.pack("=2I", *right), struct.pack("=2I", *wrong), 1)
    packed = zlib.compress(content[128:])
    path.write_bytes(content[:128] + struct.pack("=2I", 15, len(packed)) + packed)
    refuse(path, cause)


def test_objects_and_damage_in_version_7_3_are_refused(tmp_path):
    save_7_3(path := tmp_path / "set.mat", {"x": X, "y": np.uint32(Y)})
    with h5py.File(path, "r+") as file:
        file["y"].attrs["MATLAB_class"] = np.bytes_("categorical")
    refuse(path, "y holds a MATLAB categorical")
    path.write_bytes(path.read_bytes()[:-100])
    refuse(path, "damaged")


def test_files_that_matlab_wrote():
    folder = Path(scipy.io.matlab.__file__).with_name("tests") / "data"
    if not folder.is_dir():
        pytest.skip("SciPy was installed without its test files")
    (row,) = read_named(folder / "testhdf5_7.4_GLNX86.mat", "testdouble")
    np.testing.assert_allclose(row, [np.linspace(0, 2 * np.pi, 9)])
    for version in ("6.1_SOL2", "7.4_GLNX86"):
        (text,) = read_named(folder / f"teststructnest_{version}.mat", "teststructnest.two.three")
        assert text.tolist() == ["number 3"]
