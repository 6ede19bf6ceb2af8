"""A component's fields, or a function's parameters, are its settings."""

import dataclasses
import functools
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from fdjax.core.settings import kinds
from fdjax.core.settings.kinds import Kind
from fdjax.core.settings.tables import TABLES

REQUIRED = inspect.Parameter.empty
INITIALISER = "initialiser"  # in the metadata of a field that is state, and so no setting

# The manual's tables. The radio's settings do not apply to a protocol that sends nothing.
LEARNING, DATA, RADIO = "Learning", "Data", "Radio and exchange"


class Condition(NamedTuple):
    """When a component reads a setting, if it does not always."""

    text: str  # completes "No run here uses ..."
    holds: Callable[[Mapping[str, Any]], bool]  # of the settings, and what it is built from


class Setting(NamedTuple):
    """All that is known of one parameter."""

    default: Any
    kind: Kind
    help: str = ""
    label: str | None = None  # for a figure's axis
    group: str | None = None  # by default, that of the setting which chooses the component
    when: Condition | None = None
    explicit: bool = False  # whether it was declared with `setting`
    ours: bool = False  # whether fdjax did that, or the user asked for fdjax's


def setting(
    default: Any,
    help: str = "",
    *,
    low: float | None = None,
    high: float | None = None,
    choices: Iterable[Any] | None = None,
    label: str | None = None,
    static: bool = False,
    **details: Any,
) -> Any:
    """Give a component's field, or a function's parameter, its default, help and limits.

    Any field is a setting of its name: this only says more about it. `label` is for a figure's
    axis. A `static` field fixes shapes or code paths, so a new value compiles anew.

    >>> import fdjax
    >>> class Damped(fdjax.protocols.FederatedLearning):
    ...     damping: float = fdjax.setting(0.5, "Share of the reply that is dropped", low=0, high=1)
    >>> fdjax.Config(protocol=Damped, damping="0.25").damping
    0.25
    """
    if choices is not None:
        details["kind"] = kinds.choice(choices)
    limits = {
        name: value for name, value in {"low": low, "high": high}.items() if value is not None
    }
    declared = Setting(default, details.pop("kind", None), help, label, explicit=True, **details)
    return dataclasses.field(
        default=default, metadata={"static": static, "setting": declared, "limits": limits}
    )


def built_in(*, static: bool = False) -> Any:
    """Ask for fdjax's setting of this field's name, or this parameter's.

    Without this, a name that fdjax 0.3 did not have is the component's own, even where a later
    version has a setting of that name.

    >>> import fdjax
    >>> class Counting(fdjax.protocols.FederatedLearning):
    ...     rounds: int = fdjax.built_in(static=True)
    >>> config = fdjax.Config(protocol=Counting, model="linear", link="I-I", rounds=7)
    >>> fdjax.simulation.initial_state(config).protocol.rounds
    7
    """
    asked = Setting(REQUIRED, kinds.anything(), ours=True)
    return dataclasses.field(metadata={"static": static, "setting": asked})


def parameters(factory: Any, skip: int = 0) -> dict[str, Setting]:
    """What a class or a function takes, after its first `skip` arguments.

    What a `functools.partial` has fixed is left out. So is a default in fdjax's own code that is
    not declared as a setting.
    """
    try:
        return dict(_remembered(factory, skip))
    except TypeError:  # it cannot be hashed
        return _parameters(factory, skip)


def _parameters(factory: Any, skip: int) -> dict[str, Setting]:
    try:
        listed = inspect.signature(_callable_as(factory)).parameters.values()
    except (TypeError, ValueError):  # not callable, or written in C
        return {}
    inner, fixed = factory, set[str]()
    while isinstance(inner, functools.partial):
        fixed.update(inner.keywords)
        inner = inner.func
    found = {}
    for place, parameter in enumerate(listed):
        name, by_name = parameter.name, parameter.kind == parameter.KEYWORD_ONLY
        if name in fixed or not (
            by_name or (place >= skip and parameter.kind == parameter.POSITIONAL_OR_KEYWORD)
        ):
            continue
        home = next((cls for cls in getattr(inner, "__mro__", ()) if name in vars(cls)), inner)
        field = getattr(home, "__dataclass_fields__", {}).get(name, parameter.default)
        metadata = field.metadata if isinstance(field, dataclasses.Field) else {}
        if INITIALISER in metadata:
            continue
        ours = (getattr(home, "__module__", None) or "").startswith("fdjax.")
        declared = metadata.get("setting") or Setting(parameter.default, None)  # type: ignore[arg-type]
        if declared.explicit or not ours or declared.default is REQUIRED:
            kind = declared.kind or (
                kinds.component(name)
                if ours and name in TABLES
                else _kind_of(declared.default, parameter.annotation, metadata.get("limits", {}))
            )
            found[name] = declared._replace(
                kind=kind, ours=declared.ours or (ours and declared.explicit)
            )
    return found


def _callable_as(factory: Any) -> Any:
    """A metaclass, such as NNX's, can hide what a class takes."""
    if isinstance(factory, functools.partial):
        return functools.partial(_callable_as(factory.func), *factory.args, **factory.keywords)
    if isinstance(factory, type) and type(factory).__call__ is not type.__call__:
        return functools.partial(factory.__init__, None)  # type: ignore[misc]
    return factory


_remembered = functools.lru_cache(maxsize=256)(_parameters)


def _kind_of(default: Any, annotation: Any, limits: Mapping[str, float]) -> Kind:
    """By the annotation if that is a plain type, and else by the default."""
    by_name = {
        "bool": kinds.boolean,
        "int": functools.partial(kinds.integer, **limits),
        "float": functools.partial(kinds.real, **limits),
        "str": functools.partial(kinds.text, "text", ".*"),
        "tuple": kinds.numbers_together,
    }
    name = getattr(annotation, "__name__", annotation)
    if default is None:
        return kinds.optional(kinds.number(**limits), "none") if limits else kinds.anything()
    if isinstance(name, str) and name in by_name:
        return by_name[name]()  # type: ignore[operator]
    if type(default) is int:
        return kinds.number(**limits)
    return by_name.get(type(default).__name__, kinds.anything)()  # type: ignore[operator]


def is_plain(value: Any) -> bool:
    """Whether a table can hold a value as it is: a number, text, or a tuple of numbers."""
    if type(value) is tuple:
        return all(isinstance(each, int | float) for each in value)
    return isinstance(value, str | int) or (isinstance(value, float) and not math.isnan(value))
