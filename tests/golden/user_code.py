"""Components as a user of version 0.1.0 wrote them, from the manual. They are never updated."""

import dataclasses

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax

import fdjax
from fdjax.links import Delivery, Link
from fdjax.protocols import FederatedDistillation, FederatedLearning, News, Protocol
from fdjax.radio import Channel, Fading, broadcast, from_symbols, multiple_access, to_symbols


class Prototypes(Protocol):
    """Sends mean logits by label, and moves its biases towards the others' smoothed mean."""

    num_devices: int = fdjax.static()
    distill_weight: float
    classes: int = fdjax.static(default=10)
    smoothing: float = 0.25

    @property
    def uplink(self):
        return fdjax.Payload("logits", (self.classes, self.classes))

    @property
    def offline_values(self):
        return self.classes, 2 * self.classes

    def holds(self, labels):
        return jnp.bincount(labels, length=self.classes) > 0

    def prepare(self, shards, start, key):
        counts = jax.nn.one_hot(shards.labels, self.classes).sum(1)
        first = self.learner.predict(start, shards.inputs[0]).mean(0)
        table = jnp.tile(first, (self.classes, 1)) + 0.1 * jax.random.normal(key, self.uplink.shape)
        return {"counts": counts, "seen": jnp.zeros(self.num_devices)}, {"table": table}

    def train(self, device, examples, key):
        model, memory = device
        inputs, labels = examples
        model, loss = self.learner.train(model, examples, key)
        sums = jax.nn.one_hot(labels, self.classes).T @ self.learner.predict(model, inputs)
        table = sums / jnp.maximum(memory["counts"], 1)[:, None]
        return device._replace(model=model), table, loss

    def serve(self, server, mean, count):
        share = (1 - self.smoothing) * count / jnp.maximum(count.max(), 1)
        table = server["table"] + share[:, None] * (mean - server["table"])
        return {"table": table}, table

    def absorb(self, device, sent, reply, news):
        assert isinstance(news, News)
        contributors, included, arrived = news
        others = (contributors - included)[:, None] * (reply - sent)
        seen = device.memory["seen"] + arrived
        shift = self.distill_weight * arrived * others.mean(0) / jnp.maximum(seen, 1)
        weights, stats, optimizer_state = device.model
        weights = jax.tree.map(lambda leaf: leaf + shift if leaf.ndim == 1 else leaf, weights)
        model = device.model._replace(weights=weights, stats=stats, optimizer_state=optimizer_state)
        return device._replace(model=model, memory={**device.memory, "seen": seen})


class Clipped(FederatedLearning):
    largest_norm: float = 0.5

    def train(self, device, examples, key):
        device, update, loss = super().train(device, examples, key)
        return device, update / jnp.maximum(1, jnp.linalg.norm(update) / self.largest_norm), loss


class ServerMomentum(FederatedLearning):
    """Its reply is longer than an update: the last value is a step size."""

    @property
    def downlink(self):
        return fdjax.Payload("update", (self.uplink.shape[0] + 1,))

    def prepare(self, shards, start, key):
        return None, jnp.zeros(self.uplink.shape)

    def serve(self, server, mean, count):
        velocity = 0.5 * server + mean
        return velocity, jnp.append(velocity, 2 / count.max())

    def absorb(self, device, sent, reply, news):
        return super().absorb(device, sent, news.arrived * reply[-1] * reply[:-1], news)


class Sharpened(FederatedDistillation):
    sharpness: float = 3.0

    def train(self, device, examples, key):
        device, table, loss = super().train(device, examples, key)
        return device, table - table.mean(1, keepdims=True), loss

    def absorb(self, device, sent, reply, news):
        return super().absorb(device, self.sharpness * sent, self.sharpness * reply, news)


