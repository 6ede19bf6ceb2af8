"""The settings of one run."""

import dataclasses
import functools
from typing import Any, Self

from fdjax.config.catalogue import RELEASED, SETTINGS, own_settings, read, refuse_unknown
from fdjax.config.fields import Fields
from fdjax.config.presets import defaults
from fdjax.core import InputError, label, unnamed
from fdjax.core.settings.arrays import unpacked
from fdjax.core.settings.loading import find
from fdjax.core.settings.tables import TABLES
from fdjax.data.reading import READING
from fdjax.tasks import Task


class Config(Fields):
    """The settings of one run, frozen and checked. `fdjax sweep --help` describes each.

    A setting that is not given takes its value from the preset. The fields of your own components
    are settings too. Derive one Config from another with `replace`, which remembers what was given.

    >>> import fdjax
    >>> fdjax.Config(protocol="fd", channel_uses=500).replace(link="D-A")
    Config(protocol='FD', channel_uses=500, link='D-A')
    """

    def _fill(self, given: dict[str, Any]) -> None:
        inherited = dict(given.pop("_own", ()))
        if given.keys() >= SETTINGS.keys():  # `dataclasses.replace` passes even the untouched ones
            for name in SETTINGS.keys() - RELEASED:
                if given[name] is inherited.get(name, SETTINGS[name].default):
                    del given[name]
        own = {}
        if inherited or given.keys() - RELEASED:
            chosen = {
                name: read(name, given[name]) for name in given.keys() & {*TABLES} & {*RELEASED}
            }
            own = own_settings(given | chosen)
        refuse_unknown(given, own)
        given = {name: inherited[name] for name in inherited if name in own} | given
        given = {name: read(name, value, own) for name, value in given.items()}
        values = {name: declared.default for name, declared in SETTINGS.items()} | given
        values |= defaults(values["preset"], None) | given  # which may choose the protocol
        values |= defaults(values["preset"], unnamed(values["protocol"])) | given
        own_values = tuple(sorted((name, given[name]) for name in given if name in own))
        values |= {name: unpacked(value) for name, value in own_values}
        vars(self).update(values, _given=tuple(given), _own=own_values)

    def __setattr__(self, name: str, value: object) -> None:
        raise dataclasses.FrozenInstanceError(f"cannot assign to {name!r}. Use config.replace.")

    def __repr__(self) -> str:
        return f"Config({', '.join(f'{name}={value!r}' for name, value in self.given.items())})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Config) and self._values() == other._values()

    def __hash__(self) -> int:
        return hash(self._values())

    def _values(self) -> tuple[object, ...]:
        own = dict(vars(self)["_own"])
        return *own.items(), *(getattr(self, name) for name in SETTINGS if name not in own)

    @property
    def given(self) -> dict[str, Any]:
        """The settings that were given, and not left to the preset."""
        return {name: getattr(self, name) for name in vars(self)["_given"]} | dict(
            vars(self)["_own"]
        )

    def replace(self, **changes: Any) -> Self:
        """A copy with some settings changed. A component that goes takes its own with it."""
        return type(self)(**_built_in(self) | changes, _own=vars(self)["_own"])


def resolve(config: Config) -> dict[str, Any]:
    """Every setting by name, with the downlink's filled in where they follow the uplink's.

    A setting whose name a user's field has kept is at its default here, where the Config's own
    attribute has the field's value. So read any setting that is not `RELEASED` from this.
    """
    values = {name: getattr(config, name) for name in SETTINGS} | config.given
    values |= {name: SETTINGS[name].default for name, _ in vars(config)["_own"] if name in SETTINGS}
    if config.channel_uses_down is None:
        values["channel_uses_down"] = config.channel_uses
    if config.snr_down_db is None:
        values["snr_down_db"] = config.snr_up_db + 10
    return values


def dataset_settings(config: Config) -> dict[str, Any]:
    """The settings that decide what is loaded."""
    values, task = resolve(config), None
    if "task" in _built_in(config):
        task = "classification" if _has_classes(find("task", values["task"])) else "regression"
    return {name: values[name] for name in READING} | {"task": task}


def _has_classes(task: object) -> bool:
    while isinstance(task, functools.partial):
        task = task.func
    if not (isinstance(task, type) and issubclass(task, Task)):
        raise InputError(f"task cannot be {label(task)}. Give a subclass of fdjax.tasks.Task.")
    return task.has_classes


def _built_in(config: Config) -> dict[str, Any]:
    own = dict(vars(config)["_own"])
    return {name: value for name, value in config.given.items() if name not in own}
