"""A file is known by what it holds, and what is no data is called what it is."""

import gzip
import os

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from data_files import pack, refuse

from fdjax.data import from_arrays, load

X = np.random.default_rng(0).normal(size=(40, 3)).astype("f")
Y = np.array(["tall", "short"])[np.arange(40) % 2]
TABLE = pd.DataFrame(X).add_prefix("f").assign(label=Y)
EXPECTED = from_arrays(X, Y).checksum
NOTES = "Plants\n\n1. Source: a garden, 1987\n2. Attributes: height, width; all in cm\n" * 5
WRITERS = {
    "text": lambda file: TABLE.to_csv(file, index=False, header=False),
    "wide text": lambda file: TABLE.to_csv(file, index=False, sep="\t", encoding="utf-16"),
    "gzip": lambda file: TABLE.to_csv(file, index=False, compression="gzip"),
    "xlsx": lambda file: TABLE.to_excel(file, index=False, engine="openpyxl"),
    "parquet": TABLE.to_parquet,
    "zip": lambda file: TABLE.to_csv(
        file, index=False, compression={"method": "zip", "archive_name": "plants.tab"}
    ),
    "npz": lambda file: np.savez_compressed(file, x=X, y=Y),
    "mat": lambda file: scipy.io.savemat(file, {"x": X, "y": Y}, do_compression=True),
}
STAND_INS = {
    "Git LFS pointer.*git lfs pull": b"version https://git-lfs.github.com/spec/v1\nsize 99\n",
    "git-annex pointer.*git annex get": b"/annex/objects/MD5E-s99--0123.csv\n",
    "HTML page": b'\n<!-- a -->\n<!DOCTYPE html>\n<html lang="en">1,2,3</html>',
    "it is empty": b"",
}


def write(path, form):
    with path.open("w+b") as file:
        if form == "h5":
            with h5py.File(file, "w") as arrays:
                arrays.update(x=X, y=Y.astype("S"))
        else:
            WRITERS[form](file)
    return path


@pytest.mark.parametrize("form", [*WRITERS, "h5"])
@pytest.mark.parametrize("name", ["plants", "plants.all-data", "PLANTS.DAT", "a.xls", "a.csv"])
def test_any_ending_gives_the_same_data(tmp_path, form, name):
    assert load(write(tmp_path / name, form)).checksum == EXPECTED


def test_a_folder_has_its_table_found_among_notes(tmp_path):
    (folder := tmp_path / "plants").mkdir()
    (folder / "plants.names").write_text(NOTES)
    (folder / "Index").write_text("Index of plants\n\n02 Dec 1996  105 Index\n" * 3)
    write(folder / "plants.data", "text")
    assert load(folder).checksum == load(pack(folder, ".zip")).checksum == EXPECTED
    write(folder / "copy.data", "text")
    refuse(folder, "ambiguous, as it holds copy.data and plants.data")


@pytest.mark.parametrize(
    "names",
    [("a.trn", "a.tst"), ("a.data", "a.test"), ("a.tra.gz", "a.tes"), ("Train+.dat", "Test+.dat")],
)
def test_endings_may_name_the_split(tmp_path, names):
    for name, table in zip(names, (TABLE[:25], TABLE[25:]), strict=True):
        table.to_csv(tmp_path / name, index=False)
    expected = from_arrays(X[:25], Y[:25], X[25:], Y[25:]).checksum
    assert load(tmp_path / names[0]).checksum == load(tmp_path).checksum == expected


@pytest.mark.parametrize("cause", STAND_INS)
@pytest.mark.parametrize(
    "name",
    [
        *("a.csv", "a.npz", "a.mat", "a.h5", "a.xlsx", "a.zip", "a.csv.gz", "a.data", "a"),
        *("x.npy", "cat/1.png", "train/all.json", "data/train-00000-of-00001.parquet"),
    ],
)
def test_what_stands_in_for_data_is_named(tmp_path, name, cause):
    (path := tmp_path / name).parent.mkdir(exist_ok=True)
    path.write_bytes(STAND_INS[cause])
    refuse(path, cause)
    refuse(tmp_path, f"{path.name}: .*{cause}")


@pytest.mark.skipif(os.name == "nt", reason="links need a privilege")
@pytest.mark.parametrize(
    ("target", "cause"), [("../.git/annex/objects/a/b", "git-annex"), ("gone", "gone, which is")]
)
def test_a_broken_link_is_named_and_no_hold_out_replaces_it(tmp_path, target, cause):
    (tmp_path / "test.csv").symlink_to(target)
    refuse(tmp_path, cause)
    write(tmp_path / "train.csv", "text")
    for name in ("test.csv", "train.csv"):
        refuse(tmp_path / name, f"test.csv: .*{cause}")


@pytest.mark.parametrize("form", ["gzip", "xlsx", "parquet", "zip", "npz", "mat", "h5"])
@pytest.mark.parametrize("share", [0.3, 0.6, 0.97])
def test_a_file_that_was_cut_short_is_called_so(tmp_path, form, share):
    content = write(tmp_path / "whole", form).read_bytes()
    for name in ("cut", f"cut.{'csv.gz' if form == 'gzip' else form}"):
        (tmp_path / name).write_bytes(content[: int(share * len(content))])
        refuse(tmp_path / name, "is damaged.*cut short, repeat it")


def test_packed_arrays_are_to_be_unpacked(tmp_path):
    (tmp_path / "a.npz.gz").write_bytes(gzip.compress(write(tmp_path / "a", "npz").read_bytes()))
    refuse(tmp_path / "a.npz.gz", "Unpack")
