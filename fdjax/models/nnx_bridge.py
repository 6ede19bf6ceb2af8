"""NNX modules, as the Linen modules that the rest of fdjax runs."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import flax.linen as nn
import jax
from flax import nnx, traverse_util


@dataclasses.dataclass(frozen=True)
class _Made:
    """Builds the module anew, so its start follows the run's seed."""

    factory: Callable[..., nnx.Module]
    keywords: tuple[tuple[str, object], ...]

    @property
    def nnx_type(self) -> object:
        return getattr(self.factory, "func", self.factory)

    def __call__(self, rngs: nnx.Rngs) -> nnx.Module:
        return self.factory(**dict(self.keywords), rngs=rngs)


@dataclasses.dataclass(frozen=True)
class _Copied:
    """Copies a module with its weights, and gives its random streams new keys."""

    module: nnx.Module

    @property
    def nnx_type(self) -> type:
        return type(self.module)

    def __call__(self, rngs: nnx.Rngs) -> nnx.Module:
        copy = nnx.clone(self.module)
        keys = jax.tree.map(lambda old: _like(old, rngs.default()), nnx.state(copy, nnx.RngKey))
        nnx.update(copy, keys)
        return copy


def from_class(factory: Callable[..., nnx.Module], keywords: Mapping[str, object]) -> nn.Module:
    """A module that `factory(**keywords, rngs=...)` makes."""
    return nnx.bridge.ToLinen(_Made(factory, tuple(keywords.items())))


def from_instance(module: nnx.Module) -> nn.Module:
    """A module that starts from the weights that it has. The instance is never changed."""
    return nnx.bridge.ToLinen(_Copied(module))


def with_all_params(module: nn.Module, variables: dict[str, Any]) -> dict[str, Any]:
    """The bridge gives each kind of `nnx.Param`, such as LoRA's, a collection. All are weights."""
    if not isinstance(module, nnx.bridge.ToLinen):
        return variables
    kinds = [n for n in variables if issubclass(nnx.variable_type_from_name(n), nnx.Param)]
    if kinds == ["params"]:
        return variables
    flat = {p: x for name in kinds for p, x in traverse_util.flatten_dict(variables[name]).items()}
    others = {name: each for name, each in variables.items() if name not in kinds}
    return others | {"params": traverse_util.unflatten_dict(flat)}


def class_of(module: nn.Module) -> Any:
    """The class that a module's author wrote, be it Linen's or NNX's, or what builds it."""
    inner = module.nnx_class if isinstance(module, nnx.bridge.ToLinen) else type(module)
    return getattr(inner, "nnx_type", inner)


def name_of(module: nn.Module) -> str:
    """What messages call a module."""
    return getattr(class_of(module), "__name__", "of yours")


def _like(old: jax.Array, key: jax.Array) -> jax.Array:
    return jax.random.split(key, old.shape) if old.shape else key
