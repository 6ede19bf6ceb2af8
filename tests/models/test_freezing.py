"""`trainable`, and a `start` that covers part of a model."""

import subprocess
import sys

import flax.linen as nn
import jax
import numpy as np
import pytest
from flax import nnx

import fdjax
from fdjax.core.compiling import nbytes
from fdjax.simulation.notices import notices
from fdjax.study.runs import Checker

_RNG = np.random.default_rng(0)
INPUTS = _RNG.normal(size=(200, 5))
DATA = fdjax.data.from_arrays(INPUTS, np.tanh(INPUTS[:, :2]), task="regression")
BODY = {"kernel": np.float32(_RNG.normal(size=(5, 7))), "bias": np.float32(_RNG.normal(size=7))}


class Net(nn.Module):
    num_classes: int

    @nn.compact
    def __call__(self, x):
        return nn.Dense(self.num_classes, name="head")(nn.tanh(nn.Dense(7, name="body")(x)))


CONFIG = fdjax.Config(protocol="FL", link="I-I", dataset=DATA, model=Net, num_devices=3).replace(
    samples_per_device=20, batch_size="all", local_steps=1, learning_rate=0.1, rounds=3
)
TUNED = CONFIG.replace(trainable="head/*", start={"params": {"body": BODY}})


@pytest.mark.slow
def test_only_the_head_learns_and_it_learns_as_on_fixed_features(tmp_path):
    config = TUNED.replace(weight_decay=0.1)
    state = fdjax.simulation.initial_state(config)
    assert state.protocol.uplink.size == state.protocol.learner.network.size == 16
    assert nbytes(state.protocol) < 2 * nbytes(BODY)
    assert nbytes(state.devices) == 3 * 16 * 4

    x, y = (np.float64(each).reshape(60, -1) for each in state.shards)
    features = np.c_[np.tanh(x @ BODY["kernel"] + BODY["bias"]), np.ones(60)]
    first = state.devices.model.weights["head"]
    weights = np.vstack([first["kernel"][0], first["bias"][0]])
    for _ in range(3):
        weights = weights - 0.1 * (features.T @ (features @ weights - y) / 60 + 0.1 * weights)

    fdjax.sweep(config, out=tmp_path, save_models=True)
    result = fdjax.load_result(tmp_path, model=Net)
    head, body = (result.variables[2]["params"][name] for name in ("head", "body"))
    np.testing.assert_allclose(np.vstack([head["kernel"], head["bias"]]), weights, atol=1e-6)
    jax.tree.map(np.testing.assert_array_equal, body, BODY)
    np.testing.assert_allclose(result.predict(x[:4]), features[:4] @ weights, atol=1e-5)
    assert not [notice for notice in result.notices if "does not cover" in notice]


@pytest.mark.slow
def test_frozen_weights_are_not_charged_and_each_model_has_its_own():
    config = CONFIG.replace(protocol="FedMD", model=fdjax.PerDevice([Net, "mlp"]))
    config = config.replace(trainable="head+Dense_1/kernel", samples_per_device="20/20/5")
    before = fdjax.run(config.replace(trainable=None, learning_rate=1e-12, rounds=1)).variables
    for old, new in zip(before, fdjax.run(config).variables, strict=True):
        for path, moved in jax.tree.leaves_with_path(jax.tree.map(np.subtract, new, old)):
            name = "/".join(key.key for key in path)
            assert (abs(moved).max() > 1e-6) == ("head" in name or "Dense_1/kernel" in name), name

    digital = TUNED.replace(link="D-I", snr_up_db=60, channel_uses=1000)
    assert 0 < fdjax.run(digital).rounds.kept_up.max() <= 16


