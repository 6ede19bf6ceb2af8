import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fdjax
from fdjax.links import Delivery, Link
from fdjax.simulation import initial_state, rollout
from tests.simulation.compiling import quick_jit
from tests.simulation.harness import (
    jitted_step,
    staged_step,
    tiny_config,
    tiny_state,
    unlike_config,
)

rolled = quick_jit(rollout, static_argnums=1)


def stepped(state, rounds, step=staged_step):
    infos = []
    for _ in range(rounds):
        state, info = step(state)
        infos.append(info)
    return state, jax.tree.map(lambda *leaves: np.stack(leaves), *infos)


def assert_close(found, expected):
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    for one, other in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(one, other, rtol=2e-3, atol=2e-5)


@pytest.mark.parametrize(
    "config",
    [
        pytest.param(tiny_config("FL", "A-I"), id="FL"),
        pytest.param(tiny_config("IL"), id="IL", marks=pytest.mark.slow),
        pytest.param(unlike_config("HFD", "D-A"), id="cohorts", marks=pytest.mark.slow),
    ],
)
def test_it_equals_repeated_steps(config):
    state = tiny_state(config)
    assert_close(rolled(state, 3), stepped(state, 3))


@pytest.mark.slow
def test_it_can_be_mapped_and_differentiated():
    state = tiny_state(tiny_config("FL", "A-I", local_steps=1, batch_size=16))

    def last_loss(rate):
        learner = state.protocol.learner.replace(learning_rate=rate)
        return rollout(state._replace(protocol=state.protocol.replace(learner=learner)), 4)[1].loss[
            -1
        ]

    rates = jnp.array([0.099, 0.1, 0.101])
    losses, slopes = quick_jit(jax.vmap(jax.value_and_grad(last_loss)))(rates)
    assert abs(slopes[1]) > 0.1
    np.testing.assert_allclose(slopes[1], (losses[2] - losses[0]) / 0.002, rtol=0.02)


class Remembering(Link):
    """Its state has no shape until it has carried something."""

    last: float = 0.0

    def uplink(self, payloads, channel):
        mean = payloads.mean(0)
        return self.replace(last=mean), Delivery(mean + self.last / 2, payloads, channel.active)


@pytest.mark.slow
def test_a_state_may_change_its_shape_in_the_first_round(tiny):
    config = tiny.replace(protocol="FL", link=(Remembering, "I"), local_steps=1, rounds=80)
    state, infos = stepped(initial_state(config), 80, jitted_step)
    assert_close(rolled(initial_state(config), 80), (state, infos))
    np.testing.assert_allclose(fdjax.run(config).rounds.loss, infos.loss, rtol=1e-4)


def test_no_rounds_change_nothing():
    state = tiny_state(tiny_config("IL"))
    after, infos = rollout(state, 0)
    assert after is state
    assert infos.loss.shape == (0,)


@pytest.mark.parametrize("rounds", [-1, 2.0, True, None, jnp.array([3])])
def test_rounds_must_be_a_static_whole_number(rounds):
    with pytest.raises(fdjax.InputError, match=r"rounds cannot be .* static"):
        rollout(None, rounds)
