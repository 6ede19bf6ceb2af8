"""Turns Configs into checked runs, each with an id and a fingerprint."""

import functools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from fdjax._compat.assumptions import assumptions
from fdjax.config import catalogue
from fdjax.config.catalogue import LATER_COLUMNS, RELEASED, SETTINGS, own_settings, users_parts
from fdjax.config.settings import Config, dataset_settings, resolve
from fdjax.core import InputError, uncharged
from fdjax.core.measures import METRICS
from fdjax.core.settings.declaring import RADIO, REQUIRED
from fdjax.core.settings.loading import find
from fdjax.core.settings.naming import is_gains_file, is_object, label, link_sides, unnamed
from fdjax.core.settings.tables import TABLES, is_built_in, versions
from fdjax.data.reading import load_dataset
from fdjax.kernels import choice
from fdjax.models.binding import forget_users_models
from fdjax.runtime.metrics import Metric
from fdjax.runtime.whole import pace
from fdjax.simulation.accounting import spent, uncharged_items
from fdjax.simulation.blueprint import Blueprint
from fdjax.simulation.builder import build
from fdjax.simulation.compacting import Traced, compacted
from fdjax.simulation.dealing import held_out_indices
from fdjax.study import reach
from fdjax.study.fingerprint import Tracer, forget_if_changed, tracer_version
from fdjax.study.idle_settings import refuse_unused
from fdjax.study.records import Entry, Probes, Record, run_id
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
        named = name in TABLES and not all(is_built_in(name, part) for part in text.split("+"))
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
        theirs = run.own.keys() | run.settings.keys() - SETTINGS.keys()
        if clash := [metric.name for metric in self._metrics if metric.name in theirs]:
            raise InputError(f"{clash[0]} names both a metric and a setting. Rename the metric.")
        config, data = run.blueprint.config, run.blueprint.dataset
        if (key := (data, config.test_size)) not in self._probed:
            true = data.test_labels[held_out_indices(config, data)]
            self._probed[key] = {m.name: m.probe(true, data.num_classes) for m in self._metrics}
        ours = [m.measure for m in self._metrics if m.measure is METRICS.get(m.name)]
        labels = {
            each.name: each.label for each in ours if each.name not in catalogue.RELEASED_MEASURES
        }
        return run._replace(probes=self._probed[key], labels=run.labels | labels)


def has_settings(record: Record, run: Run) -> bool:
    """Whether a stored run had these settings. One that it does not list came later."""
    return all(record.settings.get(name, value) == value for name, value in run.settings.items())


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
