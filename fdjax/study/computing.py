"""Computes planned batches, and turns their outcomes into records."""

import functools
import gc
import importlib.metadata
import platform
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import cycle, islice
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from tqdm.auto import tqdm

from fdjax.config.catalogue import SETTINGS
from fdjax.core import Teller
from fdjax.core.compiling import grouped, release_programs
from fdjax.core.errors import InputError
from fdjax.core.measures import ERRORS, MEASURES, SCORES, TIMED, TOTALS, beside
from fdjax.core.parts import Rounds, uncharged
from fdjax.core.settings.naming import Named, label
from fdjax.exchange.control import failure_on_the_host
from fdjax.kernels import choice
from fdjax.models.variables import Variables
from fdjax.runtime import kernel_choice
from fdjax.runtime.batch import Outcome, run_batch
from fdjax.runtime.cache import compilation_cache_on
from fdjax.runtime.checkpoints import Checkpoints
from fdjax.runtime.engine import Engine
from fdjax.runtime.hardware import Hardware
from fdjax.runtime.metrics import Metric
from fdjax.runtime.out_of_memory import announce_halving, is_out_of_memory, too_large
from fdjax.runtime.packing import Backlog, Batch, part
from fdjax.runtime.planner import plan
from fdjax.runtime.whole import pace
from fdjax.simulation.accounting import epsilon
from fdjax.simulation.building.blueprint import Blueprint
from fdjax.simulation.costs import channel_uses
from fdjax.simulation.notices import notices
from fdjax.study.records import Record, plain
from fdjax.study.runs import Run


class Options(NamedTuple):
    """How a study is carried out. None of this changes its results, beyond rounding."""

    hardware: Hardware
    directory: Path | None = None
    progress: bool = False
    checkpoint_seconds: float = 60
    metrics: Sequence[Metric] = ()
    keep_models: bool = False
    needs_all: bool = True  # or else runs that another job has in hand are left to it


class _Batches:
    """Where and how each batch of a sweep is computed."""

    def __init__(
        self, runs: Sequence[Run], options: Options, earlier: Mapping[str, Record], teller: Teller
    ) -> None:
        self._runs, self._options, self._teller, here = runs, options, teller, options.hardware
        self._hardware = [
            here.as_for(earlier[run.id].environment) if run.id in earlier else here for run in runs
        ]
        # An engine keeps its drawn projections, whose layout suits the kernels.
        self._engine = functools.lru_cache(maxsize=1)(lambda shard, kernels: here.engine(shard))

    def cut(self, batch: Batch) -> list[Batch]:
        """The batch in parts that go on from one round, with the kernels that they had before."""

        def since(index: int) -> int:
            return 0 if is_level else self.checkpoints(part(batch, [index])).latest()

        first = self._runs[batch.members[0]].blueprint
        go_apart = self.hardware(batch).in_threads and pace(first).chunk  # each at its own pace
        is_level = go_apart or self.checkpoints(batch).latest() > 0
        groups = grouped(batch.members, lambda i: (self._hardware[i].kernels, since(i)))
        return [part(batch, members) for members in groups]

    def hardware(self, batch: Batch) -> Hardware:
        return self._hardware[batch.members[0]]

    def checkpoints(self, batch: Batch) -> Checkpoints:
        options, runs = self._options, [self._runs[index] for index in batch.members]
        identities = [_identity(self._runs[i], self._hardware[i]) for i in batch.members]
        rounds, seconds = runs[0].blueprint.config.rounds, options.checkpoint_seconds
        hardware = self.hardware(batch)
        return Checkpoints(options.directory, identities, rounds, seconds, hardware, self._teller)

    def attempt(self, batch: Batch, bar: tqdm) -> list[Outcome] | None:
        """The outcomes. If memory runs out there are none, and all that they took is given back."""
        blueprints, before = [self._runs[index].blueprint for index in batch.members], bar.n
        options = self._options._replace(hardware=self.hardware(batch))
        release_programs()
        try:
            engine = self._engine(self._shard(batch), options.hardware.kernels)
            return _outcomes(blueprints, engine, self.checkpoints(batch), bar.update, options)
        except Exception as error:
            if not is_out_of_memory(error):
                raise
        self._engine.cache_clear()
        gc.collect()  # only here has the error gone, whose frames hold the batch's arrays
        bar.update(before - bar.n)
        return None

    def _shard(self, batch: Batch) -> str:
        """Fewer runs than accelerators would be padded, and halving them would free nothing."""
        hardware = self._options.hardware
        too_few = hardware.shard == "auto" and len(batch.members) < len(hardware.devices)
        return "devices" if too_few else batch.shard


def compute(
    runs: Sequence[Run],
    batches: Sequence[Batch],
    options: Options,
    teller: Teller,
    earlier: Mapping[str, Record] | None = None,
    claim: Callable[[list[int]], list[int]] = list,
) -> Iterator[tuple[Run, Record, Variables | None]]:
    """Yield each run once its batch has ended.

    `earlier` has the stored records, by id, of runs that are done again. `claim` says which of a
    batch's runs are still to be done here, when their turn comes.
    """
    hardware, work = options.hardware, _Batches(runs, options, earlier or {}, teller)
    backlog = Backlog(each for batch in batches for each in work.cut(batch))
    rounds = {i: runs[i].blueprint.config.rounds for batch in batches for i in batch.members}
    if rounds and hardware.why_no_kernels and hardware.leads:
        kernel_choice.mention_missing(hardware.why_no_kernels)
    with tqdm(
        desc=f"{len(rounds)} runs on {hardware.local.platform}",
        total=sum(rounds.values()),
        bar_format="{l_bar}{bar}| {elapsed} gone, {remaining} left",
        smoothing=0,
        disable=not (options.progress and rounds and hardware.leads),
    ) as bar:
        while backlog:
            taken = backlog.take()
            batch = part(taken, claim(taken.members))
            bar.total -= (len(taken.members) - len(batch.members)) * rounds[taken.members[0]]
            if not batch.members:
                continue
            if (outcomes := work.attempt(batch, bar)) is None:
                announce_halving(len(batch.members))
                backlog.halve(batch)
                continue
            for index, outcome in zip(batch.members, outcomes, strict=True):
                record = _record(runs[index], outcome, work.hardware(batch))
                teller(record.notices)
                yield runs[index], record, outcome.variables
                if _reads_rounds(runs[index]):  # so no longer run can go on from its end
                    work.checkpoints(part(batch, [index])).clear()


