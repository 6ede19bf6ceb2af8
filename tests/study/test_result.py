import errno
import math
import pickle
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import fdjax
from fdjax.core.settings import tables
from fdjax.models.networks import MLP, Linear
from fdjax.study import store
from tests.study.shared import UNLIKE, Normed

pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.fixture(scope="module")
def result(little):
    return fdjax.run(little.replace(protocol="HFD", link="D-D", **UNLIKE), metrics="test_loss")


def assert_same_models(first, second):
    jax.tree.map(
        lambda one, other: np.testing.assert_array_equal(one, other, strict=True),
        list(first.variables),
        list(second.variables),
    )


@pytest.mark.slow
def test_predict_is_the_devices_own_module_and_gives_its_accuracy(result, pixels):
    images, labels = (each[100:] for each in pixels)
    for device, module in enumerate([Linear(6), MLP(6)] * 2):
        logits = result.predict(images, device=device)
        applied = module.apply(result.variables[device], jnp.asarray(images / 255))
        np.testing.assert_allclose(logits, applied, atol=1e-5)
        assert np.mean(logits.argmax(1) == labels) == result.devices.accuracy[device]
    assert result.accuracy == pytest.approx(result.devices.accuracy.mean())
    assert result.rounds.worst_accuracy.iloc[-1] == result.devices.accuracy.min()
    assert result.class_names == tuple("012345")
    assert result.predict(images[:0]).shape == (0, 6)


@pytest.mark.parametrize(
    ("shape", "device", "message"),
    [((1, 2, 3), 4, "from 0 to 3"), ((1, 2, 3), "0", "from 0 to 3"), ((1, 5), 0, "trained on")],
)
def test_predict_refuses_what_it_cannot_use(result, shape, device, message):
    with pytest.raises(fdjax.InputError, match=message):
        result.predict(np.zeros(shape), device)


def test_a_result_pickles(result, pixels):
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.accuracy, copy.metrics) == (result.accuracy, result.metrics)
    np.testing.assert_array_equal(copy.predict(pixels[0], 1), result.predict(pixels[0], 1))


def test_a_saved_run_loads_as_it_was(result, pixels, tmp_path):
    fdjax.sweep(result.config, metrics="test_loss", save_models=True, out=tmp_path)
    loaded = fdjax.load_result(tmp_path)
    assert_same_models(loaded, result)
    pd.testing.assert_frame_equal(loaded.devices, result.devices)
    pd.testing.assert_frame_equal(loaded.rounds, result.rounds)
    np.testing.assert_array_equal(loaded.predict(pixels[0], 3), result.predict(pixels[0], 3))


@pytest.mark.slow
def test_a_model_that_cannot_be_imported_is_given_again(little, pixels, tmp_path):
    class Local(Normed):
        pass

    config = little.replace(model=Local, batch_size=4)
    fdjax.sweep(config, save_models=True, out=tmp_path)
    fresh, loaded = fdjax.run(config), fdjax.load_result(tmp_path)
    assert_same_models(loaded, fresh)
    assert loaded.variables[0]["params"]["Dense_0"]["kernel"].dtype == jnp.bfloat16
    assert loaded.variables[0]["batch_stats"]["BatchNorm_0"]["mean"].all()
    with pytest.raises(fdjax.InputError, match=r"Local.*load_result\(folder, run, model="):
        loaded.predict(pixels[0])
    again = fdjax.load_result(tmp_path, model=Local)
    np.testing.assert_array_equal(again.predict(pixels[0], 2), fresh.predict(pixels[0], 2))
    with pytest.raises(fdjax.InputError, match="The trained model has"):
        fdjax.load_result(tmp_path, model="mlp").predict(pixels[0])


def test_a_run_of_format_1_has_its_numbers_and_no_models(capsys):
    folder = Path(__file__).with_name("format_1")
    for row in pd.read_csv(folder / "results.csv").itertuples():
        result = fdjax.load_result(folder, row.run)
        assert (result.config.protocol, result.devices.empty) == (row.protocol, True)
        assert result.accuracy == pytest.approx(row.accuracy)
        with pytest.raises(fdjax.InputError, match="not saved"):
            result.predict([[0]])
    assert fdjax.load(folder, devices=True).empty
    assert "kept nothing by device" in capsys.readouterr().err
    for run, message in ((None, "2 runs"), ("../r0", "no run")):
        with pytest.raises(fdjax.InputError, match=message):
            fdjax.load_result(folder, run)


def test_models_need_a_folder(little):
    with pytest.raises(fdjax.InputError, match="Give `out` too"):
        fdjax.sweep(little, save_models=True)


@pytest.mark.slow
def test_a_full_disk_loses_no_run_and_no_saved_model(little, tmp_path, monkeypatch, played):
    def fill_up(file, **_):
        file.write(b"PK")
        raise OSError(errno.ENOSPC, "No space left on device")

    (saved,) = fdjax.sweep(little, save_models=True, out=tmp_path).run
    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", fill_up)
        # A checkpoint that fell due would meet the full disk before the models do.
        options = {"save_models": True, "out": tmp_path, "checkpoint_seconds": math.inf}
        fdjax.sweep(little, metrics="top5", **options)
        with pytest.raises(fdjax.InputError, match="Free some space"):
            fdjax.sweep(little, seed=1, **options)
    assert len(fdjax.load_result(tmp_path).variables) == 3
    assert [path.name for path in tmp_path.glob("models/*")] == [saved]

    played.clear()
    table = fdjax.sweep(little, seed=[0, 1], save_models=True, out=tmp_path)
    assert played == [1]
    assert {path.name for path in tmp_path.glob("models/*")} == set(table.run)


def test_damaged_models_are_named_and_made_again(little, tmp_path):
    (run,) = fdjax.sweep(little, save_models=True, out=tmp_path).run
    before, folder = fdjax.load_result(tmp_path), store.models_folder(tmp_path, run)
    for path in folder.iterdir():
        path.write_bytes(path.read_bytes()[:10])
    with pytest.raises(fdjax.InputError, match=f"{run} cannot be read"):
        fdjax.load_result(tmp_path)
    fdjax.sweep(little, save_models=True, out=tmp_path)
    assert_same_models(fdjax.load_result(tmp_path), before)


def test_models_are_set_aside_with_their_run(little, tmp_path, monkeypatch):
    fdjax.sweep(little, save_models=True, out=tmp_path)
    before = fdjax.load_result(tmp_path)
    monkeypatch.setitem(tables.SHARED, "training", 1000)
    fdjax.sweep(little, out=tmp_path)
    assert_same_models(fdjax.load_result(tmp_path / "superseded" / "1"), before)
    assert list(tmp_path.glob("models/*")) == []
