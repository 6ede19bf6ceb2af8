import jax
import jax.numpy as jnp
import numpy as np
import pytest

from fdjax import InputError, data
from fdjax.exchange import Aggregator
from fdjax.simulation.building.builder import build
from tests.exchange.helper import fl_round
from tests.simulation import harness
from tests.simulation.test_against_reference import assert_close


class Median(Aggregator):
    def combine(self, received):
        return self, jnp.median(received.each, 0)


class ByHand(Aggregator):
    def combine(self, received):
        return self, (received.weights * received.each).sum(0) / received.weights.sum(0)


class Momentum(Aggregator):
    needs_each = False

    velocity: jax.Array

    def combine(self, received):
        velocity = 0.5 * self.velocity + received.mean
        return self.replace(velocity=velocity), velocity


def momentum(payload):
    return Momentum(velocity=np.zeros(payload.shape))


def test_a_median_takes_the_place_of_the_mean():
    *_, updates, changes = fl_round(harness.tiny_config("FL", aggregator=Median))
    assert_close(changes[0], np.median(updates, 0), "the change")


@pytest.mark.slow
def test_payloads_come_unweighted_and_in_the_order_of_the_devices():
    config = harness.unlike_config("FL", aggregator=ByHand, weighting="samples")
    *_, updates, changes = fl_round(config)
    assert_close(changes[0], np.average(updates, 0, [5, 3, 7, 4]), "the change")


def test_an_aggregator_keeps_its_state():
    config, state, velocity = harness.tiny_config("FL", aggregator=momentum), None, 0
    for _ in range(3):
        state, _, updates, changes = fl_round(config, state)
        velocity = 0.5 * velocity + updates.mean(0)
        assert_close(changes[0], velocity, "the change")


def test_the_air_serves_only_an_aggregator_that_reads_the_mean(tiny):
    config, dataset = tiny.replace(protocol="FD"), data.load(tiny.dataset)
    with pytest.raises(InputError, match=r"Median needs each.*only their sum\. Give a digital"):
        build(config.replace(aggregator=Median, link="A-D"), dataset)
    build(config.replace(aggregator=Median, link="D-A"), dataset)
    build(config.replace(aggregator=momentum, link="A-A"), dataset)
