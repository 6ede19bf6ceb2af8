"""Cooperative learning over wireless fading channels.

Names load on first use, so that `import fdjax` does not wait for JAX.
"""

import importlib.metadata
import sys
from typing import TYPE_CHECKING

from fdjax._compat.moved import OldNames
from fdjax.core import forks as _forks  # noqa: F401 (it must see every fork from now on)

if TYPE_CHECKING:
    from fdjax import coding, data, exchange, links, models, protocols, radio, simulation, tasks
    from fdjax.api import (
        Result,
        load,
        load_result,
        plot_cell,
        plot_partition,
        plot_timeline,
        run,
        sweep,
    )
    from fdjax.config import Config
    from fdjax.core.errors import InputError
    from fdjax.core.logs import log
    from fdjax.core.node import state, static
    from fdjax.core.payload import Payload
    from fdjax.core.run_info import RunInfo
    from fdjax.core.settings.declaring import built_in, setting
    from fdjax.core.settings.naming import PerDevice
    from fdjax.report import compare, cost_to_reach, plot, summary

    __version__: str

__all__ = [
    "Config",
    "InputError",
    "Payload",
    "PerDevice",
    "Result",
    "RunInfo",
    "__version__",
    "built_in",
    "coding",
    "compare",
    "cost_to_reach",
    "data",
    "exchange",
    "links",
    "load",
    "load_result",
    "log",
    "models",
    "plot",
    "plot_cell",
    "plot_partition",
    "plot_timeline",
    "protocols",
    "radio",
    "run",
    "setting",
    "simulation",
    "state",
    "static",
    "summary",
    "sweep",
    "tasks",
]

_HOMES = {
    **dict.fromkeys(["Result", "load", "load_result", "run", "sweep"], "api"),
    **dict.fromkeys(["plot_cell", "plot_partition", "plot_timeline"], "api"),
    **dict.fromkeys(["compare", "cost_to_reach", "plot", "summary"], "report"),
    "Config": "config",
    **dict.fromkeys(["Payload", "RunInfo", "static"], "core.parts"),
    "InputError": "core",
    "log": "core.logs",
    "state": "core.node",
    "PerDevice": "core.settings.naming",
    **dict.fromkeys(["built_in", "setting"], "core.settings.declaring"),
}

sys.meta_path.insert(0, OldNames())


def __getattr__(name: str) -> object:
    if name == "__version__":
        return importlib.metadata.version("fdjax")
    if name in _HOMES:
        return getattr(importlib.import_module(f"fdjax.{_HOMES[name]}"), name)
    if name in (*__all__, "errors"):
        return importlib.import_module(f"fdjax.{name}")
    raise AttributeError(f"module 'fdjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
