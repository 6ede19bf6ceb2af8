"""What can be shown of GPUs and TPUs without one: the step lowers for both, in a fit form."""

import re

import jax
import pytest

from fdjax import data
from fdjax.simulation import step
from fdjax.simulation.assembly import design, map_projections, start

LINKS = [f"{up}-{down}" for up in "DAI" for down in "DAI"]
CASES = [{"protocol": p, "link": link} for p in ("FL", "FD", "HFD") for link in LINKS] + [
    {"protocol": "IL", "model": "cnn", "batch_size": 16},
    {"protocol": "FL", "projection": "dct"},
    {"protocol": "FL", "channel_uses": 4000},
    {"protocol": "FD", "channel_uses": 20},
]


@pytest.mark.parametrize("settings", CASES, ids=lambda case: "-".join(map(str, case.values())))
def test_the_step_exports_without_float64_host_calls_or_reduced_precision(tiny, settings):
    state = start(design(tiny.replace(**settings), data.load("mnist-10k")))
    state = map_projections(lambda each: jax.eval_shape(each.drawn), state)
    program = jax.export.export(jax.jit(step), platforms=["cuda", "tpu"])(state).mlir_module()
    assert not re.search(r"[<x]f64>|callback|infeed|outfeed|stablehlo\.(send|recv)", program)
    products = re.findall(r"stablehlo\.dot_general.*", program)
    assert products
    assert [line for line in products if "[HIGHEST, HIGHEST]" not in line] == []


@pytest.fixture
def float64():
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", False)


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("settings", [{"protocol": "FL"}, {"protocol": "HFD", "link": "D-D"}])
def test_a_user_who_has_turned_on_float64_still_gets_float32(tiny, settings):
    config = tiny.replace(model="cnn", projection="dct", batch_size=32, **settings)
    state = start(design(config, data.load("mnist-10k")))
    state = map_projections(lambda each: jax.eval_shape(each.drawn), state)
    after, _ = jax.eval_shape(step, state)
    assert not any(leaf.dtype == "float64" for leaf in jax.tree.leaves(after))
