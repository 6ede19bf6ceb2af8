"""Many rounds as one program."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.extend.core import jaxpr_as_fun
from jaxtyping import ArrayLike, Int, PyTree

from fdjax.core import InputError
from fdjax.core.settings.arrays import scalar
from fdjax.kernels import choice
from fdjax.kernels.random import for_draws
from fdjax.kernels.rerouting import rewritten
from fdjax.simulation.executor import Executor
from fdjax.simulation.round import step
from fdjax.simulation.state import Info, State

Round = Callable[[State], tuple[State, Info]]


def rollout(state: State, rounds: int) -> tuple[State, Info]:
    """The state after so many rounds of `step`, and their infos, stacked on a leading axis.

    It is one compiled loop, and can be jitted, mapped and differentiated. `rounds` is static.

    >>> import fdjax
    >>> config = fdjax.Config(protocol="FL", model="linear", link="I-I", local_steps=1)
    >>> state, infos = rollout(fdjax.simulation.initial_state(config), 50)
    >>> int(state.clock.round), infos.loss.shape
    (50, (50,))
    """
    rounds = scalar(rounds)
    if isinstance(rounds, bool) or not isinstance(rounds, int) or rounds < 0:
        raise InputError(
            f"rounds cannot be {rounds!r}. Give a whole number from 0, and under jax.jit make it "
            "static, as in jax.jit(rollout, static_argnums=1)."
        )
    parts: list[Info] = []
    while rounds or not parts:
        state, infos = at_most(state, rounds, rounds)
        parts.append(infos)
        rounds -= len(infos.loss)
    return state, jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *parts)


def at_most(
    state: State, rounds: Int[ArrayLike, ""], room: int, on: Executor = Executor()
) -> tuple[State, Info]:
    """So many `rounds`, which may be traced, with their infos in the first of `room` rows.

    A loop's state cannot change its types. A round that does is played alone, and has one row.
    """
    play, (after, info) = _traced(state, on)
    if room and _types(after) != _types(state):
        state, info = play(state)
        return state, jax.tree.map(lambda leaf: leaf[None], info)

    def one_round(number: Int[ArrayLike, ""], carry: tuple[State, Info]) -> tuple[State, Info]:
        state, info = play(carry[0])
        return state, jax.tree.map(lambda rows, new: rows.at[number].set(new), carry[1], info)

    blank = jax.tree.map(lambda leaf: jnp.zeros((room, *leaf.shape), leaf.dtype), info)
    return jax.lax.fori_loop(0, rounds, one_round, (state, blank)) if room else (state, blank)


def _traced(state: State, on: Executor) -> tuple[Round, tuple[State, Info]]:
    """`step`, traced once and with a CPU's native draws, and the shapes of what it returns."""
    program, shapes = jax.make_jaxpr(lambda each: step(each, on), return_shape=True)(state)
    flat = jaxpr_as_fun(program if choice.in_use() == "xla" else rewritten(program, for_draws))
    tree = jax.tree.structure(shapes)
    return lambda each: jax.tree.unflatten(tree, flat(*jax.tree.leaves(each))), shapes


def _types(tree: PyTree) -> object:
    leaves, structure = jax.tree.flatten(tree)
    return structure, [(jnp.shape(leaf), jnp.result_type(leaf)) for leaf in leaves]
