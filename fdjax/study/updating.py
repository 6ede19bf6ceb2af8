"""Brings a study's folder up to date, beside any other jobs that do the same."""

import functools
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from fdjax.core import Teller, tell
from fdjax.core.files import WriteError
from fdjax.models import variables
from fdjax.runtime.packing import Batch, part
from fdjax.study import reuse, store
from fdjax.study.computing import Options, compute, first_rounds
from fdjax.study.jobs import Job
from fdjax.study.records import Record
from fdjax.study.result import about_models
from fdjax.study.runs import Checker, Run
from fdjax.study.study_file import Study, extend_study


def fill(
    directory: Path,
    job: Job,
    runs: Sequence[Run],
    batches: Sequence[Batch],
    done: dict[str, Record],
    options: Options,
    teller: Teller,
) -> None:
    """Compute and store what the folder lacks, and add it to `done`. No other job is waited for.

    Runs that another job has in hand are passed over. If they are needed now, and that job has not
    finished them by the end, they are computed here too.

    If a run cannot be stored, no further batch is begun, and `done` has all that were finished.
    """
    failures: list[WriteError] = []
    archive = functools.cache(functools.partial(store.new_archive, directory))

    def lacking(places: Iterable[int]) -> list[int]:
        return [i for i in places if not is_whole(directory, runs[i], done, options)]

    def still_needed(places: Sequence[int]) -> list[int]:
        """Another job may have stored them since."""
        for run in (runs[place] for place in places):
            if (record := store.find(directory, run.id)) and record.fingerprint == run.fingerprint:
                done[run.id] = record
        return lacking(places)

    def claim(places: list[int], is_urgent: bool) -> list[int]:
        if failures:
            raise failures[0]
        with job.turn():
            places = still_needed(places)
            free = job.claim([runs[place].id for place in places])
        return [place for place in places if is_urgent or runs[place].id in free]

    def keep(run: Run, record: Record, models: variables.Variables | None) -> None:
        """The models go first, so that no record promises models that are not there."""
        done[run.id], old = record, store.find(directory, run.id)
        options.hardware.wait_for_all()  # or a slow host would find what the leader now writes
        if old:
            record = _with_earlier(directory, old, record, archive, options)
            # Writing over good models would lose them if the disk were full.
            models = None if _has_models(directory, old) else models
        if models is not None and options.hardware.leads:
            about = about_models(run.blueprint, record)
            variables.save(store.models_folder(directory, run.id), models, about)
        if options.hardware.leads:
            store.save(directory, record)
        done[run.id] = record

    needed = set(lacking(range(len(runs))))
    if (again := sum(runs[i].id in done for i in needed)) and options.hardware.leads:
        tell(f"{again} of those lack a metric or their models, and are done again.")
    for is_last in (False, True):
        left = [part(b, [i for i in b.members if i in needed]) for b in batches]
        asking = functools.partial(claim, is_urgent=is_last and options.needs_all)
        for finished in compute(
            runs, [b for b in left if b.members], options, teller, done, asking
        ):
            with job.turn():
                try:
                    keep(*finished)
                except WriteError as error:
                    failures.append(error)
        if failures:
            raise failures[0]
        with job.turn():
            needed = set(still_needed(lacking(needed)))
        if is_last or not needed or not (options.needs_all or job.outlives_another()):
            break
    if needed and options.hardware.leads:
        tell(f"Other jobs are computing {len(needed)} of these runs, and will store them.")


def is_whole(directory: Path, run: Run, done: dict[str, Record], options: Options) -> bool:
    """Whether a run is stored with all that is asked for."""
    if (record := done.get(run.id)) is None or not reuse.has_metrics(record, run):
        return False
    return not options.keep_models or _has_models(directory, record)


def still_valid(
    directory: Path,
    stored: Sequence[Record],
    study: Study,
    runs: Sequence[Run],
    checker: Checker,
    options: Options,
) -> dict[str, Record]:
    """Set aside the stored runs that are out of date, and return the others."""
    hardware = options.hardware
    replay = functools.partial(first_rounds, rounds=reuse.REPLAYED_ROUNDS, hardware=hardware)
    stale, confirmed, restamped = reuse.examine(stored, runs, checker, replay)
    hardware.wait_for_all()
    valid = {record.run: record for record in (*stored, *confirmed, *restamped)}
    for record in stale:
        del valid[record.run]
    if not hardware.leads:
        return valid
    extend_study(directory / store.STUDY_FILE, study)
    for record in (*confirmed, *restamped):
        store.save(directory, record)
    if confirmed:
        tell(
            f"{len(confirmed)} stored runs come from another version of fdjax or JAX, and use code "
            f"that has no version. Their first {reuse.REPLAYED_ROUNDS} rounds come out the same, "
            "so they are kept. If your code has changed in what acts only later, use a new folder."
        )
    if stale:
        store.supersede(directory, stale, archive := store.new_archive(directory))
        tell(f"{len(stale)} stored runs predate a change of code or data. Moved to {archive}.")
    if valid:
        wanted = len(valid.keys() & {run.id for run in runs})
        tell(
            f"{directory} has {wanted} of these {len(runs)} runs, and {len(valid) - wanted} others "
            "that its tables and figure also show."
        )
    return valid


def _has_models(directory: Path, record: Record) -> bool:
    return record.has_models and variables.are_saved(store.models_folder(directory, record.run))


def _with_earlier(
    directory: Path, old: Record, new: Record, archive: Callable[[], Path], options: Options
) -> Record:
    """A run that was done again, with all that still holds of before. The rest is archived."""
    both = reuse.merged(old, new)
    if options.hardware.leads and both is None:
        store.supersede(directory, [old], archive())
        tell(f"{old.run} came out otherwise than before. Its earlier result is in {archive()}.")
    elif options.hardware.leads and (names := " and ".join(reuse.redefined(old, new))):
        store.save(archive(), old)
        tell(f"{old.run} had another definition of {names}. Those values are in {archive()}.")
    return both or new
