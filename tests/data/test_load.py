"""Folders of IDX files, ordinary and damaged, and names that lead nowhere."""

import gzip
import struct
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from fdjax.core.errors import InputError
from fdjax.data import load
from fdjax.data.fetching import downloads, tfds_catalog
from fdjax.data.part import Part
from fdjax.data.readers.idx import read_idx

TYPE_CODES = {"u1": 8, "i1": 9, "i2": 11, "i4": 12, "f4": 13, "f8": 14}
IMAGES = np.arange(24, dtype=np.uint8).reshape(4, 2, 3)
LABELS = np.array([3, 1, 2, 1], np.uint8)
TRAIN_IMAGES, TRAIN_LABELS = "train-images-idx3-ubyte", "train-labels-idx1-ubyte"
TEST_IMAGES, TEST_LABELS = "t10k-images-idx3-ubyte", "t10k-labels-idx1-ubyte"


def header(*shape, code=8):
    return struct.pack(f">4B{len(shape)}I", 0, 0, code, len(shape), *shape)


def idx(array, dtype="u1"):
    return header(*array.shape, code=TYPE_CODES[dtype]) + array.astype(f">{dtype}").tobytes()


@pytest.fixture
def folder(tmp_path):
    (tmp_path / TRAIN_IMAGES).write_bytes(idx(IMAGES))
    (tmp_path / TRAIN_LABELS).write_bytes(idx(LABELS))
    (tmp_path / TEST_IMAGES).write_bytes(idx(IMAGES[2:]))
    (tmp_path / TEST_LABELS).write_bytes(idx(LABELS[2:]))
    return tmp_path


def assert_loads(path):
    dataset = load(str(path))
    np.testing.assert_array_equal(dataset.train_inputs, IMAGES[..., None], strict=True)
    np.testing.assert_array_equal(dataset.test_inputs, IMAGES[2:, ..., None], strict=True)
    np.testing.assert_array_equal(dataset.train_labels, np.int32([2, 0, 1, 0]), strict=True)
    np.testing.assert_array_equal(dataset.test_labels, np.int32([1, 0]), strict=True)
    assert dataset.class_names == ("1", "2", "3")


def refusal(path, cause):
    with pytest.raises(InputError, match=cause) as error:
        load(str(path))
    return str(error.value)


def test_values_are_big_endian_and_row_major(tmp_path):
    path = tmp_path / "file"
    path.write_bytes(bytes.fromhex("00000b02 00000002 00000002 0001 0100 ffff 0002"))
    np.testing.assert_array_equal(read_idx(path), np.int16([[1, 256], [-1, 2]]), strict=True)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("suffix", ["", ".gz"])
@pytest.mark.parametrize("case", [str.lower, str.upper])
@pytest.mark.parametrize(("old", "new"), [("", ""), ("-idx", ".idx"), ("t10k", "test")])
def test_every_way_of_saving_gives_the_same_data(folder, pack, suffix, case, old, new):
    checksum = load(str(folder)).checksum
    for path in list(folder.iterdir()):
        path.write_bytes(pack(path.read_bytes()))
        path.rename(folder / case(path.name.replace(old, new) + suffix))
    assert_loads(folder)
    assert load(str(folder)).checksum == checksum


def test_stray_files_and_folders_are_ignored(folder):
    for name in (".DS_Store", "Thumbs.db", f"._{TRAIN_IMAGES}", f"{TRAIN_IMAGES}.gz.part"):
        (folder / name).write_bytes(b"stray")
    (folder / "train-images.idx3-ubyte").mkdir()
    assert_loads(folder)


def test_a_file_may_lie_beside_its_gzipped_copy(folder):
    (folder / f"{TRAIN_IMAGES}.gz").write_bytes(gzip.compress(idx(IMAGES)))
    assert_loads(folder)


def test_a_tilde_is_the_home_folder(folder, monkeypatch):
    monkeypatch.setenv("HOME", str(folder.parent))
    assert_loads(f"~/{folder.name}")


