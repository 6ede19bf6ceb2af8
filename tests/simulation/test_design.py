"""What cannot work is refused, with its cause and a remedy, before anything is compiled."""

import jax
import numpy as np
import optax
import pytest

from fdjax import InputError, data
from fdjax.simulation.building.start import initial_state

# No other test has this shape. A program that one had compiled would run here unlogged.
_INPUTS, _LABELS = np.random.default_rng(0).normal(size=(10_000, 37)), np.arange(10_000) % 7
DATA = data.from_arrays(_INPUTS, _LABELS, _INPUTS[:64], _LABELS[:64])


def one_empty(labels):
    return [[0, 1], [], [2]]


def one_short(labels):
    return [[0], [1]]


def out_of_range(labels):
    return [[0], [1], [len(labels)]]


def mean_loss(logits, labels):
    return optax.softmax_cross_entropy_with_integer_labels(logits, labels).mean()


def count_of_errors(logits, labels):
    return logits.argmax(1) != labels


def wants_one_hot(logits, labels):
    return -(logits * labels[:, :]).sum(1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"protocol": "FL", "model": "mlp+linear"}, "FL exchanges weights.*Give one model"),
        ({"protocol": "FLD", "model": "mlp+linear"}, "FLD exchanges weights.*Give one model"),
        ({"model": "mlp+linear+mlp+linear"}, "model has 4 entries.*is 3. Give at most"),
        ({"samples_per_device": "1/2/3/4"}, "samples_per_device has 4 entries.*Give at most"),
        ({"local_steps": "1/2/3/4"}, "local_steps has 4 entries.*Give at most"),
        ({"samples_per_device": "9000/2"}, "18,002.*10,000"),
        ({"partition": one_empty}, "leaves device 1 empty. Give every device"),
        ({"partition": one_short}, "gives 2 entries. Return.*3 devices"),
        ({"partition": out_of_range}, "device 2 something other.*from 0 to 9,999"),
        ({"partition": "natural"}, "does not say. Give an id"),
        ({"loss": mean_loss}, "loss turns.*not their mean"),
        ({"loss": count_of_errors}, "loss turns.*a real loss"),
        ({"loss": wants_one_hot}, r"loss fails \(IndexError.*integer labels"),
    ],
)
def test_refusals(tiny, settings, message, caplog):
    with jax.log_compiles(), pytest.raises(InputError, match=message):
        initial_state(tiny.replace(dataset=DATA, **settings))
    assert "XLA compilation" not in caplog.text


def test_a_compilation_would_be_logged(caplog):
    with jax.log_compiles():
        jax.jit(lambda x: x + 1)(0)
    assert "XLA compilation" in caplog.text
