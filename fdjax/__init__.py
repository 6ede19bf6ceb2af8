"""Cooperative learning over wireless fading channels.

Names load on first use, so that `import fdjax` and `fdjax --help` do not wait for JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fdjax.config import Config
from fdjax.errors import InputError

if TYPE_CHECKING:
    from fdjax import coding, models, simulation
    from fdjax.api import Result, run, sweep
    from fdjax.report import plot

__all__ = [
    "Config",
    "InputError",
    "Result",
    "coding",
    "models",
    "plot",
    "run",
    "simulation",
    "sweep",
]

_HOMES = {"Result": "api", "run": "api", "sweep": "api", "plot": "report"}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"fdjax.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"fdjax.{name}")
    raise AttributeError(f"module 'fdjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
