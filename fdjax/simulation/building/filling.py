"""The one rule that turns the name of a parameter into its value."""

import copy
import dataclasses
import inspect
import pkgutil
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

from fdjax._compat import subclasses
from fdjax.config.catalogue import RELEASED, RESERVED, SETTINGS, read
from fdjax.config.settings import Config, resolve
from fdjax.core import InputError, kinds, unnamed
from fdjax.core.node import Node
from fdjax.core.settings.arrays import Arrays, unpacked
from fdjax.core.settings.declaring import REQUIRED, Setting, is_plain, parameters
from fdjax.core.settings.loading import find
from fdjax.core.settings.tables import SHARED, TABLES, Made, is_built_in


class OwnValue(NamedTuple):
    """What a field of a user's component was set to."""

    table: str
    name: str
    value: object
    default: object


class Usage(NamedTuple):
    """What a run is made of."""

    read: set[str]  # the settings that have an effect
    parts: set[str]  # the built-in parts, by their names in `tables.versions`
    own: list[OwnValue]


@dataclasses.dataclass(frozen=True)
class Bound:
    """A `functools.partial` that equals its like, so that runs share compiled code."""

    function: Callable[..., object]
    keywords: tuple[tuple[str, object], ...]

    def __call__(self, *arguments: object, **keywords: object) -> object:
        fixed = {name: unpacked(value) for name, value in self.keywords}
        return self.function(*arguments, **fixed, **keywords)


