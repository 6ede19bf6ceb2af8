"""Models and optimisers of every kind, each with the way that plain Flax and Optax train it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import nnx

import fdjax

CLASSES, RATE = 3, 0.05

_rng = np.random.default_rng(0)
_inputs = _rng.normal(size=(120, 6)).astype(np.float32)
ROWS = fdjax.data.from_arrays(_inputs, _inputs[:, :3].argmax(1))
_tokens = _rng.integers(9, size=(120, 6))
TOKENS = fdjax.data.from_arrays(_tokens, _tokens[:, -1] % 3)


class Animal(NamedTuple):
    model: Any
    optimizer: Any = optax.sgd(RATE)
    data: Any = ROWS
    mode: dict = {}  # noqa: RUF012 (the keywords of a call in training)
    state: tuple = ()  # the collections that training changes
    logits: Callable = lambda outputs: outputs
    in_training: Any = None  # the module to train, if it is another
    tolerance: float = 1e-4  # of the largest change of a weight
    batch_size: int = 4


def compact(call):
    """A module from its `__call__`."""
    return type(call.__name__, (nn.Module,), {"__call__": nn.compact(call)})()


def head(hidden, **options):
    return nn.Dense(CLASSES, name="head", **options)(hidden)


@compact
def two_layers(self, x):
    return head(nn.tanh(nn.Dense(5, name="body")(x)))


@compact
def complex_weights(self, x):
    return head(nn.Dense(4, param_dtype=jnp.complex64)(x), param_dtype=jnp.complex64).imag


@compact
def half_precision(self, x):
    return head(x, dtype=jnp.float16, param_dtype=jnp.float16)


@compact
def mixed_precision(self, x):
    return head(nn.Dense(5, dtype=jnp.bfloat16, param_dtype=jnp.bfloat16)(x))


@compact
def batch_norm(self, x, is_train):
    return head(nn.BatchNorm(use_running_average=not is_train, momentum=0.5)(nn.Dense(5, False)(x)))


@compact
def spectral_norm(self, x, training):
    return head(nn.SpectralNorm(nn.Dense(5))(x, update_stats=training))


@compact
def own_collection(self, x):
    calls = self.variable("counters", "calls", lambda: jnp.zeros((), jnp.int32))
    if not self.is_initializing():
        calls.value += 1
    return head(x * self.variable("constants", "gain", lambda: jnp.full((1, 6), 2.0)).value)


@compact
def sowing(self, x):
    self.sow("activations", "inputs", x)
    self.sow("intermediates", "size", jnp.abs(x).mean())
    return head(self.perturb("before", x))


@compact
def dropout_and_noise(self, x, deterministic):
    x = x + 0.1 * jax.random.normal(self.make_rng("noise"), x.shape)
    return head(nn.Dropout(0.3, deterministic=deterministic)(x))


@compact
def dropout_if_keyed(self, x):
    return head(nn.Dropout(0.3, deterministic=not self.has_rng("dropout"))(x))


class NoisyCell(nn.Module):
    @nn.compact
    def __call__(self, total, column):
        noise = (
            jax.random.normal(self.make_rng("noise"), total.shape) if self.has_rng("noise") else 0
        )
        return nn.tanh(total + column[:, None] * jnp.arange(1.0, 4.0)[None] + 0.3 * noise), None


@compact
def noise_in_a_scan(self, x):
    cell = nn.scan(NoisyCell, split_rngs={"params": False, "noise": True}, in_axes=1)
    return head(cell()(jnp.zeros((len(x), 3)), x)[0])


@compact
def dropout_beside_the_logits(self, x, train):
    return head(x), nn.Dropout(0.5, deterministic=not train)(x)


@compact
def features_then_logits(self, x):
    hidden = nn.tanh(nn.Dense(5)(x))
    return {"features": hidden, "logits": head(hidden)}


@compact
def training_only_layer(self, x, train):
    return head(x) + (0.3 * nn.Dense(CLASSES, name="auxiliary")(x) if train else 0)


@compact
def centred_batch(self, x, train):
    return head(x - x.mean(0, keepdims=True) if train else x)


@compact
def embedded_gru(self, tokens):
    return head(nn.RNN(nn.GRUCell(4))(nn.Embed(9, 4)(tokens))[:, -1])


@compact
def attention(self, x, train):
    hidden = nn.Dense(4)(x.reshape(len(x), 3, 2))
    hidden += nn.MultiHeadDotProductAttention(2, dropout_rate=0.2, deterministic=not train)(hidden)
    return head(nn.LayerNorm()(hidden).mean(1))


@compact
def stopped_gradient(self, x):
    return head(jax.lax.stop_gradient(nn.Dense(5, name="body")(x)))


@compact
def partitioned(self, x):
    return head(x, kernel_init=nn.with_partitioning(nn.initializers.lecun_normal(), (None, None)))


class ModeAsField(nn.Module):
    train: bool = False

    @nn.compact
    def __call__(self, x):
        return head(nn.Dropout(0.3, deterministic=not self.train)(x))


class Nnx(nnx.Module):
    def __init__(self, num_features, num_classes, rngs, rate=0.0):
        self.body = nnx.Linear(num_features, 5, use_bias=False, rngs=rngs)
        self.norm = nnx.BatchNorm(5, momentum=0.5, rngs=rngs)
        self.dropout = nnx.Dropout(rate, rngs=rngs)
        self.head = nnx.Linear(5, num_classes, rngs=rngs)

    def __call__(self, x):
        return self.head(self.dropout(self.norm(self.body(x))))


_frozen_body = optax.multi_transform(
    {"fixed": optax.set_to_zero(), "free": optax.adamw(0.01)}, {"body": "fixed", "head": "free"}
)
_scheduled = optax.chain(
    optax.clip_by_global_norm(1.0), optax.adam(optax.warmup_cosine_decay_schedule(0, 0.02, 3, 12))
)
_TRAIN = {"train": True}

ZOO = {
    "complex weights": Animal(complex_weights, optax.adam(0.01)),
    # A step that is rounded once and not twice can end on the neighbouring number.
    "half precision": Animal(half_precision, optax.sgd(RATE, momentum=0.5), tolerance=2**-6),
    "mixed precision": Animal(mixed_precision, optax.adam(0.02), tolerance=2**-4),
    "batch norm": Animal(batch_norm, mode={"is_train": True}, state=("batch_stats",)),
    "spectral norm": Animal(spectral_norm, mode={"training": True}, state=("batch_stats",)),
    "own collections": Animal(own_collection, state=("counters",)),
    "sown values": Animal(sowing),
    "random streams": Animal(dropout_and_noise, mode={"deterministic": False}),
    "dropout by its key": Animal(dropout_if_keyed),
    "a stream of its own in a scan": Animal(noise_in_a_scan),
    "a pair of outputs": Animal(
        dropout_beside_the_logits, mode=_TRAIN, logits=lambda pair: pair[0]
    ),
    "mode as a field": Animal(ModeAsField(), in_training=ModeAsField(train=True)),
    "several outputs": Animal(features_then_logits, logits=lambda outputs: outputs["logits"]),
    "a layer for training": Animal(training_only_layer, mode=_TRAIN),
    "coupled examples": Animal(centred_batch, mode=_TRAIN, batch_size=16),
    "tokens and a GRU": Animal(embedded_gru, data=TOKENS),
    "attention": Animal(attention, mode=_TRAIN),
    "stopped gradient": Animal(stopped_gradient),
    "boxed weights": Animal(partitioned, optax.MultiSteps(optax.sgd(RATE), 2), batch_size=16),
    "frozen by Optax": Animal(two_layers, _frozen_body),
    "schedule": Animal(two_layers, _scheduled),
    "random optimiser": Animal(two_layers, optax.noisy_sgd(RATE, key=jax.random.key(1))),
}
