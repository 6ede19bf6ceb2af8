"""The tables of built-in components, and how one is found and built.

A table maps a name to `module:attribute`, which is imported on first use. Settings can
therefore be checked, and help printed, without loading JAX.
"""

import functools
import inspect
import pkgutil
from collections.abc import Callable, Mapping
from typing import Any

from fdjax.errors import InputError

TABLES: dict[str, dict[str, str]] = {
    "protocol": {
        "IL": "fdjax.protocols.independent:IndependentLearning",
        "FL": "fdjax.protocols.federated:FederatedLearning",
        "FD": "fdjax.protocols.distillation:FederatedDistillation",
        "HFD": "fdjax.protocols.hybrid:HybridDistillation",
    },
    "link": {
        "D": "fdjax.links.digital:digital",
        "A": "fdjax.links.analog:analog",
        "I": "fdjax.links.ideal:Ideal",
    },
    "fading": {
        "rayleigh": "fdjax.radio.fading:Rayleigh",
        "none": "fdjax.radio.fading:NoFading",
    },
    "model": {
        "cnn": "fdjax.models.networks:CNN",
        "mlp": "fdjax.models.networks:MLP",
        "linear": "fdjax.models.networks:Linear",
    },
    "partition": {
        "iid": "fdjax.data.partitions:iid",
    },
    "projection": {
        "gaussian": "fdjax.coding.projection:Gaussian",
        "dct": "fdjax.coding.cosine:Cosine",
    },
    "decoder": {
        "amp": "fdjax.coding.message_passing:amp",
    },
    "power_control": {
        "full": "fdjax.radio.power:full_power",
    },
}


def find(table: str, name: Any) -> Any:
    """The component that a setting names, or is."""
    if not isinstance(name, str):
        return name
    return pkgutil.resolve_name(TABLES[table][name])


def build(factory: Callable[..., Any], available: Mapping[str, Any]) -> Any:
    """Call a factory, filling each parameter that has no default from `available`, by name.

    So a component declares the settings that it reads, and never sees a `Config`.
    """
    names = _required_parameters(factory)
    for name in names:
        if name not in available:
            raise InputError(
                f"{factory!r} needs '{name}', which is not a setting. Give it a default, "
                f"or use one of: {', '.join(available)}."
            )
    return factory(**{name: available[name] for name in names})


@functools.lru_cache(maxsize=256)
def _required_parameters(factory: Callable[..., Any]) -> list[str]:
    return [
        name
        for name, parameter in inspect.signature(factory).parameters.items()
        if parameter.default is parameter.empty
        and parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    ]
