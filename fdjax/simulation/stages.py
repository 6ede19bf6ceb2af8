"""The stages of a round. Each takes only what it needs, so runs can share its compiled form."""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from fdjax.errors import InputError
from fdjax.links.base import Delivery, Link
from fdjax.protocols.averaging import News
from fdjax.protocols.base import Device, Protocol
from fdjax.protocols.learner import Examples, Learner, Model
from fdjax.radio.channel import Channel
from fdjax.radio.propagation import Keys, Radio
from fdjax.simulation.state import Clock, LinkInfo, Purpose


def draw(clock: Clock, radio: Radio) -> tuple[Clock, Array, Radio, Channel, Channel]:
    """Advance the clock and the radio, and draw each device's training key and both channels."""
    keys = jax.vmap(clock.key)(jnp.arange(len(Purpose)))  # at once, which compiles far sooner
    devices = jnp.arange(radio.fading.num_devices)
    training = jax.vmap(jax.random.fold_in, in_axes=(None, 0))(keys[Purpose.TRAINING], devices)
    pairs = (keys[up : up + 2] for up in (Purpose.FADING_UP, Purpose.NOISE_UP, Purpose.PILOTS_UP))
    radio, up, down = radio.advance(Keys._make([*pairs, keys[Purpose.ATTENDANCE]]), clock.round)
    return clock._replace(round=clock.round + 1), training, radio, up, down


def train(
    protocol: Protocol, device: Device, examples: Examples, key: PRNGKeyArray
) -> tuple[Device, Array | None, Float[Array, ""]]:
    """One device's local phase."""
    return protocol.train(device, examples, key)


def sit_out(
    channel: Channel, before: Device, after: Device, payloads: Float[Array, "devices *shape"]
) -> tuple[Device, Float[Array, "devices *shape"]]:
    """Undo the local phase of the devices that are not active. They still hear the reply."""
    idle = (before, jnp.zeros_like(payloads))
    return jax.vmap(optax.tree.where)(channel.active, (after, payloads), idle)


def send_up(
    link: Link, payloads: Float[Array, "devices *shape"], channel: Channel
) -> tuple[Link, tuple[Delivery, LinkInfo]]:
    """The uplink."""
    link, delivery = link.uplink(payloads, channel)
    devices, *shape = payloads.shape
    _require_shapes(link, delivery, estimate=tuple(shape), sent=payloads.shape, heard=(devices,))
    return link, _measured(delivery, delivery.estimate[None], payloads.mean(0))


def serve(
    protocol: Protocol, server: Any, labels: Int[Array, "devices samples"], received: Delivery
) -> tuple[Any, Float[Array, "..."]]:
    """The server's turn. The link divided by K, and the mean is over those who count."""
    _, count = _census(protocol, labels, received)
    share = jnp.where(count > 0, len(labels) / count, 0)
    mean = received.estimate * share.reshape(-1, *[1] * (received.estimate.ndim - 1))
    return protocol.serve(server, mean, count)


def send_down(
    link: Link, reply: Float[Array, "*shape"], channel: Channel
) -> tuple[Link, tuple[Delivery, LinkInfo]]:
    """The downlink."""
    link, delivery = link.downlink(reply, channel)
    each = channel.gain.shape
    _require_shapes(link, delivery, estimate=each + reply.shape, sent=reply.shape, heard=each)
    return link, _measured(delivery, delivery.estimate, reply)


def absorb(
    protocol: Protocol,
    devices: Device,
    labels: Int[Array, "devices samples"],
    received: Delivery,
    delivered: Delivery,
) -> Device:
    """Each device uses its copy of the reply."""
    included, count = _census(protocol, labels, received)
    arrived = protocol.averaging.arrived(delivered.heard)
    news = News(jnp.broadcast_to(count, included.shape), included, arrived)
    return jax.vmap(protocol.absorb)(devices, received.sent, delivered.estimate, news)


def review(
    channel: Channel, losses: Float[Array, " devices"], payloads: Any, devices: Device
) -> tuple[Float[Array, ""], Bool[Array, ""]]:
    """The mean loss, and whether all is still finite. A sparsifier can hide a NaN payload."""
    losses = jnp.where(channel.active, losses, 0)
    leaves = jax.tree.leaves((losses, payloads, devices.model.weights))
    finite = jnp.stack([jnp.isfinite(leaf).all() for leaf in leaves]).all()
    return losses.mean() * (len(losses) / channel.active.sum(dtype=losses.dtype)), finite


def evaluate(learner: Learner, model: Model, test: Examples) -> Float[Array, ""]:
    """How many test examples one model gets right, or NaN if its logits are not finite."""
    logits = learner.predict(model, test.inputs)
    correct = (logits.argmax(1) == test.labels).sum(dtype=jnp.float32)
    return jnp.where(jnp.isfinite(logits).all(), correct, jnp.nan)


def _census(
    protocol: Protocol, labels: Int[Array, "devices samples"], received: Delivery
) -> tuple[Bool[Array, "devices rows"], Float[Array, " rows"]]:
    """Whom each row of the mean is over, and how many they are."""
    included = protocol.averaging.included(received.heard, jax.vmap(protocol.holds)(labels))
    return included, included.sum(0, dtype=jnp.float32)


def _require_shapes(link: Link, delivery: Delivery, **shapes: tuple[int, ...]) -> None:
    """Broadcasting would hide a wrong shape from a user's link."""
    for name, shape in shapes.items():
        if (found := jnp.shape(getattr(delivery, name))) != shape:
            raise InputError(
                f"link {type(link).__name__} delivers `{name}` of shape {found}. Make it {shape}."
            )


def _measured(
    delivery: Delivery, estimates: Float[Array, "receivers *shape"], truth: Float[Array, "*shape"]
) -> tuple[Delivery, LinkInfo]:
    """Move the diagnostics out of a delivery, which leaves it the same shape for every link."""
    error, norm = ((estimates - truth[None]) ** 2).sum() / len(estimates), (truth**2).sum()
    info = LinkInfo(
        bits=jnp.mean(delivery.bits, dtype=jnp.float32),
        kept=jnp.mean(delivery.kept, dtype=jnp.float32),
        power=jnp.max(delivery.power).astype(jnp.float32),
        nmse=jnp.where(norm > 0, error / norm, jnp.nan),
    )
    return Delivery(delivery.estimate, delivery.sent, jnp.asarray(delivery.heard, bool)), info
