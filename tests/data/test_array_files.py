"""NumPy and MATLAB files that are unusual, damaged or too large."""

import io
import struct
import zipfile

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from fdjax.core.errors import InputError
from fdjax.data import from_arrays, load
from fdjax.data.readers import files

X, Y = np.arange(12.0).reshape(6, 2), np.array([0, 1, 2, 0, 1, 2])
CHECKSUM = from_arrays(X, Y).checksum
SAVERS = {
    "plain.npz": lambda path, arrays: np.savez(path, **arrays),
    "packed.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "plain.mat": savemat,
    "packed.mat": lambda path, arrays: savemat(path, arrays, do_compression=True),
}


@pytest.fixture
def saved(tmp_path):
    def save(name, **arrays):
        SAVERS[name](tmp_path / name, arrays)
        return tmp_path / name

    return save


def refuse(path, cause):
    with pytest.raises(InputError, match=cause) as error:
        load(path)
    assert path.name in str(error.value)


@pytest.mark.parametrize("name", SAVERS)
def test_a_file_cut_short_is_refused(saved, name):
    path = saved(name, x=X, y=Y)
    content = path.read_bytes()
    for length in range(0, len(content) - 8, 7):
        path.write_bytes(content[:length])
        refuse(path, "damaged|lacks")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["plain.npz", "packed.npz", "packed.mat"])
def test_a_changed_byte_never_gives_other_data(saved, name):
    path = saved(name, x=X, y=Y)
    content, outcomes = path.read_bytes(), set()
    for at in range(0, len(content), 3):
        path.write_bytes(content[:at] + bytes([content[at] ^ 0x11]) + content[at + 1 :])
        try:
            outcomes.add(load(path).checksum)
        except InputError:
            outcomes.add("refused")
    assert outcomes == {CHECKSUM, "refused"}


@pytest.mark.parametrize("name", ["plain.npz", "plain.mat"])
@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"a": X, "b": Y[:5]}, r"it holds a \(6x.*, b \(.*5\). Name the arrays"),
        ({"x_train": X, "y_train": Y, "x_test": X}, "lacks inputs or their labels"),
        ({"x": X, "data": X, "y": Y}, "ambiguous between x and data"),
        ({"x": X, "y": Y[:5]}, "5 labels"),
        ({"x": X[:0], "y": Y[:0]}, "no examples"),
    ],
)
def test_wrong_variables_are_refused(saved, name, arrays, cause):
    refuse(saved(name, **arrays), cause)


@pytest.mark.parametrize(("others", "size"), [({}, 4), ({"test_x": X[:3], "test_y": Y[:3]}, 3)])
def test_validation_examples_stand_in_for_missing_test_examples(saved, others, size):
    path = saved("plain.npz", train_x=X, train_y=Y, val_x=X[:4], val_y=Y[:4], **others)
    assert len(load(path).test_labels) == size


def test_nothing_is_unpickled(saved, tmp_path):
    class Trace:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    objects = np.array([Trace()] * 6)
    refuse(saved("plain.npz", x=X, y=objects), "pickled")
    assert load(saved("plain.npz", x=X, y=Y, notes=objects)).checksum == CHECKSUM
    assert not (tmp_path / "unpickled").exists()


def test_an_npz_header_over_the_limit_is_refused(tmp_path):
    header = io.BytesIO()
    declared = {"descr": "<f8", "fortran_order": False, "shape": (2**20, 2**20)}
    np.lib.format.write_array_header_1_0(header, declared)
    with zipfile.ZipFile(tmp_path / "data.npz", "w") as archive:
        for name in ("x.npy", "y.npy"):
            archive.writestr(name, header.getvalue())
    refuse(tmp_path / "data.npz", "limit of 1 GiB")


def test_a_mat_header_over_the_limit_is_refused(saved):
    path = saved("plain.mat", x=X, y=Y)
    path.write_bytes(
        path.read_bytes().replace(struct.pack("=2i", 6, 2), struct.pack("=2i", 6, 2**30), 1)
    )
    refuse(path, "limit of 1 GiB")


@pytest.mark.parametrize("name", ["packed.npz", "packed.mat"])
def test_the_limit_applies_after_decompression(saved, monkeypatch, name):
    monkeypatch.setattr(files, "MAX_BYTES", 10_000)
    for arrays in ({"x": np.zeros((6, 300)), "y": Y}, {"x": X, "y": ["a" * 20_000] * 6}):
        if name.endswith(".mat"):
            arrays["y"] = np.array(arrays["y"], object)
        path = saved(name, **arrays)
        assert path.stat().st_size < 10_000
        refuse(path, "over the limit")


@pytest.mark.parametrize(
    ("right", "wrong"),
    [((9, 96), (200, 96)), ((9, 96), (14, 96)), ((8, 6), (8, 0x806)), ((8, 6), (8, 5))],
    ids=["unknown type", "matrix for values", "complex flag", "sparse class"],
)
def test_a_wrong_tag_in_an_uncompressed_mat_file_is_refused(saved, right, wrong):
    path = saved("plain.mat", x=X, y=Y)
    content = path.read_bytes()
    path.write_bytes(content.replace(struct.pack("=2I", *right), struct.pack("=2I", *wrong), 1))
    refuse(path, "tags are wrong")


def test_a_damaged_version_7_3_is_told_how_to_save(tmp_path):
    (tmp_path / "data.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(512))
    refuse(tmp_path / "data.mat", r"damaged .* 7\.3 .* '-v7'")


def test_sparse_inputs_and_a_character_matrix_are_read(saved):
    path = saved("plain.mat", X=sparse.csc_array(X), y=np.array(["ant", "beetle", "cat"])[Y])
    assert load(path).checksum == CHECKSUM
    assert load(path).class_names == ("ant", "beetle", "cat")


def test_version_4_is_read(tmp_path):
    savemat(tmp_path / "data.mat", {"x": X, "y": Y * 1.0}, format="4")
    assert load(tmp_path / "data.mat").checksum == CHECKSUM


def test_arrays_of_structs_and_cells_of_arrays_are_refused(saved):
    records = np.array([(1.0,)] * 6, [("x", object)])
    refuse(saved("plain.mat", data=records, y=Y), "data is an array of structs")
    refuse(saved("plain.mat", x=np.array([X, X[:2]], object), y=Y[:2]), r"cat\(4")


def test_input_shape_settles_which_axis_holds_the_examples(saved):
    stored = np.arange(144, dtype=np.uint8).reshape(6, 4, 6)
    path = saved("plain.mat", x=stored, y=Y)
    refuse(path, "ambiguous whether the 6 examples")
    assert load(path, input_shape="4x6").checksum == from_arrays(stored, Y).checksum
    last = np.stack([stored[:, :, n] for n in range(6)])
    assert load(path, input_shape="6x4").checksum == from_arrays(last, Y).checksum
