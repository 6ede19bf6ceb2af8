"""Turns Configs into checked runs, each with an id and a fingerprint."""

import functools
import hashlib
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fdjax._compat.assumptions import assumptions
from fdjax.config.catalogue import (
    LATER_COLUMNS,
    RELEASED,
    RELEASED_MEASURES,
    SETTINGS,
    own_settings,
    users_parts,
)
from fdjax.config.settings import Config, dataset_settings, resolve
from fdjax.core import InputError, tell, uncharged
from fdjax.core.measures import ERRORS, MEASURES, METRICS, SCORES, TIMED
from fdjax.core.settings.declaring import RADIO, REQUIRED
from fdjax.core.settings.loading import find
from fdjax.core.settings.naming import is_gains_file, is_object, label, link_sides, unnamed
from fdjax.core.settings.tables import TABLES, is_built_in, versions
from fdjax.data.reading import load_dataset
from fdjax.kernels import choice
from fdjax.models.binding import forget_users_models
from fdjax.runtime.metrics import Metric, probe
from fdjax.runtime.scores import has_own_tests, scores, with_a_servers_model
from fdjax.runtime.whole import pace
from fdjax.simulation.accounting import spent, uncharged_items
from fdjax.simulation.building.blueprint import Blueprint
from fdjax.simulation.building.builder import build
from fdjax.simulation.building.compacting import Traced, compacted
from fdjax.simulation.building.dealing import held_out_indices
from fdjax.simulation.building.siting import NORMALISED
from fdjax.study import reach
from fdjax.study.fingerprint import Tracer, forget_if_changed, tracer_version
from fdjax.study.idle_settings import refuse_unused
from fdjax.study.records import COLUMNS, Entry, Probes, Record, run_id
from fdjax.training.weight_vector import remembered_trainable

# So few devices, in long rounds, keep their rows. Runs with any links can then share a batch.
_FEW = 32

_traced: Traced = {}


class Run(NamedTuple):
    """A checked run."""

    id: str
    settings: dict[str, Any]
    fingerprint: dict[str, Any]
    probes: Probes  # of the metrics
    labels: dict[str, str]  # of users' settings, for figures
    own: dict[str, str]  # the table of the component that each of those belongs to
    uncharged: str  # what it uses that is not charged to T
    assumed: dict[str, str]  # notices of what its user's classes cost by not declaring
    blueprint: Blueprint
    kept: Mapping[str, Entry] = {}  # what its folder keeps of its values
    less_is_better: Sequence[str] = ()  # among the scores of a user's task


