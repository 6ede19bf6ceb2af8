"""Which stored runs still hold.

A run holds if its settings, its data and the versions of the built-in parts that it used are the
same today. Users' components have no version, so checksums stand in: of the traced program, and of
the code that they reach.
"""

import dataclasses
import enum
import json
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fdjax.core.files import one_spelling
from fdjax.core.measures import DIAGNOSTICS, SCORES
from fdjax.core.parts import InputError, Rounds, uncharged
from fdjax.core.settings.tables import versions
from fdjax.study.records import MAY_BE_PATHS, Numbers, Record
from fdjax.study.runs import Checker, Run, has_settings

REPLAYED_ROUNDS = 2  # the second round's loss has been through every stage of the first

# Relative. A decoder's error moves far more with rounding than a loss does.
_LOSS_TOLERANCE, _LINK_TOLERANCE = 1e-4, 1e-2

Replay = Callable[[Run, Record], Rounds]  # a run's first rounds, by measure


class Verdict(enum.Enum):
    """What has become of a stored run."""

    SAME = enum.auto()
    CHANGED = enum.auto()
    UNSURE = enum.auto()  # an upgrade changes every traced program, whether the user's code did


class Findings(NamedTuple):
    """The stored runs that need something done."""

    stale: list[Record]
    confirmed: list[Record]  # by a replay; they have today's fingerprint
    restamped: list[Record]  # the same program from another tracer, or with less in its bill


def distinct(runs: Sequence[Run]) -> list[Run]:
    """The first of any runs that differ only in how a path is spelt."""
    first: dict[str, Run] = {}
    for run in runs:
        first.setdefault(json.dumps([_spelt_alike(run), run.fingerprint], sort_keys=True), run)
    return list(first.values())


def as_stored(runs: Sequence[Run], stored: Sequence[Record]) -> list[Run]:
    """The runs, each with the id and the spelling of paths under which a folder has it."""
    ids, asked = {record.run for record in stored}, {run.id for run in runs}
    alike = defaultdict(list)
    for other in (record for record in stored if record.run not in asked):
        alike[_likeness(other)].append(other)

    def adopted(run: Run) -> Run:
        for record in () if run.id in ids else alike.get(_likeness(run), ()):
            paths = {n: record.settings[n] for n in MAY_BE_PATHS if n in record.settings}
            respelt = run._replace(id=record.run, settings=run.settings | paths)
            if respelt.settings != run.settings and has_settings(record, respelt):
                return respelt
        return run

    return list(map(adopted, runs))


def examine(
    stored: Sequence[Record], runs: Sequence[Run], checker: Checker, replay: Replay | None
) -> Findings:
    """Judge every stored run. Data and components that the sweep does not use are not judged.

    With no `replay`, those that would need one count as confirmed.
    """
    wanted, findings, replayed = {run.id: run for run in runs}, Findings([], [], []), {}
    # A folder may have a run a second time, under another spelling of a path.
    wanted |= {run.id: run for run in as_stored(runs, [r for r in stored if r.run not in wanted])}
    for record in stored:
        try:
            run = wanted.get(record.run) or checker.again(record)
            verdict = _verdict(record, run)
        except InputError:  # it could not be run today
            run, verdict = None, Verdict.CHANGED
        if run and verdict is Verdict.UNSURE:
            key = json.dumps([record.fingerprint, run.fingerprint, run.settings | {"seed": 0}])
            if key not in replayed:  # one seed speaks for the others
                replayed[key] = replay is None or _agree(record, replay(run, record))
            if replayed[key]:
                findings.confirmed.append(_as_of_today(record, run))
                continue
        if verdict is not Verdict.SAME:
            findings.stale.append(record)
        elif run and any(
            record.fingerprint.get(name) != run.fingerprint.get(name)
            for name in ("tracer", "source")
        ):
            findings.restamped.append(_as_of_today(record, run))  # so the next edit is seen as one
        elif run and record.bill[uncharged.COLUMN] != run.uncharged:
            findings.restamped.append(_billed_as_today(record, run))
    return findings


def has_metrics(record: Record, run: Run) -> bool:
    """Whether a stored run has the metrics that are asked for, as they are defined today."""
    return all(same_probe(record.metrics.get(name), probe) for name, probe in run.probes.items())


