"""The derivative of many rounds: free of 0 × ∞, in little memory, and never a silent zero."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import zero_from_primal
from jax.extend.core import ClosedJaxpr, JaxprEqn, Primitive, Var, jaxpr_as_fun
from jax.interpreters.partial_eval import dce_jaxpr
from jax.tree_util import GetAttrKey, KeyPath, keystr
from jaxtyping import Array, Bool, PyTree

from fdjax.core import InputError, tell
from fdjax.core.compiling import precise
from fdjax.core.gradients import is_moving
from fdjax.kernels.rerouting import rewritten
from fdjax.kernels.substitutes import Found
from fdjax.simulation.state import Info, State

Arrays = dict[int, Array]  # some of a program's inputs or outputs, by their places
Played = tuple[Arrays, Info]  # the arrays of the state that a round changes, and the info

# The operations, entry by entry, whose slope can be infinite or NaN.
_STEEP = {"mul", "div", "sqrt", "rsqrt", "cbrt", "log", "log1p", "exp", "atan2"}
_STEEP |= {"pow", "integer_pow", "square"}


def differentiable(
    forward: Callable[[ClosedJaxpr, State], tuple[State, Info]],
    program: ClosedJaxpr,
    shapes: tuple[State, Info],
    state: State,
    rounds: int,
) -> tuple[State, Info]:
    """`forward(program, state)`, which plays a traced round so many times, with a derivative.

    What a round only hands on, such as the data and the parts' fields, is held once.
    """
    paths, leaves = zip(*jax.tree.leaves_with_path(state), strict=True)
    size = len(jax.tree.leaves(shapes[0]))  # of the state after a round
    ends = program.jaxpr.invars, program.jaxpr.outvars[:size]
    held = {i for i, (start, end) in enumerate(zip(*ends, strict=False)) if start is end}
    count = len(leaves)  # the inputs after those are what the round closes over

    def changed(outputs: Sequence[Array]) -> Arrays:
        return {i: outputs[i] for i in range(size) if i not in held}

    @jax.custom_jvp
    def played(inputs: list[Array]) -> Played:
        last, infos = forward(
            program.replace(consts=inputs[count:]), _filled(state, inputs[:count])
        )
        return changed(jax.tree.leaves(last)), infos

    def replayed(inputs: list[Array]) -> Played:
        safe = jaxpr_as_fun(rewritten(program, _for_finite_slopes).replace(consts=inputs[count:]))

        def play(carried: Arrays) -> Played:
            outputs = safe(*(carried.get(i, inputs[i]) for i in range(count)))
            return changed(outputs), _filled(shapes[1], outputs[size:])

        return _recomputed(play, {i: inputs[i] for i in range(count) if i not in held}, rounds)

    fields = {i: paths[i] for i in held}
    played.defjvp(functools.partial(_derivative, replayed, fields), symbolic_zeros=True)
    inputs = [jnp.asarray(each) for each in (*leaves, *program.consts)]
    new, infos = played(inputs)
    new |= {i: inputs[i] for i in held}
    return _filled(shapes[0], [new[i] for i in range(size)]), infos


def _filled(tree: PyTree, leaves: Sequence[object]) -> PyTree:
    return jax.tree.unflatten(jax.tree.structure(tree), leaves)


def _recomputed(play: Callable[[Arrays], Played], first: Arrays, rounds: int) -> Played:
    """√R blocks of √R rounds. Reverse mode keeps the start of each block, and of one's rounds."""
    if rounds == 1:  # in a loop, all would count as depending on what any round can reach
        last, info = play(first)
        return last, jax.tree.map(lambda leaf: leaf[None], info)
    length = math.ceil(math.sqrt(rounds))
    is_due = (jnp.arange(-(-rounds // length) * length) < rounds).reshape(-1, length)
    again = functools.partial(jax.checkpoint, prevent_cse=False)

    def skip(carried: Arrays) -> Played:
        return carried, jax.tree.map(jnp.zeros_like, jax.eval_shape(play, carried)[1])

    def one_round(carried: Arrays, due: Bool[Array, ""]) -> Played:
        return jax.lax.cond(due, play, skip, carried) if rounds % length else play(carried)

    block = again(lambda carried, due: jax.lax.scan(again(one_round), carried, due))
    last, infos = jax.lax.scan(block, first, is_due)
    return last, jax.tree.map(lambda leaf: jax.lax.collapse(leaf, 0, 2)[:rounds], infos)


@precise
def _derivative(
    function: Callable[[list[Array]], Played],
    fields: Mapping[int, KeyPath],
    primals: tuple[list[Array]],
    tangents: tuple[list[Any]],
) -> tuple[Played, PyTree]:
    """The results and their tangents. Those that nothing moves are symbolic zeros again."""
    moving = {i: tangent for i, tangent in enumerate(tangents[0]) if is_moving(tangent)}
    moved: list[bool] = []

    @jax.custom_jvp
    def watched(results: Played) -> Played:
        return results

    def watch(results: tuple[Played], slopes: tuple[PyTree]) -> tuple[Played, PyTree]:
        moved.extend(map(is_moving, jax.tree.leaves(slopes)))
        return results[0], slopes[0]

    watched.defjvp(watch, symbolic_zeros=True)

    def pushed(inputs: list[Array], slopes: Arrays) -> tuple[Played, list[Array]]:
        def of_moving(own: Arrays) -> Played:
            return watched(function([own.get(i, each) for i, each in enumerate(inputs)]))

        results, ends = jax.jvp(of_moving, ({i: inputs[i] for i in slopes},), (slopes,))
        return results, list(itertools.compress(jax.tree.leaves(ends), moved))

    program, shapes = jax.make_jaxpr(pushed, return_shape=True)(primals[0], moving)
    _check_fields(program, len(jax.tree.leaves(shapes[0])), list(moving), fields)
    outputs = jaxpr_as_fun(program)(*primals[0], *moving.values())
    results, ends = _filled(shapes, outputs)
    health = jnp.where(results[1].finite.all(), 1.0, jnp.nan)  # a run that diverged has no slope
    slopes = [
        ends.pop(0) * health if flag else zero_from_primal(leaf, symbolic_zeros=True)
        for leaf, flag in itertools.zip_longest(jax.tree.leaves(results), moved)
    ]
    return results, _filled(results, slopes)


def _check_fields(
    program: ClosedJaxpr, values: int, moving: Sequence[int], fields: Mapping[int, KeyPath]
) -> None:
    """Find the fields whose gradient is zero whatever the numbers.

    The program gives so many values and then tangents. Its last inputs are those of `moving`.
    """
    is_value = [i < values for i in range(len(program.jaxpr.outvars))]
    is_read = dce_jaxpr(program.jaxpr, is_value)[1]
    is_felt = dce_jaxpr(program.jaxpr, [not flag for flag in is_value])[1][
        len(is_read) - len(moving) :
    ]
    read: dict[str, bool] = {}
    for i, felt in zip(moving, is_felt, strict=True):
        if i not in fields:
            continue
        if is_read[i] and not felt:
            raise InputError(
                f"No gradient passes through state{keystr(fields[i])}. It acts only through "
                "choices, such as who is scheduled or what passes a threshold, so its gradient "
                "would be zero. Let it act smoothly, as by a sigmoid on a device's amplitude, or "
                "sweep it. To hold it fixed, give it through jax.lax.stop_gradient."
            )
        name = [key.name for key in fields[i] if isinstance(key, GetAttrKey)][-1]
        read[name] = read.get(name, False) or is_read[i]
    if idle := [name for name, flag in read.items() if not flag]:
        tell(f"No round reads {', '.join(idle)}, so the gradient there is zero.")


def _for_finite_slopes(equation: JaxprEqn, makers: Mapping[Var, JaxprEqn]) -> Found:
    """The same operation, with a slope of 0 where that would be infinite or NaN.

    Those are entries that a `where` drops, such as 1/|h| of a silent device, or kinks, such as a
    norm or Adam's √v at 0. Reverse mode would make NaN of 0 × ∞ there, and of all the rest with it.
    """
    result: Any = equation.outvars[0].aval if equation.primitive.name in _STEEP else None
    if result is None or not jnp.issubdtype(result.dtype, jnp.inexact):
        return None
    return _with_finite_slopes(equation.primitive, *equation.params.items()), equation.invars


@functools.lru_cache(maxsize=256)
def _with_finite_slopes(primitive: Primitive, *options: tuple[str, Any]) -> Callable[..., Array]:
    def plain(*operands: Array) -> Array:
        return primitive.bind(*operands, **dict(options))

    def derivative(operands: Sequence[Array], tangents: Sequence[Any]) -> tuple[Array, Array]:
        def term(i: int) -> Array:
            def of_one(operand: Array) -> Array:
                return plain(*operands[:i], operand, *operands[i + 1 :])

            slope = jax.jvp(of_one, (operands[i],), (jnp.ones_like(operands[i]),))[1]
            return jnp.where(jnp.isfinite(slope), slope, 0) * tangents[i]

        terms = [term(i) for i, tangent in enumerate(tangents) if is_moving(tangent)]
        result = plain(*operands)
        return result, functools.reduce(jnp.add, terms) if terms else jnp.zeros_like(result)

    guarded = jax.custom_jvp(plain)
    guarded.defjvp(derivative, symbolic_zeros=True)
    return guarded
