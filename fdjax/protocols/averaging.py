"""Whom the server's mean is over, and what devices are told of that."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool

from fdjax.core.parts import ByRow, Node, RunInfo

SHRUNK_MEAN = "shrunk mean"  # the topic of a notice


class ReplyInfo(NamedTuple):
    """What a device knows of a reply, besides its values.

    The first two have an entry for each row of a table of logits, and one for a whole update.
    With `weighting=samples` they count examples and not devices, so the mean of the others is
    always (contributors × reply − included × sent) / (contributors − included). With K
    contributors that is the leave-one-out mean of Section II-C of the paper.

    >>> info, reply, sent = ReplyInfo(contributors=3, included=1, arrived=True), 2.0, 4.0
    >>> (info.contributors * reply - info.included * sent) / (info.contributors - info.included)
    1.0
    """

    contributors: ByRow  # how many devices the mean is over
    included: ByRow  # whether this device is one of them
    arrived: Bool[Array, ""]  # whether the reply counts as received


class Averaging(Node):
    """Says who counts in the server's mean, Σ_k x_k / |included|.

    Section II-C of the paper includes all K devices. The sum is over all that the link delivered,
    so leave out only rows that are zeros or went unheard. `SenderStep.select` keeps a device out of
    the sum.

    >>> class OverHolders(Averaging):
    ...     def included(self, heard, holds):
    ...         return holds
    >>> OverHolders().included(jnp.array([True, False]), jnp.array([[False], [True]])).tolist()
    [[False], [True]]
    """

    reads_holds: ClassVar[bool] = True  # so the server must be told who holds which label
    may_be_compacted: ClassVar[bool] = False  # whether it judges each device by its own row alone

    def included(
        self, heard: Bool[Array, " devices"], holds: Bool[Array, "devices rows"]
    ) -> Bool[Array, "devices rows"]:
        """Whom each row's mean is over, given who was heard and who has data for the row."""
        raise NotImplementedError

    def arrived(self, heard: Bool[Array, " devices"]) -> Bool[Array, " devices"]:
        """Who treats the reply as received, given who heard it. By default, all do."""
        return jnp.ones_like(heard)


class OverAll(Averaging):
    """The paper's rule. A silent sender or an absent label counts as zeros."""

    reads_holds = False
    may_be_compacted = True

    def included(
        self, heard: Bool[Array, " devices"], holds: Bool[Array, "devices rows"]
    ) -> Bool[Array, "devices rows"]:
        return jnp.ones_like(holds)

    def run_notices(self, run: RunInfo) -> dict[str, str]:
        share = run.settings["participation"]
        picks = run.scheduled or run.training < len(run.sizes)  # among those who are there
        if share == 1 or picks or not run.has_links:
            return {}
        return {
            SHRUNK_MEAN: f"With participation={share:g} and averaging=all, absent devices count as "
            f"zeros, so every mean shrinks to about {share:.0%} of its size. Give averaging=heard "
            "to leave them out."
        }


class OverHeard(Averaging):
    """Only devices that were heard and hold the label count, and silence is not a reply."""

    may_be_compacted = True

    def included(
        self, heard: Bool[Array, " devices"], holds: Bool[Array, "devices rows"]
    ) -> Bool[Array, "devices rows"]:
        return heard[:, None] & holds

    def arrived(self, heard: Bool[Array, " devices"]) -> Bool[Array, " devices"]:
        return heard
