"""Users' products are in float32, as fdjax's are, whichever way a round is compiled."""

import jax
import jax.numpy as jnp
import pytest

import fdjax
from fdjax.core.compiling import program
from tests.simulation import harness


def products(lowered):
    return [line for line in lowered.as_text().splitlines() if "dot_general" in line]


class Mixing(fdjax.exchange.SenderStep):
    def change(self, payload, device, key):
        return jnp.ones((len(payload),) * 2) @ payload


@pytest.mark.slow
def test_in_a_whole_round():
    state = harness.tiny_state(harness.tiny_config("FL", sender_step=Mixing))
    found = products(jax.jit(fdjax.simulation.rollout, static_argnums=1).lower(state, 2))
    assert any("131x131" in line for line in found) and all("HIGHEST" in line for line in found)


@pytest.mark.parametrize(("asked", "expected"), [(None, "HIGHEST"), ("default", "DEFAULT")])
def test_in_a_stage_unless_it_asks_for_less(asked, expected):
    def stage(x):
        return jnp.matmul(x, x, precision=asked)

    (line,) = products(program(stage, (x := jnp.eye(2),)).lower(x))
    assert expected in line
