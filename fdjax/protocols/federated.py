"""Federated learning (FL)."""

import math
from collections.abc import Mapping

from jaxtyping import Array, Float, PRNGKeyArray

from fdjax.core.parts import Payload, RunInfo, setting
from fdjax.protocols.averaging import ReplyInfo
from fdjax.protocols.base import UNTRAINED, Device, Protocol
from fdjax.training.learner import Examples
from fdjax.training.weight_vector import WeightVector, weight_vector

_APART = 0.05  # the spread of first weights from which it is mentioned


class FederatedLearning(Protocol):
    """Devices send weight updates, and add the mean update to the weights that they started from.

    Section II-C of the paper: w ← w + (1 / K) Σ_k Δw_k. Local progress thus reaches a model only
    through the channel.

    >>> import fdjax
    >>> config = fdjax.Config(protocol=FederatedLearning, model="linear", link="I-I")
    >>> fdjax.simulation.initial_state(config).protocol.uplink
    Payload(kind='update', shape=(7850,))
    """

    shares_weights = True
    sends_update = True
    moves_only_by_reply = True

    batch_stats: str = setting(
        "local",
        "Whether batch norm's statistics stay on each device, or are sent with the weights",
        choices=["local", "shared"],
    )

    @property
    def uplink(self) -> Payload:
        return Payload("update", (vector_of(self).size,))

    def train(
        self, device: Device, examples: Examples, key: PRNGKeyArray
    ) -> tuple[Device, Float[Array, " weights"], Float[Array, ""]]:
        vector, start = vector_of(self), device.model
        model, loss = self.learner.train(start, examples, key)
        return (
            device._replace(model=vector.rewound(model, start)),
            vector.change(start, model),
            loss,
        )

    def absorb(
        self,
        device: Device,
        sent: Float[Array, "..."],
        reply: Float[Array, " weights"],
        news: ReplyInfo,
    ) -> Device:
        return device._replace(model=vector_of(self).moved(device.model, reply))

    def run_notices(self, run: RunInfo) -> Mapping[str, str]:
        found, devices = {**super().run_notices(run)}, len(run.sizes)
        if run.start_spread > _APART:
            found["different starts"] = (
                f"start gives the devices weights that differ by {run.start_spread:.0%} of their "
                f"size. {run.name('protocol')} adds the same update to each, so they never meet. "
                "Give one model, as in start=result.variables[0]."
            )
        if run.turns is None or not run.untrained:
            return found
        if self.batch_stats == "local" and "batch_stats" in self.learner.network.shapes[1]:
            found[UNTRAINED] = (
                f"{run.untrained:,} of the {devices:,} devices never trained, so they are scored "
                "with no batch statistics. Give batch_stats=shared."
            )
            return found
        rounds = run.settings["rounds"]
        by_chance = devices * (1 - run.turns.mean() / rounds) ** rounds
        if run.untrained <= by_chance + 3 * math.sqrt(by_chance):  # and they have the model too
            del found[UNTRAINED]
        return found


def vector_of(protocol: Protocol) -> WeightVector:
    """How a protocol's models and updates correspond."""
    shared = getattr(protocol, "batch_stats", None) == "shared"
    return weight_vector(protocol.learner, shared, protocol.sends_frozen_weights)
