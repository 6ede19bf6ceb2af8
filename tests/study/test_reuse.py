import dataclasses

import flax.linen as nn
import jax
import numpy as np
import pandas as pd
import pytest

import fdjax
from fdjax.cli import main
from fdjax.config.catalogue import SETTINGS
from fdjax.config.presets import PRESETS, Preset
from fdjax.core.settings import tables
from fdjax.study import runs, store
from tests.study.shared import assert_same_tables

pytestmark = pytest.mark.usefixtures("no_figures")

SCALE = 1.0


class Scaled(nn.Module):
    num_classes: int

    @nn.compact
    def __call__(self, inputs):
        return nn.Dense(self.num_classes)(SCALE * inputs.reshape(len(inputs), -1))


def net_with(default_gain):
    class Net(nn.Module):
        num_classes: int
        gain: float = default_gain
        activation: object = None

        @nn.compact
        def __call__(self, inputs):
            hidden = self.gain * inputs.reshape(len(inputs), -1)
            return nn.Dense(self.num_classes)((self.activation or abs)(hidden))

    return Net


class Stepped(fdjax.protocols.FederatedLearning):
    def absorb(self, device, sent, reply, news):
        return super().absorb(device, sent, SCALE * reply, news)


@pytest.mark.slow
def test_more_seeds_extend_a_folder_and_its_study_file_replays_it(tiny, tmp_path, played):
    config = tiny.replace(protocol="IL")
    fdjax.sweep(config, seed=[0, 1], out=tmp_path / "a")
    fdjax.sweep(config, seed=[0, 1], out=tmp_path / "a")
    table = fdjax.sweep(config, seed=[1, 2], out=tmp_path / "a")
    assert played == [0, 1, 2]
    assert table.seed.tolist() == [1, 2]
    assert fdjax.load(tmp_path / "a").seed.tolist() == [0, 1, 2]

    assert main(["sweep", f"--config={tmp_path}/a/study.toml", f"--out={tmp_path}/b"]) == 0
    assert_same_tables(tmp_path / "b", tmp_path / "a")


@pytest.mark.slow
def test_runs_of_a_changed_model_are_set_aside_even_outside_the_grid(
    tiny, tmp_path, played, monkeypatch
):
    config = tiny.replace(protocol="IL", model=Scaled)
    fdjax.sweep(config, seed=[0, 1], out=tmp_path)
    fdjax.sweep(config, seed=[0], out=tmp_path)
    before = fdjax.load(tmp_path, rounds=True)
    assert played == [0, 1]

    monkeypatch.setitem(globals(), "SCALE", 0.0)
    fdjax.sweep(config, seed=[0], out=tmp_path)
    after = fdjax.load(tmp_path, rounds=True)
    assert played == [0, 1, 0]
    assert set(after.seed) == {0}
    assert after.loss[0] == pytest.approx(np.log(10), abs=0.01)  # the new code really ran
    pd.testing.assert_frame_equal(fdjax.load(tmp_path / "superseded" / "1", rounds=True), before)


@pytest.mark.slow
def test_a_run_is_done_again_after_its_data_changed(tiny, tmp_path, played):
    def sweep_on(seed):
        rng = np.random.default_rng(seed)
        np.savez(tmp_path / "data.npz", x=rng.normal(size=(60, 4)), y=np.arange(60) % 2)
        config = tiny.replace(protocol="IL", dataset=tmp_path / "data.npz", test_size=None)
        fdjax.sweep(config, out=tmp_path / "out")
        return len(played)

    assert [sweep_on(0), sweep_on(0), sweep_on(1)] == [1, 1, 2]


@pytest.mark.slow
@pytest.mark.parametrize("at_hand", [True, False], ids=["same data", "other data"])
def test_a_raised_version_sets_aside_exactly_the_runs_that_used_the_part(
    little, tiny, tmp_path, played, monkeypatch, at_hand
):
    table = fdjax.sweep(little, partition=["iid", "dirichlet"], seed=[0, 1], out=tmp_path)
    parts = tables.TABLES["partition"].parts
    raised = parts["dirichlet"]._replace(version=parts["dirichlet"].version + 1)
    monkeypatch.setitem(parts, "dirichlet", raised)
    played.clear()
    fdjax.sweep(little if at_hand else tiny.replace(protocol="IL"), out=tmp_path)
    assert played == ([] if at_hand else [0])
    assert set(fdjax.load(tmp_path / "superseded" / "1").run) == set(table.run[2:])
    assert set(fdjax.load(tmp_path).run) >= set(table.run[:2])

    played.clear()
    again = fdjax.sweep(little, partition=["iid", "dirichlet"], seed=[0, 1], out=tmp_path)
    assert (played, again.run.tolist()) == ([0, 1], table.run.tolist())


@pytest.mark.slow
def test_a_changed_preset_is_not_reused(little, tmp_path, played, monkeypatch):
    for steps in (8, 8, 7):
        monkeypatch.setitem(PRESETS, "tuned", Preset({"local_steps": steps}, {}))
        given = {name: value for name, value in little.given.items() if name != "local_steps"}
        table = fdjax.sweep(preset="tuned", out=tmp_path, **given)
        assert table.local_steps.tolist() == [steps]
    assert len(played) == 2


