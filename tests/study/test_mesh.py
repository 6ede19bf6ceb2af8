import os
import socket
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import fdjax
from fdjax.cli import main
from fdjax.core.compiling import known
from fdjax.runtime.engine import Engine
from fdjax.runtime.hardware import Hardware
from fdjax.runtime.whole import pace
from fdjax.simulation.building.builder import build
from tests.simulation.compiling import SHORTCUTS
from tests.study import sharded_sweep


@pytest.fixture(scope="module")
def on_one_device(tmp_path_factory):
    out = tmp_path_factory.mktemp("one")
    sharded_sweep.sweep(out)
    return out


def launch(*arguments, flags="", **environment):
    shortcuts = (f"--{name}={str(value).lower()}" for name, value in known(SHORTCUTS).items())
    environment["XLA_FLAGS"] = " ".join([*shortcuts, flags])
    command = [sys.executable, sharded_sweep.__file__, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, text=True, env=os.environ | environment, **pipes)


def finish(*processes):
    try:
        outputs = [process.communicate(timeout=1800) for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [p.returncode for p in processes] == [0] * len(processes), outputs
    return [printed for printed, _ in outputs]


def assert_same_results(folder, reference):
    for name in ("rounds.csv", "devices.csv"):
        ours, theirs = (pd.read_csv(each / name) for each in (folder, reference))
        for score in ours.filter(like="accuracy"):
            np.testing.assert_allclose(ours.pop(score), theirs.pop(score), atol=0.01)
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-3, atol=0)
    (run,) = fdjax.load(folder).query("protocol == 'FD' and seed == 1").run
    ours, theirs = (fdjax.load_result(each, run).variables for each in (folder, reference))
    for pair in zip(*(jax.tree.leaves(list(each)) for each in (ours, theirs)), strict=True):
        np.testing.assert_allclose(*pair, rtol=1e-3, atol=1e-6)


def test_the_sweep_has_whole_rounds_and_staged_ones():
    mnist = fdjax.data.load("mnist-10k")
    assert pace(build(sharded_sweep.WHOLE, mnist)).chunk > 0
    assert pace(build(sharded_sweep.CONFIG, mnist)).chunk == 0


@pytest.mark.slow
def test_four_devices_give_the_results_of_one_and_sum_by_a_collective(on_one_device, tmp_path):
    dump = f"--xla_dump_to={tmp_path / 'hlo'} --xla_dump_hlo_module_re=jit_send_up"
    (printed,) = finish(launch(tmp_path, "runs,devices", 4, flags=dump, FDJAX_CACHE_DIR=""))
    assert printed.startswith("runs 4 ")
    for shard in ("runs", "devices"):
        assert_same_results(tmp_path / shard, on_one_device)
    programs = [path.read_text() for path in (tmp_path / "hlo").glob("*after_optimizations.txt")]
    # Each of three runs sums its 800 values twice, with the real and the imaginary factors.
    sums = [line for text in programs for line in text.splitlines() if " all-reduce(" in line]
    assert any("f32[3,2,800]" in line for line in sums)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_two_processes_give_the_results_of_one(on_one_device, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        coordinator = f"127.0.0.1:{probe.getsockname()[1]}"
    first, second = finish(*(launch(tmp_path, "devices", 1, coordinator, i) for i in (0, 1)))
    assert "devices 2 " in first
    assert first.splitlines()[-1] == second.splitlines()[-1]
    assert_same_results(tmp_path / "devices", on_one_device)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_an_accelerators_engine_gives_the_results_of_the_cpus(on_one_device, tmp_path, monkeypatch):
    monkeypatch.setattr(Hardware, "engine", lambda self, _: Engine(self.devices))
    sharded_sweep.sweep(tmp_path)
    assert_same_results(tmp_path, on_one_device)


def test_distributed_outside_a_cluster_says_what_to_do(monkeypatch, capsys):
    def no_cluster():
        raise ValueError("coordinator_address should be defined.")

    monkeypatch.setattr(jax.distributed, "initialize", no_cluster)
    assert main(["sweep", "--distributed"]) == 2
    assert "srun" in capsys.readouterr().err
