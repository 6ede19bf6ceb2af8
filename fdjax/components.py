"""The tables of built-in components, and how one is found and built.

A table maps a name to `module:attribute`, which is imported on first use. Settings can
therefore be checked, and help printed, without loading JAX.
"""

import dataclasses
import importlib
import inspect
import operator
import pkgutil
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from fdjax.errors import InputError

TABLES: dict[str, dict[str, str]] = {
    "protocol": {
        "IL": "fdjax.protocols.independent:IndependentLearning",
        "FL": "fdjax.protocols.federated:FederatedLearning",
        "FD": "fdjax.protocols.distillation:FederatedDistillation",
        "HFD": "fdjax.protocols.hybrid:HybridDistillation",
        "FLD": "fdjax.protocols.server_distillation:ServerDistillation",
    },
    "averaging": {
        "all": "fdjax.protocols.averaging:OverAll",
        "heard": "fdjax.protocols.averaging:OverHeard",
    },
    "link": {
        "D": "fdjax.links.digital:digital",
        "A": "fdjax.links.analog:analog",
        "I": "fdjax.links.ideal:Ideal",
    },
    "fading": {
        "rayleigh": "fdjax.radio.fading:Rayleigh",
        "rician": "fdjax.radio.rician:Rician",
        "none": "fdjax.radio.fading:NoFading",
    },
    "model": {
        "cnn": "fdjax.models.networks:CNN",
        "mlp": "fdjax.models.networks:MLP",
        "linear": "fdjax.models.networks:Linear",
    },
    "optimizer": {
        "sgd": "optax:sgd",
        "adam": "optax:adam",
        "adamw": "optax:adamw",
        "rmsprop": "optax:rmsprop",
    },
    "partition": {
        "iid": "fdjax.data.partitions:iid",
        "dirichlet": "fdjax.data.partitions:dirichlet",
        "shards": "fdjax.data.partitions:shards",
        "scarce": "fdjax.data.partitions:scarce",
    },
    "projection": {
        "gaussian": "fdjax.coding.projection:Gaussian",
        "dct": "fdjax.coding.cosine:Cosine",
    },
    "decoder": {
        "amp": "fdjax.coding.message_passing:amp",
        "lasso": "fdjax.coding.lasso:Lasso",
        "bayes": "fdjax.coding.bayes:bayes_amp",
    },
    "power_control": {
        "full": "fdjax.radio.power:FullPower",
        "inversion": "fdjax.radio.inversion:Inversion",
        "optimal": "fdjax.radio.optimal_power:OptimalPower",
    },
    "scaling": {
        "unit": "fdjax.radio.scaling:Scaling",
        "mmse": "fdjax.radio.scaling:MmseScaling",
        "unbiased": "fdjax.radio.unbiased:UnbiasedScaling",
    },
    "allocation": {
        "equal": "fdjax.radio.allocation:equal",
        "quality": "fdjax.radio.allocation:by_quality",
    },
}


@dataclasses.dataclass(frozen=True)
class Named:
    """A user's component, with the name that tables and figures give it."""

    name: str
    component: Any


def unnamed(value: Any) -> Any:
    """A setting's value, without any name that the user gave it."""
    return unnamed(value.component) if isinstance(value, Named) else value


def find(table: str, value: Any) -> Any:
    """The component that a setting's value names, or is."""
    value = unnamed(value)
    if not isinstance(value, str):
        return value
    if value in TABLES[table]:
        return pkgutil.resolve_name(TABLES[table][value])
    home, _, attribute = value.rpartition(":")
    try:
        return operator.attrgetter(attribute)(_import(home))
    except Exception as error:
        raise InputError(
            f"{table} {value} cannot be loaded ({type(error).__name__}: {error}). Give "
            "module:name or file.py:name, as seen from the current folder."
        ) from error


def _import(home: str) -> ModuleType:
    """Import a module or a file. Installed commands do not look in the current folder unasked."""
    path = Path(home).expanduser()
    is_file = path.suffix == ".py" and path.is_file()
    folder = str(path.parent.resolve() if is_file else Path.cwd())
    sys.path.insert(0, folder)
    try:
        importlib.invalidate_caches()
        module = importlib.import_module(path.stem if is_file else home)
    finally:
        sys.path.remove(folder)
    if is_file and not path.samefile(module.__file__ or folder):
        raise ImportError(f"a module called {path.stem} is loaded already, so rename the file")
    return module


def build(factory: Callable[..., Any], available: Mapping[str, Any]) -> Any:
    """Call a factory, filling each parameter that has no default from `available`, by name.

    So a component declares the settings that it reads, and never sees a `Config`.
    """
    if not callable(factory):
        raise InputError(f"{factory!r} cannot be built. Give its class, and not an instance.")
    names = _required_parameters(factory)
    for name in names:
        if name not in available:
            raise InputError(
                f"{getattr(factory, '__name__', factory)} needs '{name}', which is not a setting. "
                f"Give it a default, or use one of: {', '.join(available)}."
            )
    return factory(**{name: available[name] for name in names})


def _required_parameters(factory: Callable[..., Any]) -> list[str]:
    return [
        name
        for name, parameter in inspect.signature(factory).parameters.items()
        if parameter.default is parameter.empty
        and parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    ]
