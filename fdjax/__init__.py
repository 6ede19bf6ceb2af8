"""Cooperative learning over wireless fading channels.

Names load on first use, so that `import fdjax` and `fdjax --help` do not wait for JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fdjax.config import Config
from fdjax.errors import InputError

if TYPE_CHECKING:
    from fdjax import coding, data, links, models, protocols, radio, simulation
    from fdjax.api import Result, load, plot_partition, run, sweep
    from fdjax.node import static
    from fdjax.payload import Payload
    from fdjax.report import plot, summary

__all__ = [
    "Config",
    "InputError",
    "Payload",
    "Result",
    "coding",
    "data",
    "links",
    "load",
    "models",
    "plot",
    "plot_partition",
    "protocols",
    "radio",
    "run",
    "simulation",
    "static",
    "summary",
    "sweep",
]

_HOMES = {
    **dict.fromkeys(["Result", "load", "plot_partition", "run", "sweep"], "api"),
    **dict.fromkeys(["plot", "summary"], "report"),
    "Payload": "payload",
    "static": "node",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"fdjax.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"fdjax.{name}")
    raise AttributeError(f"module 'fdjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
