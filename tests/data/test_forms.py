"""The same examples give the same data set in every form."""

import struct

import numpy as np
import pandas as pd
import pytest
from data_files import pack
from PIL import Image
from scipy.io import savemat

from fdjax.core.errors import InputError
from fdjax.data import from_arrays, load

WORDS = np.array([f"{letter}-class" for letter in "aBcDeFgHiJk"])


def idx(folder, splits):
    for split, arrays in splits.items():
        for kind, array in zip(("images", "labels"), arrays, strict=True):
            header = struct.pack(f">4B{array.ndim}I", 0, 0, 8, array.ndim, *array.shape)
            path = folder / f"{split}-{kind}-idx{array.ndim}-ubyte"
            path.write_bytes(header + array.astype(np.uint8).tobytes())
    return folder


def keras(folder, splits):
    arrays = {f"x_{split}": x for split, (x, _) in splits.items()}
    arrays |= {f"y_{split}": y[:, None] for split, (_, y) in splits.items()}
    np.savez_compressed(folder / "data.npz", **arrays)
    return folder / "data.npz"


def scaled_npz_pair(folder, splits):
    for split, (x, y) in splits.items():
        np.savez(folder / f"{split}.npz", images=x / 255, labels=WORDS[y])
    return folder


def svhn(folder, splits):
    for split, (x, y) in splits.items():
        arrays = {"X": np.moveaxis(x, 0, -1), "y": y[:, None] + 1}
        savemat(folder / f"{split}_32x32.mat", arrays, do_compression=True)
    return folder / "train_32x32.mat"


def matlab_doubles(folder, splits):
    arrays = {f"X{split.title()}": x.astype(float) for split, (x, _) in splits.items()}
    arrays |= {f"Y{split.title()}": WORDS[y].astype(object) for split, (_, y) in splits.items()}
    savemat(folder / "DATA.MAT", arrays, appendmat=False)
    return folder / "DATA.MAT"


def matlab_columns(folder, splits):
    arrays = {f"{split}_x": x.reshape(len(x), -1).T for split, (x, _) in splits.items()}
    arrays |= {f"{split}_y": np.eye(11)[y].T for split, (_, y) in splits.items()}
    savemat(folder / "data.mat", arrays)
    return folder


def images(folder, splits):
    for split, (x, y) in splits.items():
        for number, (image, label) in enumerate(zip(x, y, strict=True)):
            parent = folder / (split.title() if len(splits) > 1 else "") / str(label)
            parent.mkdir(parents=True, exist_ok=True)
            Image.fromarray(image).save(parent / f"{number}.{('png', 'BMP', 'tif')[number % 3]}")
    return folder


def pandas_csv(folder, splits):
    for split, (x, y) in splits.items():
        table = pd.DataFrame(x.reshape(len(x), -1)).assign(label=WORDS[y])
        table[::-1].to_csv(folder / f"digits_{split}.csv")
    return folder


def numpy_csv(folder, splits):
    for split, (x, y) in splits.items():
        table = np.column_stack([y, x.reshape(len(x), -1)])
        header = ",".join(["label", *(f"pixel{n}" for n in range(x[0].size))])
        np.savetxt(folder / f"{split.upper()}.CSV", table, delimiter=",", header=header)
    return folder / "TRAIN.CSV"


FLAT = [matlab_columns, pandas_csv, numpy_csv]
FORMS = [idx, keras, scaled_npz_pair, svhn, matlab_doubles, images, *FLAT]


@pytest.mark.parametrize("save", FORMS)
@pytest.mark.parametrize("shape", [(8, 8), (4, 5, 3)], ids=["grey", "colour"])
@pytest.mark.parametrize("has_test", [True, False], ids=["test set", "hold-out"])
def test_every_form_gives_the_same_checksum(tmp_path, save, shape, has_test):
    (tmp_path := tmp_path / "set").mkdir()
    x = np.random.default_rng(0).integers(256, size=(35, *shape), dtype=np.uint8)
    y = np.arange(35) % 11
    splits = {"train": (x[:23], y[:23])} | ({"test": (x[23:], y[23:])} if has_test else {})
    path = save(tmp_path, splits)
    for stray in (".DS_Store", "._train.csv", "~$train.csv", "README.txt"):
        (tmp_path / stray).write_bytes(b"stray")
    dataset = load(path, input_shape="4x5x3" if save in FLAT and len(shape) == 3 else None)
    assert dataset.checksum == from_arrays(*splits["train"], *splits.get("test", ())).checksum
    assert dataset.num_classes == 11
    if len(shape) == 2:
        assert load(pack(tmp_path, ".zip" if has_test else ".tgz")).checksum == dataset.checksum


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ([], "holds no data set"),
        (["a.csv", "b.npz"], "ambiguous, as it holds a.csv and b.npz"),
        (["a_train.csv", "b_test.csv"], "name a pair alike"),
        (["train.csv", "test.csv", "testing.csv"], "test file is ambiguous"),
    ],
)
def test_a_folder_must_hold_one_data_set(tmp_path, names, cause):
    for name in names:
        (tmp_path / name).write_text("a")
    with pytest.raises(InputError, match=cause):
        load(tmp_path)


@pytest.mark.parametrize("name", ["data.pkl", "data.arff", "data.npz.gz", "data"])
def test_another_form_is_told_what_to_become(tmp_path, name):
    (tmp_path / name).write_bytes(bytes(range(99)))
    with pytest.raises(InputError, match=r"convert it to a \.npz"):
        load(tmp_path / name)
