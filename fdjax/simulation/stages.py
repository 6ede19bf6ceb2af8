"""The stages of a round. Each takes only what it needs, so runs can share its compiled form."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from fdjax.errors import InputError
from fdjax.links.base import Delivery, Link
from fdjax.protocols.base import Device, Protocol
from fdjax.protocols.learner import Examples, Learner, Model
from fdjax.radio.channel import Channel
from fdjax.simulation.state import Clock, LinkInfo, Purpose, Radio


def draw(clock: Clock, radio: Radio) -> tuple[Clock, Array, Channel, Channel]:
    """Advance the clock, and draw a training key for each device and both channels."""
    keys = jax.vmap(clock.key)(jnp.arange(len(Purpose)))  # at once, which compiles far sooner
    devices = jnp.arange(radio.fading.num_devices)
    training = jax.vmap(jax.random.fold_in, in_axes=(None, 0))(keys[Purpose.TRAINING], devices)
    gains = jax.vmap(radio.fading.draw)(keys[Purpose.FADING_UP : Purpose.FADING_DOWN + 1])
    up = Channel(gains[0], jnp.asarray(radio.power_up), keys[Purpose.NOISE_UP])
    down = Channel(gains[1], jnp.asarray(radio.power_down), keys[Purpose.NOISE_DOWN])
    return clock._replace(round=clock.round + 1), training, up, down


def train(
    protocol: Protocol, device: Device, examples: Examples, key: PRNGKeyArray
) -> tuple[Device, Array | None, Float[Array, ""]]:
    """One device's local phase."""
    return protocol.train(device, examples, key)


def send_up(
    link: Link, payloads: Float[Array, "devices *shape"], channel: Channel
) -> tuple[Link, tuple[Delivery, LinkInfo]]:
    """The uplink."""
    link, delivery = link.uplink(payloads, channel)
    _require_shapes(link, delivery, estimate=payloads.shape[1:], sent=payloads.shape)
    return link, _measured(delivery, delivery.estimate[None], payloads.mean(0))


def serve(protocol: Protocol, server: Any, received: Delivery) -> tuple[Any, Float[Array, "..."]]:
    """The server's turn."""
    return protocol.serve(server, received.estimate)


def send_down(
    link: Link, reply: Float[Array, "*shape"], channel: Channel
) -> tuple[Link, tuple[Delivery, LinkInfo]]:
    """The downlink."""
    link, delivery = link.downlink(reply, channel)
    _require_shapes(link, delivery, estimate=(len(channel.gain), *reply.shape), sent=reply.shape)
    return link, _measured(delivery, delivery.estimate, reply)


def absorb(protocol: Protocol, devices: Device, received: Delivery, delivered: Delivery) -> Device:
    """Each device uses its copy of the reply."""
    return jax.vmap(protocol.absorb)(devices, received.sent, delivered.estimate)


def review(
    losses: Float[Array, " devices"], payloads: Array | None, devices: Device
) -> tuple[Float[Array, ""], Bool[Array, ""]]:
    """The mean loss, and whether all is still finite. A sparsifier can hide a NaN payload."""
    leaves = jax.tree.leaves((losses, payloads, devices.model.weights))
    return losses.mean(), jnp.stack([jnp.isfinite(leaf).all() for leaf in leaves]).all()


def evaluate(learner: Learner, model: Model, test: Examples) -> Float[Array, ""]:
    """How many test examples one model gets right, or NaN if its logits are not finite."""
    logits = learner.predict(model, test.inputs)
    correct = (logits.argmax(1) == test.labels).sum(dtype=jnp.float32)
    return jnp.where(jnp.isfinite(logits).all(), correct, jnp.nan)


def _require_shapes(link: Link, delivery: Delivery, **shapes: tuple[int, ...]) -> None:
    """Broadcasting would hide a wrong shape from a user's link."""
    for name, shape in shapes.items():
        if (found := getattr(delivery, name).shape) != shape:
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
    return Delivery(delivery.estimate, delivery.sent, delivery.heard), info
