"""A colleague runs a folder's study file again."""

import sys
from pathlib import Path

import numpy as np
import pytest

from fdjax.cli import main

pytestmark = pytest.mark.slow


def write_data(shift):
    rows = np.random.default_rng(0).normal(size=(60, 3)) + shift
    np.savetxt("d.csv", rows, delimiter=",", header="a,b,y", comments="")


def test_other_data_missing_data_and_replaced_code(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_data(0)
    Path("scaled_loss.py").write_text("def f(outputs, y, gain=1.0):\n return gain * outputs[:, 0]")
    flags = "--protocol=IL --model=linear --num_devices=2 --samples_per_device=8 --rounds=1"
    flags += " --local_steps=1 --dataset=d.csv --label_column=y --task=regression --out=first"
    assert main(["sweep", *flags.split(), "--loss=scaled_loss.py:f", "--gain=2"]) == 0
    assert capsys.readouterr().out.endswith("Tables and figure are in first\n")
    assert "--dataset=PATH" in Path("first/RERUN.txt").read_text("utf-8")
    Path("scaled_loss.py").unlink()
    sys.modules.pop("scaled_loss", None)

    def again(*more):
        code = main(["sweep", "--config=first/study.toml", "--out=again", "--dry_run", *more])
        return code, "".join(capsys.readouterr())

    code, said = again()
    assert code == 0 and "folder's copy of loss" in said and "checksum" not in said
    assert " MB on each" in said
    Path("plain_loss.py").write_text("def f(outputs, y):\n return outputs[:, 0]")
    code, said = again("--loss=plain_loss.py:f")
    assert code == 0 and "folder's copy" not in said, said
    write_data(1)
    assert "dataset d.csv is not what made the runs in first" in again()[1]
    Path("d.csv").unlink()
    code, said = again()
    assert code == 2 and f"Put it at {Path('d.csv').absolute()}" in said
