"""SignSGD with a majority vote, after Bernstein et al., arXiv 1802.04434."""

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from fdjax.core.gradients import no_gradient
from fdjax.core.parts import ByRow, InputError, RunInfo, setting
from fdjax.protocols.averaging import ReplyInfo
from fdjax.protocols.base import Device
from fdjax.protocols.federated import FederatedLearning
from fdjax.training.learner import Examples

# A mean of signs within this of zero is a tie. Weighted votes that cancel leave about 1e-7.
_TIE = 1e-6
_FLAT = "protocol SignSGD, since a sign has no slope. Give protocol=FL."


class SignSGD(FederatedLearning):
    """Devices send the signs of their updates, and all step in the winning direction.

    w ← w + δ sign(Σ_k sign(Δw_k)), where δ is `sign_step` and a tie moves nothing. With one local
    step of SGD, sign(Δw_k) is minus the sign of a stochastic gradient.

    >>> import fdjax
    >>> config = fdjax.Config(protocol="SignSGD", model="linear", link="I-I")
    >>> protocol = fdjax.simulation.initial_state(config).protocol
    >>> protocol.serve(None, jnp.array([0.2, 0.0, -0.6]), 10)[1].tolist()
    [1.0, 0.0, -1.0]
    """

    sends_signs = True
    sends_update = False

    sign_step: float = setting(
        0.001, "How far a vote moves a weight, δ", low=1e-12, high=1e12, label="Sign step, δ"
    )

    def __post_init__(self) -> None:
        if self.batch_stats == "shared":
            raise InputError(
                "batch_stats is shared, but SignSGD sends only signs, from which no statistic can "
                "be averaged. Give batch_stats=local, or use protocol FL."
            )

    def train(
        self, device: Device, examples: Examples, key: PRNGKeyArray
    ) -> tuple[Device, Float[Array, " weights"], Float[Array, ""]]:
        device, update, loss = super().train(device, examples, key)
        return device, no_gradient(jnp.sign(update), update, _FLAT), loss

    def serve(
        self, server: PyTree, mean: Float[Array, " weights"], count: ByRow
    ) -> tuple[PyTree, Float[Array, " weights"]]:
        return server, no_gradient(jnp.where(jnp.abs(mean) < _TIE, 0, jnp.sign(mean)), mean, _FLAT)

    def absorb(
        self,
        device: Device,
        sent: Float[Array, "..."],
        reply: Float[Array, " weights"],
        news: ReplyInfo,
    ) -> Device:
        """The reply is used as it comes, since a downlink may pay several rounds' signs at once."""
        step = reply * (self.sign_step * self.learner.tuning.factor)
        return super().absorb(device, sent, step, news)

    def run_suspects(self, run: RunInfo) -> list[str]:
        return [f"Change {run.given('sign_step')}, by which every weight moves in a round."]
