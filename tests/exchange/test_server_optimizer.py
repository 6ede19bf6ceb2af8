import jax
import numpy as np
import optax
import pytest
from jax.flatten_util import ravel_pytree

import fdjax
from tests.exchange.helper import fl_round
from tests.simulation import harness
from tests.simulation.test_against_reference import assert_close


@pytest.mark.slow
@pytest.mark.parametrize(
    ("choice", "by_hand"),
    [
        ("sgd", optax.sgd(0.3)),
        ("momentum", optax.sgd(0.3, momentum=0.9)),
        (lambda rate: optax.adamw(rate, eps=0.01, weight_decay=0.5), None),
        (lambda rate: optax.lamb(rate, eps=0.01), None),  # it reads the weights, layer by layer
    ],
)
def test_minus_the_mean_update_is_the_gradient(choice, by_hand):
    config = harness.tiny_config("FL", server_optimizer=choice, server_learning_rate=0.3)
    state, optimizer = harness.tiny_state(config), by_hand or choice(0.3)
    weights = jax.tree.map(lambda leaf: leaf[0], state.devices.model.weights)
    unravel, memory = ravel_pytree(weights)[1], optimizer.init(weights)
    for _ in range(3):
        state, _, updates, changes = fl_round(config, state)
        steps, memory = optimizer.update(unravel(np.float32(-updates.mean(0))), memory, weights)
        weights = optax.apply_updates(weights, steps)
        assert_close(changes[2], ravel_pytree(steps)[0], "the change")


@pytest.mark.parametrize(
    ("settings", "by_hand"),
    [
        ({"optimizer": "adam", "eps": 1e-3, "b2": 0.5}, optax.adam(1, eps=1e-3, b2=0.5)),
        ({"optimizer": "momentum", "momentum": 0.5}, optax.sgd(1, momentum=0.5)),
        ({"momentum": 0.5}, optax.sgd(1, momentum=0.5)),
    ],
)
@pytest.mark.slow
def test_it_takes_arguments_of_its_own(settings, by_hand):
    given = {f"server_{name}": value for name, value in settings.items()}
    ours, theirs = (
        harness.tiny_state(harness.tiny_config("FL", **each)).receiver.optimizer
        for each in (given, {"server_optimizer": by_hand})
    )
    for size in (1e-3, -1e-4):
        mean = jax.numpy.full(131, size)
        (ours, found), (theirs, expected) = ours.apply(mean), theirs.apply(mean)
        np.testing.assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("optimizer", "own"), [("sgd", {}), (optax.adam(1), {}), ("optax:yogi", {"eps": 0.5})]
)
def test_an_argument_that_it_cannot_take_is_refused(optimizer, own):
    with pytest.raises(fdjax.InputError, match="server_eps would have no effect"):
        harness.tiny_state(
            harness.tiny_config("FL", server_optimizer=optimizer, server_eps=0.1, **own)
        )


@pytest.mark.slow
def test_batch_statistics_and_controls_pass_unchanged(tiny):
    config = tiny.replace(protocol="SCAFFOLD", link="I-I", server_learning_rate=2)
    norms = {"model": "resnet", "resnet_width": 2, "resnet_norm": "batch", "batch_size": 2}
    state = fdjax.simulation.initial_state(config.replace(batch_stats="shared", **norms))
    weights = ravel_pytree(state.receiver.optimizer.server_weights)[0].size
    size = state.receiver.optimizer.vector.size
    update, control = state.receiver.optimizer.apply((jax.numpy.ones(size), np.ones(3)))[1]
    assert size > weights
    assert update.tolist() == [2] * weights + [1] * (size - weights)
    assert control.tolist() == [1] * 3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"protocol": "FD", "server_optimizer": "adam"}, "protocol FD does not send that"),
        ({"protocol": "FLD", "server_learning_rate": 2}, "protocol FLD does not send that"),
        ({"protocol": "SignSGD", "server_learning_rate": 2}, "does not send that"),
        ({"server_optimizer": optax.adam(0.1), "server_learning_rate": 2}, "already built"),
    ],
)
def test_what_has_no_meaning_is_refused(tiny, settings, message):
    with pytest.raises(fdjax.InputError, match=message):
        fdjax.run(tiny.replace(protocol="FL", link="I-I").replace(**settings))
