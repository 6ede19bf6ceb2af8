"""Runs a study: finds what its folder lacks, computes that batch by batch, and stores it."""

import contextlib
import math
from collections.abc import Callable, Sequence
from pathlib import Path

from fdjax._compat.assumptions import mention_compiling
from fdjax.config.grid import expand
from fdjax.config.settings import Config
from fdjax.core import InputError, Teller, label, tell
from fdjax.core.files import WriteError
from fdjax.core.settings.arrays import scalar
from fdjax.core.shared_gpu import gpu_failures_explained
from fdjax.kernels import choice
from fdjax.runtime.metrics import needs_logits
from fdjax.runtime.packing import Batch
from fdjax.runtime.planner import plan
from fdjax.simulation.notices import notices
from fdjax.study import kept, reuse, store
from fdjax.study.computing import Options, compute
from fdjax.study.idle_settings import mention_idle_settings
from fdjax.study.jobs import Job
from fdjax.study.records import Record, results_table
from fdjax.study.rerun_note import as_first_run, mention_other_data, write_note
from fdjax.study.result import Result, about_models
from fdjax.study.runs import Checker, Run
from fdjax.study.study_file import Study
from fdjax.study.updating import fill, is_whole, still_valid


@gpu_failures_explained()
def run_one(config: Config, options: Options) -> Result:
    """One run, with its models."""
    runs, batches = planned([config], Checker(options.metrics), options)
    teller, keeping = told_beforehand(runs, options), options._replace(keep_models=True)
    ((run, record, models),) = compute(runs, batches, keeping, teller)
    return Result.of(config, record, models, about_models(run.blueprint, record))


@gpu_failures_explained()
def run_study(
    study: Study, options: Options, report: Callable[[Path, list[Record]], None]
) -> list[Record]:
    """The records of the study's runs, in order. `report` is given all those in the folder."""
    hardware, directory = options.hardware, options.directory
    if (
        not isinstance(seconds := scalar(options.checkpoint_seconds), int | float)
        or not seconds >= 0
    ):
        raise InputError(f"checkpoint_seconds cannot be {seconds!r}. Give a number from 0.")
    if options.keep_models and directory is None:
        raise InputError("save_models needs a folder to save them in. Give `out` too.")
    checker = Checker(options.metrics)
    # Finished runs are planned too, so that a resumed sweep has the batches of an unbroken one.
    runs, batches = _planned_study(study, checker, options)
    teller = told_beforehand(runs, options)
    if directory is None:
        done = {run.id: record for run, record, _ in compute(runs, batches, options, teller)}
        return [done[run.id] for run in runs]

    store.create(directory)
    done = {}
    try:
        with contextlib.closing(Job(directory, hardware)) as job:
            with job.turn():
                runs = reuse.as_stored(runs, stored := store.read(directory))
                if hardware.leads:
                    study, runs = _with_kept(directory, study, runs, options)
                done = still_valid(directory, stored, study, runs, checker, options)
                if hardware.leads:
                    kept.mention_other_source(done.values(), {run.id: run.kept for run in runs})
                    entries = [e for record in stored for e in record.kept.values()]
                    entries += [e for run in runs for e in run.kept.values()]
                    kept.mention_edits(directory, entries)
            for run in runs:
                teller(done[run.id].notices if run.id in done else {})
            try:
                fill(directory, job, runs, batches, done, options, teller)
            except KeyboardInterrupt:
                with job.alone(), contextlib.suppress(InputError):
                    if hardware.leads and (stored := store.read(directory)):
                        store.write_tables(directory, stored)
                        write_note(directory, stored)
                raise
            with job.alone():
                if hardware.leads and (stored := store.read(directory)):
                    store.write_tables(directory, stored)
                    write_note(directory, stored)
                    _mention_other_definitions(stored, runs)
                    report(directory, stored)
    except WriteError as error:
        if finished := [done[run.id] for run in runs if run.id in done]:
            error.results = results_table(finished)
            error.add_note(f"This error's `results` is the table of {len(finished)} finished runs.")
        raise
    return [done[run.id] for run in runs if run.id in done]


