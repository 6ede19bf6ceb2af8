"""Work that is late and is kept: K-async (Dutta et al., arXiv 1803.01113), FedBuff and their like.

A device is trained in the round in which it arrives, from the model that it began with. Until then
it only puts the server's replies aside.
"""

from collections.abc import Mapping
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from fdjax.core.compiling import unstored_zeros
from fdjax.core.parts import Absent, Node, Payload, RunInfo, static
from fdjax.exchange.clock import Spent
from fdjax.exchange.flow import Heard, Plan, Shift, World
from fdjax.links.base import only_where
from fdjax.radio.timetable import earliest
from fdjax.training.optimizing import like

_LOTS = 102  # folded into the round's key for choices, clear of the sender steps' numbers


class Backlog(Node):
    """What late devices carry into the next round. This one is empty."""

    def without_the_busy(self, world: World) -> World:
        """The world in which those are chosen who begin new work."""
        return world

    def with_the_busy(self, world: World, plan: Plan) -> Plan:
        """The plan for all who work."""
        return plan

    def handed_over(self, world: World, copies: Heard) -> tuple[Self, Heard]:
        """This with the copies that wait, and each device's with all that it has put aside."""
        return self, copies

    def after(self, world: World, spent: Spent) -> tuple[Self, Float[Array, ""]]:
        """This once the round's time has passed, and the mean age of the payloads that arrived."""
        return self, jnp.where(spent.arrived.any(), jnp.float32(0), jnp.nan)


class NoBacklog(Absent, Backlog):
    """Late work is dropped."""


class Kept(Backlog):
    """`late=keep`. Replies that are updates add up while a device works. It needs no others."""

    left: Shift
    age: Int[ArrayLike, " devices"]  # τ: the server's steps since each began
    aside: tuple[Float[ArrayLike, "devices ..."] | None, ...]  # for each array of the reply
    updates: tuple[bool, ...] = static()  # for each array of a payload, whether it is one
    places: int | None = static()  # for devices at work, if a scheduler limits them
    staleness_exponent: float | None
    only_teaches: bool = static(default=False)  # by a reply that is the round's plain mean

    @classmethod
    def empty(
        cls,
        devices: int,
        sent: tuple[Payload, ...],
        replied: tuple[Payload, ...],
        places: int | None,
        exponent: float,
    ) -> Self:
        """Before the first round."""
        zeros, ones = np.zeros(devices, np.float32), np.ones(devices, np.float32)
        whole = np.zeros(devices, np.int32)
        nothing = (unstored_zeros(devices, *each.shape) for each in replied)
        return cls(
            left=Shift(zeros, zeros, zeros, ones, whole, ones, whole > 0, whole > 0, np.float32(0)),  # type: ignore[arg-type]
            age=whole,
            aside=tuple(
                x if p.accumulates else None for x, p in zip(nothing, replied, strict=True)
            ),
            updates=tuple(each.accumulates for each in sent),
            places=places,
            staleness_exponent=exponent or None,
        )

    def without_the_busy(self, world: World) -> World:
        weight = world.present.weight * ~self.left.unfinished
        return world._replace(present=world.present.replace(weight=weight), shift=self.left)

    def with_the_busy(self, world: World, plan: Plan) -> Plan:
        busy, weight, count = self.left.unfinished, plan.weight, plan.count
        if self.places:
            key = jax.random.fold_in(world.scheduling, _LOTS)
            lots = jax.random.uniform(key, busy.shape, jnp.float32)
            begins = earliest(lots, weight > 0, self.places - busy.sum())
            weight, count = weight * begins, count * begins
        steps = None if plan.steps is None else jnp.where(busy, self.left.steps, plan.steps)
        plan = plan.replace(weight=weight + busy, count=jnp.maximum(count, busy), steps=steps)
        if self.staleness_exponent is None:
            return plan
        factor = (1.0 + jnp.asarray(self.age)) ** -self.staleness_exponent
        return plan.replace(discounts=tuple(factor if each else None for each in self.updates))

    def handed_over(self, world: World, copies: Heard) -> tuple[Self, Heard]:
        assert world.shift is not None
        (arrays, tree), busy = jax.tree.flatten(copies.estimate), world.shift.unfinished
        pairs = zip(arrays, self.aside, strict=True)
        whole = [new if old is None else new + old for new, old in pairs]
        aside = (None if old is None else new for new, old in zip(whole, self.aside, strict=True))
        copies = copies._replace(estimate=jax.tree.unflatten(tree, whole), busy=busy)
        return self.replace(aside=only_where(busy, tuple(aside))), copies

    def after(self, world: World, spent: Spent) -> tuple[Self, Float[Array, ""]]:
        shift = world.shift
        assert shift is not None
        seconds = shift.seconds - spent.seconds
        # One that was lost queues anew, or it could keep the others from the air for ever.
        seconds = jnp.where(shift.lost, jnp.maximum(seconds, 0), seconds)
        left = shift._replace(seconds=seconds, joules=shift.joules - spent.computing)
        age = jnp.where(shift.unfinished, self.age + spent.arrived.any(), 0)
        staleness = jnp.mean(jnp.asarray(self.age, jnp.float32), where=spent.arrived)
        return self.replace(left=like(self.left, left), age=age), staleness

    def run_notices(self, run: RunInfo) -> Mapping[str, str]:
        found: dict[str, str] = {}
        if self.staleness_exponent and not any(self.updates):
            found |= run.no_effect("no update is sent to age", "protocol", "staleness_exponent")
        if not {"wait_for", "deadline_s", "controller", "channel_code"} & run.changed:
            idle = "With wait_for=all and no deadline_s, no device is ever late"
            found["never late"] = f"{idle}, so late=keep has no work to keep. Change one of them."
        rests = {"scheduling", "participation", "sender_step", "controller"} & run.changed
        if self.only_teaches and run.settings["wait_for"] == 1 and not rests:
            found["no teacher"] = (
                f"With {run.given('wait_for', 'late')}, a device takes in only the mean of its own "
                f"payload, so with {run.name('protocol')} it learns nothing from the others. Raise "
                "wait_for."
            )
        return found
