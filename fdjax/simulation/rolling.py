"""Many rounds as one program."""

import functools

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jaxtyping import ArrayLike, Int, PyTree

from fdjax.core import InputError
from fdjax.core.settings.arrays import scalar
from fdjax.kernels import choice
from fdjax.kernels.random import for_draws
from fdjax.kernels.rerouting import rewritten
from fdjax.simulation.differentiating import differentiable
from fdjax.simulation.executor import Executor
from fdjax.simulation.round import step
from fdjax.simulation.state import Info, State

Shapes = tuple[State, Info]  # of what a round returns


def rollout(state: State, rounds: int) -> tuple[State, Info]:
    """The state after so many rounds of `step`, and their infos, stacked on a leading axis.

    It is one compiled loop, and can be jitted, mapped and differentiated. `rounds` is static.
    A gradient keeps about 2 √rounds states, and one that would mislead is refused.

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
    if not rounds:
        return at_most(state, 0, 0)
    parts: list[Info] = []
    while rounds:
        program, shapes = _traced(state, Executor())
        count = rounds if _types(shapes[0]) == _types(state) else 1
        forward = functools.partial(_repeated, shapes=shapes, rounds=count, room=count)
        state, infos = differentiable(forward, program, shapes, state, count)
        parts.append(infos)
        rounds -= count
    return state, jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *parts)


def at_most(
    state: State, rounds: Int[ArrayLike, ""], room: int, on: Executor = Executor()
) -> tuple[State, Info]:
    """So many `rounds`, which may be traced, with their infos in the first of `room` rows.

    A loop's state cannot change its types. A round that does is played alone, and has one row.
    """
    program, shapes = _traced(state, on)
    return _repeated(program, state, shapes, rounds, room)


def _repeated(
    program: ClosedJaxpr, state: State, shapes: Shapes, rounds: Int[ArrayLike, ""], room: int
) -> tuple[State, Info]:
    (after, info), flat = shapes, jaxpr_as_fun(program)

    def play(state: State) -> tuple[State, Info]:
        return jax.tree.unflatten(jax.tree.structure(shapes), flat(*jax.tree.leaves(state)))

    if room and _types(after) != _types(state):
        state, info = play(state)
        return state, jax.tree.map(lambda leaf: leaf[None], info)

    def one_round(number: Int[ArrayLike, ""], carry: tuple[State, Info]) -> tuple[State, Info]:
        state, info = play(carry[0])
        return state, jax.tree.map(lambda rows, new: rows.at[number].set(new), carry[1], info)

    blank = jax.tree.map(lambda leaf: jnp.zeros((room, *leaf.shape), leaf.dtype), info)
    return jax.lax.fori_loop(0, rounds, one_round, (state, blank)) if room else (state, blank)


def _traced(state: State, on: Executor) -> tuple[ClosedJaxpr, Shapes]:
    """`step`, traced once and with a CPU's native draws, and the shapes of what it returns."""
    program, shapes = jax.make_jaxpr(lambda each: step(each, on), return_shape=True)(state)
    return program if choice.in_use() == "xla" else rewritten(program, for_draws), shapes


def _types(tree: PyTree) -> object:
    leaves, structure = jax.tree.flatten(tree)
    return structure, [(jnp.shape(leaf), jnp.result_type(leaf)) for leaf in leaves]
