import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import flax.linen as nn
import numpy as np
import pandas as pd
import pytest

import fdjax
from fdjax.cli import main
from fdjax.config.grid import expand
from fdjax.config.study_file import read_study
from fdjax.study import checkpoints, runner, runs, store

SIZES = ["--model=linear", "--num_devices=3", "--samples_per_device=8", "--local_steps=16"]
SWEEP = ["sweep", *SIZES, "--test_size=64", "--protocol=IL,FL", "--link=D-D", "--rounds=40"]
SCALE = 1.0


class Scaled(nn.Module):
    num_classes: int

    @nn.compact
    def __call__(self, inputs):
        return nn.Dense(self.num_classes)(SCALE * inputs.reshape(len(inputs), -1))


@pytest.fixture
def played(monkeypatch):
    """The seeds of the runs that are computed."""
    seeds, play = [], runner.play

    def noting(blueprints, *others):
        seeds.extend(each.config.seed for each in blueprints)
        return play(blueprints, *others)

    monkeypatch.setattr(runner, "play", noting)
    return seeds


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    out = tmp_path_factory.mktemp("unbroken")
    assert main([*SWEEP, f"--out={out}"]) == 0
    return out


def assert_same_tables(folder, reference):
    for name in ("results.csv", "rounds.csv"):
        assert (folder / name).read_bytes() == (reference / name).read_bytes()


@pytest.mark.parametrize(("blow", "code"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_sweep_that_is_killed_resumes_to_the_same_bits(unbroken, tmp_path, capsys, blow, code):
    # IL is stored first, and the blow comes once FL has a checkpoint.
    program = (
        "import os, signal, sys\n"
        "from fdjax.cli import main\n"
        "from fdjax.study import checkpoints as c\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "save = c.Checkpoints.save_if_due\n"
        "def save_then_stop(self, rounds, tree):\n"
        "    if tree[0].uplink and rounds in (5, 6): save(self, rounds, tree)\n"
        f"    if tree[0].uplink and rounds == 9: os.kill(os.getpid(), {int(blow)})\n"
        "c.Checkpoints.save_if_due = save_then_stop\n"
        "sys.exit(main())"
    )
    arguments = [*SWEEP, f"--out={tmp_path}"]
    command = [sys.executable, "-c", program, *arguments, "--checkpoint_seconds=0"]
    stopped = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert stopped.returncode == code, stopped.stderr
    assert fdjax.load(tmp_path).protocol.tolist() == ["IL"]
    assert [path.name for path in tmp_path.glob("checkpoints/*/*")] == ["6"]

    assert main(arguments) == 0
    told = capsys.readouterr().err
    assert "has 1 of these 2 runs" in told
    assert "Resuming after round 6" in told
    assert_same_tables(tmp_path, unbroken)
    assert list(tmp_path.glob("checkpoints/*")) == []


def test_a_damaged_checkpoint_costs_only_time(unbroken, tmp_path, monkeypatch, capsys):
    def leave_rubbish(self, rounds, tree):
        (self._folder / "3").mkdir(parents=True)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(checkpoints.Checkpoints, "save_if_due", leave_rubbish)
        assert main([*SWEEP, f"--out={tmp_path}"]) == 130
    assert main([*SWEEP, f"--out={tmp_path}"]) == 0
    assert "cannot be read" in capsys.readouterr().err
    assert_same_tables(tmp_path, unbroken)


def test_a_full_disk_loses_no_stored_run(unbroken, tmp_path, monkeypatch, capsys):
    def fill_up(descriptor):
        if list(tmp_path.glob("runs/*.json")):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fill_up)
        assert main([*SWEEP, f"--out={tmp_path}"]) == 2
    assert "Free some space" in capsys.readouterr().err
    assert len(list((tmp_path / "runs").iterdir())) == len(fdjax.load(tmp_path)) == 1
    assert main([*SWEEP, f"--out={tmp_path}"]) == 0
    assert_same_tables(tmp_path, unbroken)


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


def test_a_run_is_done_again_after_its_data_or_fdjax_changed(tiny, tmp_path, played, monkeypatch):
    def sweep_on(seed):
        rng = np.random.default_rng(seed)
        np.savez(tmp_path / "data.npz", x=rng.normal(size=(60, 4)), y=np.arange(60) % 2)
        config = tiny.replace(protocol="IL", dataset=tmp_path / "data.npz", test_size=None)
        fdjax.sweep(config, out=tmp_path / "out")
        return len(played)

    assert [sweep_on(0), sweep_on(0), sweep_on(1)] == [1, 1, 2]
    monkeypatch.setattr(runs, "own_code", lambda: "edited")
    assert sweep_on(1) == 3


def test_a_second_command_waits_for_the_first(unbroken, tmp_path, played, capsys):
    second = threading.Thread(target=main, args=([*SWEEP, f"--out={tmp_path}"],))
    with store.locked(tmp_path):
        second.start()
        while second.is_alive() and "Waiting for it" not in capsys.readouterr().err:
            time.sleep(0.05)
        shutil.copytree(unbroken / "runs", tmp_path / "runs", dirs_exist_ok=True)
    second.join()
    assert played == []
    assert_same_tables(tmp_path, unbroken)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:100], "not a readable run"),
        (lambda text: "[]", "not a readable run"),
        (lambda text: json.dumps(json.loads(text) | {"format": 2}), "Upgrade fdjax"),
    ],
)
def test_an_unreadable_run_is_named_and_left_alone(unbroken, tmp_path, played, change, message):
    shutil.copytree(unbroken, tmp_path, dirs_exist_ok=True)
    path = next(tmp_path.glob("runs/*"))
    path.write_text(damaged := change(path.read_text()))
    with pytest.raises(fdjax.InputError, match=f"{path.name}.*{message}"):
        fdjax.load(tmp_path)
    assert main([*SWEEP, f"--out={tmp_path}"]) == 2
    assert (played, path.read_text()) == ([], damaged)


def test_a_folder_of_format_1_opens_whole():
    folder = Path(__file__).with_name("format_1")
    stored = pd.read_csv(folder / "results.csv")
    loaded = fdjax.load(folder)
    assert loaded.run.tolist() == stored.run.tolist()
    assert loaded.accuracy.tolist() == pytest.approx(stored.accuracy.tolist())
    assert list(loaded.columns.intersection(stored.columns)) == list(stored.columns)
    assert len(fdjax.load(folder, rounds=True)) == 4
    configs = expand(*read_study(folder / "study.toml").grids)
    assert {run.id for run in runs.Checker().check(configs)} == set(stored.run)


def test_a_run_stored_before_a_setting_existed_has_its_default(tmp_path):
    (tmp_path / "runs").mkdir()
    for path in Path(__file__).with_name("format_1").glob("runs/*.json"):
        record = json.loads(path.read_text())
        del record["settings"]["participation"], record["settings"]["mixup_samples"]
        (tmp_path / "runs" / path.name).write_text(json.dumps(record))
    table = fdjax.load(tmp_path).set_index("protocol")
    assert table.mixup_samples.tolist() == [10, 10]
    assert table.participation.dropna().to_dict() == {"FD": 1}
