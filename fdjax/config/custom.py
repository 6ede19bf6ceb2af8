"""Users' own components in settings: how they are referred to, and what tables call them."""

import dataclasses
import functools
import re
import sys
from collections.abc import Iterator
from typing import Any

from fdjax.components import TABLES, Named

# module:name or file.py:name
REFERENCE = r".+?:[A-Za-z_][\w.]*"


def is_object(value: Any) -> bool:
    """Whether a value is a component itself: a class, function, Flax module or Optax optimiser."""
    optimizer = hasattr(value, "init") and hasattr(value, "update")
    return callable(value) or optimizer or isinstance(value, Named)


def is_gains_file(value: Any) -> bool:
    """Whether a value of `fading` is the path of measured gains."""
    return isinstance(value, str) and value.lower().endswith((".npy", ".mat"))


def link_sides(link: Any) -> tuple[Any, Any]:
    """The uplink and the downlink of a `link` setting."""
    if not isinstance(link, str):
        uplink, downlink = link
        return uplink, downlink
    if match := re.fullmatch(rf"({REFERENCE}|\w+)\s*-(.+)", link.strip()):
        return match[1], match[2]
    raise ValueError(link)


def custom_parts(settings: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """The (setting, component) pairs that fdjax's own tables do not hold."""
    for table, names in TABLES.items():
        value = settings[table]
        for part in link_sides(value) if table == "link" and value else [value]:
            if part is not None and not (isinstance(part, str) and part in names):
                yield table, part


def label(value: Any) -> Any:
    """A setting's value as a table shows it: numbers and text as they are, and objects by name.

    An object that can be imported is called `module:name`, which is also how to ask for it.
    """
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Named):
        return value.name
    if hasattr(value, "checksum"):
        return f"arrays-{value.checksum[:8]}"
    if isinstance(value, functools.partial):
        keywords = [f"{name}={_brief(each)}" for name, each in value.keywords.items()]
        return f"{_brief(value.func)}({', '.join([*map(_brief, value.args), *keywords])})"
    if hasattr(value, "__qualname__"):
        home = None if value.__module__ == "__main__" else sys.modules.get(value.__module__)
        importable = getattr(home, value.__qualname__, None) is value
        return f"{value.__module__}:{value.__qualname__}" if importable else value.__name__
    if dataclasses.is_dataclass(value):  # a Flax module
        fields = [f for f in dataclasses.fields(value) if f.name not in ("parent", "name")]
        changed = [f.name for f in fields if getattr(value, f.name) is not f.default]
        arguments = ", ".join(f"{name}={_brief(getattr(value, name))}" for name in changed)
        return f"{type(value).__name__}({arguments})"
    if type(value) is tuple:  # a link's two sides
        return "-".join(map(label, value))
    return type(value).__name__


def _brief(value: Any) -> str:
    """Text that is the same in every process, so with no memory address."""
    text = getattr(value, "__name__", None) or repr(value)
    return " ".join(re.sub(r" at 0x[0-9a-fA-F]+", "", text).split())