class Stale(Link):
    """Keeps the largest entries, and blends in what it carried the round before."""

    payload: fdjax.Payload = fdjax.static()
    direction: str = fdjax.static()
    senders: int = fdjax.static()
    channel_uses: int = fdjax.static()
    quantization_bits: int
    last: jax.Array

    def carry(self, payloads):
        assert payloads.shape == (self.senders, *self.payload.shape)
        flat = payloads.reshape(self.senders, -1)
        sent = jax.vmap(fdjax.coding.top_magnitude, (0, None))(flat, self.channel_uses)
        sent = sent.reshape(payloads.shape)
        return sent, 0.75 * sent.mean(0) + 0.25 * self.last

    def uplink(self, payloads, channel):
        assert self.direction == "up"
        sent, mean = self.carry(payloads)
        bits = jnp.full(self.senders, 1.0 * self.channel_uses * self.quantization_bits)
        delivery = Delivery(mean, sent, channel.active, bits=bits, kept=self.channel_uses)
        return self.replace(last=mean), delivery

    def downlink(self, payload, channel):
        assert self.direction == "down"
        sent, mean = self.carry(payload[None])
        heard = jnp.abs(channel.gain) ** 2 > 0.3
        copies = jax.vmap(lambda flag: flag * mean)(heard)
        delivery = Delivery(estimate=copies, sent=sent[0], heard=heard, power=channel.power)
        return self.replace(last=mean), delivery


def stale(payload, direction, senders, channel_uses, quantization_bits):
    return Stale(
        payload=payload,
        direction=direction,
        senders=senders,
        channel_uses=channel_uses,
        quantization_bits=quantization_bits,
        last=jnp.zeros(payload.shape),
    )


class RowByRow(Link):
    """Sends a table's rows under `jax.vmap`, and repeats that inside `jax.lax.scan`."""

    payload: fdjax.Payload = fdjax.static()
    repeats: int = fdjax.static(default=2)
    rounds_done: float = 0.0

    def uplink(self, payloads, channel):
        assert isinstance(channel, Channel)
        assert self.payload.kind == "logits"
        known = channel.estimate
        inverse = known.conj() / (jnp.abs(known) ** 2 + channel.uncertainty + 0.1)
        amplitude = jnp.sqrt(channel.power) * (1 + self.rounds_done)

        def send(rows):
            signals = amplitude * inverse[:, None] * to_symbols(rows)
            return from_symbols(multiple_access(signals, channel), rows.shape[1])

        def repeat(total, weight):
            return total + jax.vmap(send, in_axes=1)(weight * payloads), None

        weights = 1.0 + jnp.arange(self.repeats)
        total, _ = jax.lax.scan(repeat, jnp.zeros(self.payload.shape), weights)
        mean = total / (amplitude * weights.sum() * len(payloads))
        link = self.replace(rounds_done=self.rounds_done + 1)
        return link, Delivery(mean, payloads, channel.active)

    def downlink(self, payload, channel):
        amplitude = jnp.sqrt(channel.power)
        received = broadcast(amplitude * to_symbols(payload.reshape(-1)), channel)
        copies = from_symbols(received / (amplitude * channel.estimate[:, None]), payload.size)
        heard = jnp.ones(len(copies), bool)
        return self, Delivery(copies.reshape(-1, *payload.shape), payload, heard)


class Ring(Fading):
    """Gains of one magnitude and a random phase."""

    radius: float = 1.5

    @property
    def mean_power(self):
        return self.radius**2

    def draw(self, key):
        return self.radius * jnp.exp(2j * jnp.pi * jax.random.uniform(key, (self.num_devices,)))


def landweber(y, matrix, iterations):
    x = jnp.zeros(matrix.columns)
    for _ in range(iterations):
        x += 0.5 * matrix.rows / matrix.columns * matrix.transpose(y - matrix.apply(x))
    return x


@dataclasses.dataclass(frozen=True)
class Shrunk:
    lasso_weight: float
    gain: float = 2.0

    def __call__(self, y, matrix, iterations):
        x = self.gain * landweber(y, matrix, iterations)
        return jnp.sign(x) * jnp.maximum(jnp.abs(x) - self.lasso_weight * jnp.abs(x).max(), 0)


class Small(nn.Module):
    num_classes: int

    @nn.compact
    def __call__(self, images, train):
        hidden = fdjax.models.ConvPool(2, kernel_size=3)(images)
        hidden = nn.relu(nn.BatchNorm(use_running_average=not train, momentum=0.5)(hidden))
        hidden = nn.Dropout(0.2, deterministic=not train)(hidden.reshape(len(images), -1))
        return nn.Dense(self.num_classes)(hidden)


class Narrow(nn.Module):
    width: int

    @nn.compact
    def __call__(self, inputs, deterministic):
        hidden = nn.tanh(nn.Dense(self.width)(inputs.reshape(len(inputs), -1)))
        return nn.Dense(10)(nn.Dropout(0.1)(hidden, deterministic=deterministic))


def nesterov(learning_rate):
    return optax.sgd(learning_rate, momentum=0.5, nesterov=True)
