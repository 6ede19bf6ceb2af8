"""Groups runs into batches that suit the hardware, and refuses a run that cannot fit."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from fdjax.compiling import structure
from fdjax.errors import InputError
from fdjax.simulation.design import Blueprint
from fdjax.study.hardware import Hardware
from fdjax.study.memory import Need, need, together

_USABLE = 0.85  # of the memory; the rest is for the runtime and for error in the estimates

# A CPU trains no faster in a larger batch, and a small one is stored sooner. An accelerator
# needs thousands of these small models at once to be busy.
_CPU_RUNS, _CPU_BYTES = 32, 2**30
_ACCELERATOR_RUNS = 512
_MOST_USES = 12  # values of T in a batch, which holds compiled programs for each


class Batch(NamedTuple):
    """Runs that go through their rounds together."""

    members: list[int]  # indices into the planned runs
    shard: str  # runs or devices
    memory: int  # bytes on each accelerator, as estimated


def plan(runs: Sequence[Blueprint], hardware: Hardware, keeps_logits: bool = False) -> list[Batch]:
    """Batches of runs with the same learning structure, whatever their links.

    Runs with the same T stay together where they can, because they share projections.
    """
    needs = [need(run, hardware.is_cpu, keeps_logits) for run in runs]
    count, usable = len(hardware.devices), _USABLE * hardware.memory
    most_runs = count * (_CPU_RUNS if hardware.is_cpu else _ACCELERATOR_RUNS)
    comfortable = min(usable, _CPU_BYTES) if hardware.is_cpu else usable

    def shard_of(members: list[int]) -> str:
        if hardware.shard != "auto":
            return hardware.shard
        too_large = any(needs[i].own + needs[i].shared > usable for i in members)
        return "devices" if too_large or len(members) < count else "runs"

    def on_each(members: list[int]) -> Need:
        """What a batch takes on each accelerator, padding included."""
        total = together([needs[i] for i in members])
        spread = (
            len(members) if shard_of(members) == "runs" else runs[members[0]].config.num_devices
        )
        return total._replace(own=total.own * math.ceil(spread / count) // spread)

    def fits(members: list[int]) -> bool:
        each = on_each(members)
        return len(members) <= most_runs and each.own <= min(comfortable, usable - each.shared)

    def is_comfortable(members: list[int]) -> bool:
        each = on_each(members)
        few = len({_channel_uses(runs[i]) for i in members}) <= _MOST_USES
        return few and fits(members) and each.own + each.shared <= comfortable

    for index, run in enumerate(runs):
        if (alone := on_each([index])).own + alone.shared > usable:
            raise InputError(_too_large(run, alone, usable))

    batches: list[list[int]] = []
    by_seed = sorted(range(len(runs)), key=lambda i: runs[i].config.seed)
    for alike in _grouped(by_seed, lambda i: _learning_structure(runs[i])):
        bundles = _grouped(alike, lambda i: _channel_uses(runs[i]))
        first, *others = (part for bundle in bundles for part in _split(bundle, fits))
        batches.append(first)
        for part in others:
            if is_comfortable(batches[-1] + part):
                batches[-1] += part
            else:
                batches.append(part)
    needed = [(each := on_each(members)).own + each.shared for members in batches]
    return list(map(Batch, batches, map(shard_of, batches), needed))


def _grouped(indices: Iterable[int], key: Callable[[int], Any]) -> list[list[int]]:
    groups: dict[Any, list[int]] = {}
    for index in indices:
        groups.setdefault(key(index), []).append(index)
    return list(groups.values())


def _learning_structure(run: Blueprint) -> Any:
    config, parts = run.config, run.parts._replace(uplink=None, downlink=None)
    return structure(parts), run.dataset, config.test_size, config.rounds, config.eval_every


def _channel_uses(run: Blueprint) -> Any:
    return run.config.channel_uses, run.config.channel_uses_down


def _split(bundle: list[int], fits: Callable[[list[int]], bool]) -> list[list[int]]:
    """The fewest parts that fit. They are of equal size, so that they share compiled code."""
    for size in dict.fromkeys(math.ceil(len(bundle) / n) for n in range(1, len(bundle) + 1)):
        parts = [bundle[start : start + size] for start in range(0, len(bundle), size)]
        if all(map(fits, parts)):
            break
    return parts


def _too_large(run: Blueprint, alone: Need, usable: float) -> str:
    config, matrices = run.config, alone.shared - alone.common
    total = f"needs about {(alone.own + alone.shared) / 1e9:,.1f} GB, and {usable / 1e9:,.1f} GB"
    if alone.own + alone.common <= usable:
        return (
            f"A run with channel_uses={config.channel_uses} {total} can be used. Its projection "
            f"matrices take {matrices / 1e9:,.1f} GB of that. Give projection=dct, which needs no "
            "matrix, or lower channel_uses."
        )
    also = ", and give projection=dct" if matrices > usable else ""
    return (
        f"A run with num_devices={config.num_devices} {total} can be used. Lower num_devices, "
        f"channel_uses, batch_size or the model's size, or use more accelerators{also}."
    )
