"""From the `model` setting to a checked `Network`. Nothing is compiled here."""

import contextlib
import dataclasses
import functools
import math
from typing import Any, NamedTuple

import flax.errors
import flax.linen as nn
import jax
import jax.numpy as jnp
from flax import nnx

from fdjax.core import InputError
from fdjax.data.inputs import shape_text
from fdjax.kernels.rerouting import can_reroute
from fdjax.models.modes import MODE_FLAGS
from fdjax.models.network import Network
from fdjax.models.nnx_bridge import from_instance, name_of

_MISSING = (
    flax.errors.ScopeParamNotFoundError,
    flax.errors.ScopeCollectionNotFound,
    flax.errors.ScopeVariableNotFoundError,
)


class Dimensions(NamedTuple):
    """What a model is told of the data. A model's class may ask for these by name."""

    example_shape: tuple[int, ...]
    num_classes: int
    vocabulary: int | None = None  # the largest input plus one, if all are whole numbers from 0

    @property
    def context(self) -> dict[str, Any]:
        """All that a model may ask for. A field that sets the mode is changed for each call."""
        facts = self._asdict() | {"num_features": math.prod(self.example_shape)}
        return dict.fromkeys(MODE_FLAGS, False) | facts


def bind(module: object, given: Dimensions) -> Network:
    """Equal modules give the very same Network, so that their runs share compiled code."""
    module = from_instance(module) if isinstance(module, nnx.Module) else module
    if not isinstance(module, nn.Module):
        raise InputError(
            f"model gave a {type(module).__name__}, which is not a Flax module. Give a "
            "flax.linen.Module or a flax.nnx.Module, or its class."
        )
    return (_ours if is_ours(module) else _theirs)(_Key(module), given)


def is_module(value: object) -> bool:
    """Whether a model is already built, and not a class or a function that builds one."""
    return isinstance(value, nn.Module | nnx.Module)


def is_ours(module: nn.Module) -> bool:
    """Whether a module is one of the built-in networks."""
    return type(module).__module__.startswith("fdjax.")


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


def _checked(key: _Key, given: Dimensions) -> Network:
    network = Network(key.module, *given)
    try:
        network = _fitted(network)
    except InputError:
        raise
    except Exception as error:
        try:
            network = _fitted(dataclasses.replace(network, integers=True))
        except Exception:
            raise _failure(network, error) from error
        if given.vocabulary is None:
            raise InputError(
                f"model {name_of(key.module)} takes integers, and the inputs are not whole numbers "
                "from 0. If they were, and were taken for pixels, give input_scale=none."
            ) from error
    program = jax.make_jaxpr(network.evaluate)(*network.arguments(2))
    _check(network, program.out_avals[0].shape)
    return dataclasses.replace(
        network,
        reroutes=can_reroute(program) and (is_ours(key.module) or _survives_staging(network)),
        separable=is_ours(key.module) and not network.shapes[1],
    )


def _survives_staging(network: Network) -> bool:
    """Whether its gradient can be taken from its traced program, as rerouting needs.

    It cannot if a custom derivative closes over a value that the module computes.
    """
    gradient = jax.grad(lambda *arguments: jax.jit(network.train)(*arguments)[0].sum())
    try:
        jax.jit(gradient).lower(*network.arguments(2))
    except Exception:
        return False
    return True


def _fitted(network: Network) -> Network:
    """The network with what it takes to train the module, and to predict with it."""
    if not is_ours(network.module):
        network = dataclasses.replace(network, streams=_streams(network))
    try:
        updated = jax.eval_shape(network.train, *network.arguments(2))[1]
    except _MISSING:
        network = dataclasses.replace(network, starts_training=True)
        updated = jax.eval_shape(network.train, *network.arguments(2))[1]
    before, after = jax.tree.map(jnp.shape, (network.shapes[1], updated))
    sown = tuple(name for name in before if before[name] != after.get(name))
    network = dataclasses.replace(network, sown=sown) if sown else network
    if sown:
        jax.eval_shape(network.train, *network.arguments(2))
    while True:
        try:
            jax.eval_shape(network.evaluate, *network.arguments(2))
            return network
        except (flax.errors.InvalidRngError, flax.errors.ModifyScopeVariableError) as error:
            draws = isinstance(error, flax.errors.InvalidRngError)
            if getattr(network, need := "predicts_with_key" if draws else "predicts_mutably"):
                raise
            network = dataclasses.replace(network, **{need: True})  # type: ignore[arg-type]


def _streams(network: Network) -> tuple[str, ...]:
    """The names of its own that a module asks for keys by, which Flax has no way to list."""
    asked: dict[str, None] = {}

    class Noting(dict[str, object]):
        def __contains__(self, name: Any) -> bool:
            asked[name] = None
            return super().__contains__(name)

    def watch(method: Any, arguments: Any, keywords: Any, context: Any) -> object:
        if (scope := context.module.scope) is not None:
            scope.rngs = Noting(scope.rngs)
        return method(*arguments, **keywords)

    trial = dataclasses.replace(network, starts_training=True)
    with nn.intercept_methods(watch), contextlib.suppress(Exception):
        jax.eval_shape(trial.train, *trial.arguments(2))  # `_fitted` reports a failure
    return tuple(name for name in asked if name not in ("params", "dropout", "default"))


def _failure(network: Network, error: Exception) -> InputError:
    cause = str(error).strip().partition("\n")[0]
    hint = "Give a model that takes them, such as mlp."
    if image := _image_that_fits(network):
        hint += f" If the rows are images, load them with a shape: input_shape={shape_text(image)}."
    if isinstance(error, flax.errors.FlaxError) or "at call time" in str(error):
        hint = "For dropout or batch norm, give __call__ an argument `train: bool`."
    if isinstance(error, TypeError) and "required" in cause:
        hint = "Give that argument a default or, if it sets the mode, call it `train`."
    return InputError(
        f"model {name_of(network.module)} fails on examples of shape {network.input_shape} "
        f"({cause}). {hint}"
    )


def _image_that_fits(network: Network) -> tuple[int, int, int] | None:
    """The squarest image, grey or in colour, that a row could be and that the model takes."""
    if len(network.input_shape) != 1:
        return None
    (length,) = network.input_shape
    images = [
        (height, length // (height * channels), channels)
        for channels in (1, 3)
        for height in range(2, math.isqrt(length // channels) + 1)
        if length % (height * channels) == 0
    ]
    for image in sorted(images, key=lambda each: each[1] / each[0])[:2]:
        with contextlib.suppress(Exception):
            _fitted(dataclasses.replace(network, input_shape=image))
            return image
    return None


def _check(network: Network, shape: tuple[int, ...]) -> None:
    name = name_of(network.module)
    if shape != (2, network.num_classes) or not network.size:
        raise InputError(
            f"model {name} has {network.size} weights and turns 2 examples into shape {shape}. It "
            f"needs weights, and must give a logit for each of the {network.num_classes} classes."
        )
    for path, leaf in jax.tree.leaves_with_path(network.shapes[0]):
        if not jnp.issubdtype(leaf.dtype, jnp.inexact):
            raise InputError(
                f"model {name} has weights of type {leaf.dtype} at {jax.tree_util.keystr(path)}, "
                "which have no gradient. Keep them in a collection other than params."
            )
    if "_overwrite_with_gradient" in network.shapes[1]:
        raise InputError(
            f"model {name} keeps scales that its gradient overwrites, as FP8 layers do, and those "
            "would never change here. Use float32, bfloat16 or float16 layers."
        )


_ours, _theirs = functools.cache(_checked), functools.cache(_checked)
