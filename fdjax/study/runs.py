"""Turns Configs into checked runs, each with an id and a fingerprint."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

from fdjax.components import TABLES
from fdjax.config.custom import custom_parts, label
from fdjax.config.settings import SETTINGS, Config, resolve
from fdjax.config.unused import refuse_unused
from fdjax.errors import InputError
from fdjax.models.binding import forget_users_models
from fdjax.simulation.assembly import Blueprint, dataset_settings, design, load_dataset
from fdjax.study.fingerprint import Tracer, own_code
from fdjax.study.records import Record, run_id


class Run(NamedTuple):
    """A checked run."""

    id: str
    settings: dict[str, Any]
    fingerprint: dict[str, str]
    blueprint: Blueprint


class Checker:
    """Checks the runs of one sweep, and remembers its data and components meanwhile."""

    def __init__(self) -> None:
        self._load = functools.cache(load_dataset)
        forget_users_models()
        self._tracer = Tracer()
        self._in_use: dict[tuple[str, Any], Any] = {}  # by setting and label

    def check(self, configs: Sequence[Config]) -> list[Run]:
        """The distinct runs among these. What is impossible is refused here, before compiling."""
        refuse_unused(configs)
        runs: dict[str, Run] = {}
        for config in configs:
            run = self._check_one(config)
            parts = [("dataset", config.dataset), *custom_parts(resolve(config))]
            self._in_use |= {(name, label(part)): part for name, part in parts}
            if runs.setdefault(run.id, run).fingerprint != run.fingerprint:
                name = next(
                    name
                    for name in SETTINGS
                    if getattr(config, name) != getattr(runs[run.id].blueprint.config, name)
                    and name in dict(parts)
                )
                raise InputError(
                    f"Two different values of {name} are both called '{run.settings[name]}'. "
                    f'Name them, as in {name}={{"first": ..., "second": ...}}.'
                )
        return list(runs.values())

    def is_stale(self, record: Record) -> bool:
        """Whether a stored run's code, data or components are known to have changed since.

        Data and components that this sweep does not use are not at hand, and are not judged.
        """
        if record.fingerprint["code"] != own_code():
            return True
        given = {
            name: value
            for name, value in record.settings.items()
            if value is not None or SETTINGS[name].metadata["kind"].unset
        }
        try:
            for name in ("dataset", *(n for n in given if not _is_built_in(n, given[n]))):
                given[name] = self._recall(name, record.settings[name])
        except KeyError:
            return False
        try:
            return self._check_one(Config(**given)).fingerprint != record.fingerprint
        except InputError:
            return True

    def _recall(self, name: str, text: str) -> Any:
        """The object behind a label."""
        if name != "link":
            return self._in_use[name, text]
        sides = {side: side for side in TABLES["link"]}
        sides |= {each: part for (table, each), part in self._in_use.items() if table == "link"}
        return {f"{up}-{down}": (sides[up], sides[down]) for up in sides for down in sides}[text]

    def _check_one(self, config: Config) -> Run:
        blueprint = design(config, self._load(**dataset_settings(config)))
        values = _applicable(blueprint)
        fingerprint = {"code": own_code(), "data": blueprint.dataset.checksum}
        if any(custom_parts(values)):
            fingerprint["program"] = self._tracer.checksum(blueprint)
        settings = {name: label(value) for name, value in values.items()}
        return Run(run_id(settings), settings, fingerprint, blueprint)


def _applicable(blueprint: Blueprint) -> dict[str, Any]:
    """A run's settings, with None for those that it ignores."""
    settings = resolve(blueprint.config)
    settings["test_size"] = settings["test_size"] or len(blueprint.dataset.test_labels)
    if blueprint.uplink is None:
        settings |= {name: None for name, field in SETTINGS.items() if field.metadata["radio"]}
    if not callable(blueprint.protocol.learner.optimizer):
        settings["learning_rate"] = None
    return settings


def _is_built_in(name: str, text: Any) -> bool:
    if name == "link":
        return all(side in TABLES["link"] for side in text.split("-"))
    return name not in TABLES or text in TABLES[name]
