"""Values that stand for components: how they are written, and what tables call them."""

import dataclasses
import functools
import math
import re
import sys
from collections.abc import Iterable
from numbers import Real
from typing import Any

from fdjax.core.errors import InputError
from fdjax.core.settings.arrays import Arrays

# module:name or file.py:name
REFERENCE = r".+?:[A-Za-z_][\w.]*"


@dataclasses.dataclass(frozen=True)
class Named:
    """A user's component, with the name that tables and figures give it."""

    name: str
    component: Any


@dataclasses.dataclass(frozen=True, init=False)
class PerDevice:
    """Values of one setting that differ by device: device k gets entry k mod n.

    `model`, `samples_per_device`, `local_steps` and `start` take it. As text, models are joined
    by + and numbers by /.

    >>> import fdjax
    >>> fdjax.Config(model=fdjax.PerDevice(["cnn", "mlp"])).model
    'cnn+mlp'
    """

    entries: tuple[Any, ...]

    def __init__(self, entries: Iterable[Any]) -> None:
        several = isinstance(entries, Iterable) and not isinstance(entries, str | dict)
        vars(self)["entries"] = tuple(entries) if several else ()
        if not self.entries:
            raise InputError(f"PerDevice cannot hold {entries!r}. Give a list of at least one.")


def unnamed(value: Any) -> Any:
    """A setting's value, without any name that the user gave it."""
    return unnamed(value.component) if isinstance(value, Named) else value


def is_object(value: Any) -> bool:
    """Whether a value is a component itself: a class, function, Flax module or Optax optimiser."""
    optimizer = hasattr(value, "init") and hasattr(value, "update")
    return callable(value) or optimizer or isinstance(value, Named)


def is_gains_file(value: Any) -> bool:
    """Whether a value of `fading` is the path of measured gains."""
    return isinstance(value, str) and value.lower().endswith((".npy", ".mat"))


def link_sides(link: Any) -> tuple[Any, Any]:
    """The uplink and the downlink of a `link` setting."""
    if not isinstance(link := unnamed(link), str):
        uplink, downlink = link
        return uplink, downlink
    if match := re.fullmatch(rf"({REFERENCE}|\w+)\s*-(.+)", link.strip()):
        return match[1], match[2]
    raise ValueError(link)


def label(value: Any) -> Any:
    """A setting's value as a table shows it: numbers and text as they are, and objects by name.

    An object that can be imported is called `module:name`, which is also how to ask for it.
    """
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Named):
        return value.name
    if isinstance(value, Arrays):
        return value.label
    if isinstance(value, PerDevice):
        return "+".join(map(label, value.entries))
    if hasattr(value, "checksum"):
        return f"arrays-{value.checksum[:8]}"
    if isinstance(value, functools.partial):
        keywords = [f"{name}={_stable_text(each)}" for name, each in value.keywords.items()]
        arguments = ", ".join([*map(_stable_text, value.args), *keywords])
        return f"{_stable_text(value.func)}({arguments})"
    if hasattr(value, "__qualname__"):
        home = None if value.__module__ == "__main__" else sys.modules.get(value.__module__)
        importable = getattr(home, value.__qualname__, None) is value
        return f"{value.__module__}:{value.__qualname__}" if importable else value.__name__
    if dataclasses.is_dataclass(value):  # a Flax module
        fields = [f for f in dataclasses.fields(value) if f.name not in ("parent", "name")]
        changed = [f.name for f in fields if getattr(value, f.name) is not f.default]
        arguments = ", ".join(f"{name}={_stable_text(getattr(value, name))}" for name in changed)
        return f"{type(value).__name__}({arguments})"
    if type(value) is tuple:  # numbers, or a link's two sides
        between = "/" if all(isinstance(each, Real) for each in value) else "-"
        return between.join(str(label(each)) for each in value)
    return type(value).__name__


def _stable_text(value: Any) -> str:
    """Text that is the same in every process, so with no memory address."""
    text = getattr(value, "__name__", None) or repr(value)
    return " ".join(re.sub(r" at 0x[0-9a-fA-F]+", "", text).split())