class Checker:
    """Checks the runs of one sweep, and remembers its data and components meanwhile.

    What it finds is stored and compared, so it traces with XLA whichever kernels will compute.
    """

    def __init__(self, metrics: Sequence[Metric] = ()) -> None:
        self._load = functools.cache(load_dataset)
        forget_users_models()
        self._tracer, self._metrics = Tracer(), metrics
        self._traced: Traced = {}  # of runs with users' code
        self._probed: dict[Hashable, Probes] = {}  # by test set
        self._reached: dict[Hashable, tuple[object, str]] = {}  # by the components' ids
        self._serverless: dict[str, str] = {}  # by run: why a server's score is empty, if it is
        self._in_use: dict[tuple[str, Any], object] = {}  # by setting and label

    def check(self, configs: Sequence[Config]) -> list[Run]:
        """The distinct runs among these. What is impossible is refused here, before compiling."""
        refuse_unused(configs)
        if not all(is_built_in("optimizer", config.optimizer) for config in configs):
            remembered_trainable.cache_clear()  # the user may have changed what it reads
        runs: dict[str, Run] = {}
        for config in configs:
            with choice.using("xla"):
                run, values = self._with_probes(self._check_one(config)), _values(config)
            sides = [("link", side) for side in link_sides(config.link)]
            self._in_use |= {(name, label(part)): part for name, part in (*values.items(), *sides)}
            if runs.setdefault(run.id, run).fingerprint != run.fingerprint:
                other = _values(runs[run.id].blueprint.config)
                name = next(n for n in values if run.settings.get(n) and values[n] != other.get(n))
                raise InputError(
                    f"Two different values of {name} are both called '{run.settings[name]}'. "
                    f'Name them, as in {name}={{"first": ..., "second": ...}}.'
                )
        reasons = [self._serverless[run] for run in runs if run in self._serverless]
        if reasons and all(reasons):
            raise InputError(
                f"No run has a server's score, as {reasons[0]}. Leave it out of metrics."
            )
        for reason in filter(None, dict.fromkeys(reasons)):
            tell(f"Some runs have no server's score, as {reason}.")
        return list(runs.values())

    def again(self, record: Record) -> Run | None:
        """A stored run as it would be today. None if its data or its components are not at hand."""
        try:
            names = [name for name in {*record.given, "dataset"} if name in record.settings]
            given = {name: self._recall(name, record) for name in names}
        except KeyError:
            return None
        applying = {name: value for name, value in given.items() if value is not None}
        with choice.using("xla"):
            run = self._check_one(Config(**applying))
        return run if run.id == record.run or has_settings(record, run) else None

    def _recall(self, name: str, record: Record) -> Any:
        """The value behind the label that a stored run has for a setting."""
        text, is_theirs = record.settings[name], record.is_own(name)
        if text is None or (name, text) in self._in_use:
            return self._in_use.get((name, text))
        if name == "link":
            sides = {side: side for side in TABLES["link"].parts}
            sides |= {key[1]: part for key, part in self._in_use.items() if key[0] == "link"}
            pairs = {f"{up}-{down}": (sides[up], sides[down]) for up in sides for down in sides}
            return pairs[text]
        is_choice = name in TABLES and isinstance(text, str)
        named = is_choice and not all(is_built_in(name, part) for part in text.split("+"))
        may_be_an_object = (is_theirs or name in record.kept) and isinstance(text, str)
        if named or may_be_an_object or name in ("dataset", "start"):
            raise KeyError(name)
        return text

    def _check_one(self, config: Config) -> Run:
        blueprint = build(config, self._load(**dataset_settings(config)))
        values, defaults = _applicable(blueprint)
        settings = {name: label(value) for name, value in values.items()}
        own = {e.name: e.table for e in blueprint.usage.own if e.name in values.keys() - RELEASED}
        declared = own_settings(values) if blueprint.usage.own else {}
        fingerprint = self._fingerprint(blueprint, values)  # which refuses a broken component
        if "program" in fingerprint:
            blueprint = blueprint._replace(logged=self._tracer.logged)
        items = uncharged_items(blueprint)
        if uncharged.OFFLINE not in items and self._tracer.reads_examples_offline(blueprint):
            items.add(uncharged.OFFLINE)
        if len(blueprint.sizes) > _FEW or pace(blueprint).chunk:
            blueprint = compacted(blueprint, self._traced if "program" in fingerprint else _traced)
        return Run(
            id=run_id(settings, defaults, own),
            settings=settings,
            fingerprint=fingerprint,
            probes={},
            labels={name: each.label for name, each in declared.items() if each.label},
            own=own,
            uncharged=uncharged.as_text(items),
            assumed=assumptions(blueprint),
            blueprint=blueprint,
        )

    def _fingerprint(self, run: Blueprint, values: dict[str, Any]) -> dict[str, Any]:
        parts = {part: version for part, version in versions().items() if part in run.usage.parts}
        fingerprint: dict[str, Any] = {"data": run.dataset.checksum, "parts": parts}
        theirs = {table for table, _ in users_parts(values)}
        theirs |= {name for name in values if is_object(values[name])}
        if run.start:
            fingerprint["start"] = run.start.checksum
            fingerprint |= {"spent": spent(run)} if run.config.noise_multiplier else {}
        if "partition" in theirs:
            fingerprint["dealt"] = run.dealt
        if theirs - {"partition", "start"}:
            fingerprint |= {"program": self._tracer.checksum(run), "tracer": tracer_version()}
            fingerprint |= self._source(values, self._tracer.calls_host)
        return fingerprint

    def _source(self, values: dict[str, Any], calls_host: bool) -> dict[str, Any]:
        """A traced program does not show what its callbacks do, nor methods that run outside it."""
        parts = [
            (t, p) for t, p in users_parts(values) if t != "partition" and not is_gains_file(p)
        ]
        code = [find(*part) for part in parts]
        code += filter(callable, (unnamed(values[n]) for n in sorted(values) if n not in TABLES))
        if (key := (calls_host, *map(id, code))) not in self._reached:
            self._reached[key] = code, reach.checksum(tuple(code), with_contents=calls_host)
            if calls_host:
                forget_if_changed(key, self._reached[key][1].encode())
        return {"source": self._reached[key][1]} | ({"host": True} if calls_host else {})

    def _with_probes(self, run: Run) -> Run:
        """The run with what its scores need. Their names and its logged ones must be free."""
        blueprint, config, data = run.blueprint, run.blueprint.config, run.blueprint.dataset
        found = {
            n: score for n, score in scores(blueprint, self._metrics).items() if n not in SCORES
        }
        theirs = run.own.keys() | run.settings.keys() - SETTINGS.keys()
        if clash := [name for name in found if name in theirs]:
            raise InputError(f"{clash[0]} names both a metric and a setting. Rename one of them.")
        ours = {*RELEASED, *COLUMNS, *MEASURES.keys() - TIMED}  # the others make way, by `beside`
        own_scores = [
            name for name in blueprint.task.scores if name not in SCORES | ERRORS | METRICS
        ]
        taken = [*({*own_scores} & ours), *({*blueprint.logged} & {*ours, *theirs, *found})]
        if taken:
            raise InputError(
                f"{min(taken)} is a column already, so fdjax.log or a task's score cannot have "
                "that name. Give another."
            )
        if any(score.place == "server" for score in found.values()):
            blueprint, self._serverless[run.id] = with_a_servers_model(blueprint)
        measures = {name: score.measure for name, score in found.items()}
        outputs = blueprint.parts.cohorts[0].network.num_classes
        if (key := (data, config.test_size, outputs, *measures.values())) not in self._probed:
            true = data.test_labels[held_out_indices(config, data)]
            self._probed[key] = {
                name: probe(each, true, outputs) for name, each in measures.items()
            }
        probes = dict(self._probed[key])
        for name in (n for n in found if found[n].place == "personal" and has_own_tests(blueprint)):
            owners = np.asarray(data.test_owners, "<i4")[data.test_order]
            probes[name] = [*probes[name], *hashlib.sha256(owners.tobytes()).digest()[:8]]
        built_in = [each for each in measures.values() if each == MEASURES.get(each.name)]
        labels = {each.name: each.label for each in built_in if each.name not in RELEASED_MEASURES}
        errors = [n for n, each in measures.items() if each.less_is_better and each not in built_in]
        run = run._replace(less_is_better=errors)
        return run._replace(probes=probes, labels=run.labels | labels, blueprint=blueprint)


