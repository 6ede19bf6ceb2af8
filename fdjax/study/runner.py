"""Runs a study: finds what its folder lacks, computes that batch by batch, and stores it."""

import contextlib
import functools
import importlib.metadata
import platform
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import jax
from tqdm.auto import tqdm

from fdjax.config.grid import expand
from fdjax.config.study_file import Study, extend_study
from fdjax.errors import InputError
from fdjax.messages import tell
from fdjax.study import store
from fdjax.study.batch import play
from fdjax.study.bill import bill
from fdjax.study.cache import compilation_cache_on
from fdjax.study.checkpoints import Checkpoints
from fdjax.study.hardware import Hardware
from fdjax.study.idle_settings import mention_idle_settings
from fdjax.study.planner import Batch, plan
from fdjax.study.records import Record, outcome
from fdjax.study.runs import Checker, Run


class Options(NamedTuple):
    """How a study is carried out. None of this changes its results, beyond rounding."""

    hardware: Hardware
    directory: Path | None = None
    progress: bool = False
    checkpoint_seconds: float = 60


def run_study(
    study: Study, options: Options, report: Callable[[Path, list[Record]], None]
) -> list[Record]:
    """The records of the study's runs, in order. `report` is given all those in the folder."""
    hardware, directory = options.hardware, options.directory
    if not isinstance(seconds := options.checkpoint_seconds, int | float) or not seconds >= 0:
        raise InputError(f"checkpoint_seconds cannot be {seconds!r}. Give a number from 0.")
    checker = Checker()
    runs = checker.check([config for grid in study.grids for config in expand(grid)])
    # Finished runs are planned too, so that a resumed sweep has the batches of an unbroken one.
    batches = plan([run.blueprint for run in runs], hardware)
    if hardware.leads:
        mention_idle_settings([run.blueprint for run in runs])
    if directory is None:
        done = {record.run: record for record in _compute(runs, batches, options)}
        return [done[run.id] for run in runs]

    store.create(directory)
    with store.locked(directory) if hardware.leads else contextlib.nullcontext():
        done = _still_valid(directory, study, runs, checker, hardware)
        missing = [
            b._replace(members=[i for i in b.members if runs[i].id not in done]) for b in batches
        ]
        try:
            for record in _compute(runs, [b for b in missing if b.members], options):
                done[record.run] = record
        except KeyboardInterrupt:
            if hardware.leads and (stored := store.read(directory)):
                with contextlib.suppress(InputError):
                    store.write_tables(directory, stored)
            raise
        if hardware.leads:
            stored = store.read(directory)
            store.write_tables(directory, stored)
            report(directory, stored)
    return [done[run.id] for run in runs]


def _still_valid(
    directory: Path, study: Study, runs: Sequence[Run], checker: Checker, hardware: Hardware
) -> dict[str, Record]:
    """Set aside the stored runs that are out of date, and return the others."""
    if hardware.leads:
        wanted = {run.id: run.fingerprint for run in runs}
        stored = store.read(directory)
        stale = [
            record
            for record in stored
            if (
                record.fingerprint != wanted[record.run]
                if record.run in wanted
                else checker.is_stale(record)
            )
        ]
        extend_study(directory / store.STUDY_FILE, study)
        if stale:
            archive = store.supersede(directory, stale)
            tell(f"{len(stale)} stored runs predate a change of code or data. Moved to {archive}.")
        if kept := {record.run for record in stored} - {record.run for record in stale}:
            tell(
                f"{directory} has {len(kept & set(wanted))} of these {len(runs)} runs, and "
                f"{len(kept - set(wanted))} others that its tables and figure also show."
            )
    hardware.wait_for_all()
    records = {record.run: record for record in store.read(directory)}
    hardware.wait_for_all()
    return records


def _compute(runs: Sequence[Run], batches: Sequence[Batch], options: Options) -> Iterator[Record]:
    """Yield each run's record once its batch has ended and it is stored."""
    hardware, directory = options.hardware, options.directory
    engine_for = functools.lru_cache(maxsize=1)(hardware.engine)  # it keeps drawn projections
    environment = _environment(hardware)
    rounds = [runs[index].blueprint.config.rounds for batch in batches for index in batch.members]
    with tqdm(
        desc=f"{len(rounds)} runs on {environment['backend']}",
        total=sum(rounds),
        bar_format="{l_bar}{bar}| {elapsed} gone, {remaining} left",
        smoothing=0,
        disable=not (options.progress and rounds and hardware.leads),
    ) as bar:
        for batch in batches:
            members = [runs[index] for index in batch.members]
            identity = [(run.id, run.fingerprint) for run in members], batch.shard, environment
            checkpoints = Checkpoints(directory, identity, options.checkpoint_seconds, hardware)
            with compilation_cache_on(), jax.default_device(hardware.local):
                blueprints = [run.blueprint for run in members]
                histories = play(blueprints, engine_for(batch.shard), checkpoints, bar.update)
            for run, history in zip(members, histories, strict=True):
                record = Record(
                    run=run.id,
                    settings=run.settings,
                    bill=bill(run.blueprint),
                    fingerprint=run.fingerprint,
                    environment=environment,
                    **outcome(history),
                )
                if directory and hardware.leads:
                    store.save(directory, record)
                yield record
            checkpoints.clear()


def _environment(hardware: Hardware) -> dict[str, str]:
    libraries = ("fdjax", "jax", "jaxlib", "flax", "optax", "numpy")
    return {
        "backend": hardware.local.platform,
        "hardware": f"{len(hardware.devices)} × {hardware.local.device_kind}",
        "python": platform.python_version(),
        **{name: importlib.metadata.version(name) for name in libraries},
    }
