"""Planning from the compiler's figures, with an accelerator's engine on the CPU's backend."""

import collections
import gc
import json
import subprocess
import sys
from pathlib import Path

import jax
import jaxtyping
import pytest

import fdjax
from fdjax.config.grid import expand, make_grid
from fdjax.models.networks import MLP
from fdjax.runtime import planner
from fdjax.runtime.batch import run_batch
from fdjax.runtime.checkpoints import Checkpoints
from fdjax.runtime.engine import Backend, Engine
from fdjax.runtime.hardware import Hardware
from fdjax.runtime.metrics import Metric
from fdjax.runtime.planner import plan
from fdjax.runtime.whole import pace
from fdjax.study.runs import Checker
from tests.study.shared import UNLIKE

SMALL = {"model": "linear", "samples_per_device": 8, "local_steps": 4, "rounds": 2, "test_size": 64}
WHOLE = {"local_steps": 1, "rounds": 100, "scheduling": "random", "scheduled": 3}


class Accelerator(Hardware):
    is_cpu = False


def accelerator(memory=10**10, **others):
    return Accelerator((jax.devices()[0],), int(memory), **others)


def blueprints(**axes):
    return [run.blueprint for run in Checker().check(expand(make_grid(SMALL | axes)))]


def live_bytes():
    buffers = {array.unsafe_buffer_pointer(): array.nbytes for array in jax.live_arrays()}
    return sum(buffers.values())


class Watched(Backend):
    """Runs for real, and notes what JAX holds whenever a program has just run."""

    def __init__(self):
        self.before, self.peak = live_bytes(), 0

    def launch(self, jitted, *arguments):
        scratch = jitted.lower(*arguments).compile().memory_analysis().temp_size_in_bytes
        outputs = jitted(*arguments)
        self.peak = max(self.peak, live_bytes() - self.before + scratch)
        return outputs


def run(runs, backend, metrics=()):
    engine = Engine(jax.devices()[:1], backend=backend)
    unsaved = Checkpoints(None, [], runs[0].config.rounds, 0, accelerator())
    with jax.default_device(engine.devices[0]):
        return run_batch(runs, engine, unsaved, int, metrics)


@pytest.fixture
def compiled():
    """The names of the programs that XLA compiles or reads from its cache, as they come."""
    names = []

    def listen(event, _, fun_name="", **__):
        if event.endswith("backend_compile_duration"):
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    return names


@pytest.fixture(autouse=True)
def unchecked():
    """On Python 3.13, the tests' checks of types leave cycles of frames that keep arrays alive."""
    gc.collect()
    jaxtyping.config.update("jaxtyping_disable", True)
    yield
    jaxtyping.config.update("jaxtyping_disable", False)


@pytest.fixture
def tried(monkeypatch):
    """The sizes of the batches that are compiled."""
    sizes, peak_memory = [], planner.peak_memory

    def noting(runs, *others):
        sizes.append(len(runs))
        return peak_memory(runs, *others)

    monkeypatch.setattr(planner, "peak_memory", noting)
    return sizes


@pytest.mark.slow
@pytest.mark.parametrize(
    ("axes", "has_metrics"),
    [
        ({"protocol": "FL", "link": ["D-I", "I-A"], "channel_uses": 20}, False),
        ({"protocol": "IL", "model": "cnn", "num_devices": 2}, False),
        ({"protocol": "IL", **UNLIKE, "model": "linear", "test_size": 500, "eval_every": 1}, True),
        ({"protocol": "FL", "link": "I-I", "num_devices": 5, **WHOLE}, False),
    ],
)
def test_the_plan_has_the_memory_and_the_programs_of_the_real_run(axes, has_metrics, compiled):
    runs = blueprints(**axes, seed=[0, 1])
    metrics = [Metric("spread", lambda logits, _: logits.std(), None)] * has_metrics
    compiled.clear()
    (batch,) = plan(runs, accelerator(), has_metrics)
    assert (pace(runs[0]).chunk > 0) == (is_whole := "scheduling" in axes)
    assert ("jit(_rollouts)" if is_whole else "jit(train)") in (planned := set(compiled))
    compiled.clear()
    run(runs, Backend(), metrics)
    assert planned.isdisjoint(compiled)
    run(runs, watched := Watched(), metrics)
    assert batch.memory == pytest.approx(watched.peak, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("guess", [0.02, 3])
def test_a_poor_first_guess_costs_one_batch_that_is_not_run(guess, monkeypatch, tried):
    runs = blueprints(protocol="IL", seed=range(12))
    (four,) = plan(runs[:4], accelerator())
    monkeypatch.setattr(planner, "_FIRST_GUESS", guess)
    tried.clear()
    batches = plan(runs, accelerator(1.15 * four.memory / 0.85))
    assert len(batches) in (3, 4)  # scaling from one run overrates what does not grow with them
    assert max(batch.memory for batch in batches) <= four.memory
    assert sorted(i for batch in batches for i in batch.members) == list(range(12))
    assert len(tried) <= 2


@pytest.mark.slow
def test_a_run_is_refused_by_the_compilers_figure_and_not_by_the_estimate():
    runs = blueprints(protocol="IL", model="cnn", num_devices=2)
    (alone,) = plan(runs, accelerator())
    assert planner.need(runs[0], on_cpu=False).total > 3 * alone.memory
    assert plan(runs, accelerator(1.01 * alone.memory / 0.85))[0].memory == alone.memory
    with pytest.raises(fdjax.InputError, match="num_devices=2 needs about"):
        plan(runs, accelerator(0.99 * alone.memory / 0.85))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({"channel_uses": [1, 6500]}, r"needs at least 104\.\d GB.*projection=dct"),
        ({"link": "I-I", "num_devices": [2, 5000], "samples_per_device": 1}, "5000 needs at least"),
    ],
)
def test_an_impossible_run_is_refused_before_anything_is_compiled(axes, message, tried):
    runs = blueprints(protocol="FL", model=MLP(num_classes=10, widths=(1260,)), **axes)
    with pytest.raises(fdjax.InputError, match=message):
        plan(runs, accelerator())
    assert not tried


