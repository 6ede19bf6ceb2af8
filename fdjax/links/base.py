"""What every link offers, and the error accumulation that those which compress share."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from fdjax.core import kinds
from fdjax.core.compiling import unstored_zeros
from fdjax.core.measures import BUDGETS
from fdjax.core.parts import (
    Absent,
    Condition,
    Footprint,
    InputError,
    Node,
    Payload,
    RunInfo,
    Values,
    setting,
)
from fdjax.core.settings.tables import is_built_in
from fdjax.core.tuples import unpacks_as
from fdjax.radio.cell import power_setting
from fdjax.radio.channel import Channel
from fdjax.radio.meter import charge
from fdjax.radio.timetable import Timing, at_once, in_turn

ROWS_UP = "each sender's payload is held on the uplink"

# Live float32 copies, as upper bounds that were checked against measured peaks.
_COPIES_OF_PAYLOAD, _COPIES_OF_SIGNAL, _COPIES_BY_ANTENNA = 6, 4, 5

_LOSES_MUCH, _ADDS_MUCH = 0.5, 2  # normalised errors from which a link may be why a run failed


@unpacks_as(6)
class Delivery(NamedTuple):
    """The outcome of one transmission. `bits`, `kept` and `power` are diagnostics, by sender.

    Going up, `estimate` stands for Σ_k x_k / K, and going down for x: see the paper's Section III.

    >>> payloads = jnp.array([[1.0], [3.0]])
    >>> Delivery(payloads.mean(0), sent=payloads, heard=jnp.ones(2, bool)).estimate.tolist()
    [2.0]
    """

    estimate: Values  # up: the mean of the K payloads; down: a copy a device
    sent: Values  # the payloads after sparsifying and quantising
    heard: Bool[Array, " devices"]  # up: whom the server heard; down: who heard the server
    bits: ArrayLike = jnp.nan
    kept: ArrayLike = jnp.nan  # q
    power: ArrayLike = jnp.nan  # ‖x‖²/T
    lost: ArrayLike = False  # up, by sender: whose payload was lost or late, and so does not count
    end: ArrayLike = jnp.nan  # up, of a link that `paces_itself`: the round's, in channel uses
    on_air: ArrayLike = jnp.nan  # likewise, by sender: how long each sent


class Link(Node):
    """Carries payloads in one direction, and returns itself with its new state.

    A link sees one array a sender. Signals that it passes to `fdjax.radio.multiple_access` or
    `broadcast` are counted against T and the power limit, ‖x‖² ≤ P T (Section II-B of the paper).
    Section III has the digital and the analog link.

    >>> class Halved(Link):
    ...     def uplink(self, payloads, channel):
    ...         return self, Delivery(payloads.mean(0) / 2, payloads / 2, channel.active)
    """

    wideband: ClassVar[bool] = False  # whether it takes gains by subcarrier and antenna
    # Whether the server receives each sender's `sent`. Over the air it has only their sum.
    separates: ClassVar[bool] = False
    # Whether its uplink does the same if the devices that are not scheduled have no row at all.
    may_be_compacted: ClassVar[bool] = False
    divides_by_rows: ClassVar[bool] = True  # as a mean does, and a vote does not
    gives_one_copy: ClassVar[bool] = False  # whether every device gets the same from its downlink
    # Whether it takes as long as it needs, and not T. Its uplink then follows `channel.timing`.
    paces_itself: ClassVar[bool] = False
    takes_turns: ClassVar[bool] = False  # whether its senders then go one after another

    def signal_length(self, payload: Payload) -> int:
        """How many real values a sender puts on the air, for estimates of memory."""
        return 0

    def run_memory(self, run: RunInfo) -> Mapping[str, Footprint]:
        if run.way is None or not run.payloads:
            return {}
        is_up, count = run.way == "up", [run.counted_by(run.rows)] * (run.rows > 1)
        source = "model" if any(each.accumulates for each in run.payloads) else "protocol"
        size = 4 * _COPIES_OF_PAYLOAD * run.rows * sum(each.size for each in run.payloads)
        payloads, copies = Footprint(size, [source, *count]), "the server holds its reply"
        if not is_up and run.rows > 1:
            copies = "each device gets its own copy of the reply"
            payloads = payloads._replace(otherwise="give a digital or ideal downlink")
        signal, antennas = 4 * self.signal_length(run.payloads[0]), run.settings["num_antennas"]
        is_own = not is_up and run.settings["channel_uses_down"] != run.settings["channel_uses"]
        uses = "channel_uses_down" if is_own else "channel_uses"
        return {
            ROWS_UP if is_up else copies: payloads,
            f"each device has a signal on the {run.way}link": Footprint(
                _COPIES_OF_SIGNAL * run.rows * signal, [uses, *count]
            ),
            f"each antenna has a signal on the {run.way}link": Footprint(
                _COPIES_BY_ANTENNA * antennas * signal * (antennas > 1), [uses, "num_antennas"]
            ),
        }

    def run_suspects(self, run: RunInfo) -> Sequence[str]:
        """What a link drops can stop learning. Only what it adds can make the loss rise."""
        worst = np.max(np.nan_to_num(run.history.get(f"nmse_{run.way}", 0), posinf=np.inf))
        if worst < (_LOSES_MUCH if run.loss_held else _ADDS_MUCH):
            return ()
        causes = [power_setting(run.settings, str(run.way)), BUDGETS[str(run.way)]]
        if self.paces_itself:
            sizes = (name for name in ("keep_fraction", "quantization_bits") if name in run.read)
            limits = ["deadline_s"] * (run.way == "up" and run.settings["deadline_s"] is not None)
            causes = [*sizes, *limits]
        ours = f"Raise {run.given(*causes)}"
        if run.way == "up" and "rate_bits" in run.read:
            ours += f", or change {run.given('rate_bits')}"
        return [
            f"{ours if is_built_in('link', run.link) else f'Look at the link {run.link}'}, since "
            f"the {run.way}link's error had up to {worst:.2g} times the energy of the payload."
        ]

    def without_residuals(self) -> Self:
        """The uplink with no accumulator, if it leaves nothing unsent while no gain is zero."""
        return self

    def uplink(
        self, payloads: Float[Array, "devices *shape"], channel: Channel
    ) -> tuple[Self, Delivery]:
        """Turn the devices' payloads into an estimate of their mean. Inactive ones' are zero."""
        raise InputError(f"link {type(self).__name__} has no uplink. Use it as a downlink only.")

    def downlink(self, payload: Float[Array, "*shape"], channel: Channel) -> tuple[Self, Delivery]:
        """Turn the server's payload into an estimate on each device."""
        raise InputError(f"link {type(self).__name__} has no downlink. Use it as an uplink only.")


