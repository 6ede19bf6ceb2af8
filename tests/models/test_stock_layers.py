"""Unchanged Flax models get the native kernels, and compute what they did without them."""

import dataclasses
import inspect

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx

from fdjax.kernels import choice, library
from fdjax.models.binding import Dimensions, bind
from fdjax.models.networks import CNN, MLP
from fdjax.models.resnet import ResNet
from tests.kernels.rerouted import assert_agree, kernels_in, needs_kernels
from tests.models.zoo import compact, head

pytestmark = needs_kernels

TASK = Dimensions((6, 6, 2), 3)
INPUTS = np.random.default_rng(0).normal(size=(3, *TASK.example_shape)).astype(np.float32)


def pooled(hidden):
    return head(nn.avg_pool(hidden, (2, 2), (2, 2)).reshape(len(hidden), -1))


@compact
def norms(self, x, train):
    x = nn.GroupNorm(None, 2, use_scale=False, epsilon=0.1)(nn.Conv(6, (3, 3))(x))
    x = nn.BatchNorm(momentum=0.7, use_bias=False)(nn.relu(x), use_running_average=not train)
    return pooled(nn.Dropout(0.2, deterministic=not train)(x))


@compact
def unusual_norms(self, x, train):
    x = nn.GroupNorm(2, reduction_axes=(1, 3))(nn.Conv(4, (3, 3))(x))
    x = nn.GroupNorm(2, scale_init=nn.with_partitioning(nn.initializers.ones, (None,)))(x)
    x = nn.GroupNorm(2, use_fast_variance=False)(x)
    x = nn.GroupNorm(2)(x, mask=x > -1)
    return pooled(nn.BatchNorm(not train, axis=1)(x))


class Block(nn.Module):
    @nn.compact
    def __call__(self, x, _):
        return nn.relu(nn.BatchNorm(False)(nn.Conv(2, (3, 3))(x))), None


@compact
def lifted(self, x):
    axes = {"params": 0, "batch_stats": 0}
    blocks = nn.scan(nn.remat(Block), variable_axes=axes, split_rngs={"params": True}, length=2)
    return pooled(blocks()(x, None)[0])


@compact
def closed_over(self, x):
    size = jnp.abs(x).mean()

    @jax.custom_vjp
    def scaled_back(values):
        return values

    scaled_back.defvjp(lambda values: (values, None), lambda _, gradient: (size * gradient,))
    return pooled(scaled_back(nn.Conv(4, (3, 3))(x)))


@compact
def intercepting(self, x):
    def frozen(method, arguments, keywords, context):
        is_norm = isinstance(context.module, nn.BatchNorm) and context.method_name == "__call__"
        return method(*arguments, **keywords | ({"use_running_average": True} if is_norm else {}))

    with nn.intercept_methods(frozen):
        return pooled(nn.BatchNorm()(nn.Conv(4, (3, 3))(x)))


class Nnx(nnx.Module):
    def __init__(self, rngs):
        self.conv = nnx.Conv(2, 5, (3, 3), rngs=rngs)
        self.norm = nnx.BatchNorm(5, rngs=rngs)
        self.head = nnx.Linear(45, 3, rngs=rngs)

    def __call__(self, x):
        x = nnx.max_pool(nnx.relu(self.norm(self.conv(x))), (2, 2), (2, 2))
        return self.head(x.reshape(len(x), -1))


MODELS = {
    "resnet": (ResNet(3, resnet_width=3), {"convolution", "normalize", "rectify"}),
    "norms": (norms, {"convolution", "normalize", "rectify", "sum_pool"}),
    "unusual norms": (unusual_norms, {"convolution", "sum_pool"}),
    "lifted": (lifted, {"convolution", "normalize", "rectify", "sum_pool"}),
    "a derivative that closes over a value": (closed_over, set()),
    "an interceptor of its own": (intercepting, {"convolution", "sum_pool"}),
    "NNX": (Nnx(nnx.Rngs(0)), {"convolution", "rectify", "max_pool"}),
}
QUICK = "norms", "NNX"
CASES = [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in MODELS]


@pytest.mark.parametrize("name", CASES)
def test_a_model_trains_and_predicts_as_with_xla(name):
    if name == "lifted" and "concrete" not in inspect.signature(jax.checkpoint).parameters:
        pytest.importorskip("flax", "0.12", "nn.remat gives JAX an argument that it has lost")
    module, kernels = MODELS[name]
    network = bind(module, TASK)
    assert kernels_in(network.train, *network.arguments(3)) == kernels
    rng = np.random.default_rng(1)

    def made_up(leaf):
        return rng.normal(0.1, 0.5, leaf.shape).astype(leaf.dtype)

    weights, stats = jax.tree.map(made_up, network.shapes)

    def everything(weights, stats, inputs):
        key = jax.random.PRNGKey(0)

        def loss(weights):
            logits, updated = network.train(weights, stats, inputs, key)
            return nn.log_softmax(logits)[:, 0].sum(), updated

        trained = jax.value_and_grad(loss, has_aux=True)(weights)
        return trained, network.evaluate(weights, stats, inputs, key)

    arguments = weights, jax.tree.map(abs, stats), INPUTS
    assert_agree(everything, everything, *arguments, tolerance=1e-4, sets=1)


@pytest.mark.parametrize(
    ("module", "kernels"), [(norms, "xla"), (CNN(3), "native"), (MLP(3), "native")]
)
def test_nothing_changes_with_xla_or_without_stock_layers(module, kernels):
    network = bind(module, TASK)
    assert network.reroutes == (module is norms)
    with choice.using(library.available()[0] if kernels == "native" else kernels):
        found, expected = (
            str(jax.make_jaxpr(each.train)(*network.arguments(2)))
            for each in (network, dataclasses.replace(network, reroutes=False))
        )
    assert found == expected