@pytest.mark.parametrize("dtype", ["i1", "i2", "i4", "f4", "f8"])
def test_any_number_type_gives_the_same_data(folder, dtype):
    (folder / TRAIN_IMAGES).write_bytes(idx(IMAGES, dtype))
    (folder / TRAIN_LABELS).write_bytes(idx(LABELS, dtype))
    assert_loads(folder)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_float_colour_images_keep_their_values(folder, dtype):
    colour = np.linspace(-2, 2, 72, dtype=np.float32).reshape(4, 2, 3, 3)
    (folder / TRAIN_IMAGES).write_bytes(idx(colour, dtype))
    (folder / TEST_IMAGES).write_bytes(idx(colour[2:], dtype))
    np.testing.assert_array_equal(load(str(folder)).train_inputs, colour, strict=True)


PACKED = gzip.compress(idx(IMAGES))
DAMAGE = {
    "web page": (TRAIN_IMAGES, b"<html>Not found</html>", "an HTML page"),
    "little-endian": (TRAIN_LABELS, struct.pack("<2I", 2049, 4) + bytes(4), "magic number"),
    "unknown type": (TRAIN_LABELS, header(4, code=7) + bytes(4), "magic number"),
    "no axes": (TRAIN_LABELS, header() + bytes(1), "magic number"),
    "100 axes": (TRAIN_LABELS, header(*[1] * 100) + bytes(1), "magic number"),
    "empty": (TEST_LABELS, b"", "it is empty"),
    "short": (TRAIN_IMAGES, idx(IMAGES)[:-1], "truncated, with 23 of the 24 bytes"),
    "long": (TRAIN_IMAGES, idx(IMAGES) + b"\n", "trailing bytes"),
    "no examples": (TEST_IMAGES, header(0, 2, 3), "holds no data"),
    "too large": (TRAIN_IMAGES, header(2**30 + 1, 1, 1), "limit of 1 GiB"),
    "too large as floats": (TRAIN_IMAGES, header(2**28 + 1, 1, 1, code=13), "limit of 1 GiB"),
    "size past 64 bits": (TRAIN_IMAGES, header(2**31, 2**31, 4), "limit of 1 GiB"),
    "short gzip": (TRAIN_IMAGES, PACKED[:-12], "gzip data is broken"),
    "wrong CRC": (TRAIN_IMAGES, PACKED[:-8] + bytes(4) + PACKED[-4:], "gzip data is broken"),
    "bad deflate block": (TRAIN_IMAGES, PACKED[:10] + b"\xff" * 30, "gzip data is broken"),
    "text after gzip": (TRAIN_IMAGES, PACKED + b"more", "gzip data is broken"),
    "counts differ": (TRAIN_LABELS, idx(LABELS[:3]), "4 images, but .* 3 labels"),
    "shapes differ": (TEST_IMAGES, idx(np.zeros((2, 3, 2))), "3x2x1, but .* 2x3x1"),
    "scales differ": (TEST_IMAGES, idx(IMAGES[2:] / 255, "f4"), "on one scale"),
    "labels as images": (TRAIN_IMAGES, idx(LABELS), "not images"),
    "images as labels": (TRAIN_LABELS, idx(IMAGES), "not labels"),
    "float labels": (TRAIN_LABELS, idx(LABELS / 2, "f4"), "not labels"),
    "pixel over 255": (TRAIN_IMAGES, idx(np.full((4, 2, 3), 256), "i2"), "on one scale"),
    "negative pixel": (TRAIN_IMAGES, idx(np.full((4, 2, 3), -1), "i1"), "on one scale"),
    "NaN pixel": (TRAIN_IMAGES, idx(np.where(IMAGES == 5, np.nan, 0), "f4"), "nan"),
    "pixel past float32": (TRAIN_IMAGES, idx(IMAGES * 1e300, "f8"), "finite float32"),
    "two versions": (f"{TRAIN_IMAGES}.gz", idx(IMAGES + 1), "ambiguous"),
    "test and t10k": ("test-labels-idx1-ubyte", idx(LABELS), "ambiguous"),
}


