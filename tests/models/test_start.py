import jax
import numpy as np
import pytest

import fdjax
from fdjax.study import computing


def weights(value, features=4):
    layer = {"kernel": np.full((features, 3), value), "bias": np.arange(3.0)}
    return {"params": {"Dense_0": layer}}


def first_weights(result):
    return [each["params"]["Dense_0"]["kernel"][0, 0] for each in result.variables]


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch):
    monkeypatch.setattr("fdjax.paper.files.write_report", lambda *_, **__: None)


@pytest.fixture(scope="module")
def learning():
    inputs = np.random.default_rng(0).normal(size=(60, 4))
    dataset = fdjax.data.from_arrays(inputs, inputs[:, :3].argmax(1))
    sizes = {"num_devices": 3, "samples_per_device": 8, "local_steps": 4, "rounds": 1}
    return fdjax.Config(dataset=dataset, protocol="IL", model="linear", learning_rate=0.1, **sizes)


@pytest.fixture(scope="module")
def still(learning):
    """Its steps move a weight by about 1e-12."""
    return learning.replace(learning_rate=1e-12)


@pytest.mark.slow
def test_device_k_starts_from_entry_k_mod_n(still):
    given = weights(1.0)
    config = still.replace(start=given)
    given["params"]["Dense_0"]["kernel"][:] = 9
    assert first_weights(fdjax.run(config)) == [1, 1, 1]
    for form in (fdjax.PerDevice, list):
        config = still.replace(start=form([weights(1.0), weights(2.0)]))
        assert first_weights(fdjax.run(config)) == [1, 2, 1]


@pytest.mark.slow
def test_a_run_goes_on_from_a_result_or_a_saved_run(learning, still, tmp_path):
    learning, still = (each.replace(model="linear+mlp") for each in (learning, still))
    trained = fdjax.run(learning)
    (run,) = fdjax.sweep(learning, save_models=True, out=tmp_path).run
    forms = [trained, trained.variables, fdjax.load_result(tmp_path), f"{tmp_path}/{run}"]
    for start in (*forms, tmp_path / "models" / run, tmp_path):
        result = fdjax.run(still.replace(start=start, seed=5))
        moved = jax.tree.map(np.subtract, result.variables[:], trained.variables[:])
        assert max(np.abs(leaf).max() for leaf in jax.tree.leaves(moved)) < 1e-10
        assert fdjax.sweep(still, start=start).accuracy.tolist() == [trained.accuracy]


@pytest.mark.slow
def test_starts_are_swept_and_named(still, tmp_path):
    one, two = weights(1.0), weights(2.0)
    assert len(fdjax.sweep(still, start=one)) == 1
    table = fdjax.sweep(
        still, start=["random", one, two, weights(2.0), fdjax.PerDevice([one, two])]
    )
    assert table.start.str[:7].fillna("").tolist() == ["", *["arrays-"] * 3]
    assert table.run[0] == fdjax.sweep(still).run[0]

    for second, expected in ((two, 2), (weights(3.0), 3)):
        named = {"cold": "random", "first": one, "second": second}
        table = fdjax.sweep(still, start=named, save_models=True, out=tmp_path)
        assert table.start.tolist() == list(named)
        assert first_weights(fdjax.load_result(tmp_path, table.run[2])) == [expected] * 3
    assert fdjax.load(tmp_path / "superseded" / "1").start.tolist() == ["second"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"start": weights(1.0, 5)}, r"\(5, 3\) at params/Dense_0/kernel.*has shape \(4, 3\)"),
        ({"start": weights(1.0), "model": "linear+mlp"}, "where device 1's model has shape"),
        ({"start": weights(1.0) | {"batch_stats": {"mean": np.ones(1)}}}, "model has nothing"),
        ({"start": {"params": {}}}, "start holds no array"),
        ({"start": weights(1.0)["params"]}, "For weights alone"),
        ({"start": weights(np.nan)}, "finite numbers in params/Dense_0/kernel"),
        ({"start": fdjax.PerDevice([weights(1.0)] * 4)}, "4 entries, and num_devices is 3"),
        ({"start": "nowhere/r0123456789ab"}, "no saved models"),
        ({"start": 3}, "start cannot be 3"),
        ({"start": type("Classifier", (), {"predict": None})()}, "start cannot be"),
    ],
)
def test_a_wrong_start_is_refused_before_compiling(still, monkeypatch, settings, message):
    monkeypatch.setattr(computing, "run_batch", lambda *_: pytest.fail("a run started"))
    with pytest.raises(fdjax.InputError, match=message):
        fdjax.sweep(still, **settings)
    with pytest.raises(fdjax.InputError, match=message):
        fdjax.run(still.replace(**settings))
