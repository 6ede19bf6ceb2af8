"""Sign-SGD with a majority vote over the air.

fdjax sweep --protocol=examples/majority_vote.py:SignSGD --link=examples/majority_vote.py:Vote-I
"""

import jax.numpy as jnp

import fdjax
from fdjax.radio import from_symbols, multiple_access, to_symbols


class SignSGD(fdjax.protocols.FederatedLearning):
    """Devices send the signs of their updates, and all take a fixed step in the winning one."""

    step_size: float = 0.003

    def train(self, device, examples, key):
        device, update, loss = super().train(device, examples, key)
        return device, jnp.sign(update), loss

    def absorb(self, device, sent, reply, news):
        return super().absorb(device, sent, self.step_size * jnp.sign(reply), news)


class Vote(fdjax.links.Link):
    """Each sign is a ±1 on one real dimension, so W signs take W/2 channel uses, whatever T is."""

    def uplink(self, payloads, channel):
        votes = jnp.sign(payloads)
        aligned = jnp.exp(-1j * jnp.angle(channel.estimate))[:, None] * to_symbols(votes)
        received = multiple_access(jnp.sqrt(channel.power / 2) * aligned, channel)
        majority = jnp.sign(from_symbols(received, votes.shape[1]))
        return self, fdjax.links.Delivery(majority, sent=votes, heard=channel.active)