class Filler:
    """Fills parameters by name, so a component never sees a `Config`, and notes what was read.

    A parameter with no default, or one that fdjax declares, gets what its caller offers under that
    name, or else the setting. One with a default of the user's gets it only if it was given. A
    setting that chooses a component gives that component, filled in the same way.
    """

    def __init__(self, config: Config) -> None:
        self.config, self.settings, self.given = config, resolve(config), config.given
        if self.given.keys() >= {*RELEASED}:  # a copy, as by `dataclasses.replace`
            plain = resolve(Config(protocol=config.protocol, preset=config.preset))
            plain |= {"channel_uses_down": None, "snr_down_db": None}
            self.given = {
                name: value
                for name, value in self.given.items()
                if name not in RELEASED or value != plain[name]
            }
        self.usage = Usage(set(), set(SHARED), [])
        self._offered: dict[str, object] = {}
        self._acts = True

    def within(self, acts: bool = True, /, **offered: object) -> Self:
        """A filler that offers these to a component, and also to those that it is made of.

        What it builds `acts`, or else is never used, so that its settings have no effect.
        """
        inner = copy.copy(self)
        inner._offered, inner._acts = self._offered | offered, self._acts and acts
        return inner

    def chosen(self, table: str, choice: object = None) -> Any:
        """The class or function that a setting chooses."""
        choice = unnamed(self.settings[table] if choice is None else choice)
        if self._acts and is_built_in(table, choice):
            self.usage.parts.add(f"{table} {choice}")
        return find(table, choice)

    def part(self, table: str, choice: object = None, /, **offered: object) -> Any:
        """The component that a setting chooses, ready for use."""
        choice = unnamed(self.settings[table] if choice is None else choice)
        component, rules = self.chosen(table, choice), TABLES[table]
        ours = is_built_in(table, choice)
        if rules.made is Made.LATER or (rules.arguments and not isinstance(component, type)):
            if ours and not any(each.ours for each in parameters(component).values()):
                return component  # it may be a library's, whose defaults are no settings
            keywords = self.keywords(component, table, offered, rules.arguments)
            return Bound(component, tuple(keywords.items())) if keywords else component
        filler = self if ours else self.within(**subclasses.as_released(self._offered))
        built = filler.call(component, table, **offered)
        if rules.base and not isinstance(built, kind := pkgutil.resolve_name(rules.base)):
            raise InputError(
                f"{table} gave a {type(built).__name__}. Give a subclass of fdjax's "
                f"{kind.__name__}, or a function that returns an instance of one."
            )
        if rules.base and not ours:
            built = subclasses.as_built(built)
            inherited = [n for n in rules.parts if find(table, n) in type(built).__mro__]
            self.usage.parts.update(f"{table} {name}" for name in inherited if self._acts)
        return built

    def call(self, factory: Any, table: str = "", /, **offered: object) -> Any:
        """Call a class or a function with what it asks for."""
        if not callable(factory):
            raise InputError(f"{factory!r} cannot be built. Give its class, and not an instance.")
        return Bound(factory, tuple(self.keywords(factory, table, offered).items()))()

    def keywords(
        self, factory: object, table: str, offered: Mapping[str, object], skip: int = 0
    ) -> dict[str, object]:
        """What a class or a function asks for, after its first `skip` arguments."""
        offered, found = {**self._offered, **offered}, {}
        for name, declared in parameters(factory, skip).items():
            if table and name in TABLES[table].keywords:
                continue
            acts = declared.when is None or declared.when.holds(self.settings | offered)
            filler = self if acts else self.within(False)
            if declared.ours or (declared.default is REQUIRED and name in (*offered, *RELEASED)):
                found[name] = filler._value(name, offered)
            elif name in self.given or name not in RESERVED or declared.default is REQUIRED:
                found |= filler._own(factory, table, name, declared, offered)
        return found

    def _value(self, name: str, offered: Mapping[str, object]) -> object:
        if self._acts:
            self.usage.read.add(name)
        if name in offered:
            return offered[name]
        if name not in self.settings:
            raise InputError(f"{name} = fdjax.built_in() asks for a setting that fdjax lacks.")
        is_number = isinstance(unnamed(self.settings[name]), float)
        if name not in TABLES or TABLES[name].made is Made.IN_PAIRS or is_number:
            return self.settings[name]
        if TABLES[name].made is Made.BY_THE_BUILDER:
            found = [find(name, each) for each in SETTINGS[name].kind.entries(self.settings[name])]
            return found[0] if len(found) == 1 else found
        return self.part(name)

    def _own(
        self,
        factory: object,
        table: str,
        name: str,
        declared: Setting,
        offered: Mapping[str, object],
    ) -> dict[str, object]:
        """The argument for a user's field, or none if it keeps a default that Python knows."""
        value = default = declared.default
        given = name in self.given
        if not given and default is REQUIRED:
            raise InputError(
                f"{getattr(factory, '__name__', factory)} needs '{name}', which is not a setting "
                f"that was given. Give it, or a default, or ask for one of: "
                f"{', '.join([*offered, *RELEASED])}."
            )
        if given and name in RELEASED:
            value = self._value(name, offered)
            is_alike = is_plain(value) and isinstance(value, str) == isinstance(default, str)
            if is_plain(default) and not is_alike:
                value, given = default, False  # it shares a setting's name, and nothing else
        elif given:
            value = read(name, self.given[name], {name: declared})
            self.usage.read.update([name] if self._acts else [])
        if given or is_plain(default):
            self.usage.own.append(OwnValue(table, name, value, default))
        return {name: _for_field(factory, name, value)} if given or declared.explicit else {}


def _for_field(factory: object, name: str, value: object) -> object:
    """A value without any name that it was given. Arrays are tuples, unless traced or asked for."""
    value, fields = unnamed(value), getattr(factory, "__dataclass_fields__", {})
    if not isinstance(value, Arrays):
        return value
    if is_part := isinstance(factory, type) and issubclass(factory, Node) and name in fields:
        if not factory._is_static(fields[name]):  # type: ignore[attr-defined]
            return value
    elif "array" in str(inspect.signature(factory).parameters[name].annotation).lower():  # type: ignore[arg-type]
        return value
    if type(fixed := kinds.plain(value.tree)) is tuple:
        return fixed
    if is_part:
        raise InputError(
            f"{name} is a static field, which cannot hold a tree of arrays. Declare it without "
            "static, or give one array."
        )
    return value
