"""Federated learning (FL)."""

from jaxtyping import Array, Float, PRNGKeyArray

from fdjax.components.declaring import setting
from fdjax.payload import Payload
from fdjax.protocols.averaging import ReplyInfo
from fdjax.protocols.base import Device, Protocol
from fdjax.protocols.learner import Examples
from fdjax.protocols.weight_vector import WeightVector, weight_vector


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

    batch_stats: str = setting(
        "local",
        "Whether batch norm's statistics stay on each device, or are sent with the weights",
        choices=["local", "shared"],
    )

    @property
    def weight_vector(self) -> WeightVector:
        """How a model and an update correspond. A user's method may expect every weight in it."""
        theirs = [getattr(type(self), name).__module__ for name in ("train", "absorb")]
        with_frozen = not all(module.startswith("fdjax.") for module in theirs)
        return weight_vector(self.learner, self.batch_stats == "shared", with_frozen)

    @property
    def uplink(self) -> Payload:
        return Payload("update", (self.weight_vector.size,))

    def train(
        self, device: Device, examples: Examples, key: PRNGKeyArray
    ) -> tuple[Device, Float[Array, " weights"], Float[Array, ""]]:
        vector, start = self.weight_vector, device.model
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
        return device._replace(model=self.weight_vector.moved(device.model, reply))