def first_rounds(run: Run, stored: Record, rounds: int, hardware: Hardware) -> Rounds:
    """A stored run's first rounds, by measure. Only a run that has fewer is evaluated in full."""
    config, hardware = run.blueprint.config, hardware.as_for(stored.environment)
    if config.rounds >= rounds:
        config = config.replace(rounds=rounds, test_size=1, eval_every=0)
    blueprints = [run.blueprint._replace(config=config)]
    with choice.using("xla"):
        engine = hardware.engine(plan(blueprints, hardware)[0].shard)
    unsaved = Checkpoints(None, [], config.rounds, 0, hardware)
    return _outcomes(blueprints, engine, unsaved, int, Options(hardware))[0].rounds


def environment(hardware: Hardware) -> dict[str, str]:
    """What a record says of where it was computed. It is the same on every host."""
    return {
        "backend": hardware.local.platform,
        "hardware": f"{len(hardware.devices)} × {hardware.devices[0].device_kind}",
        **kernel_choice.as_recorded(hardware.kernels),
        **versions(),
    }


@functools.cache
def versions() -> dict[str, str]:
    """Those of Python, and of the libraries that compute."""
    libraries = ("fdjax", "jax", "jaxlib", "flax", "optax", "numpy")
    return {"python": platform.python_version()} | {
        name: importlib.metadata.version(name) for name in libraries
    }


def _outcomes(
    blueprints: Sequence[Blueprint],
    engine: Engine,
    checkpoints: Checkpoints,
    advance: Callable[[int], object],
    options: Options,
) -> list[Outcome]:
    hardware, kept = options.hardware, (options.metrics, options.keep_models)
    with compilation_cache_on(), jax.default_device(hardware.local), choice.using(hardware.kernels):
        try:
            return run_batch(blueprints, engine, checkpoints, advance, *kept)
        except Exception as error:
            if text := failure_on_the_host(error):
                raise InputError(text) from error
            if len(blueprints) == 1 and is_out_of_memory(error):
                raise too_large(blueprints[0], hardware.local.platform) from error
            raise


def _reads_rounds(run: Run) -> bool:
    return "rounds" in run.blueprint.usage.read


def _identity(run: Run, hardware: Hardware) -> object:
    """All that a run's first rounds depend on, down to their rounding."""
    settings = run.settings | ({} if _reads_rounds(run) else {"rounds": None})
    is_whole = pace(run.blueprint).chunk > 0
    return settings, run.fingerprint, run.probes, is_whole, environment(hardware)


def _record(run: Run, outcome: Outcome, hardware: Hardware) -> Record:
    config = run.blueprint.config
    with choice.using("xla"):
        said = notices(run.blueprint, outcome.rounds, outcome.turns)
        charged = channel_uses(run.blueprint, outcome.rounds) | {"epsilon": epsilon(run.blueprint)}
    theirs = {*run.probes, *run.blueprint.logged}
    unstored = {name for name in MEASURES if not MEASURES[name].is_column} - theirs
    rounds = {name: plain(each) for name, each in outcome.rounds.items() if name not in unstored}
    for name in (beside(name, theirs) for name in TIMED if TIMED[name].is_column):
        if np.isnan(outcome.rounds[name]).all():  # only a run with a clock has them
            del rounds[name]
        elif (total := name.removeprefix("fdjax.")) in TOTALS:
            charged[total] = plain(outcome.rounds[name].sum(keepdims=True))[0]
    rounds.setdefault("accuracy", [None] * config.rounds)  # which only classes have
    worst = {name for name, each in (SCORES | ERRORS).items() if each.reduce is not np.mean}
    worst -= run.probes.keys() - run.labels.keys()  # a user's metric
    scores = {name: plain(each) for name, each in outcome.devices.items() if name not in worst}
    models = SETTINGS["model"].kind.entries(config.model)
    if isinstance(config.model, Named) and all(model is models[0] for model in models):
        models = [config.model]
    devices = {
        "device": list(range(config.num_devices)),
        "model": list(islice(cycle(map(label, models)), config.num_devices)),
        "samples": list(run.blueprint.sizes),
    }
    if run.blueprint.parts.uplink:
        devices |= {name: plain(values) for name, values in run.blueprint.site.columns.items()}
    return Record(
        run=run.id,
        settings=run.settings,
        given=list(config.given),
        status=outcome.status,
        accuracy=rounds["accuracy"][-1],
        bill=charged | {uncharged.COLUMN: run.uncharged},
        rounds=rounds,
        fingerprint=run.fingerprint,
        environment=environment(hardware),
        devices=devices | scores,
        metrics=run.probes,
        labels=run.labels,
        own=run.own,
        notices=said | run.assumed,
        has_models=outcome.variables is not None,
        kept=dict(run.kept),
        less_is_better=list(run.less_is_better),
        logged=list(run.blueprint.logged),
    )
