"""Users' own quantities: `log` leaves a mark in the traced round, which is then gathered.

A mark that nothing gathers, as when a model that logs is tested, computes nothing.
"""

import contextlib
import contextvars
import functools
import inspect
import traceback
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn, TypeVar

import jax
import jax.numpy as jnp
from jax.extend import core
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, ArrayLike, Bool, Float

from fdjax.core.errors import InputError
from fdjax.core.marks import Tally, marks_in

Result = TypeVar("Result")
# By name and length, which is 1 or a number of devices: the values' sum, and how many they were.
Logged = dict[tuple[str, int], Float[Array, "*repeats 2 length"]]

_is_gathered = contextvars.ContextVar("is_gathered", default=False)
_is_refused = contextvars.ContextVar("is_refused", default=False)


def log(name: str, value: ArrayLike) -> None:
    """Record a quantity from inside any part of a round, as a column of rounds.csv.

    `value` is one number, or one for each device. Devices' values are averaged over those who took
    part, and so are several of one name in a round. `step` returns them in `info.logged`.

    >>> import fdjax
    >>> class Watched(fdjax.protocols.FederatedLearning):
    ...     def serve(self, server, mean, count):
    ...         fdjax.log("senders", count)
    ...         return server, mean
    >>> config = fdjax.Config(protocol=Watched, model="linear", link="I-I", local_steps=1)
    >>> state = fdjax.simulation.initial_state(config)
    >>> float(jax.jit(fdjax.simulation.step)(state)[1].logged["senders"])
    10.0
    """
    if not isinstance(name, str) or not name.strip() or not name.isprintable():
        raise InputError(f"fdjax.log cannot call a column {name!r}. Give a name, then the value.")
    callers = (frame.f_globals for frame, _ in traceback.walk_stack(inspect.currentframe()))
    homes = {str(each.get("__name__")) for each in callers} - {__name__}
    if _is_refused.get() or not any(home.startswith("fdjax.") for home in homes):
        _refuse(name=name)
    try:
        array = jnp.asarray(value)
    except (TypeError, ValueError):
        array = None
    if array is None or jnp.iscomplexobj(array) or array.size != max((1, *array.shape[:1])):
        what = type(value).__name__ if array is None else f"{array.dtype} of shape {array.shape}"
        raise InputError(
            f"fdjax.log got {what} for {name}. Give one real number, or one for each device."
        )
    values = array.astype(jnp.float32).ravel()
    _MARK.bind(jnp.stack([values, jnp.ones_like(values)]), name=name)


@contextlib.contextmanager
def _during(flag: contextvars.ContextVar[bool]) -> Iterator[None]:
    token = flag.set(True)
    try:
        yield
    finally:
        flag.reset(token)


def outside_rounds() -> Any:
    """A context, or a decorator, for users' code that is traced and is no part of a round."""
    return _during(_is_refused)


def gathered(function: Callable[..., Result], *arguments: Any) -> tuple[Result, Logged]:
    """What a function returns, and what it logged."""
    with _during(_is_gathered):
        program, shapes = jax.make_jaxpr(lambda: function(*arguments), return_shape=True)()
    keys = {(e.params["name"], e.invars[0].aval.shape[1]) for e in marks_in(program, _MARK)}
    zero = {key: jnp.zeros((2, key[1]), jnp.float32) for key in keys}

    def read(sums: Array, name: str) -> tuple[list[Array], Logged]:
        return [], zero | {(name, sums.shape[1]): sums}

    def unknown() -> NoReturn:
        raise InputError(
            "fdjax.log is called where it cannot be followed, such as in a while_loop that is "
            "mapped. Log the result after the loop."
        )

    outputs, logged = Tally(_MARK, zero, read, unknown).of(program)
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs), logged


@functools.cache
def gathering(stage: Callable[..., Result]) -> Callable[..., tuple[Result, Logged]]:
    """`gathered` for one function, and always the same one, so that it is compiled once."""
    return functools.wraps(stage)(lambda *arguments: gathered(stage, *arguments))


def are_gathered() -> bool:
    """Whether anything listens to what is being traced."""
    return _is_gathered.get()


def of_a_device(weight: ArrayLike | None, function: Callable[..., Result], *values: Any) -> Result:
    """Call what is written for one device. What it logs counts only if that has a weight."""
    if not are_gathered():
        return function(*values)
    result, logged = gathered(function, *values)
    for (name, length), sums in logged.items():
        if length > 1:
            raise InputError(
                f"fdjax.log got {length} values for {name} on one device. Give one number there."
            )
        _MARK.bind(sums if weight is None else jnp.where(weight > 0, sums, 0), name=name)  # type: ignore[operator]
    return result


def of_a_few(flags: ArrayLike, function: Callable[..., Result], *values: Any) -> Result:
    """Call what sees only some devices. Values for each of those count where there is a flag."""
    if not are_gathered():
        return function(*values)
    result, logged = gathered(function, *values)
    for (name, length), sums in logged.items():
        counted = jnp.where(flags if length == jnp.size(flags) > 1 else True, sums, 0)
        _MARK.bind(counted.sum(1, keepdims=True), name=name)
    return result


def means(
    found: Sequence[Logged], *took_part: Bool[Array, " _devices"]
) -> dict[str, Float[Array, ""]]:
    """Each name's mean, or NaN if no one gave it a value. The flags may have several lengths."""
    flags = {len(each): each for each in took_part}
    totals: dict[str, Array] = {}
    for (name, length), sums in (item for logged in found for item in logged.items()):
        if length not in (1, *flags):
            raise InputError(
                f"fdjax.log got {length} values for {name}. Give one number, or one for each of "
                f"the {max(flags)} devices."
            )
        counted = jnp.where(flags.get(length, True), sums.reshape(-1, 2, length).sum(0), 0)
        totals[name] = totals.get(name, 0) + counted.sum(1)
    return {
        name: jnp.where(count > 0, total / jnp.maximum(count, 1), jnp.nan)
        for name, (total, count) in totals.items()
    }


def _refuse(*_: Array, name: str) -> NoReturn:
    raise InputError(
        f"fdjax.log was called for {name} outside a round. Call it in a component's methods that "
        "run in each round, such as train, amplitudes or priority. For a score, give `metrics`."
    )


def _sum_mapped(
    operands: Sequence[Array], axes: Sequence[int], name: str
) -> tuple[list[Array], list[int]]:
    return _MARK.bind(operands[0].sum(axes[0]), name=name), []


_MARK = core.Primitive("log_value")
_MARK.multiple_results = True
_MARK.def_impl(_refuse)
_MARK.def_abstract_eval(lambda sums, name: [])
mlir.register_lowering(_MARK, lambda context, sums, name: [])
ad.primitive_jvps[_MARK] = lambda operands, tangents, name: (_MARK.bind(*operands, name=name), [])
batching.primitive_batchers[_MARK] = _sum_mapped
