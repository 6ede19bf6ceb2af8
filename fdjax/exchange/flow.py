"""What flows through a round, in the order in which it is made."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, Int, PRNGKeyArray, PyTree

from fdjax.core.measures import LinkInfo
from fdjax.core.parts import ByRow, Node, Values, static
from fdjax.exchange.seats import Seats
from fdjax.links.base import only_where
from fdjax.radio.channel import Channel
from fdjax.radio.propagation import Keys

# For each array of a payload: every device's factor for its age, or None.
Discounts = tuple[Float[Array, " devices"] | None, ...] | None


class Plan(Node):
    """Who works in a round. Each device's message starts with this weight and count."""

    weight: Float[Array, " devices"]
    count: Float[Array, " devices"]
    most: int | None = static()  # how many can have a weight, or None if all do
    seats: Seats = Seats()
    steps: Int[Array, " devices"] | None = None  # if a controller sets them
    power: Float[Array, " devices"] | None = None  # likewise, as a share of each one's limit
    in_time: Bool[Array, " devices"] | None = None  # who can still send, if there is a clock
    in_vain: Bool[Array, " devices"] | None = None  # as in a `Message`
    discounts: Discounts = None


class Shift(NamedTuple):
    """The devices' work in a round, as the clock foresees it."""

    seconds: Float[Array, " devices"]  # of computing; below 0 for one that has been ready so long
    slack: Float[Array, " devices"]  # by how much rounding may have moved those
    joules: Float[Array, " devices"]
    cpu_hz: Float[Array, " devices"]
    steps: Int[Array, " devices"]
    unsent: Float[Array, " devices"]  # the share of its packet that is left after the round
    unfinished: Bool[Array, " devices"]  # who works, and will not arrive
    lost: Bool[Array, " devices"]  # those of them whom the uplink will lose
    end: Float[Array, ""]  # of the uplink at the earliest, in seconds


class World(NamedTuple):
    """All that chance decides in a round."""

    round: Int[Array, ""]  # from 0
    up: Channel
    down: Channel
    present: Plan  # who would work if no one chose
    training: PyTree[PRNGKeyArray]  # a key for each device
    scheduling: PRNGKeyArray
    sending: PRNGKeyArray
    raw: tuple[Keys, Complex[Array, "2 devices ..."]] | None = None  # what the channels are made of
    shift: Shift | None = None  # before the clock has started: what is left of the last round's


class Rows(NamedTuple):
    """For each row of a device's payload: whether it has data for it, and how many examples."""

    held: ByRow = None
    examples: ByRow = None


class Message(NamedTuple):
    """What the devices hand to the uplink, stacked.

    A device that is absent has a count and no weight, so the paper's mean takes it as zeros. One
    that is not scheduled has neither.
    """

    values: Values
    weight: Float[Array, " devices"]  # in the sum: 0 if it has nothing to say
    count: Float[Array, " devices"]  # type: ignore[assignment]  # in the divisor
    rows: Rows = Rows()
    seats: Seats = Seats()
    power: Float[Array, " devices"] | None = None  # the share of its limit that a controller allows
    # Who is on the air though it will not arrive. It has no weight, and was spared its training.
    in_vain: Bool[Array, " devices"] | None = None
    discounts: Discounts = None
    weights: Float[Array, "devices size"] | None = None  # that they trained from, if they gossip

    @property
    def on_air(self) -> Bool[Array, " devices"]:
        """Who takes a part of the uplink."""
        return self.weight > 0 if self.in_vain is None else (self.weight > 0) | self.in_vain

    def discounted(self) -> "Message":
        """With each update shrunk by its age."""
        if self.discounts is None:
            return self
        arrays, tree = jax.tree.flatten(self.values)
        pairs = zip(self.discounts, arrays, strict=True)
        shrunk = [x if by is None else jax.vmap(jnp.multiply)(by, x) for by, x in pairs]
        return self._replace(values=jax.tree.unflatten(tree, shrunk), discounts=None)

    def silenced(self) -> "Message":
        """With zeros from the devices that have no weight."""
        return self._replace(values=only_where(self.weight > 0, self.values))


class Pooled(NamedTuple):
    """What a receiver makes of the payloads that it has heard."""

    values: Values
    count: ByRow  # type: ignore[assignment]  # how many those are over
    included: ByRow  # each sender's part in that
    has_any: Bool[Array, "*receivers"]


class Reply(NamedTuple):
    """What the server hands to the downlink, and what each device is told of it."""

    values: Values = None
    contributors: ByRow = None  # how many the mean is over: for all devices, or with a row for each
    included: ByRow = None  # the device's own part in that
    local: PyTree = None  # what edge servers keep from the uplink for their downlinks


class Heard(NamedTuple):
    """What came of a transmission, in one form for every link. Over no link, nothing did."""

    estimate: Values = None  # up: the mean of the K payloads; down: a copy a device
    sent: Values = None  # the payloads after sparsifying and quantising
    by: Bool[Array, " devices"] | None = None  # up: whom the server heard; down: who heard it
    info: LinkInfo | None = None
    energy: Float[Array, " senders"] | None = None  # ‖x‖², or NaN if it is not known
    lost: Bool[Array, " devices"] | None = None  # up: whose payload was lost or late
    end: Float[Array, ""] | None = None  # up: as in a `Delivery`
    needs: Float[Array, " devices"] | None = None  # up: likewise its `on_air`
    pooled: Pooled | None = None  # up, where other receivers come first: what they made of it
    reply: Reply | None = None  # and all but the values of their reply
    backhaul: Float[Array, ""] | None = None  # the channel uses that one took
    busy: Bool[Array, " devices"] | None = None  # down: who puts its copy aside, and works on


class Outcome(NamedTuple):
    """How a round went, for `after_round`. A downlink's parts are told of that direction.

    The arrays have an entry for every device.
    """

    round: Int[Array, ""]  # from 0
    channel: Channel
    took_part: Bool[Array, " devices"]  # who trained, and was to send
    loss: Float[Array, " devices"] | None  # of its local phase, for a part that `reads_losses`
    heard: Bool[Array, " devices"]  # up: whom the server heard; down: who heard it
    energy: Float[Array, "*devices"]  # ‖x‖², or 0 if nothing is metered; down: the server's
