"""What a run carries between rounds, and what a round reports."""

import enum
from typing import NamedTuple

import jax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray, PyTree

from fdjax.core.measures import LinkInfo
from fdjax.core.tuples import unpacks_as
from fdjax.exchange.backlog import Backlog, NoBacklog
from fdjax.exchange.clock import NoTimer, Timer
from fdjax.exchange.control import Control, NoControl
from fdjax.exchange.receiver import Receiver
from fdjax.exchange.senders import Senders
from fdjax.links.base import Link
from fdjax.protocols.base import Protocol
from fdjax.radio.propagation import Radio
from fdjax.simulation.cohorts import ByCohort, Cohort
from fdjax.simulation.population import Population, Shared
from fdjax.training.learner import Model

Turns = (
    Int[ArrayLike, " devices"] | None
)  # in how many rounds each has trained; None if all always do


class Purpose(enum.IntEnum):
    """What a random draw is for. The numbers are part of every result: only add to them."""

    PARTITION = 0
    START = 1
    OFFLINE = 2
    TRAINING = 3
    FADING_UP = 4
    FADING_DOWN = 5
    NOISE_UP = 6
    NOISE_DOWN = 7
    PILOTS_UP = 8
    PILOTS_DOWN = 9
    ATTENDANCE = 10
    SENDING = 11
    SCHEDULING = 12
    PUBLIC = 13
    VALIDATION = 14
    PLACES = 15
    GRAPH = 16


class Clock(NamedTuple):
    """All randomness follows from (seed, purpose, round).

    Runs of one seed therefore share their draws whatever their protocol or link, which pairs them.
    """

    seed: Int[ArrayLike, ""]
    round: Int[ArrayLike, ""]  # how many are complete

    def key(self, purpose: Purpose | Int[Array, ""]) -> PRNGKeyArray:
        key = jax.random.PRNGKey(self.seed)
        return jax.random.fold_in(jax.random.fold_in(key, purpose), self.round)


class State(NamedTuple):
    """A whole run between two rounds. `shards` and `devices` have a leading axis of K.

    Where devices differ there are `cohorts`, and those two are tuples with an entry for each.
    """

    clock: Clock
    shards: ByCohort  # of Examples
    devices: ByCohort  # of Device
    server: PyTree  # the protocol's own
    protocol: Protocol
    radio: Radio
    senders: Senders
    uplink: Link
    receiver: Receiver
    downlink: Link
    cohorts: tuple[Cohort, ...]
    population: Population = Population()
    timer: Timer = NoTimer()
    control: Control = NoControl()
    backlog: Backlog = NoBacklog()
    turns: Turns = None

    @property
    def own_steps(self) -> ByCohort:
        """Each device's steps, held as `devices` is. None stands for the learner's."""
        return tuple(cohort.own_steps for cohort in self.cohorts) or None

    @property
    def weights(self) -> list[PyTree]:
        """Each cohort's."""
        return [devices.model.weights for devices in self.by_cohort(self.devices)]

    @property
    def models(self) -> list[Model]:
        """Each cohort's, as they are scored. While some are late, the server's stands for all."""
        own, server = (
            [devices.model for devices in self.by_cohort(self.devices)],
            self.receiver.follower,
        )
        if not self.backlog or server is None:
            return own
        weights, stats, _ = jax.tree.map(lambda leaf: Shared(value=leaf), server.model)
        is_sent = getattr(self.protocol, "batch_stats", None) == "shared"
        return [Model(weights, stats if is_sent else each[1], None) for each in own]

    def with_the_round(self) -> "State":
        """With a learner that knows which round comes, if its step size decays."""
        learner = self.protocol.learner
        if learner.tuning.round is None:
            return self
        learner = learner.replace(tuning=learner.tuning.replace(round=self.clock.round))
        return self._replace(protocol=self.protocol.replace(learner=learner))

    def by_cohort(self, held: ByCohort) -> tuple[PyTree, ...]:
        """`shards` or `devices` with an entry a cohort, also if all devices are alike."""
        return held if self.cohorts else (held,)


@unpacks_as(4)
class Info(NamedTuple):
    """A round's measures, which `core.measures` lists. With no link there are none of it."""

    loss: Float[Array, ""]
    finite: Bool[Array, ""]
    up: LinkInfo | None
    down: LinkInfo | None
    logged: dict[str, Float[Array, ""]]  # by `fdjax.log`
    timed: dict[str, Float[Array, ""]]  # those that only some runs have, such as seconds
