"""Payloads that are not finite, and payloads that never arrived."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fdjax
from fdjax.exchange.flow import Heard, Message, Rows
from fdjax.exchange.receiver import Receiver
from fdjax.exchange.robust import Krum, Median, TrimmedMean
from fdjax.links.base import Delivery, Link, carry
from fdjax.radio.channel import Channel
from tests.simulation import harness


@pytest.fixture(scope="module")
def protocol():
    return harness.tiny_state(harness.tiny_config("FL")).protocol


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 3e38])
@pytest.mark.parametrize("kind", [Median, TrimmedMean, Krum])
def test_one_bad_entry_leaves_a_robust_aggregate_among_the_honest(kind, bad, protocol):
    values = jnp.array([[bad, 0], [1, 1], [2, 2], [3, 3], [4, 4]], jnp.float32)
    message = Message(values, jnp.ones(5), jnp.ones(5), Rows(jnp.ones((5, 1), bool)))
    receiver = Receiver(aggregator=kind(attackers=1))
    heard = Heard(values.mean(0), values, jnp.ones(5, bool))
    reply = jax.jit(Receiver.serve)(receiver, protocol, None, message, heard)[2].values
    assert ((reply >= 1) & (reply <= 4)).all()


class Garbage(fdjax.exchange.Attack):
    def forge(self, payload, key):
        return payload * jnp.inf


@pytest.mark.slow
@pytest.mark.parametrize(("aggregator", "is_finite"), [("trimmed_mean", True), ("mean", False)])
def test_a_forgery_is_a_divergence_only_if_it_gets_through(aggregator, is_finite):
    config = harness.tiny_config("FL", aggregator=aggregator, attackers=1, attack=Garbage)
    assert harness.staged_step(harness.tiny_state(config))[1].finite == is_finite


class Lossy(Link):
    """It says who was lost, and leaves their values in."""

    def uplink(self, payloads, channel):
        return self, Delivery(payloads[0] / 2, payloads, jnp.array([True, False]))

    def downlink(self, payload, channel):
        return self, Delivery(jnp.stack([payload] * 2), payload, jnp.array([False, True]))


def test_what_was_not_heard_is_zeros_in_both_directions():
    channel = Channel.known(jnp.ones((2, 1, 1), "complex64"), jnp.array(1.0), jax.random.key(0))
    up = carry(Lossy(), "uplink", jnp.array([[1.0], [jnp.nan]]), channel)[1]
    down = carry(Lossy(), "downlink", jnp.array([7.0]), channel)[1]
    assert up.sent.tolist() == [[1], [0]] and down.estimate.tolist() == [[0], [7]]
