"""What every protocol offers."""

import math
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from fdjax.core.parts import ByRow, Footprint, Node, RunInfo, Values, described, uncharged
from fdjax.core.settings.declaring import RADIO, setting
from fdjax.protocols.averaging import Averaging, ReplyInfo
from fdjax.training.examples import Examples, Labels, are_real
from fdjax.training.learner import Learner, Model

COPIES_OF_DATA = 3  # live at once, of the examples of a device that trains
UNTRAINED = "untrained"  # the topic of a notice


class Device(NamedTuple):
    """What one device carries from round to round."""

    model: Model
    memory: PyTree  # the protocol's own


class Protocol(Node):
    """A round is `train` on each device, then `serve`, then `absorb` on each device.

    `train` and `absorb` are written for one device, and are mapped over all of them. A payload is
    an array or a pytree of arrays, which `uplink` describes by a `Payload` for each. By default
    the reply is the mean of the payloads, (1 / K) Σ_k x_k, as in Section II-C of the paper.

    >>> import fdjax
    >>> class ShareLoss(Protocol):
    ...     uplink = fdjax.Payload("logits", (1, 1))
    ...     def train(self, device, examples, key):
    ...         model, loss = self.learner.train(device.model, examples, key)
    ...         return device._replace(model=model), loss.reshape(1, 1), loss
    ...     def absorb(self, device, sent, reply, news):
    ...         return device
    >>> config = fdjax.Config(protocol=ShareLoss, model="linear", link="I-I")
    >>> fdjax.simulation.initial_state(config).protocol.uplink.size
    1
    """

    learner: Learner
    averaging: Averaging = setting("all", "Whom the server averages over", group=RADIO)

    shares_weights: ClassVar[bool] = False  # then every device needs the same model
    blends_inputs: ClassVar[bool] = False  # then the inputs cannot be tokens
    needs_classes: ClassVar[bool] = False  # then a regression is refused
    sends_signs: ClassVar[bool] = False  # and reads only the signs of their mean, so it can vote
    # Whether the payload's first array is the change of the weights, for a server's optimiser.
    sends_update: ClassVar[bool] = False
    # Whether devices must stay in step, as by counting replies. Then late=keep is refused.
    needs_every_reply: ClassVar[bool] = False

    # A subclass that overrides a method which one of these describes should declare it again.
    only_teaches: ClassVar[bool] = False  # its reply changes no weight until the next training
    moves_only_by_reply: ClassVar[bool] = False  # so its models are as private as the payloads
    accepts_padding: ClassVar[bool] = True  # it allows for padded examples and `learner.own_steps`
    sends_frozen_weights: ClassVar[bool] = False  # its update has every weight, frozen ones too
    shares_examples_offline: ClassVar[bool] = False  # its offline phase reads the examples
    prepares_at_once: ClassVar[bool] = False  # `prepare` needs all devices' examples in one array
    rows_follow_labels: ClassVar[bool] = False  # `holds` depends on the labels
    counts_follow_labels: ClassVar[bool] = False  # `row_counts` tells more than a device's size

    @property
    def uplink(self) -> PyTree:
        """What each device sends, as a `Payload` or a pytree of them. None if no link is used."""
        raise NotImplementedError

    @property
    def downlink(self) -> PyTree:
        """What the server sends."""
        return self.uplink

    @property
    def needs_a_server(self) -> bool:
        """False if neighbours or an edge server can make the reply, as the mean of their own."""
        payloads = described(self.uplink)[0]
        mixes = [True] if self.sends_update else [False] * len(payloads)
        is_plain = [each.accumulates for each in payloads] == mixes and self.downlink == self.uplink
        return not is_plain or self.needs_every_reply or self.serve.__func__ is not Protocol.serve  # type: ignore[attr-defined]

    @property
    def offline_values(self) -> tuple[int, int]:
        """Real numbers that each device uploads before the first round, and that are broadcast."""
        return 0, 0

    @property
    def extra_examples(self) -> int:
        """How many examples it makes for each device, for estimates of memory."""
        return 0

    def holds(self, labels: Labels) -> ByRow:
        """A flag for each row of the payload: whether the device has data for it.

        One flag stands for the whole payload. The parts of a pytree may each have their own.
        """
        return jnp.ones(1, bool)

    def row_counts(self, labels: Labels) -> ByRow:
        """The examples behind each of those rows, which are its weight if `weighting=samples`."""
        size = are_real(labels).sum(dtype=jnp.float32)
        return jax.tree.map(lambda held: held * size, self.holds(labels))

    def offline_upload(self, examples: Examples, key: PRNGKeyArray) -> PyTree:
        """What one device hands over, without error, before the first round."""
        return None

    def offline_reply(
        self, uploads: PyTree, start: Model, key: PRNGKeyArray
    ) -> tuple[PyTree, PyTree]:
        """From the stacked uploads, the devices' memories, stacked, and the server's state."""
        return None, None

    def prepare(self, shards: Examples, start: Model, key: PRNGKeyArray) -> tuple[PyTree, PyTree]:
        """The whole offline phase, on the stacked examples of all devices."""
        keys = jax.random.split(key, len(shards.labels) + 1)
        return self.offline_reply(jax.vmap(self.offline_upload)(shards, keys[1:]), start, keys[0])

    def train(
        self, device: Device, examples: Examples, key: PRNGKeyArray
    ) -> tuple[Device, Values, Float[Array, ""]]:
        """One local phase. Returns the device, its payload and its mean loss."""
        raise NotImplementedError

    def serve(self, server: PyTree, mean: Values, count: ByRow) -> tuple[PyTree, Values]:
        """Turn the estimated mean of `count` payloads into the server's new state and its reply."""
        return server, mean

    def absorb(self, device: Device, sent: Values, reply: Values, news: ReplyInfo) -> Device:
        """Use this device's copy of the reply. `sent` is what the device really sent."""
        raise NotImplementedError

    def server_model(self, server: PyTree) -> Model | None:
        """The model in the server's state, if it has one, for `server_accuracy`."""
        return None

    def run_notices(self, run: RunInfo) -> Mapping[str, str]:
        found: dict[str, str] = {}
        if run.has_links and self.only_teaches and run.settings["rounds"] == 1:
            found |= run.no_effect(
                "no training follows the one reply, so it has no effect", "rounds"
            )
        if run.untrained:
            choosers = " or ".join(sorted({"controller", "deadline_s", "wait_for"} & run.changed))
            found[UNTRAINED] = (
                f"{run.untrained:,} of the {len(run.sizes):,} devices never trained, so their data "
                "went unused, and their models are scored all the same. Give more rounds, or a "
                f"{choosers or 'scheduling or participation'} that reaches them."
            )
        return found

    def run_memory(self, run: RunInfo) -> Mapping[str, Footprint]:
        made = run.training * self.extra_examples * math.prod(self.learner.network.input_shape)
        settings = "protocol", run.counted_by(run.training)
        return {"the protocol adds examples": Footprint(4 * COPIES_OF_DATA * made, settings)}

    def uncharged_items(self, run: RunInfo) -> set[str]:
        by_samples = run.has_links and run.settings["weighting"] == "samples"
        counts_differ = self.rows_follow_labels or self.counts_follow_labels
        uses = {
            uncharged.OFFLINE: any(self.offline_values),
            uncharged.COUNTS: by_samples and (counts_differ or len(set(run.sizes)) > 1),
            uncharged.LABELS: run.has_links and tells_labels(self),
        }
        return {item for item, used in uses.items() if used}


def tells_labels(protocol: Protocol) -> bool:
    """Whether the server's mean needs to know which labels each device holds."""
    return protocol.rows_follow_labels and protocol.averaging.reads_holds
