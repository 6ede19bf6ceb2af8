import numpy as np
import pytest
from data_files import pack, refuse
from scipy.io import savemat

from fdjax.data import from_arrays, load
from fdjax.data.fetching import downloads
from fdjax.data.readers import files

X = np.random.default_rng(0).integers(256, size=(30, 32, 32, 3), dtype=np.uint8)
Y = np.uint8(np.arange(30) % 10 + 1)


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "digits").mkdir()
    for name, cut in (("train", slice(20)), ("test", slice(20, None)), ("extra", slice(5))):
        arrays = {"X": np.moveaxis(X[cut], 0, -1), "y": Y[cut, None]}
        savemat(folder / f"{name}_32x32.mat", arrays, do_compression=True)
    return folder


def test_label_10_is_the_digit_0_and_the_extra_file_is_left_out(folder, monkeypatch):
    pair = [folder / "train_32x32.mat", folder / "test_32x32.mat"]
    monkeypatch.setattr(downloads, "fetch", lambda name: (pair, None))
    for source in (folder, pair[0], pack(folder, ".zip"), "svhn"):
        dataset = load(source)
        assert dataset.checksum == from_arrays(X[:20], Y[:20], X[20:], Y[20:]).checksum
        assert dataset.class_names == tuple("1234567890")


def test_other_files_keep_their_class_10(folder):
    assert load((folder / "train_32x32.mat").rename(folder / "own.mat")).class_names[-1] == "10"


def test_damaged_and_oversized_files_are_refused(folder, monkeypatch):
    path = folder / "test_32x32.mat"
    path.write_bytes(path.read_bytes()[:-20])
    assert path.name in refuse(folder, "damaged")
    monkeypatch.setattr(files, "MAX_BYTES", 50_000)
    refuse(folder, "over the limit")


def test_the_full_numbers_are_sent_to_the_cropped_digits(tmp_path):
    (tmp_path / "digitStruct.mat").write_bytes(b"MATLAB")
    refuse(tmp_path, "cropped digits")
