"""An Optax optimiser, made to fit a loop that is compiled, stacked and stored."""

from collections.abc import Callable
from typing import Protocol, TypeAlias, runtime_checkable

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, ArrayLike, PyTree

from fdjax.models.network import Shapes, Weights

State: TypeAlias = PyTree[ArrayLike]
Step: TypeAlias = tuple[Weights, State]  # the updates, and the new state


@runtime_checkable
class Built(Protocol):
    """An `optax.GradientTransformation`, or one that only acts so, as `optax.MultiSteps` does."""

    init: optax.TransformInitFn
    update: optax.TransformUpdateFn


Optimizer: TypeAlias = Built | Callable[..., Built]  # or a function from a step size to one


def steady(optimizer: Optimizer, learning_rate: ArrayLike) -> optax.GradientTransformationExtraArgs:
    """The optimiser with a state of plain arrays, whose types never change, for any kind of weight.

    A state may widen at its first step, say from bfloat16, and may hold typed random keys.
    """
    inner = optax.with_extra_args_support(
        optimizer(learning_rate) if callable(optimizer) else optimizer
    )

    def init(weights: Weights) -> State:
        state = inner.init(weights)
        if all(leaf.dtype == jnp.float32 for leaf in jax.tree.leaves(weights)):
            return _as_plain(state)
        extra = {"value": jnp.float32(0), "grad": weights, "value_fn": lambda _: jnp.float32(0)}
        later = jax.eval_shape(lambda: _as_plain(inner.update(weights, state, weights, **extra)[1]))
        return like(later, _as_plain(state))

    def update(gradient: Weights, state: State, weights: Weights = None, **extra: object) -> Step:
        def typed(template: jax.ShapeDtypeStruct, leaf: Array) -> Array:
            return jax.random.wrap_key_data(leaf) if _is_key(template) else leaf

        thawed = jax.tree.map(typed, jax.eval_shape(inner.init, weights), state)
        updates, new = inner.update(gradient, thawed, weights, **extra)
        return updates, like(state, _as_plain(new))

    return optax.GradientTransformationExtraArgs(init, update)


def follows_a_schedule(optimizer: Optimizer, weights: Shapes) -> bool:
    """Whether one of Optax's schedules is at work in it."""

    def is_one(node: object) -> bool:
        return type(node).__name__.endswith("ScheduleState")  # Optax exports only one of them

    state = jax.eval_shape(steady(optimizer, 1.0).init, weights)
    return any(map(is_one, jax.tree.leaves(state, is_one)))


def like(template: PyTree[ArrayLike] | Shapes, tree: PyTree[ArrayLike]) -> PyTree[Array]:
    """A tree with the types of another."""
    return jax.tree.map(lambda old, new: jnp.asarray(new).astype(old.dtype), template, tree)


def widened(leaf: Array) -> Array:
    """An array in at least single precision."""
    return leaf.astype(jnp.promote_types(leaf.dtype, jnp.float32))


def _as_plain(state: State) -> State:
    return jax.tree.map(lambda x: jax.random.key_data(x) if _is_key(x) else jnp.asarray(x), state)


def _is_key(leaf: object) -> bool:
    return hasattr(leaf, "dtype") and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)