def has_settings(record: Record, run: Run) -> bool:
    """Whether a stored run had these settings. One that it does not list came later."""
    newer = {name: SETTINGS[name].default for name in SETTINGS.keys() - RELEASED - run.own.keys()}
    then = {
        name: newer[name] for name in newer if run.settings.get(name) is not None
    } | record.settings
    return all(then.get(name, value) == value for name, value in run.settings.items())


def _values(config: Config) -> dict[str, object]:
    """The settings, with a user's field in place of any newer one of its name."""
    return resolve(config) | {name: v for name, v in config.given.items() if name not in RELEASED}


def _applicable(run: Blueprint) -> tuple[dict[str, Any], dict[str, Any]]:
    """A run's settings, with None for those that it ignores, and their defaults.

    A user's field gets the column `table.name` if its plain name stands for something else.
    """
    values = {name: value for name, value in resolve(run.config).items() if name in SETTINGS}
    defaults = {name: declared.default for name, declared in SETTINGS.items()}
    values["test_size"] = run.tests
    if not run.parts.uplink:
        values |= {name: None for name, declared in SETTINGS.items() if declared.group == RADIO}
    if not callable(run.parts.protocol.learner.optimizer):
        values["learning_rate"] = None
    if run.site.cell:  # they follow from the cell, and differ by seed
        values |= dict.fromkeys(NORMALISED)
    if values["local_epochs"] is not None:
        values["local_steps"] = None
    if not run.task.has_classes and is_built_in("loss", values["loss"]):
        values["loss"] = None
    for name in {own.name for own in run.usage.own}.difference(RELEASED) & SETTINGS.keys():
        del values[name], defaults[name]  # the user's field keeps its name
    for table, name, value, default in run.usage.own:
        if values[table] is not None:
            is_taken = name in RELEASED or name in LATER_COLUMNS
            is_free = not is_taken and label(values.get(name, value)) == label(value)
            column = name if is_free else f"{table}.{name}"
            values[column] = value
            if label(value) != label(default) or column not in defaults:
                defaults[column] = REQUIRED if default is REQUIRED else label(default)
    return values, defaults
