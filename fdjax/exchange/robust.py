"""Aggregators that a few arbitrary payloads cannot move far."""

from collections.abc import Mapping
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from fdjax.core.parts import Footprint, InputError, RunInfo, Values, kinds, setting
from fdjax.exchange.aggregation import Aggregator, Received
from fdjax.exchange.weights import times


class Robust(Aggregator):
    """Combines the n payloads that count, of which up to f may be forged."""

    attackers: int
    tolerated: int | None = setting(
        None,
        "Forged payloads that the aggregator allows for, f; auto is the attackers",
        kind=kinds.optional(kinds.integer(0), "auto"),
        label="Attackers tolerated, f",
    )

    is_mean = False
    may_be_compacted = True
    margin: ClassVar[int] = 1  # its guarantee needs n ≥ 2 f + margin

    @property
    def forged(self) -> int:
        """f."""
        return self.attackers if self.tolerated is None else self.tolerated

    def check_run(self, run: RunInfo) -> None:
        name, devices = run.name("aggregator"), len(run.sizes)
        if run.settings["weighting"] == "samples":
            raise InputError(
                f"aggregator {name} treats devices alike, since an attacker could claim any number "
                "of examples. Give weighting=equal, or aggregator=mean."
            )
        allowed_for = "attackers" if self.tolerated is None else "tolerated"
        for few, forged, many, count in (
            ("attackers", self.attackers, "num_devices", devices),
            (allowed_for, self.forged, "num_devices", devices),
            (allowed_for, self.forged, "scheduled", run.scheduled or devices),
        ):
            if count < (least := 2 * forged + self.margin):
                remedy = f"Raise {many}, or lower {few}" if forged else f"Raise {many}"
                raise InputError(
                    f"aggregator {name} needs 2f + {self.margin} = {least} devices to withstand "
                    f"f = {forged}, and {many} is {count}. {remedy}."
                )

    def run_suspects(self, run: RunInfo) -> list[str]:
        if run._replace(way="up").link != "D":
            return []
        return [f"Change {run.given('aggregator')}, which suits dense payloads, or the uplink."]

    def run_notices(self, run: RunInfo) -> dict[str, str]:
        if self.forged >= self.attackers:
            return {}
        return {
            "weak defence": f"aggregator {run.name('aggregator')} allows for {self.forged} of the "
            f"{self.attackers} attackers, so its guarantee does not hold. Raise tolerated."
        }


class TrimmedMean(Robust):
    """Entry by entry, the mean without the f largest and the f smallest.

    Yin, Chen, Ramchandran and Bartlett, arXiv 1803.01498.
    """

    def trimmed(self, count: Int[Array, "*shape"]) -> Int[Array, "*shape"]:
        """How many of `count` values go at each end. In a thin round, the median is left."""
        return jnp.minimum(self.forged, (count - 1) // 2)

    def run_notices(self, run: RunInfo) -> dict[str, str]:
        idle = run.no_effect(
            "trimmed_mean trims nothing, and is the mean", "tolerated", "attackers"
        )
        return super().run_notices(run) or ({} if self.forged else idle)

    def combine(self, received: Received) -> tuple[Self, Values]:
        return self, jax.tree.map(self._middle, received.each, _counted(received))

    def _middle(
        self, values: Float[Array, "devices *shape"], counted: Bool[Array, "devices *shape"]
    ) -> Float[Array, "*shape"]:
        ordered = jnp.sort(jnp.where(counted, values, jnp.inf), axis=0)
        count = counted.sum(0, keepdims=True)
        rank, cut = jax.lax.broadcasted_iota(jnp.int32, values.shape, 0), self.trimmed(count)
        kept = (cut <= rank) & (rank < count - cut) & (count > 0)
        return jnp.where(kept, ordered, 0).sum(0) / jnp.maximum(kept.sum(0, dtype=values.dtype), 1)


class Median(TrimmedMean):
    """Entry by entry, the middle value, or the mean of the middle two. It has no use for f."""

    def trimmed(self, count: Int[Array, "*shape"]) -> Int[Array, "*shape"]:
        return (count - 1) // 2

    def run_notices(self, run: RunInfo) -> dict[str, str]:
        return {}


class Krum(Robust):
    """The payload with the least sum of squared distances to its n − f − 2 nearest.

    Blanchard, El Mhamdi, Guerraoui and Stainer, arXiv 1703.02757.
    """

    margin = 3

    def run_memory(self, run: RunInfo) -> Mapping[str, Footprint]:
        pairs = Footprint(16 * run.rows**2, [run.counted_by(run.rows)], "give aggregator=median")
        return {"Krum sorts the distances of all pairs of payloads": pairs}

    def combine(self, received: Received) -> tuple[Self, Values]:
        rows = [leaf.reshape(len(leaf), -1) for leaf in jax.tree.leaves(received.each)]
        flags = [leaf.any(1) for leaf in jax.tree.leaves(received.weights)]
        counted = jnp.stack(flags).any(0)
        scores = self.scores(jnp.concatenate(rows, 1), counted)
        ranking = jnp.lexsort((scores, ~counted))

        def best(each: Array, counts: Array) -> Array:
            """A row that the winner does not hold comes from the best device that does."""
            winner = ranking[counts[ranking].argmax(0, keepdims=True)]
            return jnp.take_along_axis(jnp.where(counts, each, 0), winner, 0)[0]

        return self, jax.tree.map(best, received.each, _counted(received))

    def scores(
        self, payloads: Float[Array, "devices size"], counted: Bool[Array, " devices"]
    ) -> Float[Array, " devices"]:
        """Each payload's score. In a thin round, it is the distance to the nearest alone."""
        # From differences: ‖a‖² + ‖b‖² − 2 a·b would lose the distances of payloads that are alike.
        distances = jax.lax.map(lambda one: ((payloads - one[None]) ** 2).sum(1), payloads)
        others = counted[None] & ~jnp.eye(len(counted), dtype=bool)
        nearest = jnp.sort(jnp.where(others, distances, jnp.inf), axis=1)
        neighbours = jnp.maximum(counted.sum() - self.forged - 2, 1)
        return jnp.where(jnp.arange(len(counted))[None] < neighbours, nearest, 0).sum(1)


def _counted(received: Received) -> Values:
    """For every entry of every payload, whether it counts."""
    ones = jax.tree.map(jnp.ones_like, received.each)
    flags = jax.tree.map(lambda weight: weight > 0, times(received.weights, ones))
    return jax.lax.optimization_barrier(flags)  # a CPU's threads can race in a sum of a broadcast
