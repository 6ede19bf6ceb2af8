"""Whom the server's mean is over, and what devices are told of that."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from fdjax.node import Node


class News(NamedTuple):
    """What a device knows of a reply, besides its values.

    The first two have an entry for each row of a table of logits, and one for a whole update.
    """

    # How many devices the mean is over.
    contributors: Float[Array, " rows"]  # type: ignore[assignment]
    included: Bool[Array, " rows"]  # whether this device is one of them
    arrived: Bool[Array, ""]  # whether the reply counts as received


class OverAll(Node):
    """The paper's rule. A silent sender or an absent label counts as zeros."""

    def included(
        self, heard: Bool[Array, " devices"], holds: Bool[Array, "devices rows"]
    ) -> Bool[Array, "devices rows"]:
        """Whom each row's mean is over."""
        return jnp.ones_like(holds)

    def arrived(self, heard: Bool[Array, " devices"]) -> Bool[Array, " devices"]:
        """Who treats the reply as received."""
        return jnp.ones_like(heard)


class OverHeard(OverAll):
    """Only devices that were heard and hold the label count, and silence is not a reply."""

    def included(
        self, heard: Bool[Array, " devices"], holds: Bool[Array, "devices rows"]
    ) -> Bool[Array, "devices rows"]:
        return heard[:, None] & holds

    def arrived(self, heard: Bool[Array, " devices"]) -> Bool[Array, " devices"]:
        return heard
