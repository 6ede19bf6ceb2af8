"""Arrays with names of their own: the only reading that fits, or the one that the user names."""

import dataclasses

import h5py
import numpy as np
import pytest
import scipy.io
from data_files import refuse, save_7_3

import fdjax
from fdjax.config.settings import dataset_settings
from fdjax.data import from_arrays, load
from fdjax.data.reading import load_dataset
from fdjax.models.networks import Linear

X, Y = np.random.default_rng(0).normal(size=(30, 4)), np.arange(30) % 3
WHOLE = from_arrays(X, Y).checksum
SPLIT = from_arrays(X[:20], Y[:20], X[20:], Y[20:]).checksum


@pytest.fixture(params=["npz", "mat", "7.3", "h5", "npy"])
def save(request, tmp_path):
    def write(**arrays):
        path = tmp_path / f"set.{request.param.replace('7.3', 'mat')}"
        if request.param == "npy":
            for name, array in arrays.items():
                np.save(tmp_path / name, array)
            return tmp_path
        if request.param == "h5":
            with h5py.File(path, "w") as file:
                file.update(arrays)
        elif request.param == "npz":
            np.savez(path, **arrays)
        else:
            (scipy.io.savemat if request.param == "mat" else save_7_3)(path, arrays)
        return path

    return write


def test_one_matrix_beside_its_labels_is_read_and_told(save, capsys):
    assert load(save(fts=X, labels=Y, ids=np.arange(30), version=np.ones(1))).checksum == WHOLE
    assert "fts with the labels labels" in capsys.readouterr().err


def test_the_splits_are_read_by_shape_too(save):
    path = save(train_fea=X[:20], train_y=Y[:20], test_fea=X[20:], test_y=Y[20:])
    assert load(path).checksum == SPLIT


def test_several_readings_are_listed_and_can_be_named(save):
    path = save(x=X[:20], data=-X[:20], y=Y[:20], Xte=X[20:], Yte=Y[20:])
    refuse(path, r"ambiguous.*Xte \(10x4\).*array_names=INPUTS\+LABELS")
    assert load(path, array_names="x+y+xte+Yte").checksum == SPLIT
    assert load(path, array_names=["Xte", "Yte"]).checksum == from_arrays(X[20:], Y[20:]).checksum
    refuse(path, r"no array called 'gnd'.*Xte \(10x4\)", array_names="x+gnd")


def test_a_second_pair_is_never_passed_over(save):
    refuse(save(fts=X[:20], labels=Y[:20], fts2=X[20:], gnd2=Y[20:]), "ambiguous which arrays")


def test_usual_names_in_a_struct_come_before_shapes(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"a": -X, "b": Y, "set": {"x": X, "y": Y}})
    assert load(path).checksum == WHOLE
    assert load(path, array_names="set.x+b").checksum == WHOLE


def test_a_test_file_is_read_by_the_same_names(tmp_path):
    np.savez(tmp_path / "train.npz", X[:20], Y[:20], Y[:20] * 0)
    np.savez(tmp_path / "test.npz", X[20:], Y[20:], Y[20:] * 0)
    config = fdjax.Config(dataset=tmp_path, array_names=("arr_0", "arr_1"))
    assert load_dataset(**dataset_settings(config)).checksum == SPLIT


def test_names_that_cannot_act_are_refused(tmp_path):
    (tmp_path / "a.csv").write_text("a,label\n1,0\n2,1\n")
    for source in (tmp_path, "mnist-10k"):
        refuse(source, "array_names would have no effect", array_names="a+label")
    refuse(tmp_path, "Name the inputs and the labels", array_names="a")


def test_a_users_field_of_that_name_does_not_reach_the_reader():
    class Own(Linear):
        array_names: int = 1

    assert "array_names" in {field.name for field in dataclasses.fields(Own)}
    assert dataset_settings(fdjax.Config(model=Own, array_names=3))["array_names"] is None
