"""What is said of a user's model before it trains, and what is refused."""

import re

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fdjax
from fdjax.simulation.building.builder import build
from fdjax.simulation.notices import notices
from tests.models.zoo import ROWS, TOKENS, compact, embedded_gru, head, two_layers


def told(model, data=ROWS, **settings):
    config = fdjax.Config(protocol="FL", model=model, num_devices=2, samples_per_device=8)
    return list(notices(build(config.replace(**settings), data)).values())


@compact
def softmax(self, x):
    return nn.softmax(head(x))


@compact
def sigmoid(self, x):
    return nn.sigmoid(head(x, kernel_init=nn.initializers.zeros))


@compact
def unknown_flag(self, x, noisy=False):
    return head(nn.Dropout(0.5, deterministic=not noisy)(x))


@compact
def mode_as_text(self, x, phase="eval"):
    return head(nn.BatchNorm(use_running_average=phase != "train")(x))


@compact
def always_normalises(self, x):
    return head(nn.BatchNorm(use_running_average=False)(x))


@compact
def dense_batch_norm(self, x, train):
    return head(nn.BatchNorm(use_running_average=not train)(x))


@compact
def two_heads(self, x):
    return head(x), nn.Dense(3)(x)


@compact
def penalised(self, x, train):
    if train:
        self.sow("losses", "size", jnp.abs(x).mean())
    return head(x)


@compact
def mode_in_keywords(self, x, **options):
    return head(nn.Dropout(0.5, deterministic=not options.get("train"))(x))


@compact
def stale_statistics(self, x):
    return head(nn.BatchNorm(use_running_average=True)(x))


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        (softmax, {}, "takes? them for logits. Remove its last softmax"),
        slow(sigmoid, {}, "returns probabilities"),
        (unknown_flag, {}, "argument `noisy` .* stays False"),
        slow(mode_as_text, {}, "argument `phase` .* stays 'eval'"),
        slow(always_normalises, {"batch_size": 4}, "depend on the others in its batch"),
        slow(dense_batch_norm, {}, "batch_size=1, .* Raise batch_size"),
        slow(mode_in_keywords, {}, "dropout that stays off in training"),
        slow(
            nn.Sequential([nn.Dropout(0.5, deterministic=False), nn.Dense(3)]),
            {},
            "on in evaluation",
        ),
        slow(stale_statistics, {}, "never updates its batch statistics"),
        slow(two_heads, {}, "2 arrays with the shape of logits"),
        slow(penalised, {}, "`losses`, and they are not added"),
        slow(two_layers, {"batch_stats": "shared"}, "has no batch statistics"),
    ],
)
def test_a_model_that_would_mislead_gets_one_notice(model, settings, message):
    (notice,) = told(model, **settings)
    assert re.search(message, notice), notice


@compact
def log_probabilities(self, x, with_features=False):
    logits = nn.log_softmax(head(nn.LayerNorm()(x), kernel_init=nn.initializers.zeros))
    return (logits, x) if with_features else logits


@compact
def optional_dropout(self, x, train, use_dropout=True):
    return head(nn.Dropout(0.5 * use_dropout, deterministic=not train)(x))


@pytest.mark.slow
def test_tokens_have_no_scale_and_must_fit_their_embedding():
    ids = np.random.default_rng(0).integers(1, 501, size=(400, 6))
    data = fdjax.data.from_arrays(ids, ids[:, 0] % 3)

    def embedding(rows):
        return nn.Sequential([nn.Embed(rows, 4), lambda x: x.mean(1), nn.Dense(3)])

    assert told(embedding(501), data) == []
    with pytest.raises(fdjax.InputError, match="Give its embedding 501 rows"):
        told(embedding(500), data)


@pytest.mark.slow
def test_an_ordinary_model_gets_none():
    assert told(optional_dropout) == []
    assert told(log_probabilities) == told(dense_batch_norm, batch_size=4) == []


@compact
def casts_tokens(self, x):
    return head(nn.Embed(9, 4)(x.astype(jnp.int32)).mean(1))


@compact
def integer_weights(self, x):
    return head(x[:, self.param("order", lambda key: jax.random.permutation(key, 6))])


@compact
def needs_a_mask(self, x, mask):
    return head(x * mask)


@pytest.mark.parametrize(
    ("model", "data", "protocol", "message"),
    [
        (embedded_gru, ROWS, "FL", "takes integers.*input_scale=none"),
        slow(embedded_gru, TOKENS, "HFD", "tokens, which cannot be blended"),
        slow(casts_tokens, TOKENS, "FLD", "tokens, which cannot be blended"),
        (integer_weights, ROWS, "FL", "int32 at .*order.* no gradient"),
        (needs_a_mask, ROWS, "FL", "'mask'.*a default"),
    ],
)
def test_a_model_that_cannot_work_is_refused(model, data, protocol, message):
    with pytest.raises(fdjax.InputError, match=message):
        told(model, data, protocol=protocol)
