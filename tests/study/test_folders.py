"""Odd paths, and folders and pipes that cannot be written to."""

import errno
import io
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import fdjax
from experiments import reproducing
from fdjax.cli import main
from fdjax.core import files
from fdjax.core.settings import tables
from fdjax.models.start import loaded
from fdjax.models.variables import by_path
from fdjax.runtime.cache import _is_writable

pytestmark = pytest.mark.usefixtures("no_figures")
RELEASED = Path(__file__).with_name("format_1")


def refusing(code):
    def refuse(*_, **__):
        raise OSError(code, os.strerror(code))

    return refuse


def test_all_that_a_sweep_stores_is_read_back_under_any_name(little, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    name = "~study [v2] *? 50%41 #1 é结"
    options = {"out": name, "checkpoint_seconds": 0, "save_models": True}
    (run,) = fdjax.sweep(little, **options).run
    saved = by_path(fdjax.load_result(name).variables[1])
    np.testing.assert_equal(loaded(f"{name}/{run}").entries[1], saved)
    fdjax.sweep(little, rounds=3, **options)
    assert "Resuming after round 2" in capsys.readouterr().err
    assert os.listdir() == [name]  # noqa: PTH208


def test_no_path_below_the_folder_is_longer_than_the_manual_says(little, tmp_path, monkeypatch):
    written, replace = [], Path.replace
    monkeypatch.setattr(Path, "replace", lambda *both: written.extend(both) or replace(*both))
    for number in range(1, 100):
        (tmp_path / "superseded" / str(number)).mkdir(parents=True)
    fdjax.sweep(little, out=tmp_path, save_models=True, checkpoint_seconds=0)
    monkeypatch.setitem(tables.SHARED, "training", 1000)
    fdjax.sweep(little, out=tmp_path)
    below = [path.relative_to(tmp_path).as_posix() for path in (*written, *tmp_path.rglob("*"))]
    assert any(path.startswith("superseded/100/models/") for path in below)
    assert max(map(len, below)) <= files.LONGEST_PATH
    manual = (Path(__file__).parents[2] / "docs/output.md").read_text(encoding="utf-8")
    assert f"at most {files.LONGEST_PATH} characters" in manual


def test_a_path_with_no_room_for_that_is_refused_before_any_work(little, tmp_path, played):
    deep, most = tmp_path, os.pathconf(tmp_path, "PC_PATH_MAX")
    while len(str(deep)) < most - 40:
        deep /= "d" * 9
    for out in (deep, tmp_path / ("n" * 300)):
        with pytest.raises(fdjax.InputError, match="shorter path"):
            fdjax.sweep(little, out=out)
    assert played == []


def test_windows_saying_that_a_long_path_is_not_there_is_understood():
    assert "shorter" in files.remedy(FileNotFoundError(errno.ENOENT, "", "C:" + "\\folder" * 40))
    assert files.remedy(FileNotFoundError(errno.ENOENT, "", "/folder")) is None


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EACCES])
def test_a_folder_that_takes_nothing_is_refused_before_any_work(
    little, tmp_path, played, monkeypatch, capsys, code
):
    monkeypatch.setattr(Path, "write_bytes", refusing(code))
    with pytest.raises(fdjax.InputError, match=os.strerror(code)):
        fdjax.sweep(little, out=tmp_path)
    script = reproducing.Reproduction(name="any", title="Any", find=played.append)
    assert script.main([f"--out={tmp_path}"]) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1
    assert played == list(tmp_path.iterdir()) == []
    assert not _is_writable(str(tmp_path))


def test_a_disk_that_fills_up_loses_no_finished_run(little, tmp_path, played, monkeypatch):
    expected = fdjax.sweep(little, seed=[0, 1])
    played.clear()
    full = refusing(errno.EDQUOT)
    monkeypatch.setattr(os, "fsync", lambda _: played and full())
    with pytest.raises(fdjax.InputError, match="Free some space") as caught:
        fdjax.sweep(little, seed=range(4), max_batch=2, out=tmp_path, save_models=True)
    assert played == [0, 1]
    assert caught.value.results.equals(expected)
    left = {path.name for path in tmp_path.rglob("*") if path.is_file()}
    assert left <= {"study.toml", ".lock"}


def test_a_run_goes_on_if_its_checkpoint_cannot_be_written(little, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(np, "savez", refusing(errno.ENOSPC))
    fdjax.sweep(little, out=tmp_path, checkpoint_seconds=0)
    assert capsys.readouterr().err.count("without a checkpoint") == 1
    assert len(fdjax.load(tmp_path)) == 1
    assert not list(tmp_path.glob("checkpoints/*"))


def test_plot_prints_its_table_from_a_read_only_folder(tmp_path, monkeypatch, capsys):
    folder = shutil.copytree(RELEASED, tmp_path / "study")
    before = set(folder.rglob("*"))
    monkeypatch.setattr("fdjax.cli.plotting.write_report", lambda *_: None)
    monkeypatch.setattr(Path, "mkdir", refusing(errno.EROFS))
    assert main(["plot", str(folder)]) == 2
    table, told = capsys.readouterr()
    assert table.strip() == fdjax.summary(fdjax.load(folder))
    assert len(told.splitlines()) == 1
    assert "Read-only" in told
    assert set(folder.rglob("*")) == before


@pytest.mark.parametrize("arguments", [["--version"], ["compare", str(RELEASED), "FD", "IL"]])
@pytest.mark.parametrize(("sink", "code"), [("pipe", 141), ("/dev/full", 2)])
def test_output_that_cannot_be_written_gives_one_line(monkeypatch, arguments, sink, code):
    if sink == "pipe":
        reading, sink = os.pipe()
        os.close(reading)
    elif not Path(sink).exists():
        pytest.skip("only Linux has it")
    # Closing it flushes it, as Python does when it exits.
    with open(sink, "w") as output, monkeypatch.context() as patch:  # noqa: PTH123
        patch.setattr(sys, "stdout", output)
        patch.setattr(sys, "stderr", told := io.StringIO())
        assert main(arguments) == code
    assert len(told.getvalue().splitlines()) == 1