def same_probe(old: Numbers | None, new: Numbers) -> bool:
    """Whether a metric gives on made-up logits what it gave."""
    return old is not None and _close(old, new[: len(old)], 1e-5)


def redefined(old: Record, new: Record) -> list[str]:
    """The metrics whose names stood for something else before."""
    shared = [name for name in new.metrics if name in old.metrics]
    return [name for name in shared if not same_probe(old.metrics[name], new.metrics[name])]


def merged(old: Record, new: Record) -> Record | None:
    """A run that was done again for a metric or its models, with all that it had before.

    None if its numbers came out otherwise, as they may in another batch or on other hardware.
    """
    rounds, devices = (
        {name: values for name, values in each.items() if name not in redefined(old, new)}
        for each in (old.rounds, old.devices)
    )
    if not all(_close(rounds[name], new.rounds[name], 1e-6) for name in rounds.keys() & new.rounds):
        return None
    return dataclasses.replace(
        new,
        rounds=new.rounds | rounds,
        devices=new.devices | devices,
        metrics=old.metrics | new.metrics,
        labels={n: old.labels[n] for n in old.labels if n not in new.metrics} | new.labels,
        has_models=old.has_models or new.has_models,
        kept=old.kept | new.kept,
    )


def _spelt_alike(run: Run | Record) -> dict[str, object]:
    paths = {name: path for name in MAY_BE_PATHS if isinstance(path := run.settings.get(name), str)}
    return run.settings | {name: one_spelling(path) for name, path in paths.items()}


def _likeness(run: Run | Record) -> tuple[object, ...]:
    """The data counts too, because the folder ./mnist is not the name mnist."""
    return run.fingerprint["data"], *map(_spelt_alike(run).get, ("seed", *MAY_BE_PATHS))


def _as_of_today(record: Record, run: Run) -> Record:
    record = _billed_as_today(record, run)
    return dataclasses.replace(
        record, settings=run.settings, fingerprint=run.fingerprint, own=run.own
    )


def _billed_as_today(record: Record, run: Run) -> Record:
    """An older record does not say what its user's components take without charge."""
    return dataclasses.replace(record, bill=record.bill | {uncharged.COLUMN: run.uncharged})


def _verdict(record: Record, run: Run | None) -> Verdict:
    old = record.fingerprint
    used = old.get("parts", {})  # a part that a record does not list was at version 1
    if run is None:
        return Verdict.SAME if used.items() <= versions().items() else Verdict.CHANGED
    new = run.fingerprint
    if (
        record.run != run.id  # a default of the user's has moved, and today's id will be asked for
        or not has_settings(record, run)
        or any(old.get(name) != new.get(name) for name in ("data", "start", "spent", "dealt"))
        or any(used.get(part, 1) != version for part, version in new["parts"].items())
    ):
        return Verdict.CHANGED
    (python, before), (today, now) = (
        str(each.get("source", "")).rpartition(" ")[::2] for each in (old, new)
    )
    if python == today and before != now:
        return Verdict.CHANGED
    if "host" in new and python != today and old.get("program") == new["program"]:
        return Verdict.UNSURE  # nothing says what its callbacks did
    if "code" in old:  # an edited fdjax 0.1 stored it
        return Verdict.UNSURE
    if old.get("program") == new.get("program"):
        return Verdict.SAME
    return Verdict.CHANGED if old.get("tracer") == new.get("tracer") else Verdict.UNSURE


def _agree(record: Record, replayed: Rounds) -> bool:
    is_whole = len(replayed["loss"]) < REPLAYED_ROUNDS  # only accuracy shows the reply's effect
    stored, comparable = record.rounds, {*DIAGNOSTICS, *(SCORES if is_whole else ())}
    return all(
        _close(
            stored[name][: len(values)],
            values,
            _LOSS_TOLERANCE if name == "loss" else _LINK_TOLERANCE,
        )
        for name, values in replayed.items()
        if name in stored and name in comparable and name not in record.metrics
    )


def _close(first: Numbers | np.ndarray, second: Numbers | np.ndarray, tolerance: float) -> bool:
    both = np.array(first, float), np.array(second, float)
    return bool(np.allclose(*both, rtol=tolerance, atol=1e-9, equal_nan=True))