def test_a_batch_that_is_too_large_to_compile_is_cut_and_such_a_run_refused(monkeypatch):
    def up_to(most):
        def peak_memory(runs, *_):
            if len(runs) > most:
                raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Ran out of memory in hbm")
            return 10**6

        monkeypatch.setattr(planner, "peak_memory", peak_memory)

    runs = blueprints(protocol="IL", seed=range(8))
    up_to(4)
    assert [len(batch.members) for batch in plan(runs, accelerator())] == [4, 4]
    up_to(0)
    with pytest.raises(fdjax.InputError, match=r"needs more than 8\.5 GB"):
        plan(runs, accelerator())


def test_the_host_with_the_largest_figure_decides_for_all(monkeypatch):
    runs, hardware = blueprints(protocol="IL", seed=range(8)), accelerator(4.5e9 / 0.85)
    monkeypatch.setattr(planner, "peak_memory", lambda runs, *_: len(runs) * 2**29)
    assert [len(batch.members) for batch in plan(runs, hardware)] == [8]
    monkeypatch.setattr(jax, "process_count", lambda: 2)
    gather = "jax.experimental.multihost_utils.process_allgather"
    monkeypatch.setattr(gather, lambda ours: ours * jax.numpy.array([1.0, 2.0]))
    assert [len(batch.members) for batch in plan(runs, hardware)] == [4, 4]


def test_a_backend_without_figures_keeps_the_estimate_and_says_so(monkeypatch, capsys):
    monkeypatch.setattr(jax.stages.Compiled, "memory_analysis", lambda _: None)
    runs = blueprints(protocol="IL")
    assert plan(runs, accelerator())[0].memory == planner.need(runs[0], on_cpu=False).total
    assert "gives no figures for memory" in capsys.readouterr().err


def test_a_cpus_plan_compiles_nothing(compiled):
    runs = blueprints(protocol="FL", local_steps=13)
    compiled.clear()
    assert plan(runs, Hardware((jax.devices()[0],), 10**10))
    assert not compiled


@pytest.mark.parametrize("kind", [Hardware, Accelerator])
def test_no_batch_has_more_runs_than_max_batch(kind, monkeypatch):
    monkeypatch.setattr(planner, "peak_memory", lambda *_: 10**6)
    runs = blueprints(protocol="FD", link="D-D", channel_uses=[10, 20, 30], seed=range(2))
    for most, sizes in ((None, {6: 1}), (4, {4: 1, 2: 1}), (1, {1: 6})):
        batches = plan(runs, kind((jax.devices()[0],), 10**10, max_batch=most))
        assert collections.Counter(len(batch.members) for batch in batches) == sizes


@pytest.mark.slow
@pytest.mark.exhaustive
def test_several_accelerators_each_hold_a_share():
    command = [sys.executable, "-m", "tests.study.rehearsed_mesh"]
    planned = json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[2]))
    assert set(planned) == {"staged", "whole"}
    for each in planned.values():
        for shard in ("runs", "devices"):
            assert each["alone"] / 5 < each[shard] < each["alone"] / 2, planned