def test_a_changed_default_is_not_reused(little, tmp_path, played, monkeypatch):
    config = little.replace(partition="dirichlet")
    (run,) = fdjax.sweep(config, out=tmp_path).run
    declared = SETTINGS["dirichlet_alpha"]
    monkeypatch.setitem(SETTINGS, "dirichlet_alpha", declared._replace(default=9.0))
    table = fdjax.sweep(config, out=tmp_path)
    assert (table.run[0], table.dirichlet_alpha[0], len(played)) == (run, 9, 2)


@pytest.mark.slow
def test_a_users_changed_default_is_not_reused(little, tmp_path, played):
    gains = [fdjax.sweep(little, model=net_with(gain), out=tmp_path).gain[0] for gain in (1, 1, 2)]
    assert (gains, len(played)) == ([1, 1, 2], 2)
    assert fdjax.load(tmp_path / "superseded" / "1").gain.tolist() == [1]


def test_a_setting_that_is_added_at_its_default_changes_nothing(
    little, tmp_path, played, monkeypatch
):
    before = fdjax.sweep(little, out=tmp_path)
    monkeypatch.setitem(SETTINGS, "later", SETTINGS["rounds"]._replace(default=7))
    after = fdjax.sweep(little, out=tmp_path)
    assert played == [0]
    pd.testing.assert_frame_equal(after, before)
    assert fdjax.sweep(little, later=8, out=tmp_path).run[0] != before.run[0]
    assert fdjax.load(tmp_path).later.tolist() == [7, 8]


@pytest.mark.slow
def test_a_run_outside_the_grid_stays_if_only_this_sweep_could_not_repeat_it(little, tmp_path):
    def needs_fifty(logits, labels):
        return logits[49, 0]

    config = little.replace(model=net_with(1))
    fdjax.sweep(config, activation=jax.nn.tanh, out=tmp_path)
    fdjax.sweep(config, test_size=10, out=tmp_path)
    fdjax.sweep(config, metrics=needs_fifty, out=tmp_path)
    assert len(fdjax.load(tmp_path)) == 3
    assert not (tmp_path / "superseded").exists()


@pytest.mark.slow
@pytest.mark.parametrize("rounds", [1, 3])
def test_after_an_upgrade_a_replay_tells_whether_users_code_has_changed(
    little, tmp_path, played, monkeypatch, rounds
):
    def upgrade_and_sweep(version):
        monkeypatch.setattr(runs, "tracer_version", lambda: version)
        monkeypatch.setattr(runs.Tracer, "checksum", lambda *args: version + checksum(*args))
        played.clear()
        fdjax.sweep(little, protocol=Stepped, link="I-I", rounds=rounds, seed=[0, 1], out=tmp_path)
        return played

    checksum = runs.Tracer.checksum
    assert [upgrade_and_sweep(version).copy() for version in "122"] == [[0, 1], [0], []]
    monkeypatch.setitem(globals(), "SCALE", -1.0)
    if rounds == 1:  # then the checksums of the code cannot be compared
        monkeypatch.setattr(runs.reach, "PYTHON", "another")
    assert upgrade_and_sweep("3") == [0] * (rounds == 1) + [0, 1]
    assert len(fdjax.load(tmp_path / "superseded" / "1")) == 2


@pytest.mark.slow
def test_a_run_that_comes_out_otherwise_keeps_its_earlier_result(little, tmp_path, capsys):
    fdjax.sweep(little, out=tmp_path)
    (record,) = store.read(tmp_path)
    store.save(tmp_path, dataclasses.replace(record, rounds=record.rounds | {"loss": [5.0, 4.0]}))
    fdjax.sweep(little, metrics="top5", out=tmp_path)
    assert "came out otherwise" in capsys.readouterr().err
    assert fdjax.load(tmp_path / "superseded" / "1", rounds=True).loss.tolist() == [5, 4]
    assert fdjax.load(tmp_path, rounds=True).loss.tolist() == record.rounds["loss"]


@pytest.mark.slow
def test_a_moved_default_leaves_no_run_twice_in_the_table(tiny, tmp_path):
    for default in (1.0, 2.0):
        config = tiny.replace(protocol="IL", model=net_with(default))
        fdjax.sweep(config, gain=[1, 2], out=tmp_path)
    assert sorted(fdjax.load(tmp_path).gain) == [1, 2]


@pytest.mark.slow
def test_an_edit_after_an_upgrade_is_not_put_down_to_the_upgrade(tiny, tmp_path, monkeypatch):
    config = tiny.replace(protocol="IL", model=Scaled)
    fdjax.sweep(config, out=tmp_path)
    monkeypatch.setattr(runs, "tracer_version", lambda: "later")
    fdjax.sweep(config, out=tmp_path)
    monkeypatch.setitem(globals(), "SCALE", 1 + 1e-6)  # too little for a replay to see
    fdjax.sweep(config, out=tmp_path)
    assert len(fdjax.load(tmp_path / "superseded" / "1")) == 1


@pytest.mark.slow
def test_a_later_setting_with_the_name_of_a_users_field_keeps_its_runs(
    tiny, tmp_path, played, monkeypatch
):
    config = tiny.replace(protocol="IL", model=net_with(1.0))
    (before,) = fdjax.sweep(config, out=tmp_path).run
    monkeypatch.setitem(SETTINGS, "gain", SETTINGS["eval_every"])
    after = fdjax.sweep(config.replace(), out=tmp_path)
    assert (played, after.run[0], after.gain[0]) == ([0], before, 1)