@pytest.mark.parametrize("patterns", ["head", "head/*", "params/head/*", "*ad/k*+h*/bias"])
def test_a_pattern_matches_a_path_or_a_layer(patterns):
    (run,) = Checker().check([CONFIG.replace(trainable=patterns)])
    assert run.blueprint.parts.cohorts[0].network.frozen == (True, True, False, False)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"trainable": "head+*lora*"}, r"'\*lora\*', which matches no weight.*body/bias, body/k"),
        ({"model": fdjax.PerDevice([Net, "mlp"]), "protocol": "IL"}, "nothing to train"),
        ({"start": {"params": {"bdy": BODY}}}, "at params/bdy/bias, where device 0's model has no"),
        ({"start": {"params": {}}}, "holds no array"),
    ],
)
def test_mistakes_are_refused(settings, message):
    with pytest.raises(fdjax.InputError, match=message):
        Checker().check([TUNED.replace(**settings)])


def test_frozen_weights_cannot_differ_between_devices():
    starts = [{"params": {"body": jax.tree.map(lambda x, n=n: n * x, BODY)}} for n in (1, 2)]
    with pytest.raises(fdjax.InputError, match="different frozen weights"):
        Checker().check([TUNED.replace(start=fdjax.PerDevice(starts))])


ADAPTER = """
import flax.linen as nn, jax, numpy as np, fdjax
from fdjax.study.trial import host_peak

class Adapted(nn.Module):
    @nn.compact
    def __call__(self, x):
        x = x.reshape(len(x), -1)
        for n, width in enumerate((2816, 2816, 10)):
            low = nn.Dense(4, use_bias=False, name=f"lora_a{n}")(x)
            up = nn.Dense(width, False, kernel_init=nn.initializers.zeros, name=f"lora_b{n}")
            x = nn.Dense(width, name=f"layer{n}")(x) + up(low)
            x = nn.relu(x) if n < 2 else x
        return x

config = fdjax.Config(protocol="FL", link="I-I", model=Adapted, trainable="*lora*", num_devices=100)
result = fdjax.run(
    config.replace(samples_per_device=16, batch_size=8, local_epochs=1, learning_rate=0.1, rounds=3,
                   test_size=100)
)
weights = sum(x.size for x in jax.tree.leaves(result.variables[99]))
print(weights, *result.rounds.loss.iloc[[0, -1]], host_peak())
"""


@pytest.mark.slow
@pytest.mark.exhaustive
@pytest.mark.skipif(sys.platform != "linux", reason="it reads Linux's peak memory")
def test_an_adapter_on_ten_million_weights_trains_on_a_hundred_devices_in_2_gb():
    done = subprocess.run([sys.executable, "-c", ADAPTER], capture_output=True, text=True)
    assert not done.returncode, done.stderr
    weights, first, last, peak = map(float, done.stdout.split())
    print(done.stdout)
    assert weights > 1e7
    assert last < first
    assert peak < 2e9


@pytest.mark.parametrize(
    ("trainable", "fate"), [(None, "begin as"), ("body", "are frozen at random")]
)
def test_weights_that_a_start_leaves_out_are_named(trainable, fate):
    (run,) = Checker().check([TUNED.replace(trainable=trainable)])
    assert f"head/kernel, so those {fate}" in notices(run.blueprint)["random weights"]


@pytest.mark.slow
def test_flaxs_own_lora_is_trained_and_its_collection_can_be_a_start():
    model = nnx.LoRALinear(5, 2, lora_rank=2, rngs=nnx.Rngs(0))
    config = CONFIG.replace(model=model, trainable="*lora*")
    weights = fdjax.run(config).variables[0]["params"]
    assert abs(weights["lora"]["lora_b"]).max() > 1e-3
    np.testing.assert_array_equal(weights["kernel"], model.kernel[...])
    apart = {"LoRAParam": {"lora": weights.pop("lora")}, "params": weights}
    first = fdjax.simulation.initial_state(config.replace(start=apart)).devices.model.weights
    np.testing.assert_array_equal(first["lora"]["lora_b"][0], apart["LoRAParam"]["lora"]["lora_b"])