class NoLink(Absent, Link):
    """The link of a protocol that sends nothing."""


def carry(link: Link, way: str, payloads: Values, channel: Channel) -> tuple[Link, Delivery]:
    """Use a link's `uplink` or `downlink`. What was not heard is zeros in `sent`, or in the copies.

    Broadcasting would hide a wrong shape, so the shapes are checked.
    """
    link, delivery = getattr(link, way)(
        payloads, channel if link.wideband else channel.narrowband()
    )
    devices = len(channel.gain)
    delivery = delivery._replace(heard=jnp.asarray(delivery.heard, bool))

    def estimated(leaf: Array) -> tuple[int, ...]:
        return leaf.shape[1:] if way == "uplink" else (devices, *leaf.shape)

    for name, shape in (
        ("estimate", jax.tree.map(estimated, payloads)),
        ("sent", jax.tree.map(jnp.shape, payloads)),
        ("heard", (devices,)),
    ):
        if (found := jax.tree.map(jnp.shape, getattr(delivery, name))) != shape:
            raise InputError(
                f"link {type(link).__name__} delivers `{name}` of shape {found}. Make it {shape}."
            )
    if way == "uplink" and delivery.lost is not False:
        if jnp.shape(delivery.lost) not in ((), (devices,)):
            raise InputError(
                f"link {type(link).__name__} delivers `lost` of shape {jnp.shape(delivery.lost)}. "
                f"Make it {(devices,)}."
            )
        left = without_lost(delivery)
        return link, left if link.separates else left._replace(estimate=delivery.estimate)
    if way == "uplink":
        return link, delivery._replace(sent=only_where(delivery.heard, delivery.sent))
    return link, delivery._replace(estimate=only_where(delivery.heard, delivery.estimate))


def without_lost(delivery: Delivery) -> Delivery:
    """What a server that gets each payload apart has, once the lost ones are gone."""
    lost = jnp.asarray(delivery.lost, bool)
    heard = delivery.heard & ~lost
    sent = only_where(heard, delivery.sent)
    return delivery._replace(estimate=mean(sent), sent=sent, heard=heard, lost=lost)


def timed(
    delivery: Delivery, power: ArrayLike, channel: Channel, takes_turns: bool = False
) -> Delivery:
    """Hold to the clock, and charge, a delivery whose `on_air` is what each sender needs."""
    needs = jnp.asarray(delivery.on_air)
    timing = channel.timing or Timing.at_leisure(len(needs))
    late, on_air, end = (in_turn if takes_turns else at_once)(timing, needs > 0, needs)
    end = charge(end, on_air.sum() if takes_turns else on_air.max(), power * on_air)
    bits = delivery.bits * jnp.where(on_air < needs, on_air / needs, 1)
    return delivery._replace(bits=bits, lost=late | delivery.lost, end=end, on_air=on_air)


def only_where(flags: Bool[Array, " devices"], stacked: Values) -> Values:
    """With zeros for the other devices."""
    return jax.tree.map(lambda leaf: jax.vmap(jnp.where, (0, 0, None))(flags, leaf, 0), stacked)


def mean(stacked: Values) -> Values:
    """Over the devices. As a product, it takes a CPU a fifth of the time."""

    def of_one(leaf: Array) -> Array:
        return jnp.tensordot(jnp.ones(len(leaf), leaf.dtype), leaf, 1, precision="highest") / len(
            leaf
        )

    return jax.tree.map(of_one, stacked)


def feedback_setting() -> Any:
    """Declare `error_feedback`."""
    return setting(
        "auto",
        "Whether what is not sent is added to the next payload; auto is for biased updates",
        kind=kinds.yes_or_no("auto"),
        when=Condition("a digital or analog link", lambda given: given["error_feedback"] != "auto"),
    )


class Accumulator(Node):
    """Each sender's unsent remainder, Δ. There is none without error feedback."""

    fields_by_device = ("error",)

    error: Float[ArrayLike, "senders *shape"] | None

    @classmethod
    def empty(
        cls, payload: Payload, senders: int, feedback: str = "auto", is_unbiased: bool = False
    ) -> Self:
        is_on = payload.accumulates and not is_unbiased if feedback == "auto" else feedback == "yes"
        return cls(error=unstored_zeros(senders, *payload.shape) if is_on else None)

    def owed(self, payloads: Float[Array, "senders *shape"]) -> Float[Array, "senders *shape"]:
        """What the senders have to send: Δw + Δ."""
        return payloads if self.error is None else payloads + self.error

    def keep(self, unsent: Float[Array, "senders *shape"]) -> Self:
        """Remember what was owed and not sent."""
        return self if self.error is None else self.replace(error=unsent)
