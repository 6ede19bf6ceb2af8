"""Runs whose rounds are played in chunks: their pace, their checkpoints, and going on from them."""

import signal
import subprocess
import sys
import threading
from concurrent.futures import CancelledError
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import fdjax
from fdjax.cli import main
from fdjax.links import Delivery, Link
from fdjax.protocols import FederatedLearning
from fdjax.runtime import batch, threads, whole
from fdjax.study.runs import Checker
from tests.study.shared import SIZES, assert_same_tables

pytestmark = pytest.mark.usefixtures("no_figures")

ASYNCHRONOUS = ["--wait_for=1", "--late=keep", "--staleness_exponent=0.5", "--bandwidth_hz=1e6"]
ASYNCHRONOUS += ["--cpu_hz=1e6/2e6/5e5", "--compute_jitter=0.5"]


@pytest.fixture(scope="module")
def short(little):
    radio = {"link": "A-D", "channel_uses": 21, "snr_up_db": 15, "fading_correlation": 0.5}
    return little.replace(protocol="FL", local_steps=1, rounds=100, eval_every=30, **radio)


@pytest.fixture
def calls(monkeypatch):
    """How many rounds each call has played."""
    counts, played = [], batch.played

    def noting(*arguments):
        *results, count = played(*arguments)
        counts.append(count)
        return *results, count

    monkeypatch.setattr(batch, "played", noting)
    return counts


@pytest.mark.parametrize(
    ("changes", "is_whole"),
    [
        ({}, True),
        ({"model": "cnn"}, True),
        ({"rounds": 2}, False),
        ({"model": "cnn", "local_steps": 640, "batch_size": 1}, False),
        ({"channel_uses": 2500}, False),  # decoding takes far longer than calling
    ],
)
def test_rounds_are_whole_if_they_are_short_and_many(changes, is_whole):
    usual = {"protocol": "FL", "model": "linear", "link": "A-I", "channel_uses": 10_920}
    config = fdjax.Config(**usual | {"local_steps": 1, "batch_size": 32, "rounds": 1000} | changes)
    assert bool(whole.pace(Checker().check([config])[0].blueprint).chunk) == is_whole


def test_any_chunk_gives_the_same_bits(short, monkeypatch, calls):
    monkeypatch.setattr(batch, "_CHUNK_SECONDS", np.inf)
    expected = fdjax.run(short)
    assert calls == [1, 29, 30, 30, 10]
    for chunk in (1, 7):
        monkeypatch.setattr(batch, "pace", lambda _, chunk=chunk: whole.Pace(chunk))
        calls.clear()
        pd.testing.assert_frame_equal(fdjax.run(short).rounds, expected.rounds, check_exact=True)
        assert max(calls) == chunk
    assert expected.rounds["round"][expected.rounds.accuracy.notna()].tolist() == [30, 60, 90, 100]


@pytest.mark.slow
def test_a_run_in_a_sweep_is_the_run_alone(short):
    table = fdjax.sweep(short, seed=range(3), snr_up_db=[5, 15])
    alone = fdjax.run(short.replace(seed=2))
    assert table.query("seed == 2 and snr_up_db == 15").accuracy.item() == alone.accuracy


@pytest.mark.slow
def test_devices_trained_a_few_at_a_time_give_the_same(short, monkeypatch):
    expected = fdjax.run(short).rounds.loss
    monkeypatch.setattr(batch, "pace", lambda _: whole.Pace(50, at_once=2))
    np.testing.assert_allclose(fdjax.run(short).rounds.loss, expected, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("first", "then"), [(100, 170), (2, 5)], ids=["whole", "staged"])
@pytest.mark.parametrize("after", [[0, 1], [1]], ids=["same batch", "one of it"])
def test_more_rounds_go_on_from_the_end_and_equal_the_longer_run(
    short, tmp_path, calls, first, then, after
):
    """To the bit in the same batch. One of another size may round differently."""
    before = [0, 1]
    on, once = tmp_path / "on", tmp_path / "once"
    fdjax.sweep(short, rounds=[first], seed=before, out=on, checkpoint_seconds=0)
    calls.clear()
    fdjax.sweep(short, rounds=[then], seed=after, out=on)
    batches = len(after) if first == 100 else 1  # a CPU plays whole rounds run by run
    assert sum(calls) == batches * (then - first)
    fdjax.sweep(short, rounds=[then], seed=after, out=once)
    found, expected = (
        fdjax.load(each, rounds=True).query(f"rounds == {then}") for each in (on, once)
    )
    pd.testing.assert_frame_equal(
        found.reset_index(drop=True), expected, check_exact=after == before
    )
    kept = sorted(path.stem for path in on.glob("checkpoints/*/*"))
    assert kept == [str(first)] * (len(before) - len(after)) + [str(then)] * len(after)
    assert not (once / "checkpoints").exists()


