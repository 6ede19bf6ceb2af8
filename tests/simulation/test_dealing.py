"""Each input is its example's number, so a shard shows what it holds."""

import numpy as np
import pytest

from fdjax import Config, InputError, data
from fdjax.simulation.building.builder import build
from fdjax.simulation.building.start import start
from tests.simulation import harness

OWNERS = np.array(list("cabcacbcaccbcaac"))


def held(**settings):
    inputs, labels = np.arange(16.0)[:, None] / 16, np.arange(16) % 2
    dataset = data.from_arrays(inputs, labels, inputs, labels, devices=OWNERS)
    state = start(build(Config(protocol="IL", model="linear", **settings), dataset))
    numbers = []
    for inputs, labels in harness.by_device(state, state.shards):
        own = np.int32(16 * inputs[labels >= 0, 0])
        assert labels.tolist() == [*(own % 2), *[-1] * (len(labels) - len(own))]
        numbers.append(sorted(own.tolist()))
    return numbers


@pytest.mark.slow
def test_a_natural_partition_makes_a_device_of_each_id_in_sorted_order():
    expected = [np.flatnonzero(name == OWNERS).tolist() for name in "abc"]
    assert held(partition="natural") == expected
    assert held(partition="natural", samples_per_device="all", num_devices=2) == expected[:2]


@pytest.mark.parametrize("partition", ["iid", "dirichlet"])
def test_all_deals_each_example_once(partition):
    numbers = held(partition=partition, samples_per_device="all", num_devices=3)
    assert all(numbers)
    assert np.sort(np.concatenate(numbers)).tolist() == list(range(16))


def test_device_k_gets_size_k_mod_n():
    assert list(map(len, held(samples_per_device="3/4", num_devices=3))) == [3, 4, 3]


def test_a_partition_that_ignores_its_generator_is_refused():
    turns = iter(range(16))

    def restless(labels):
        return [[next(turns)], [next(turns)]]

    with pytest.raises(InputError, match="deals differently each time"):
        held(partition=restless, num_devices=2)
