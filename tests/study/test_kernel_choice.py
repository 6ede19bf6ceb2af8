import dataclasses

import flax.linen as nn
import numpy as np
import pytest
from short_runs import besides_chance

import fdjax
from fdjax.core.messages import Teller
from fdjax.kernels import choice, library
from fdjax.runtime import hardware, kernel_choice
from fdjax.runtime.engine import Backend
from fdjax.runtime.hardware import find_hardware
from fdjax.study import computing, runs, store
from fdjax.study.runner import planned

pytestmark = pytest.mark.usefixtures("no_figures")


class Pooled(nn.Module):
    num_classes: int

    @nn.compact
    def __call__(self, images):
        pooled = fdjax.models.ConvPool(2, kernel_size=1)(images.reshape(-1, 2, 3, 1))
        return nn.Dense(self.num_classes)(pooled.reshape(len(images), -1))


@pytest.fixture
def built(monkeypatch):
    """Says which instruction sets there are."""

    def having(*names):
        monkeypatch.setattr(library, "available", lambda: names)
        monkeypatch.setattr(library, "why_missing", lambda: "" if names else "Get a compiler.")

    return having


@pytest.fixture
def used(monkeypatch):
    """The kernels of each batch, with its seeds. XLA stands in for them."""
    batches, run_batch = [], computing.run_batch

    def noting(blueprints, *others):
        batches.append((choice.in_use(), [each.config.seed for each in blueprints]))
        with choice.using("xla"):
            return run_batch(blueprints, *others)

    monkeypatch.setattr(computing, "run_batch", noting)
    return batches


@pytest.mark.slow
def test_the_kernels_are_recorded_and_no_part_of_the_id(little, tmp_path, built, used):
    built("avx2", "portable")
    for kernels in ("auto", "xla"):
        fdjax.sweep(little, kernels=kernels, out=tmp_path / kernels)
    (native,), (xla,) = store.read(tmp_path / "auto"), store.read(tmp_path / "xla")
    assert used == [("avx2", [0]), ("xla", [0])]
    assert (native.run, native.fingerprint) == (xla.run, xla.fingerprint)
    assert native.environment == xla.environment | {"kernels": "native", "instruction_set": "avx2"}
    assert xla.environment["kernels"] == "xla"


def test_missing_kernels_are_an_error_for_native_and_one_notice_for_auto(little, built, capsys):
    built()
    kernel_choice.mention_missing.cache_clear()
    with pytest.raises(fdjax.InputError, match="Get a compiler"):
        fdjax.run(little, kernels="native")
    result = fdjax.run(little, kernels="xla")
    with pytest.raises(fdjax.InputError, match="Get a compiler"):
        result.predict(np.zeros((1, 2, 3)), kernels="native")
    assert not besides_chance(capsys.readouterr().err.splitlines())
    assert fdjax.run(little).notices == fdjax.run(little).notices == result.notices
    assert capsys.readouterr().err.count("Get a compiler") == 1


@pytest.mark.slow
def test_xla_never_loads_the_library(little, pixels, tmp_path, monkeypatch):
    for name in ("available", "why_missing", "target"):
        monkeypatch.setattr(library, name, lambda *_: pytest.fail("the library was loaded"))
    fdjax.sweep(little, model=Pooled, kernels="xla", out=tmp_path, save_models=True)
    assert fdjax.load_result(tmp_path, model=Pooled).predict(pixels[0][:2]).shape == (2, 6)


def test_an_accelerator_has_only_xla(built):
    built("avx2")
    assert kernel_choice.usable("auto", "gpu") == ("xla",)
    assert kernel_choice.shortfall("auto", "gpu", "xla") == ""
    with pytest.raises(fdjax.InputError, match="this is a GPU"):
        kernel_choice.shortfall("native", "gpu", "xla")


def test_a_cpu_beside_a_gpu_has_native_kernels(little, built, used, monkeypatch):
    built("avx2")
    monkeypatch.setattr(choice.jax, "default_backend", lambda: "gpu")
    fdjax.run(little, accelerator="cpu")
    assert used == [("avx2", [0])]