def test_chunks_shrink_to_what_fits_their_time(short, monkeypatch, calls):
    clock = SimpleNamespace(monotonic=lambda: sum(calls) * batch._CHUNK_SECONDS / 8)
    monkeypatch.setattr(batch, "time", clock)
    fdjax.run(short.replace(eval_every=0))
    assert calls == [1, *[8] * 12, 3]


def test_an_error_in_one_thread_stops_the_others_and_is_the_one_raised(monkeypatch):
    monkeypatch.setattr(threads, "core_count", lambda: 2)
    has_stopped = threading.Event()

    def work(fails):
        raise ValueError if fails else has_stopped.wait(600) and CancelledError

    with pytest.raises(ValueError, match=r"^$"):
        threads.in_threads(work, [False, True], has_stopped.set)


class Eager(Link):
    is_first: bool = fdjax.static(default=True)

    def uplink(self, payloads, channel):
        mean = payloads.mean(0) * (3 if self.is_first else 1)
        return self.replace(is_first=False), Delivery(mean, payloads, channel.active)


@pytest.mark.slow
def test_a_static_field_that_has_changed_is_not_resumed_as_it_was(short, tmp_path):
    config = short.replace(link=(Eager, "I"), rounds=3)
    fdjax.sweep(config, rounds=[2], out=tmp_path, checkpoint_seconds=0)
    fdjax.sweep(config, out=tmp_path)
    longer = fdjax.load(tmp_path, rounds=True).query("rounds == 3")
    assert longer.loss.tolist() == fdjax.run(config).rounds.loss.tolist()


class Annealed(FederatedLearning):
    rounds: int

    def serve(self, server, mean, count):
        return server, mean * 10 / self.rounds


@pytest.mark.slow
def test_a_run_that_reads_its_length_starts_again(short, tmp_path, calls):
    for rounds in (2, 3):
        config = short.replace(protocol=Annealed, link="I-I", rounds=rounds)
        fdjax.sweep(config, out=tmp_path, checkpoint_seconds=0)
    assert sum(calls) == 5
    assert not list(tmp_path.glob("checkpoints/*"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("blow", "code", "clock"), [(signal.SIGKILL, -9, ASYNCHRONOUS), (signal.SIGINT, 130, [])]
)
def test_runs_in_threads_that_are_killed_resume_to_the_same_bits(
    tmp_path, capsys, blow, code, clock
):
    program = (
        "import os, signal, sys\n"
        "from fdjax.cli import main\n"
        "from fdjax.runtime.checkpoints import Checkpoints\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "save = Checkpoints.save\n"
        "def save_then_stop(self, number, trees):\n"
        "    save(self, number, trees)\n"
        "    if number >= 200 and trees[0][0].clock.seed == 0:\n"
        f"        os.kill(os.getpid(), {int(blow)})\n"
        "Checkpoints.save = save_then_stop\n"
        "sys.exit(main())"
    )
    flags = ["--protocol=FL", "--link=D-I", "--seeds=2", "--rounds=1500", "--eval_every=100"]
    arguments = ["sweep", *SIZES, "--local_steps=1", "--test_size=64", *flags, *clock]
    arguments.remove("--local_steps=16")
    killed, unbroken = tmp_path / "killed", tmp_path / "unbroken"
    command = [
        sys.executable,
        "-c",
        program,
        *arguments,
        f"--out={killed}",
        "--checkpoint_seconds=0",
    ]
    stopped = subprocess.run(command, capture_output=True, text=True, timeout=1800)
    assert stopped.returncode == code, stopped.stderr
    assert not list(killed.glob("runs/*"))
    assert [main([*arguments, f"--out={out}"]) for out in (killed, unbroken)] == [0, 0]
    assert "Resuming after round" in capsys.readouterr().err
    assert_same_tables(killed, unbroken)
