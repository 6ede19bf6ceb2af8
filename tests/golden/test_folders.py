"""Stored studies open whole and are extended after an upgrade, with the same ids and values.

Version 0.1.0 wrote `built_in` and `own_code`, in format 1. `saved_models` has format 2. None of
them is ever written again.
"""

import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fdjax
from fdjax.cli import main
from fdjax.components import tables
from fdjax.study import computing

FOLDERS = Path(__file__).with_name("folders")


def cells(table, names):
    """Those columns by run id, with None for an empty cell."""
    table = table.sort_values([name for name in ("run", "round", "device") if name in names])
    return {name: [None if pd.isna(cell) else cell for cell in table[name]] for name in names}


def to_nine_digits(cell):
    return pytest.approx(cell, rel=1e-8) if isinstance(cell, float) else cell


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_holds_the_runs_of(name, folder):
    for path in (FOLDERS / name).glob("*.csv"):
        written = pd.read_csv(path)
        table = fdjax.load(folder, rounds=path.stem == "rounds", devices=path.stem == "devices")
        loaded = cells(table[table.run.isin(written.run)], written.columns)
        for column, expected in cells(written, written.columns).items():
            assert loaded[column] == [to_nine_digits(cell) for cell in expected], column


@pytest.fixture
def extend(tmp_path, monkeypatch):
    """Sweeps a copy of a folder, in `out`. Returns the seeds that were computed or replayed."""
    seeds, run_batch = [], computing.run_batch

    def noting(blueprints, *others):
        seeds.extend(each.config.seed for each in blueprints)
        return run_batch(blueprints, *others)

    def sweep(name, *flags):
        if not Path("out").exists():
            shutil.copytree(FOLDERS / name, "out")
        seeds.clear()
        assert main(["sweep", f"--config={FOLDERS / name}/study.toml", "--out=out", *flags]) == 0
        return seeds

    monkeypatch.setattr(computing, "run_batch", noting)
    monkeypatch.chdir(tmp_path)
    shutil.copy(FOLDERS / "saved_models" / "data.npz", tmp_path)
    Path("examples").mkdir()
    shutil.copy(FOLDERS.parents[2] / "examples" / "majority_vote.py", "examples")
    monkeypatch.delitem(sys.modules, "majority_vote", raising=False)
    yield sweep
    sys.modules.pop("majority_vote", None)


@pytest.fixture
def first_versions(monkeypatch):
    """The folders were written with version 1 of every part."""
    for name in tables.SHARED:
        monkeypatch.setitem(tables.SHARED, name, 1)
    for table in tables.TABLES.values():
        for name, part in table.parts.items():
            monkeypatch.setitem(table.parts, name, part._replace(version=1))


@pytest.mark.parametrize(("name", "runs"), [("built_in", 10), ("own_code", 2), ("saved_models", 2)])
def test_a_released_folder_opens_whole(name, runs, tmp_path):
    folder = shutil.copytree(FOLDERS / name, tmp_path / name)
    before = files(folder)
    assert len(fdjax.load(folder)) == len(pd.read_csv(folder / "results.csv")) == runs
    assert_holds_the_runs_of(name, folder)
    assert files(folder) == before


@pytest.mark.usefixtures("first_versions")
@pytest.mark.parametrize(
    ("name", "computed"), [("built_in", [2] * 5), ("own_code", [0, 2]), ("saved_models", [2])]
)
def test_a_third_seed_is_all_that_is_computed(extend, name, computed):
    """The first rounds of users' code are replayed once, for one seed."""
    assert extend(name, "--seeds=3") == computed
    assert not Path("out/superseded").exists()
    assert fdjax.load("out").seed.value_counts().tolist() == [computed.count(2)] * 3
    assert_holds_the_runs_of(name, "out")
    assert extend(name, "--seeds=3") == []


@pytest.mark.usefixtures("first_versions")
def test_a_users_changed_component_is_not_taken_for_an_upgrade(extend):
    code = Path("examples/majority_vote.py")
    text = code.read_text(encoding="utf-8")
    code.write_text(text.replace("jnp.sign(reply)", "-jnp.sign(reply)"), encoding="utf-8")
    assert extend("own_code") == [0, 0, 1]
    assert_holds_the_runs_of("own_code", "out/superseded/1")


@pytest.mark.usefixtures("first_versions")
def test_a_raised_version_sets_aside_the_released_runs_that_used_the_part(extend, monkeypatch):
    decoders = tables.TABLES["decoder"].parts
    monkeypatch.setitem(decoders, "amp", decoders["amp"]._replace(version=2))
    assert extend("built_in", "--protocol=IL") == []
    aside = fdjax.load("out/superseded/1")  # HFD's logits fit, and need no decoder
    assert aside[["protocol", "link"]].to_numpy().tolist() == [["FL", "A-A"]] * 2
    assert len(fdjax.load("out")) == 8


def test_saved_models_predict_as_they_did_and_can_be_started_from():
    folder = FOLDERS / "saved_models"
    data = fdjax.data.load(folder / "data.npz")
    for row in pd.read_csv(folder / "devices.csv").itertuples():
        result = fdjax.load_result(folder, row.run)
        logits = result.predict(data.test_inputs, row.device)
        right = np.take_along_axis(logits, data.test_labels[:, None], 1)[:, 0]
        assert np.mean(np.log(np.exp(logits).sum(1)) - right) == pytest.approx(row.test_loss, 1e-5)
    config = result.config.replace(dataset=data, start=folder / row.run, learning_rate=1e-12)
    assert fdjax.run(config).devices.accuracy.tolist() == result.devices.accuracy.tolist()
