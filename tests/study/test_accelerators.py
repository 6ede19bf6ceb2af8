"""What can be shown of GPUs and TPUs without one: the step lowers for both, in a fit form."""

import re

import jax
import numpy as np
import pytest
from jax import export

from fdjax import Config, data
from fdjax.coding.projection import Projection
from fdjax.core.node import map_nodes
from fdjax.simulation import step
from fdjax.simulation.building.builder import build
from fdjax.simulation.building.start import start
from tests.golden import cases, combinations
from tests.study.shared import UNLIKE

EVERY_PART = cases.CASES | {
    name: settings
    for name, settings in combinations.COMBINATIONS.items()
    if settings.keys() & {"wait_for", "topology", "edge_servers"}
}

LINKS = [f"{up}-{down}" for up in "DAI" for down in "DAI"]
CHANNEL = {
    "fading": "rician",
    "fading_correlation": 0.9,
    "path_loss_db": 6,
    "csi_error": 0.1,
    "participation": 0.8,
    "averaging": "heard",
}
DIGITAL = {"allocation": "quality", "digital_q": "least_distortion"}
# Between them these have every choice that is not the paper's, and each digital one with both
# kinds of payload.
OPTIONS = [
    {"protocol": "FLD", "link": "D-A", "decoder": "bayes", "scaling": "mmse", **DIGITAL, **CHANNEL},
    {
        "protocol": "FLD",
        "link": "A-D",
        "power_control": "optimal",
        "fading": "gains.npy",
        **DIGITAL,
    },
    {
        "protocol": "HFD",
        "link": "A-I",
        "channel_uses": 20,
        "decoder": "lasso",
        "power_control": "inversion",
        "deviation_weight": 0.7,
    },
]
CASES = [{"protocol": p, "link": link} for p in ("FL", "FD", "HFD") for link in LINKS] + [
    {"protocol": "IL", "model": "cnn", "batch_size": 16},
    {"protocol": "FL", "projection": "dct"},
    {"protocol": "FL", "channel_uses": 4000},
    {"protocol": "FD", "channel_uses": 20},
    {"protocol": "HFD", "link": "A-D", **UNLIKE, "model": "cnn+mlp+linear"},
    {"protocol": "FL", "link": "D-A", **UNLIKE, "model": "linear"},
    *OPTIONS,
]


@pytest.fixture(autouse=True)
def _measured_gains(tmp_path, monkeypatch):
    np.save(tmp_path / "gains.npy", np.ones((3, 3), complex))
    monkeypatch.chdir(tmp_path)


def name_of(case):
    return "-".join(map(str, case.values()))


def first_state(config):
    dataset = data.load(config.dataset) if isinstance(config.dataset, str) else config.dataset
    state = start(build(config, dataset))
    return map_nodes(Projection, lambda each: jax.eval_shape(each.drawn), state)


def assert_exports_in_a_fit_form(config):
    program = export.export(jax.jit(step), platforms=["cuda", "tpu"])(first_state(config))
    text = program.mlir_module()
    assert not re.search(r"[<x]f64>|callback|infeed|outfeed|stablehlo\.(send|recv)", text)
    products = re.findall(r"stablehlo\.(?:dot_general|convolution).*", text)
    assert products
    assert [line for line in products if line.count("HIGHEST") != 2] == []


def assert_stays_in_float32(config):
    after, _ = jax.eval_shape(step, first_state(config))
    assert not {"float64", "complex128"} & {str(leaf.dtype) for leaf in jax.tree.leaves(after)}


@pytest.mark.slow
@pytest.mark.parametrize("settings", CASES, ids=name_of)
def test_the_step_exports_without_float64_host_calls_or_reduced_precision(tiny, settings):
    assert_exports_in_a_fit_form(tiny.replace(**settings))


@pytest.mark.slow
@pytest.mark.parametrize("case", EVERY_PART)
def test_every_built_in_part_exports_in_that_form(case):
    assert_exports_in_a_fit_form(Config(**EVERY_PART[case]))


@pytest.mark.slow
@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize(
    "settings", [{"protocol": "FL"}, {"protocol": "HFD", "link": "D-D"}, *OPTIONS], ids=name_of
)
def test_a_user_who_has_turned_on_float64_still_gets_float32(tiny, settings):
    model = "linear" if settings in OPTIONS else "cnn"
    assert_stays_in_float32(tiny.replace(model=model, projection="dct", batch_size=32, **settings))


@pytest.mark.slow
@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("case", EVERY_PART)
def test_every_built_in_part_stays_in_float32(case):
    assert_stays_in_float32(Config(**EVERY_PART[case]))
