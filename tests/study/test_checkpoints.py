import signal
import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import fdjax
from fdjax.cli import main
from fdjax.runtime import batch, checkpoints
from fdjax.runtime.hardware import Hardware
from tests.study.shared import SWEEP, UNLIKE, assert_same_tables

pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.mark.slow
@pytest.mark.parametrize(("blow", "code"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_sweep_that_is_killed_resumes_to_the_same_bits(unbroken, tmp_path, capsys, blow, code):
    # IL is stored first, and the blow comes once FL has a checkpoint.
    program = (
        "import os, signal, sys\n"
        "from fdjax.cli import main\n"
        "from fdjax.runtime import checkpoints as c\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "save = c.Checkpoints.save\n"
        "def save_then_stop(self, rounds, trees):\n"
        "    if trees[0][0].uplink and rounds in (5, 6): save(self, rounds, trees)\n"
        f"    if trees[0][0].uplink and rounds == 9: os.kill(os.getpid(), {int(blow)})\n"
        "c.Checkpoints.save = save_then_stop\n"
        "sys.exit(main())"
    )
    arguments = [*SWEEP, f"--out={tmp_path}"]
    command = [sys.executable, "-c", program, *arguments, "--checkpoint_seconds=0"]
    stopped = subprocess.run(command, capture_output=True, text=True, timeout=1800)
    assert stopped.returncode == code, stopped.stderr
    assert fdjax.load(tmp_path).protocol.tolist() == ["IL"]
    assert [path.name for path in tmp_path.glob("checkpoints/*/*")] == ["6.npz"]

    assert main(arguments) == 0
    told = capsys.readouterr().err
    assert "has 1 of these 2 runs" in told
    assert "Resuming after round 6" in told
    assert_same_tables(tmp_path, unbroken)
    assert [path.name for path in tmp_path.glob("checkpoints/*/*")] == ["40.npz"]


def test_a_checkpoint_is_due_once_its_seconds_have_passed_since_the_last(tmp_path, monkeypatch):
    now, latest = 1000, []
    monkeypatch.setattr(checkpoints, "time", SimpleNamespace(monotonic=lambda: now))
    saved = checkpoints.Checkpoints(tmp_path, ["run"], 10, 60, Hardware(tuple(jax.devices()), 0))
    for rounds, seconds in enumerate([59, 1, 59, 1], 1):
        now += seconds
        if saved.is_due(has_ended=False):
            saved.save(rounds, [np.ones(2)])
        latest.append([path.stem for path in tmp_path.glob("checkpoints/*/*")])
    assert latest == [[], ["2"], ["2"], ["4"]]


@pytest.mark.slow
def test_a_damaged_checkpoint_costs_only_time(unbroken, tmp_path, monkeypatch, capsys):
    save = checkpoints.Checkpoints.save

    def leave_rubbish(self, rounds, trees):
        save(self, rounds, trees)
        (path,) = tmp_path.glob("checkpoints/*/*")
        path.write_bytes(path.read_bytes()[:100])
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(checkpoints.Checkpoints, "save", leave_rubbish)
        assert main([*SWEEP, f"--out={tmp_path}", "--checkpoint_seconds=0"]) == 130
    assert main([*SWEEP, f"--out={tmp_path}"]) == 0
    assert "cannot be read" in capsys.readouterr().err
    assert_same_tables(tmp_path, unbroken)


@pytest.mark.slow
def test_unlike_devices_resume_to_the_same_bits(little, tmp_path, monkeypatch, capsys):
    config = little.replace(protocol="HFD", link="D-D", rounds=4, eval_every=1, **UNLIKE)
    options = {"seed": [0, 1], "metrics": "test_loss", "save_models": True}
    save = checkpoints.Checkpoints.save

    def save_then_stop(self, rounds, trees):
        if rounds == 2:
            save(self, rounds, trees)
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(checkpoints.Checkpoints, "save", save_then_stop)
        fdjax.sweep(config, out=tmp_path / "resumed", checkpoint_seconds=0, **options)
    folders = tmp_path / "resumed", tmp_path / "unbroken"
    for folder in folders:
        run = fdjax.sweep(config, out=folder, **options).run[1]
    assert capsys.readouterr().err.count("Resuming after round 2") == 1
    assert_same_tables(*folders)
    models = (list(fdjax.load_result(folder, run).variables) for folder in folders)
    jax.tree.map(np.testing.assert_array_equal, *models)


def test_a_state_that_changes_shape_is_said_once_to_have_no_checkpoints(
    little, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(batch, "structure", lambda states: object())
    fdjax.sweep(little, seed=[0, 1], max_batch=1, out=tmp_path, checkpoint_seconds=0)
    assert capsys.readouterr().err.count("has no checkpoints") == 1
    assert not (tmp_path / "checkpoints").exists()
