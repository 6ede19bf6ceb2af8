"""Jobs that share a folder. A `Job` in this process stands for another process's."""

import contextlib
import errno
import fcntl
import json
import subprocess
import sys

import pytest

import fdjax
from fdjax import api
from fdjax.cli import main
from fdjax.config.grid import make_grid
from fdjax.core import locks
from fdjax.runtime.hardware import find_hardware
from fdjax.study.computing import Options
from fdjax.study.jobs import Job
from fdjax.study.study_file import Study
from tests.study.shared import SIZES, assert_same_tables

pytestmark = pytest.mark.usefixtures("no_figures")
SWEEP = ["sweep", *SIZES, "--test_size=64", "--protocol=IL", "--rounds=2"]


@contextlib.contextmanager
def busy_with(folder, runs):
    with contextlib.closing(Job(folder, find_hardware("cpu"))) as job:
        with job.turn():
            claimed = job.claim(runs)
        yield claimed


def test_a_run_is_claimed_by_one_job_for_as_long_as_that_lives(tmp_path):
    with busy_with(tmp_path, ["a", "b"]) as first, busy_with(tmp_path, ["b", "c"]) as second:
        assert (first, second) == (["a", "b"], ["c"])
    assert not (tmp_path / "jobs").exists()
    (tmp_path / "jobs").mkdir()
    (tmp_path / "jobs" / "killed.json").write_text('["a"]')
    with busy_with(tmp_path, ["a"]) as later:
        assert later == ["a"]
    assert not (tmp_path / "jobs").exists()


def test_a_command_leaves_another_jobs_runs_to_it(tiny, tmp_path, played, capsys):
    held = fdjax.sweep(tiny, protocol=["IL"], seed=[1]).run.tolist()
    played.clear()
    with busy_with(tmp_path, held):
        assert main([*SWEEP, "--seeds=3", f"--out={tmp_path}"]) == 0
        assert main([*SWEEP, "--seed=1", f"--out={tmp_path}"]) == 0
    assert played == fdjax.load(tmp_path).seed.tolist() == [0, 2]
    assert capsys.readouterr().err.count("Other jobs are computing 1 of these runs") == 2


def test_a_program_gets_its_whole_table_without_waiting(tiny, tmp_path, played):
    expected = fdjax.sweep(tiny, protocol=["IL"], seed=range(3))
    played.clear()
    with busy_with(tmp_path, [expected.run[0]]):
        table = fdjax.sweep(tiny, protocol=["IL"], seed=range(3), out=tmp_path)
    assert played == [1, 2, 0]
    assert table.equals(expected)


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK], ids=["Lustre", "NFS"])
def no_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, "no flock here")

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(locks, "BEAT", 0.01)


def test_without_flock_a_killed_job_blocks_neither_the_folder_nor_its_runs(
    little, tmp_path, no_flock, monkeypatch
):
    monkeypatch.setattr(locks, "LAPSE", 0.2)
    held = fdjax.sweep(little, seed=[1]).run.tolist()
    (tmp_path / "jobs").mkdir()
    (tmp_path / "jobs" / "killed.json").write_text(json.dumps(held))
    for left in (".lock", ".lease", "jobs/killed.lease"):
        (tmp_path / left).write_text("4711 on another host")
    study = Study([make_grid(little.given | {"seed": [0, 1]})])
    api.carry_out(study, Options(find_hardware("cpu"), tmp_path, needs_all=False))
    assert fdjax.load(tmp_path).seed.tolist() == [0, 1]
    assert not list(tmp_path.rglob("*.lease"))


def test_without_flock_a_living_job_keeps_the_folder_and_its_runs(tmp_path, no_flock):
    with busy_with(tmp_path, ["a"]), busy_with(tmp_path, ["a", "b"]) as second:
        assert second == ["b"]
        third = Job(tmp_path, find_hardware("cpu"))
        assert not third.outlives_another()  # for which it waits to see their signs of life
        with third.alone():
            assert not locks.Lease(tmp_path, "").take(0.05)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_four_processes_give_the_tables_of_one(tmp_path):
    """Each stays in its first batch until all four are in one, so none can be waiting its turn."""
    program = (
        "import os, pathlib, sys, time\n"
        "from fdjax.cli import main\n"
        "from fdjax.study import computing\n"
        "import fdjax.paper.files\n"
        "fdjax.paper.files.write_report = lambda *_, **__: None\n"
        f"notes, run_batch = pathlib.Path({str(tmp_path / 'notes')!r}), computing.run_batch\n"
        "def together(runs, *others):\n"
        "    (notes / f'{runs[0].config.seed}.{os.getpid()}').touch()\n"
        "    while len({path.suffix for path in notes.iterdir()}) < 4: time.sleep(0.05)\n"
        "    return run_batch(runs, *others)\n"
        "computing.run_batch = together\n"
        "sys.exit(main())"
    )
    (tmp_path / "notes").mkdir()
    arguments = [*SWEEP, "--seeds=8", "--max_batch=1"]
    command = [sys.executable, "-c", program, *arguments, f"--out={tmp_path / 'four'}"]
    jobs = [subprocess.Popen(command) for _ in range(4)]
    try:
        assert [job.wait(600) for job in jobs] == [0] * 4
    finally:
        for job in jobs:
            job.kill()
    assert sorted(path.stem for path in (tmp_path / "notes").iterdir()) == list("01234567")
    assert main([*arguments, f"--out={tmp_path / 'one'}"]) == 0
    assert_same_tables(tmp_path / "four", tmp_path / "one")
