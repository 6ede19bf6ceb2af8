"""A shared GPU, a forked process and a Drive that is not mounted."""

import multiprocessing
import os
import subprocess
import sys

import jax
import pytest

import fdjax
from fdjax.cli import checking
from fdjax.core import drive
from fdjax.core.shared_gpu import failed_library
from fdjax.runtime import out_of_memory
from fdjax.runtime.hardware import find_hardware
from fdjax.study import computing, result, runner, store
from fdjax.study.runs import Checker

CROWDED = [
    ("cuDNN", "FAILED_PRECONDITION: DNN library initialization failed. Look at the errors above"),
    ("cuDNN", "INTERNAL: RET_CHECK failure (gpu_compiler.cc:3064) dnn_support != nullptr"),
    ("cuBLAS", "INTERNAL: Failed to initialize BLAS support for GemmCmd"),
    ("cuBLAS", "INTERNAL: Attempting to perform BLAS operation using X without BLAS support"),
    ("cuSolver", "INTERNAL: operation gpusolverDnCreate(&handle) failed: cuSolver internal error"),
    ("cuFFT", "INTERNAL: Failed to create cuFFT batched plan."),
    ("CUDA", "INTERNAL: Failed to load in-memory CUBIN: CUDA_ERROR_OUT_OF_MEMORY: out of memory"),
]
ADVICE = "could not start.*PREALLOCATE=false or a lower .*MEM_FRACTION.*CUDA_VISIBLE_DEVICES"
forks = pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork")


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


def uses(config):
    """Every way in which a user has fdjax compute."""
    return [
        lambda: fdjax.run(config),
        lambda: fdjax.sweep(config, seed=range(2)),
        lambda: fdjax.simulation.initial_state(config),
        lambda: fdjax.Result(config, 0, "ok", None).predict([]),
    ]


@pytest.mark.parametrize(("library", "text"), CROWDED)
def test_a_library_that_cannot_start_is_known_by_its_words(library, text):
    error = jax.errors.JaxRuntimeError(text)
    assert (failed_library(error), out_of_memory.is_out_of_memory(error)) == (library, False)


@pytest.mark.slow
def test_no_batch_is_halved_for_it(little, monkeypatch, capsys):
    error = jax.errors.JaxRuntimeError(CROWDED[-1][1])
    monkeypatch.setattr(computing, "run_batch", failing(error))
    with pytest.raises(fdjax.InputError, match=f"^CUDA {ADVICE}") as caught:
        fdjax.sweep(little, seed=range(2), progress=False)
    assert "\n" not in str(caught.value)
    assert "halves" not in capsys.readouterr().err


def test_every_way_in_explains_it_even_if_the_model_was_blamed(little, monkeypatch, capsys):
    blame = fdjax.InputError("The model cannot be run.")
    blame.__cause__ = RuntimeError(CROWDED[0][1])
    monkeypatch.setattr(runner, "planned", failing(blame))
    monkeypatch.setattr("fdjax.simulation.building.start.build", failing(blame))
    monkeypatch.setattr(result.Result, "_logits", failing(blame))
    for use in uses(little):
        with pytest.raises(fdjax.InputError, match=ADVICE):
            use()
    monkeypatch.setattr(checking, "try_out", failing(blame))
    assert checking._tried(find_hardware("cpu")) == "cuDNN could not start"
    assert "CUDA_VISIBLE_DEVICES" in capsys.readouterr().err


@pytest.mark.parametrize("accelerator", ["auto", "cpu", "gpu"])
def test_a_full_gpu_is_not_taken_for_a_missing_one(accelerator, monkeypatch):
    text = "Unable to initialize backend 'cuda': no supported devices found for platform CUDA"
    monkeypatch.setattr(jax, "devices", failing(RuntimeError(text)))
    with pytest.raises(fdjax.InputError, match=f"{ADVICE}.*JAX_PLATFORMS=cpu"):
        find_hardware(accelerator)


def test_a_run_that_is_too_large_may_get_more_of_a_gpu(little, monkeypatch):
    run = Checker().check([little])[0].blueprint
    monkeypatch.delenv("XLA_CLIENT_MEM_FRACTION", raising=False)
    assert "FRACTION" not in str(out_of_memory.too_large(run, "cpu"))
    assert "XLA_PYTHON_CLIENT_MEM_FRACTION=0.9" in str(out_of_memory.too_large(run, "gpu"))
    monkeypatch.setenv("XLA_CLIENT_MEM_FRACTION", "0.5")
    assert "XLA_CLIENT_MEM_FRACTION=0.9" in str(out_of_memory.too_large(run, "gpu"))


@forks
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_fork_after_jax_has_started_is_told_to_spawn(little):
    def work():
        for use in ways:
            with pytest.raises(fdjax.InputError, match=r"forked.*fdjax\.sweep.*spawn"):
                use()

    ways, hardware = uses(little), find_hardware("cpu")
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    child.join(120)
    child.kill()
    assert child.exitcode == 0
    assert find_hardware("cpu") == hardware


FORKING = """
import multiprocessing, subprocess, sys
import jax
from fdjax import Config, InputError, run, simulation, sweep
from fdjax.runtime.hardware import find_hardware

Config(protocol="FD", model="linear")
def work(_):
    try:
        return find_hardware("cpu") and int(jax.numpy.arange(4).sum())
    except InputError:
        return "refused"
def in_a_child():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        print(pool.apply_async(work, [0]).get(300))

in_a_child()
jax.devices()
subprocess.run([sys.executable, "-c", ""], check=True)
print("started", file=sys.stderr)
in_a_child()
"""


@forks
@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_fork_before_jax_has_started_works_with_no_word():
    done = subprocess.run([sys.executable, "-c", FORKING], capture_output=True, text=True)
    assert done.stdout.split() == ["6", "refused"], done.stderr
    assert "fork" not in done.stderr.partition("started")[0]


@pytest.mark.parametrize("out", ["drive/MyDrive/study", "link/study", "other/../drive"])
def test_a_drive_must_be_mounted(out, tmp_path, monkeypatch):
    place = tmp_path.resolve() / "drive"
    (tmp_path / "link").symlink_to(place)
    monkeypatch.setattr(drive, "_PLACES", (place,))
    with pytest.raises(fdjax.InputError, match=r"not mounted.*drive\.mount"):
        store.create(tmp_path / out)
    assert not place.exists()
    store.create(tmp_path / "drives")

    (place / "MyDrive").mkdir(parents=True)  # as an earlier mistake leaves it
    with pytest.raises(fdjax.InputError, match="not mounted"):
        store.create(tmp_path / out)
    monkeypatch.setattr(os.path, "ismount", lambda path: path == place)
    store.create(tmp_path / out)
    assert (tmp_path / out / "runs").is_dir()
