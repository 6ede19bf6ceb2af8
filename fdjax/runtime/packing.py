"""Packs runs into batches that suit the hardware, and halves those that do not fit after all."""

import collections
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

from fdjax.core.compiling import grouped
from fdjax.core.machine import core_count
from fdjax.runtime.hardware import Hardware
from fdjax.runtime.memory import Need, together
from fdjax.runtime.whole import pace
from fdjax.simulation.building.blueprint import Blueprint

_USABLE = 0.85  # of the memory; the rest is for the runtime and for error in the figures

# A CPU trains no faster in a larger batch, and a small one is stored sooner. An accelerator
# needs thousands of these small models at once to be busy.
_CPU_RUNS, _CPU_BYTES = 32, 2**30
_ACCELERATOR_RUNS = 512
_MOST_USES = 12  # values of T in a batch, which holds compiled programs for each
# Of a batch that ran out of memory. A larger one is not tried, and either half is smaller.
_WORTH_TRYING = 3 / 4


class Batch(NamedTuple):
    """Runs that go through their rounds together."""

    members: list[int]  # indices into the planned runs
    shard: str  # runs or devices
    memory: int  # bytes on each accelerator


class Packer(NamedTuple):
    """Runs, by their indices, with their needs and the room that there is."""

    runs: Sequence[Blueprint]
    needs: Mapping[int, Need]
    hardware: Hardware
    keeps_logits: bool = False

    @property
    def usable(self) -> float:
        """Bytes on each accelerator."""
        return _USABLE * self.hardware.memory

    def batches(self, alike: Iterable[int]) -> list[Batch]:
        """Runs with the same T stay together where they can, because they share projections."""
        bundles = grouped(alike, lambda i: _channel_uses(self.runs[i]))
        packed: list[list[int]] = []
        for part in (part for bundle in bundles for part in _split(bundle, self._fits)):
            if packed and self._is_comfortable(packed[-1] + part):
                packed[-1] += part
            else:
                packed.append(part)
        return [Batch(each, self._shard(each), self.on_each(each).total) for each in packed]

    def on_each(self, members: list[int], shard: str | None = None) -> Need:
        """What a batch takes on each accelerator, padding included."""
        total, count = together([self.needs[i] for i in members]), len(self.hardware.devices)
        by_runs = (shard or self._shard(members)) == "runs"
        spread = len(members) if by_runs else self.runs[members[0]].config.num_devices
        return total._replace(own=total.own * math.ceil(spread / count) // spread)

    @property
    def _comfortable(self) -> float:
        return min(self.usable, _CPU_BYTES) if self.hardware.is_cpu else self.usable

    def _shard(self, members: list[int]) -> str:
        if self.hardware.shard != "auto":
            return self.hardware.shard
        too_large = any(self.needs[i].total > self.usable for i in members)
        return "devices" if too_large or len(members) < len(self.hardware.devices) else "runs"

    def _fits(self, members: list[int]) -> bool:
        hardware = self.hardware
        most = len(hardware.devices) * (_CPU_RUNS if hardware.is_cpu else _ACCELERATOR_RUNS)
        if hardware.is_cpu and pace(self.runs[members[0]]).chunk:
            most = max(core_count(), len(hardware.devices))  # each has a thread
        if len(members) > min(most, hardware.max_batch or most):
            return False
        each = self.on_each(members)
        return each.own <= min(self._comfortable, self.usable - each.shared)

    def _is_comfortable(self, members: list[int]) -> bool:
        few = len({_channel_uses(self.runs[i]) for i in members}) <= _MOST_USES
        return few and self._fits(members) and self.on_each(members).total <= self._comfortable


def _channel_uses(run: Blueprint) -> Hashable:
    return run.config.channel_uses, run.config.channel_uses_down


def _split(bundle: list[int], fits: Callable[[list[int]], bool]) -> list[list[int]]:
    """The fewest parts that fit. They are of equal size, so that they share compiled code."""
    for size in dict.fromkeys(math.ceil(len(bundle) / n) for n in range(1, len(bundle) + 1)):
        parts = [bundle[start : start + size] for start in range(0, len(bundle), size)]
        if all(map(fits, parts)):
            break
    return parts


class Backlog:
    """Hands out batches in order."""

    def __init__(self, batches: Iterable[Batch]) -> None:
        self._left = collections.deque(batches)
        self._most_memory = math.inf  # as the planner estimates it

    def __bool__(self) -> bool:
        return bool(self._left)

    def take(self) -> Batch:
        """The next runs to compute together."""
        batch = self._left.popleft()
        while len(batch.members) > 1 and batch.memory > self._most_memory:
            batch = self._first_half(batch)
        return batch

    def halve(self, batch: Batch) -> None:
        """Take back a batch that did not fit. Later ones of about its size are halved too."""
        self._most_memory = min(self._most_memory, _WORTH_TRYING * batch.memory)
        self._left.appendleft(self._first_half(batch))

    def _first_half(self, batch: Batch) -> Batch:
        """The other half comes next."""
        count = math.ceil(len(batch.members) / 2)
        self._left.appendleft(part(batch, batch.members[count:]))
        return part(batch, batch.members[:count])


def part(batch: Batch, members: list[int]) -> Batch:
    """Some of a batch's runs, with their share of its memory."""
    return batch._replace(members=members, memory=batch.memory * len(members) // len(batch.members))