def _with_kept(
    directory: Path, study: Study, runs: Sequence[Run], options: Options
) -> tuple[Study, list[Run]]:
    """Keep what the study needs. Its file can then name the metrics that are functions."""
    index, metrics = kept.keep(directory, study.grids, options.metrics), options.metrics
    names = [
        m.text or m.name for m in metrics if m.text or "lacks" not in index[kept.METRICS][m.name]
    ]
    settings = [
        {
            n: label(v)
            for n, v in run.blueprint.config.given.items()
            if run.settings.get(n) is not None
        }
        for run in runs
    ]
    return study._replace(metrics=names), [
        run._replace(kept=kept.entries_of(index, given, metrics))
        for run, given in zip(runs, settings, strict=True)
    ]


def _planned_study(
    study: Study, checker: Checker, options: Options
) -> tuple[list[Run], list[Batch]]:
    """A study from another folder's file is held against the data that made that folder."""
    with as_first_run(study.origin) as first:
        runs, batches = planned(expand(*study.grids), checker, options)
    here = options.directory and options.directory.resolve()
    if options.hardware.leads and study.origin and study.origin.resolve() != here:
        mention_other_data(study.origin, first, runs)
    return runs, batches


def planned(
    configs: Sequence[Config], checker: Checker, options: Options
) -> tuple[list[Run], list[Batch]]:
    """The checked runs, and their batches."""
    runs = reuse.distinct(checker.check(configs))
    blueprints = [run.blueprint for run in runs]
    with choice.using("xla"):  # so that the plan is the same whatever the kernels
        batches = plan(blueprints, options.hardware, needs_logits(options.metrics))
    # An estimate counts a CPU's cores, which may differ between hosts.
    batches = [Batch(*fields) for fields in options.hardware.from_the_leader(batches)]
    if options.hardware.leads:
        mention_idle_settings(blueprints)
        mention_compiling(blueprints)
    return runs, batches


def told_beforehand(runs: Sequence[Run], options: Options) -> Teller:
    """Say what can be said before the runs start. The teller will not repeat it."""
    teller = Teller(aloud=options.hardware.leads)
    with choice.using("xla"):
        for run in runs:
            teller(notices(run.blueprint) | run.assumed)
    return teller


def _mention_other_definitions(stored: Sequence[Record], runs: Sequence[Run]) -> None:
    today = {(run.fingerprint["data"], run.settings["test_size"]): run.probes for run in runs}
    changed = {
        name
        for record in stored
        for name, probe in today.get(
            (record.fingerprint["data"], record.settings["test_size"]), {}
        ).items()
        if name in record.metrics and not reuse.same_probe(record.metrics[name], probe)
    }
    for name in sorted(changed):
        tell(f"Other runs in the folder have an earlier definition of {name}. Sweep them again.")


@gpu_failures_explained()
def preview(study: Study, options: Options) -> str:
    """How many runs there are, how many of them are stored, and the memory that they need."""
    checker, directory = Checker(options.metrics), options.directory
    runs, batches = _planned_study(study, checker, options)
    told_beforehand(runs, options)
    stored = store.read(directory) if directory else []
    runs = reuse.as_stored(runs, stored)
    stale, unsure, _ = reuse.examine(stored, runs, checker, replay=None)
    valid = {record.run: record for record in stored if record not in stale}
    needed = {
        i for i, r in enumerate(runs) if not (directory and is_whole(directory, r, valid, options))
    }
    left = [batch for batch in batches if needed.intersection(batch.members)]
    lines = [
        f"{len(runs)} runs: {len(runs) - len(needed)} stored in {directory}, {len(needed)} to do."
    ]
    if left:
        most, there = max(batch.memory for batch in left), options.hardware.memory
        size = f"{most / 1e9:,.2f} GB" if most >= 1e8 else f"{math.ceil(most / 1e6)} MB"
        lines.append(
            f"They go in {len(left)} batches. The largest needs about {size} on each "
            f"{options.hardware.local.platform.upper()}, which has {there / 1e9:,.1f} GB."
        )
    if unsure:
        lines.append(f"{len(unsure)} stored runs are kept only if their first rounds replay alike.")
    if stale:
        lines.append(f"{len(stale)} stored runs predate a change, and would be set aside.")
    return "\n".join([*lines, "Nothing was run or written."])
