"""Devices that differ in model, size and steps, against the float64 loop, which has no padding."""

import jax
import numpy as np
import pytest

from fdjax import Config, data
from fdjax.simulation.building.builder import build
from fdjax.simulation.building.start import start
from fdjax.simulation.cohorts import Workload, form_cohorts
from tests.simulation import harness
from tests.simulation.test_who_counts import checked_round, with_chance


def check_rounds(config, step):
    state = harness.poisoned(harness.tiny_state(config))
    assert [cohort.members for cohort in state.cohorts] == [(0, 2), (1, 3)]
    assert all(cohort.padded and cohort.own_steps is not None for cohort in state.cohorts)
    if config.protocol == "IL":
        return checked_round(config, checked_round(config, state, step)[0], step)
    state = with_chance(state, 1)
    for attenuation in ([1, 1, 1, 1], [1, 1, 1, 1], [1, 0, 1, 1]):
        state, *_ = checked_round(config, harness.shadow(state, attenuation), step)
    state, sizes = with_chance(harness.shadow(state, np.ones(4)), 0.5), set()
    for _ in range(3):
        state, active, _ = checked_round(config, state, step)
        sizes.add(active.sum())
    assert sizes - {0, 4}


@pytest.mark.slow
@pytest.mark.parametrize("link", ["I-I", "D-D", "A-A"])
@pytest.mark.parametrize("weighting", ["equal", "samples"])
@pytest.mark.parametrize("averaging", ["all", "heard"])
@pytest.mark.parametrize("protocol", ["FL", "FD", "HFD"])
def test_stage_by_stage(protocol, averaging, weighting, link):
    config = harness.unlike_config(
        protocol, link, averaging=averaging, weighting=weighting, participation=0.5
    )
    check_rounds(config, harness.staged_step)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("protocol", "link"), [("IL", "I-I"), ("FL", "A-D"), ("HFD", "D-A"), ("FLD", "I-I")]
)
def test_as_one_jitted_step(protocol, link):
    """FL's update is compressed, so its accumulators hold weighted remainders."""
    uses = harness.COMPRESSED["FL"] if protocol == "FL" else 40
    config = harness.unlike_config(
        protocol, link, averaging="heard", weighting="samples", participation=0.5, channel_uses=uses
    )
    check_rounds(config, harness.jitted_step)


def test_padding_at_most_doubles_a_devices_examples_and_steps():
    sizes, steps = np.random.default_rng(0).integers(1, 300, (2, 200)).tolist()
    cohorts = form_cohorts([None] * 200, sizes, Workload(steps), pad=True)
    assert sorted(k for cohort in cohorts for k in cohort.members) == list(range(200))
    for cohort in cohorts:
        assert all(sizes[k] <= cohort.capacity < 2 * sizes[k] for k in cohort.members)
        assert all(steps[k] <= cohort.steps < 2 * steps[k] for k in cohort.members)


def test_one_large_device_costs_only_its_own_examples():
    def state_bytes(sizes):
        config = Config(protocol="FD", link="I-I", model="linear", samples_per_device=sizes)
        state = start(build(config, data.load("mnist-10k")))
        return sum(leaf.nbytes for leaf in jax.tree.leaves(state))

    extra = state_bytes("1000" + "/10" * 9) - state_bytes(10)
    assert extra == 990 * (28 * 28 + 1) * 4
