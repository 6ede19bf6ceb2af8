"""Groups runs into batches that fit the hardware, and refuses a run that cannot fit.

A CPU's batches follow from estimates. An accelerator's follow from its compiler's own figures.
"""

import math
from collections.abc import Callable, Hashable, Sequence

import jax
import numpy as np
from jax.experimental import multihost_utils

from fdjax.config.settings import resolve
from fdjax.core import InputError, tell
from fdjax.core.compiling import grouped, release_programs, structure
from fdjax.links.base import NoLink
from fdjax.runtime.cache import compilation_cache_on
from fdjax.runtime.hardware import Hardware
from fdjax.runtime.memory import Need, causes, least, need
from fdjax.runtime.out_of_memory import is_out_of_memory, more_of_a_gpu
from fdjax.runtime.packing import Batch, Packer
from fdjax.runtime.rehearsal import Compiler, NoFigures, peak_memory
from fdjax.runtime.scores import has_own_tests
from fdjax.runtime.whole import pace
from fdjax.simulation.building.blueprint import Blueprint
from fdjax.simulation.footprint import gigabytes, too_large, total

_FIRST_GUESS = 0.2  # of the estimate; a GPU needs 0.18 of it for a batch of Fig. 2
_MARGIN = 1.02  # on a corrected estimate, so that the next batch tried does not just fail to fit


def plan(
    runs: Sequence[Blueprint],
    hardware: Hardware,
    keeps_logits: bool = False,
    compiler: Compiler = jax.stages.Lowered.compile,
) -> list[Batch]:
    """Batches of runs with the same learning structure, whatever their links."""
    needs = {index: need(run, hardware.is_cpu, keeps_logits) for index, run in enumerate(runs)}
    packer = Packer(runs, needs, hardware, keeps_logits)
    by_seed = sorted(needs, key=lambda i: runs[i].config.seed)
    groups = grouped(by_seed, lambda i: _learning_structure(runs[i]))
    if not hardware.is_cpu:
        _refuse_too_large(packer._replace(needs=dict(enumerate(map(least, runs)))), "at least")
        if hardware.leads and len(runs) > 1:
            tell(f"Compiling the programs of {len(runs)} runs, to learn how many fit at once.")
        measure = _measurer(runs, hardware, keeps_logits, compiler)
        try:
            with compilation_cache_on(), jax.default_device(hardware.local):
                return [batch for alike in groups for batch in _measured(alike, packer, measure)]
        except NoFigures:
            if hardware.leads:
                tell("This backend gives no figures for memory, so batches follow an estimate.")
    _refuse_too_large(packer, "about")
    return [batch for alike in groups for batch in packer.batches(alike)]


def _measured(alike: list[int], packer: Packer, measure: Callable[[Batch], float]) -> list[Batch]:
    """Batches that fit by the compiler's figures.

    The estimate only proposes them. It is corrected when one is too large, or when the first shows
    that fewer would do. So most of what is compiled here is run later.
    """

    def proposed(members: list[int], factor: float) -> list[Batch]:
        scaled = {i: packer.needs[i].scaled(factor) for i in members}
        return packer._replace(needs=scaled).batches(members)

    accepted: list[Batch] = []
    factor, is_guess = _FIRST_GUESS, True
    left = proposed(alike, factor)
    while left:
        batch = left[0]
        memory, estimate = measure(batch), packer.on_each(batch.members, batch.shard)
        ratio = (memory - estimate.matrices) / (estimate.own + estimate.common)
        if memory > packer.usable:
            if len(batch.members) == 1:
                raise _unfit(packer, packer.runs[batch.members[0]], estimate, ratio)
            factor = _MARGIN * max(ratio, factor) if math.isfinite(ratio) else 2 * factor
            left = proposed([i for each in left for i in each.members], factor)
        elif is_guess and len(fewer := proposed(alike, _MARGIN * ratio)) < len(left):
            factor, left = _MARGIN * ratio, fewer
        else:
            accepted.append(left.pop(0)._replace(memory=int(memory)))
        is_guess = False
    return accepted


def _measurer(
    runs: Sequence[Blueprint], hardware: Hardware, keeps_logits: bool, compiler: Compiler
) -> Callable[[Batch], float]:
    """A function for a batch's bytes, the same on all hosts. Infinite if compiling runs out."""
    known: dict[Hashable, float] = {}

    def here(members: list[Blueprint], shard: str) -> float:
        release_programs()
        try:
            return peak_memory(members, hardware.engine(shard), keeps_logits, compiler)
        except Exception as error:  # a GPU's compiler tries kernels out, and a TPU's checks the fit
            if not is_out_of_memory(error):
                raise
            return math.inf

    def measure(batch: Batch) -> float:
        members = [runs[i] for i in batch.members]
        links = structure([(run.parts.uplink, run.parts.downlink) for run in members])
        if (key := (_learning_structure(members[0]), links, batch.shard)) not in known:
            known[key] = _most_of_any_host(here(members, batch.shard))
        return known[key]

    return measure


def _most_of_any_host(value: float) -> float:
    if jax.process_count() == 1:
        return value
    return float(multihost_utils.process_allgather(np.float32(value)).max())


def _learning_structure(run: Blueprint) -> Hashable:
    """Whole rounds are compiled with their links. Links may differ in their logs and edges."""
    config, parts = run.config, run.parts
    if not (pace(run).chunk or run.logged or run.site.edge_of is not None):
        parts = parts._replace(uplink=NoLink(), downlink=NoLink())
    tests = config.test_size, bool(resolve(config)["validation_fraction"]), has_own_tests(run)
    return structure(parts), run.dataset, tests, config.rounds, config.eval_every


def _refuse_too_large(packer: Packer, how: str) -> None:
    for index, run in enumerate(packer.runs):
        if (alone := packer.on_each([index])).total > packer.usable:
            raise _too_large(packer, run, alone, how)


def _unfit(packer: Packer, run: Blueprint, estimate: Need, ratio: float) -> InputError:
    """The error for a run that needs `ratio` times its estimate, or is too large to compile."""
    if math.isfinite(ratio):
        return _too_large(packer, run, estimate.scaled(ratio), "about")
    return _too_large(packer, run, Need(int(packer.usable) + 1, 0, frozenset()), "more than")


def _too_large(packer: Packer, run: Blueprint, alone: Need, how: str) -> InputError:
    needed, usable = f"{how} {gigabytes(alone.total)}", packer.usable
    if alone.own + alone.common <= usable:
        return InputError(
            f"A run with channel_uses={run.config.channel_uses} needs {needed}, and "
            f"{gigabytes(usable)} can be used. Its projection matrices take "
            f"{gigabytes(alone.matrices)} of that. Give projection=dct, which needs no matrix, "
            "or lower channel_uses."
        )
    found = causes(run, packer.hardware.is_cpu, packer.keeps_logits)
    share = (alone.own + alone.common) / total(found)  # by the compiler, or on one of several
    error = too_large(
        run.config, {c: each.times(share) for c, each in found.items()}, needed, usable
    )
    also = " Give projection=dct too, which needs no matrix." * (alone.matrices > usable)
    return InputError(f"{error}{also}{more_of_a_gpu(packer.hardware.devices[0].platform)}")
