"""From the `model` setting to a checked `Network`."""

import functools
from typing import Any

import flax.linen as nn

from fdjax.errors import InputError
from fdjax.models.network import Network


def bind(module: Any, input_shape: tuple[int, ...], num_classes: int) -> Network:
    """Equal modules give the very same Network, so that their runs share compiled code."""
    if not isinstance(module, nn.Module):
        raise InputError(
            f"model gave a {type(module).__name__}, which is not a flax.linen.Module. Give one, "
            "or its class. Wrap an NNX class with flax.nnx.bridge.to_linen."
        )
    built_in = type(module).__module__.startswith("fdjax.")
    return (_ours if built_in else _theirs)(_Key(module), input_shape, num_classes)


def forget_users_models() -> None:
    """Between sweeps, a user's module can change through a global that it reads."""
    _theirs.cache_clear()


class _Key:
    """Makes a module hashable even if it holds a list."""

    def __init__(self, module: nn.Module) -> None:
        self.module = module

    def __hash__(self) -> int:
        return hash(type(self.module))

    def __eq__(self, other: Any) -> bool:
        try:
            return self.module is other.module or bool(self.module == other.module)
        except ValueError:  # it holds arrays
            return False


def _checked(key: _Key, input_shape: tuple[int, ...], num_classes: int) -> Network:
    network = Network(key.module, input_shape, num_classes)
    network.check()
    return network


_ours, _theirs = functools.cache(_checked), functools.cache(_checked)