@pytest.mark.parametrize(("name", "content", "cause"), DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_file_is_refused_by_name(folder, name, content, cause):
    (folder / name).write_bytes(content)
    assert name in refusal(folder, cause)


@pytest.mark.parametrize("content", [idx(IMAGES), PACKED], ids=["plain", "gzip"])
def test_a_file_cut_anywhere_is_refused(folder, content):
    for length in range(len(content)):
        (folder / TRAIN_IMAGES).write_bytes(content[:length])
        assert TRAIN_IMAGES in refusal(folder, "truncated|broken|empty")


@pytest.mark.parametrize(
    ("content", "cause"),
    [(PACKED + gzip.compress(bytes(2**20)) * 100, "trailing"), (header(2**30, 1, 1), "truncated")],
    ids=["gzip bomb", "header that overstates"],
)
def test_a_small_file_cannot_take_much_memory(folder, content, cause):
    (folder / TRAIN_IMAGES).write_bytes(content)
    tracemalloc.start()
    try:
        refusal(folder, cause)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 8 * 2**20


@pytest.mark.parametrize("name", [TRAIN_IMAGES, TRAIN_LABELS, TEST_IMAGES, TEST_LABELS])
def test_a_missing_file_is_named(folder, name):
    (folder / name).unlink()
    assert name in refusal(folder, "are missing")


def test_a_single_class_is_refused(folder):
    (folder / TRAIN_LABELS).write_bytes(idx(np.ones(4)))
    (folder / TEST_LABELS).write_bytes(idx(np.ones(2)))
    assert str(folder) in refusal(folder, "two classes or more")


@pytest.mark.parametrize("method", ["open", "iterdir"])
def test_denied_access_is_an_input_error(folder, monkeypatch, method):
    def deny(*_):
        raise PermissionError(13, "Permission denied")

    with monkeypatch.context() as patch:
        patch.setattr(Path, method, deny)
        message = refusal(folder, "Permission denied")
    assert str(folder) in message


def test_a_file_in_place_of_its_folder_is_refused(folder):
    assert "Give the folder" in refusal(folder / TRAIN_IMAGES, "is a file")


@pytest.mark.parametrize("name", ["mnist10", "no/such/folder", ""])
def test_an_unknown_name_says_what_exists(name):
    assert repr(name) in refusal(
        name, "Use mnist-10k, mnist, fashion_mnist, cifar10, .* tfds:NAME, or the path"
    )


def test_a_name_has_any_letter_case():
    assert load("MNIST-10K") is load("mnist-10k")


def test_without_test_files_some_examples_are_held_out(folder):
    (folder / TEST_IMAGES).unlink()
    (folder / TEST_LABELS).unlink()
    dataset = load(folder, holdout_fraction=0.25)
    assert (len(dataset.train_inputs), len(dataset.test_inputs)) == (3, 1)


@pytest.mark.parametrize("name", ["MNIST", "Fashion_MNIST"])
def test_a_name_reads_the_downloaded_files(folder, monkeypatch, name):
    monkeypatch.setattr(downloads, "fetch", lambda name: (sorted(folder.iterdir()), None))
    assert load(name).checksum == load(folder).checksum
    assert load(name).class_names[0] == ("1" if name == "MNIST" else "Trouser")


def test_other_names_go_to_tfds(monkeypatch):
    monkeypatch.setattr(tfds_catalog, "read", {"a/B:1.0.0": [Part(IMAGES, LABELS, "a")]}.get)
    assert len(load("TFDS:a/B:1.0.0", holdout_fraction=0.5).test_labels) == 2


def test_a_named_set_can_be_flattened():
    flat, images = load("mnist-10k", input_shape="784"), load("mnist-10k")
    np.testing.assert_array_equal(
        flat.test_inputs, images.test_inputs.reshape(-1, 784), strict=True
    )


def test_label_column_is_refused_where_it_has_no_effect(folder):
    for source in ("mnist-10k", folder):
        with pytest.raises(InputError, match="not a CSV file"):
            load(source, label_column="1")


def test_importing_the_readers_loads_no_large_library():
    large = {"jax", "pandas", "scipy", "PIL", "h5py", "pyarrow", "tensorflow_datasets"}
    code = f"import sys, fdjax.data; print(*{large} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []
