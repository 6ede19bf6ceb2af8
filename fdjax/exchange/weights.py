"""How much each device's payload weighs. A weight belongs to a row of it, or to all of it."""

from typing import Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from fdjax.core.parts import ByRow, Node, RunInfo, Values
from fdjax.exchange.flow import Message, Rows
from fdjax.links.base import Delivery, Link, carry, mean
from fdjax.radio.channel import Channel


class Weighting(Node):
    """The paper's mean, in which all devices weigh the same."""

    def counts(self, included: ByRow, rows: Rows) -> ByRow:
        """What the rows that are included add to the divisor."""
        return included

    def total(self, rows: Rows) -> ByRow:
        """What a link's mean over these devices has divided by."""
        return jax.tree.map(
            lambda held: jnp.full(held.shape[1:], len(held), jnp.float32), rows.held
        )

    def among(self, rows: Rows) -> Self:
        """For a population with these rows, of which it will be shown only a few at a time."""
        return self

    def weighted(self, values: Values, rows: Rows) -> Values:
        """w_k x_k, for weights whose mean over the devices is 1."""
        return values

    def carry(self, link: Link, message: Message, channel: Channel) -> tuple[Link, Delivery]:
        """Use an uplink, so that it estimates Σ_k w_k x_k / K."""
        return carry(link, "uplink", message.values, channel)


class BySamples(Weighting):
    """`weighting=samples`: a row weighs as much as the examples behind it."""

    typical: ByRow = None  # the mean over all devices, where they do not all have a row

    def total(self, rows: Rows) -> ByRow:
        totals = super().total(rows), self._typical(rows)
        return jax.tree.map(jnp.multiply, *totals)

    def among(self, rows: Rows) -> Self:
        return self.replace(typical=mean(rows.examples))

    def counts(self, included: ByRow, rows: Rows) -> ByRow:
        return jax.tree.map(jnp.multiply, included, rows.examples)

    def weighted(self, values: Values, rows: Rows) -> Values:
        return times(self._relative(rows), values)

    def carry(self, link: Link, message: Message, channel: Channel) -> tuple[Link, Delivery]:
        """The server weights what it gets apart. Over the air, the senders must do that."""
        if link.separates:
            link, delivery = super().carry(link, message, channel)
            estimate = mean(self.weighted(delivery.sent, message.rows))
            return link, delivery._replace(estimate=estimate)
        link, delivery = carry(link, "uplink", self.weighted(message.values, message.rows), channel)
        undoing = jax.tree.map(inverse, self._relative(message.rows))
        return link, delivery._replace(sent=times(undoing, delivery.sent))

    def run_notices(self, run: RunInfo) -> dict[str, str]:
        if len(set(run.sizes)) > 1 or any(len(each.shape) > 1 for each in run.payloads):
            return {}
        return run.no_effect("all devices weigh the same", "weighting", "samples_per_device")

    def _typical(self, rows: Rows) -> ByRow:
        return mean(rows.examples) if self.typical is None else self.typical

    def _relative(self, rows: Rows) -> ByRow:
        """Weights whose mean over the devices is 1, so that payloads keep their size on the air."""
        return jax.tree.map(
            lambda n, typical: n * inverse(typical)[None], rows.examples, self._typical(rows)
        )


def times(weights: ByRow, payloads: Values) -> Values:
    """Multiply row by row. The weights' last axis is the rows, and any before it the devices.

    One array of weights serves a whole pytree, or each of its parts has its own.
    """

    def multiply(weight: Array, values: Array) -> Array:
        return values * weight.reshape((*weight.shape, *[1] * values.ndim)[: values.ndim])

    return jax.tree.map(
        lambda w, part: jax.tree.map(lambda x: multiply(w, x), part), weights, payloads
    )


def inverse(weight: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """1 / w, and 0 where there is no weight."""
    return jnp.where(weight > 0, 1 / weight, 0)
