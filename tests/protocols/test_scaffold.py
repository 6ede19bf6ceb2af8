import flax.linen as nn
import jax
import numpy as np
import optax
import pytest
from scipy.optimize import minimize
from scipy.special import log_softmax

import fdjax
from fdjax.core.errors import InputError
from fdjax.simulation.building.builder import build
from fdjax.simulation.building.start import start
from tests.simulation import harness, reference

UNLIKE = {
    "model": "linear",
    "samples_per_device": "5/6/7/8",
    "local_steps": "10/9/13/4",
    "channel_uses": 60,
}


@pytest.mark.slow
def test_three_rounds_are_the_papers_with_each_devices_own_steps():
    config = harness.tiny_config("SCAFFOLD", **UNLIKE)
    state = harness.tiny_state(config)
    setup, common = harness.setup_of(config, state), harness.flat_weights(state)[0]
    controls = np.zeros((4, len(common)))
    for _ in range(3):
        mean, ends = controls.mean(0), []
        for k, order in enumerate(harness.orders(config, state)[0]):
            weights = common
            for batch in order:
                own = setup.images[k], setup.labels[k], [batch], None
                weights = reference.descend(setup, weights, *own)[0] - 0.1 * (mean - controls[k])
            controls[k] += (common - weights) / (0.1 * len(order)) - mean
            ends.append(weights)
        common, (state, _) = np.mean(ends, 0), harness.staged_step(harness.poisoned(state))
        np.testing.assert_allclose(harness.flat_weights(state), [common] * 4, atol=2e-6)
        np.testing.assert_allclose(harness.memories(state).own / (0.1 * 13), controls, atol=2e-6)


class Logistic(nn.Module):
    @nn.compact
    def __call__(self, inputs):
        return nn.Dense(2, use_bias=False)(inputs)


@pytest.mark.slow
def test_unlike_devices_reach_the_joint_optimum_where_fl_does_not():
    rng = np.random.default_rng(0)
    owners = np.repeat(range(3), 16)
    inputs = np.float32(rng.normal(size=(48, 2)) * np.array([[2, 0.5], [0.5, 2], [1, 1]])[owners])
    rules = np.array([[1, 1], [-1, 1], [1, -2]])[owners]
    labels = np.int32((inputs * rules).sum(1) + rng.logistic(size=48) > 0)
    dataset = fdjax.data.from_arrays(inputs, labels, inputs, labels, devices=owners)

    def joint_loss(slope):
        return -log_softmax(np.outer(inputs @ slope, [0, 1]), axis=1)[range(48), labels].mean()

    def distance(protocol):
        settings = {"partition": "natural", "local_steps": 20, "batch_size": 16, "link": "I-I"}
        config = fdjax.Config(protocol=protocol, model=Logistic, learning_rate=0.1, **settings)
        state = jax.device_put(start(build(config, dataset)))
        for _ in range(60):
            state, _ = harness.jitted_step(state)
        return np.abs(np.diff(harness.flat_weights(state)[0].reshape(2, 2))[:, 0] - best).max()

    best = minimize(joint_loss, np.zeros(2), tol=1e-9).x
    assert distance("SCAFFOLD") < 1e-4
    assert distance("FL") > 1e-2


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"participation": 0.5},
        {"participation": 0.5, "averaging": "heard", "weighting": "samples"},
        {"link": "D-I", "averaging": "heard"},
    ],
    ids=str,
)
def test_the_common_control_stays_the_mean_of_the_devices(changes):
    state = harness.tiny_state(harness.tiny_config("SCAFFOLD", **UNLIKE | changes))
    weights = [5, 6, 7, 8] if "weighting" in changes else None
    for _ in range(4):
        state, _ = harness.staged_step(state)
        own, mean, _ = harness.memories(state)
        np.testing.assert_allclose(mean, [np.average(own, 0, weights)] * 4, atol=1e-6)
    assert np.abs(mean).max() > 0.01


@pytest.mark.parametrize("optimizer", ["adam", lambda rate: optax.sgd(rate, momentum=0.9)])
def test_an_optimiser_that_is_not_plain_sgd_is_refused(optimizer):
    with pytest.raises(InputError, match="only for plain SGD"):
        harness.tiny_state(harness.tiny_config("SCAFFOLD", optimizer=optimizer))
