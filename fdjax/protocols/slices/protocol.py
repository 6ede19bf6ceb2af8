"""fdjax's own scheme for weights: each device keeps its model, and moves it towards the others'."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from fdjax.core.parts import Footprint, Payload, RunInfo, random_signs, static
from fdjax.protocols.averaging import SHRUNK_MEAN, ReplyInfo
from fdjax.protocols.base import Device, Protocol
from fdjax.protocols.federated import vector_of
from fdjax.protocols.slices.estimate import Fold, Slots, Vector, estimate, prior, ratio
from fdjax.training.learner import Examples, Model

_LIVE_VECTORS = 8  # of a device, while it estimates
_MOST_GAP = 2  # times the mean square of its own payload
_BOLDNESS = 0.4  # times the noise: shrinking as far as least squares would also slows learning
_WARINESS = 4  # times what is too large in a reply that has lost values


class Memory(NamedTuple):
    """What a device keeps."""

    recent: Vector  # how far its weights have moved, with older rounds fading
    key: PRNGKeyArray  # of the round's signs, and the same on all devices


class Slices(Protocol):
    """Devices send their recent progress, folded to fit T, and close the gap to the mean of it.

    The reply less a device's own payload is a folded copy of that gap. The device unfolds it with
    its own progress as the prior, and adds that to the weights that it has trained. If nothing
    arrives, this is IL. If all weights fit and nothing is lost, it is FL.

    >>> import fdjax
    >>> config = fdjax.Config(protocol="Slices", model="linear", channel_uses=100)
    >>> fdjax.simulation.initial_state(config).protocol.uplink
    Payload(kind='values', shape=(200,))
    """

    shares_weights = True
    needs_every_reply = True

    num_devices: int = static()
    channel_uses: int = static()
    channel_uses_down: int = static()

    fading_memory = 0.5  # the share of `recent` that lasts into the next round
    lead = 0.3  # added to the reply's size where no weight fits, for what unfolding loses of it

    @property
    def uplink(self) -> Payload:
        return Payload("values", (self.silent + self.slots,))

    @property
    def silent(self) -> int:
        """Zeros that are sent along, from which a device reads the noise."""
        return min(int(np.clip(self._uses // 8, 8, 64)), self._uses)

    @property
    def slots(self) -> int:
        """The length of a slice."""
        return min(2 * self._uses - self.silent, vector_of(self).size)

    def offline_reply(self, uploads: None, start: Model, key: PRNGKeyArray) -> tuple[Memory, None]:
        """Nothing is exchanged. All know the seed of the signs, as they know a projection's."""
        empty = jax.vmap(lambda _: Memory(jnp.zeros(vector_of(self).size, jnp.float32), key))
        return empty(jnp.arange(self.num_devices)), None

    def train(
        self, device: Device, examples: Examples, key: PRNGKeyArray
    ) -> tuple[Device, Float[Array, " size"], Float[Array, ""]]:
        model, loss = self.learner.train(device.model, examples, key)
        recent = device.memory.recent + vector_of(self).change(device.model, model)
        memory = device.memory._replace(recent=recent)
        return Device(model, memory), self._payload(memory), loss

    def absorb(
        self,
        device: Device,
        sent: Float[Array, " size"],
        reply: Float[Array, " size"],
        news: ReplyInfo,
    ) -> Device:
        """Zeros in the reply are values that a link dropped, and tell nothing."""
        vector, memory = vector_of(self), device.memory
        meant = self._payload(memory)
        own = jnp.where(sent.any(), sent, _within(reply, meant))
        gap = (1 + self.lead * (1 - self.slots / vector.size)) * reply - own
        known = (reply != 0).at[: self.silent].set(False)
        trust, slots = self._trust(gap, known, sent, meant), slice(self.silent, None)
        covariance = prior(memory.recent, vector.matrices(device.model))
        move = estimate(self._fold(memory), covariance, gap[slots], known[slots], trust)
        recent = self.fading_memory * (memory.recent + move)
        return Device(
            vector.moved(device.model, move), Memory(recent, jax.random.fold_in(memory.key, 1))
        )

    def run_notices(self, run: RunInfo) -> Mapping[str, str]:
        found = {**super().run_notices(run)}
        shrinks = {"scaling": ("unit", "mmse"), "averaging": ("all",)}
        if causes := [
            name for name in run.read & {*shrinks} if run.settings[name] in shrinks[name]
        ]:
            found[SHRUNK_MEAN] = (
                f"With {run.given(*sorted(causes))} the reply can arrive shrunk, and Slices then "
                "takes progress away from each device. Give scaling=unbiased and averaging=heard."
            )
        return found

    def run_memory(self, run: RunInfo) -> Mapping[str, Footprint]:
        size = 4 * _LIVE_VECTORS * len(run.sizes) * vector_of(self).size
        return {"each device unfolds the reply": Footprint(size, ("model", "num_devices"))}

    def _trust(
        self, gap: Slots, known: Bool[Array, " slots"], sent: Slots, meant: Slots
    ) -> Float[Array, ""]:
        """The share of the gap that is taken for signal. It is 1 if nothing is added or dropped.

        A true gap is not much larger than the device's own payload. A link that keeps the largest
        values keeps the peaks of the noise, and drops the zeros that would show it.
        """
        seen = ratio((gap**2).sum(where=known), known.sum(dtype=gap.dtype))
        silence, own = (gap[: self.silent] ** 2).mean(), (meant[self.silent :] ** 2).mean()
        dropped = (~known & (meant != 0)).mean(dtype=gap.dtype)
        added = jnp.maximum(jnp.abs(sent) - jnp.abs(meant), 0)  # to its own, as for privacy
        added = ratio((added**2).sum(), (sent != 0).sum(dtype=gap.dtype))
        noise = jnp.stack([_BOLDNESS * silence, _WARINESS * (dropped * seen - own), added]).max()
        signal = jnp.clip(seen - silence, 0, _MOST_GAP * own)
        return jnp.where(noise > 0, ratio(signal, signal + noise), 1)

    @property
    def _uses(self) -> int:
        return min(self.channel_uses, self.channel_uses_down)

    def _fold(self, memory: Memory) -> Fold:
        return Fold(
            random_signs(jax.random.fold_in(memory.key, 0), memory.recent.shape), self.slots
        )

    def _payload(self, memory: Memory) -> Float[Array, " size"]:
        return jnp.pad(self._fold(memory).apply(memory.recent), (self.silent, 0))


def _within(reply: Slots, unsent: Slots) -> Slots:
    """For a device that sent nothing: the part of its payload that the reply holds all the same."""
    return jnp.clip(ratio(reply @ unsent, (unsent**2).sum(where=reply != 0)), 0, 1) * unsent
