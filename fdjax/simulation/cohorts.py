"""Devices that differ form cohorts, each of which is stacked and mapped on its own.

A cohort has one model. Its devices' sizes, and their steps, lie within a factor of two, so padding
at most doubles the memory and the work. Payloads join on one device axis before the link.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Int, PyTree

from fdjax.core.compiling import grouped
from fdjax.core.parts import Node, static
from fdjax.exchange.seats import Seats
from fdjax.models.network import Network
from fdjax.protocols.base import Protocol
from fdjax.simulation.population import apart, together

ByCohort = PyTree  # stacked over devices, or where they differ a tuple with such a stack a cohort
OwnSteps = Int[ArrayLike, "*devices"] | None  # None if all take the learner's
Places = Int[Array, " rows"] | None  # of a round's rows among a cohort's devices; None if the same


class Workload(NamedTuple):
    """What the settings ask of the devices in a round."""

    steps: Sequence[int]  # by device
    batch: int | None = 1  # None for all of a device's examples
    has_epochs: bool = False  # whether a batch ends where a pass over them does


class Cohort(Node):
    """Some devices, and how their learner differs from the run's."""

    members: Sequence[int] = static()
    network: Network = static()
    capacity: int = static()  # examples a device, padding included
    padded: bool = static()
    steps: int = static()  # the most of any member
    own_steps: OwnSteps
    batch: int = static()  # examples a step

    @property
    def fewest_steps(self) -> int:
        return self.steps if self.own_steps is None else int(np.min(self.own_steps))

    def fitted(self, protocol: Protocol) -> Protocol:
        """The run's protocol, as these devices follow it."""
        learner = protocol.learner.replace(
            network=self.network, local_steps=self.steps, batch_size=self.batch, padded=self.padded
        )
        return protocol.replace(learner=learner)


def with_steps(protocol: Protocol, own_steps: OwnSteps) -> Protocol:
    """A cohort's protocol, as one of its devices follows it."""
    return protocol.replace(learner=protocol.learner.replace(own_steps=own_steps))


def form_cohorts(
    networks: Sequence[Network], sizes: Sequence[int], work: Workload, pad: bool
) -> tuple[Cohort, ...]:
    """Group the devices, given each one's network and examples."""
    steps = work.steps

    def rounded(number: int) -> int:
        """Up to a power of two, so that runs of other sizes share the compiled program."""
        return 1 << (number - 1).bit_length() if pad else number

    def kind(device: int) -> tuple[Network, int, int]:
        return networks[device], rounded(sizes[device]), rounded(steps[device])

    everyone, cohorts = range(len(sizes)), []
    is_one_kind = all(len(set(each)) == 1 for each in (networks, sizes, steps))
    for members in [everyone] if is_one_kind else map(tuple, grouped(everyone, kind)):
        network, capacity, _ = kind(members[0])
        padded = len({sizes[k] for k in members}) > 1
        own_steps = np.array([steps[k] for k in members], np.int32)
        capacity = capacity if padded else sizes[members[0]]
        batch = work.batch or capacity
        cohort = Cohort(
            members=members,
            network=network,
            capacity=capacity,
            padded=padded,
            steps=int(own_steps.max()),
            own_steps=own_steps if np.ptp(own_steps) else None,
            batch=min(batch, capacity) if work.has_epochs else batch,
        )
        cohorts.append(cohort)
    return tuple(cohorts)


def are_alike(cohorts: Sequence[Cohort]) -> bool:
    """Whether all devices have one model, size and number of steps."""
    return len(cohorts) == 1 and not cohorts[0].padded and cohorts[0].own_steps is None


def split(
    cohorts: Sequence[Cohort], rows: PyTree, seats: Seats = Seats()
) -> list[tuple[Places, PyTree]]:
    """Each cohort's part of a tree that has a row a seat, with where in the cohort those lie.

    If only some devices have a seat, every cohort gets all the rows, and another's device lies past
    its end. Otherwise it gets its own in their order, and no places.
    """
    if seats.devices is None:
        return [(None, _rows_of(np.asarray(cohort.members), rows)) for cohort in cohorts]
    own, places = (jnp.asarray(each)[seats.devices] for each in _whereabouts(cohorts))
    return [(jnp.where(own == n, places, len(c.members)), rows) for n, c in enumerate(cohorts)]


def join(cohorts: Sequence[Cohort], parts: Sequence[PyTree], seats: Seats = Seats()) -> PyTree:
    """Undo `split`."""
    if seats.devices is None:
        places = np.concatenate([cohort.members for cohort in cohorts]).argsort()
        return jax.tree.map(lambda *leaves: jnp.concatenate(leaves)[places], *parts)
    own = jnp.asarray(_whereabouts(cohorts)[0])[seats.devices]
    return jax.tree.map(lambda *leaves: jnp.stack(leaves)[own, jnp.arange(len(own))], *parts)


def _rows_of(members: Int[np.ndarray, " some"], tree: PyTree) -> PyTree:
    marked, shared = apart(tree)
    return together(jax.tree.map(lambda leaf: leaf[members], marked), shared, wrapped=True)


def _whereabouts(cohorts: Sequence[Cohort]) -> Int[np.ndarray, "2 devices"]:
    """Each device's cohort, and its place there."""
    found = np.empty((2, sum(len(cohort.members) for cohort in cohorts)), np.int32)
    for number, cohort in enumerate(cohorts):
        found[0, cohort.members], found[1, cohort.members] = number, np.arange(len(cohort.members))
    return found
