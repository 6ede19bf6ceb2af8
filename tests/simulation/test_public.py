import numpy as np
import pytest

import fdjax
from fdjax.core.errors import InputError
from fdjax.protocols import UsesPublicExamples
from fdjax.protocols.independent import IndependentLearning
from fdjax.simulation.building import dealing
from fdjax.simulation.building.builder import build
from fdjax.simulation.building.start import start
from tests.simulation import harness

# Each example is its own number, twice.
NUMBERS = np.repeat(np.arange(40)[:, None], 2, axis=1)
DATASET = fdjax.data.from_arrays(*[NUMBERS, np.arange(40) % 2] * 2, input_scale="none")


class Asking(UsesPublicExamples, IndependentLearning):
    """A user's protocol."""


def run_of(**changes):
    settings = {"protocol": "FedMD", "model": "linear", "link": "I-I", "local_steps": 3}
    sizes = {"num_devices": 3, "samples_per_device": 10, "public_samples": 10}
    return build(fdjax.Config(**settings | sizes | changes), DATASET)


def public_of(run):
    return run.parts.protocol.public_inputs[:, 0].tolist()


@pytest.mark.parametrize("protocol", ["FedMD", Asking])
def test_the_public_examples_are_those_that_no_device_holds(protocol):
    run = run_of(protocol=protocol)
    held = np.concatenate(dealing.deal(run.config, DATASET)).tolist()
    assert sorted(public_of(run) + held) == list(range(40))
    assert run.dealt == run_of(protocol="FL").dealt
    assert run.parts.protocol.extra_examples == 10


def test_more_public_examples_extend_the_draw_of_a_seed():
    few, more = (public_of(run_of(public_samples=count)) for count in (4, 8))
    assert few == more[:4] != public_of(run_of(public_samples=4, seed=1))


@pytest.mark.parametrize(
    ("changes", "left"), [({"public_samples": 11}, 10), ({"samples_per_device": "all"}, 0)]
)
def test_too_few_spare_examples_are_refused(changes, left):
    with pytest.raises(InputError, match=f"leave {left} of 40.*samples_per_device"):
        run_of(**changes)


@pytest.mark.slow
def test_public_examples_may_be_tokens():
    state, _ = harness.jitted_step(start(run_of(model="lstm", num_devices=1)))
    (device,), (learner, public) = (
        harness.by_device(state, state.devices),
        (
            state.protocol.learner,
            state.protocol.public_inputs,
        ),
    )
    expected = learner.network.module.apply(device.model.variables, public)
    np.testing.assert_allclose(device.memory.teacher, expected, atol=1e-5)