@pytest.mark.parametrize(
    ("theirs", "common"), [(("avx2", "portable"), "avx2"), (("neon",), "xla"), ((), "xla")]
)
def test_hosts_take_the_fastest_kernels_that_all_have(built, monkeypatch, theirs, common):
    built("avx512", "avx2", "portable")
    bits = sum(1 << kernel_choice.EVERY.index(name) for name in (*theirs, "xla"))
    monkeypatch.setattr(hardware, "_from_each_process", lambda ours: np.array([ours, bits]))
    assert find_hardware("cpu").kernels == common


def test_the_choice_does_not_leak_from_the_generator(little, built, used):
    built("avx2")
    options = computing.Options(find_hardware("cpu"))
    found = planned([little], runs.Checker(), options)
    with choice.using("portable"):
        computed = computing.compute(*found, options, Teller(False))
        assert [choice.in_use() for _ in computed] == ["portable"]


@pytest.mark.slow
def test_a_stored_run_is_done_again_with_the_kernels_that_it_had(little, tmp_path, built, used):
    built("avx2", "portable")
    fdjax.sweep(little, seed=range(3), out=tmp_path)
    environments = {}, {"instruction_set": "portable"}, {"instruction_set": "neon"}
    for record, environment in zip(store.read(tmp_path), environments, strict=True):
        store.save(tmp_path, dataclasses.replace(record, environment=environment))
    fdjax.sweep(little, seed=range(4), metrics="top5", out=tmp_path)
    assert used[1:] == [("xla", [0]), ("portable", [1]), ("avx2", [2, 3])]
    recorded = [kernel_choice.from_record(each.environment) for each in store.read(tmp_path)]
    assert recorded == ["xla", "portable", "avx2", "avx2"]


@pytest.mark.slow
def test_a_replay_has_the_kernels_that_the_run_had(little, tmp_path, built, used, monkeypatch):
    built("avx2")
    fdjax.sweep(little, model=Pooled, kernels="xla", out=tmp_path)
    monkeypatch.setattr(runs, "tracer_version", lambda: "later")
    monkeypatch.setattr(runs.Tracer, "checksum", lambda *_: "another")
    fdjax.sweep(little, model=Pooled, seed=[0, 1], out=tmp_path)
    assert used == [("xla", [0]), ("xla", [0]), ("avx2", [1])]
    assert not (tmp_path / "superseded").exists()


@pytest.mark.slow
@pytest.mark.skipif(not library.available(), reason="no native kernels")
def test_a_users_model_has_one_checksum_and_like_logits_with_either(little, pixels, tmp_path):
    config = little.replace(model=Pooled)
    with choice.using("xla"):
        (expected,) = runs.Checker().check([config])
    fdjax.sweep(config, kernels="native", out=tmp_path, save_models=True)
    assert store.read(tmp_path)[0].fingerprint == expected.fingerprint
    result = fdjax.load_result(tmp_path, model=Pooled)
    logits = (result.predict(pixels[0], kernels=each) for each in (None, "xla"))
    np.testing.assert_allclose(*logits, atol=1e-5)


@pytest.mark.parametrize(
    "wrong", [{"kernels": "avx2"}, *({"max_batch": n} for n in (0, -1, 1.5, True, "a", [1, 2]))]
)
def test_a_wrong_option_is_refused(little, wrong):
    with pytest.raises(fdjax.InputError, match=f"{next(iter(wrong))} cannot be"):
        fdjax.sweep(little, **wrong)


def test_max_batch_bounds_the_batches(little, used):
    fdjax.sweep(little, seed=range(4), max_batch=np.int64(2))
    assert [seeds for _, seeds in used] == [[0, 1], [2, 3]]


@pytest.mark.slow
@pytest.mark.skipif(not library.available(), reason="no native kernels are built")
def test_runs_with_other_kernels_do_not_share_a_drawn_matrix(little, tmp_path, monkeypatch):
    drawn, draw = [], Backend.draw

    def noting(*arguments):
        drawn.append(type(result := draw(*arguments)).__name__)
        return result

    config = little.replace(protocol="FL", link="A-I", channel_uses=8)
    fdjax.sweep(config, seed=[1], kernels="xla", out=tmp_path)
    monkeypatch.setattr(Backend, "draw", noting)
    fdjax.sweep(config, seed=[0, 1], metrics=["test_loss"], out=tmp_path)
    assert drawn == ["GaussianByColumns", "Gaussian"]
    assert not (tmp_path / "superseded").exists()
