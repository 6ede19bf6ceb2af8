import gc
import importlib
import os
import sys
from pathlib import Path

import hypothesis
import jax
import jaxtyping
import pytest

jax.config.update("jax_numpy_rank_promotion", "raise")
jaxtyping.install_import_hook(
    [f"fdjax.{name}" for name in ("coding", "radio", "links", "models", "training", "protocols")],
    "typechecking.check",
)
importlib.import_module("fdjax.models")  # with Colab's versions, flax.nnx loads only after it
importlib.import_module("fdjax.cli.plotting")  # or its first import may keep a test's stand-in
hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None
)
hypothesis.settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--combinations", type=int, default=40, help="How many random settings to run")


@pytest.fixture(scope="session", autouse=True)
def _own_compilation_cache(request, tmp_path_factory):
    """Tests and their subprocesses share compiled programs, and leave the user's cache alone."""
    cache = getattr(request.config, "cache", None)
    folder = cache.mkdir("compiled") if cache else tmp_path_factory.mktemp("compiled")
    os.environ["FDJAX_CACHE_DIR"] = str(folder)


@pytest.fixture(autouse=True)
def _no_example_left_loaded():
    """Tests load copies of the example from several folders, and a module's name is its file's."""
    yield
    sys.modules.pop("majority_vote", None)


@pytest.fixture(autouse=True)
def _room_for_programs(request):
    """Each program takes memory mappings, and XLA crashes at Linux's limit of 65,530."""
    maps = Path("/proc/self/maps")
    is_due = request.node.get_closest_marker("slow") and maps.exists()
    if is_due and maps.read_bytes().count(b"\n") > 35_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def float64():
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", False)


@pytest.fixture(scope="session")
def tiny():
    """Real images, a model that compiles quickly, and little to do."""
    from fdjax import Config

    return Config(
        model="linear", num_devices=3, samples_per_device=8, rounds=2, local_steps=16, test_size=64
    )
