"""What the server makes of the payloads that the uplink delivered."""

from typing import Any, ClassVar, NamedTuple, Self

from fdjax.node import Node


class Received(NamedTuple):
    """What the server has after the uplink."""

    mean: Any  # the estimated mean of the payloads that count, by their weights
    each: Any  # every device's payload, stacked, for an aggregator that `needs_each`
    weights: Any  # (devices, rows): 0 for who does not count, else 1 or the number of examples


class Aggregator(Node):
    """Turns what was received into the one payload that the protocol's server sees.

    It returns itself too, changed by `self.replace(...)` if it keeps state.

    >>> import jax, jax.numpy as jnp
    >>> class Median(Aggregator):
    ...     def combine(self, received):
    ...         return self, jax.tree.map(lambda each: jnp.median(each, 0), received.each)
    """

    needs_each: ClassVar[bool] = True  # which a sum over the air cannot give

    def combine(self, received: Received) -> tuple[Self, Any]:
        """The aggregator, and the combined payload."""
        raise NotImplementedError


class Mean(Aggregator):
    """Σ_k w_k x_k / Σ_k w_k. With equal weights it is the mean of Section II-C of the paper."""

    needs_each = False

    def combine(self, received: Received) -> tuple[Self, Any]:
        return self, received.mean
