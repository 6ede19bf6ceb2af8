"""The server's side of the uplink: from what it heard to its reply."""

from typing import Any, Self

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, PyTree

from fdjax.core import logs
from fdjax.core.parts import Absent, Condition, InputError, Node, RunInfo, kinds, setting, static
from fdjax.exchange.aggregation import Aggregator, Mean, Received
from fdjax.exchange.flow import Heard, Message, Pooled, Reply
from fdjax.exchange.server_optimizer import Optimizer, ServerStep, server_step
from fdjax.exchange.weights import BySamples, Weighting, times
from fdjax.links.base import only_where
from fdjax.protocols.averaging import Averaging, ReplyInfo
from fdjax.protocols.base import Device, Protocol

_OPTIMIZES = Condition(
    "an optimiser at the server",
    lambda given: given["server_optimizer"] != "sgd" or given["server_learning_rate"] != 1,
)


class Receiver(Node):
    """Divides by those who count, and passes that through the aggregator and the optimiser."""

    weighting: Weighting = Weighting()
    aggregator: Aggregator = Mean()
    optimizer: ServerStep = server_step()
    may_get_nothing: bool = static(default=False)  # as all may be late; it then makes no step
    gossips: bool = static(default=False)  # whether devices send weights, and not their updates
    follows: bool = static(default=False)  # a model, for `server_accuracy` and late=keep
    follower: Device | None = None  # one that gets each reply without error, and never trains

    def serve(
        self, protocol: Protocol, server: PyTree, message: Message, heard: Heard
    ) -> tuple[Self, PyTree, Reply]:
        """The server's turn: this with its new state, the protocol's new state, and the reply."""
        aggregator, pooled = self.aggregator, heard.pooled
        if pooled is None:
            aggregator, pooled = pool(
                aggregator, self.weighting, protocol.averaging, message, heard
            )
        count, parts = pooled.count, pooled.included
        optimizer, combined = self.optimizer.apply(pooled.values)
        served, values = protocol.serve(server, combined, count)
        if self.may_get_nothing:
            idle = self.optimizer, server, *optax.tree.zeros_like((values, count, parts))
            new = optimizer, served, values, count, parts
            optimizer, served, values, count, parts = optax.tree.where(pooled.has_any, new, idle)

        receiver = self.replace(aggregator=aggregator, optimizer=optimizer)
        if self.follower is not None:
            unsent, left_out = jax.tree.map(lambda x: jnp.zeros_like(x[0]), (heard.sent, parts))
            told = unsent, values, ReplyInfo(count, left_out, jnp.array(True))
            follower = logs.of_a_device(0, protocol.absorb, self.follower, *told)
            receiver = receiver.replace(follower=follower)
        return receiver, served, (heard.reply or Reply(None, count, parts))._replace(values=values)

    def check_run(self, run: RunInfo) -> None:
        check_pooling(self.aggregator, run)


def pool(
    aggregator: Aggregator,
    weighting: Weighting,
    averaging: Averaging,
    message: Message,
    heard: Heard,
) -> tuple[Aggregator, Pooled]:
    """At any receiver: divide by those who count, and pass that through the aggregator."""
    averaging = message.seats.narrowed(averaging)
    counted, by = message.count > 0, jnp.asarray(heard.by)
    if heard.lost is not None:
        counted &= ~heard.lost
    each = heard.sent if aggregator.needs_each else None
    if not aggregator.is_mean:  # zeros for the silent would look like the best payload
        counted &= by
        for leaf in jax.tree.leaves((message.values, each)):  # and NaN has no code or rank
            counted &= jnp.isfinite(leaf).reshape(len(leaf), -1).all(1)
        each = only_where(counted, each)

    def included(held: Bool[Array, "devices rows"]) -> Bool[Array, "devices rows"]:
        return jnp.where(counted[:, None], averaging.included(by, held), False)

    weights = weighting.counts(jax.tree.map(included, message.rows.held), message.rows)
    count = jax.tree.map(lambda w: w.sum(0, dtype=jnp.float32), weights)
    whole = weighting.total(message.rows)
    # The link divided by all the weight that there is, and the mean is over those who count.
    shares = jax.tree.map(lambda all_, part: jnp.where(part > 0, all_ / part, 0), whole, count)
    received = Received(times(shares, heard.estimate), each, optax.tree.cast(weights, jnp.float32))
    new, combined = message.seats.narrowed(aggregator).combine(received)
    parts = weights if new.is_mean else optax.tree.zeros_like(weights)
    has_any = (counted & by & (message.weight > 0)).any()
    return message.seats.widened(aggregator, new), Pooled(combined, count, parts, has_any)


def check_pooling(aggregator: Aggregator, run: RunInfo) -> None:
    """Refuse an aggregator that needs more than the uplink delivers."""
    if aggregator.needs_each and not run.separates:
        raise InputError(
            f"aggregator {run.name('aggregator')} needs each device's payload, and the uplink "
            f"{run._replace(way='up').link} delivers only their sum. Give a digital or an "
            "ideal uplink. An aggregator that reads only the mean can set `needs_each = False`."
        )


class NoReceiver(Absent, Receiver):
    """Where nothing is sent, nothing is replied."""

    def serve(
        self, protocol: Protocol, server: PyTree, message: Message, heard: Heard
    ) -> tuple[Self, PyTree, Reply]:
        return self, server, Reply()


def _argument(words: str, high: float = 1) -> Any:
    """Declare `server_NAME`, which the server's optimiser gets as its argument NAME."""
    kind = kinds.optional(kinds.real(0, high), "auto")
    return setting(None, f"Its {words}; auto is the optimiser's own", kind=kind)


def receiver(
    weighting: str = setting(
        "equal",
        "Whether the mean weights devices equally, or by their examples",
        choices=["equal", "samples"],
    ),
    aggregator: Aggregator = setting("mean", "What the server makes of the payloads"),
    server_optimizer: Optimizer = setting(
        "sgd", "The Optax optimiser that the server applies to the mean update", when=_OPTIMIZES
    ),
    server_learning_rate: float = setting(
        1.0, "Its step size", low=1e-12, high=1e12, label="Server step size"
    ),
    server_eps: float | None = _argument("ε, for which FedAdam's authors take 1e-3", high=1e12),
    server_b1: float | None = _argument("β₁"),
    server_b2: float | None = _argument("β₂"),
    server_momentum: float | None = _argument("momentum"),
    server_weight_decay: float | None = _argument("weight decay", high=1e12),
) -> Receiver:
    """The server's side, as the settings ask for it."""
    return Receiver(
        weighting=BySamples() if weighting == "samples" else Weighting(),
        aggregator=aggregator,
        optimizer=server_step(
            server_optimizer,
            server_learning_rate,
            eps=server_eps,
            b1=server_b1,
            b2=server_b2,
            momentum=server_momentum,
            weight_decay=server_weight_decay,
        ),
    )
