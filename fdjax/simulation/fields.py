"""Puts numbers into a state by the names of its parts' fields."""

import dataclasses
from collections.abc import Iterator

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from fdjax.core.measures import BUDGETS
from fdjax.core.parts import InputError, Node, map_nodes, parts_in
from fdjax.radio.propagation import GoesByStatistics, Radio
from fdjax.simulation.state import State
from fdjax.topology.hop import Hop

Path = tuple[str, ...]  # the names of the fields that lead from the state to a value


def with_fields(state: State, part: str | None = None, /, **fields: PyTree) -> State:
    """The state with every traced field of these names set, in whichever parts have one.

    The values may be traced, so this is how parameters enter a function that is differentiated.
    `part` keeps to one part, such as "uplink", "downlink" or "power_control". A value is broadcast
    to the shape that the field has, and a field that holds a part can be given another.

    >>> import fdjax
    >>> state = fdjax.simulation.initial_state(fdjax.Config(model="linear", link="I-I"))
    >>> float(with_fields(state, learning_rate=0.5).protocol.learner.learning_rate)
    0.5
    """
    parts = {name: x for name, x in state._asdict().items() if isinstance(x, Node | Radio)}
    found = [entry for name, each in parts.items() for entry in _fields(each, (name,))]
    holders = sorted({name for path, _ in found for name in path[:-1]})
    if part is not None and part not in holders:
        raise InputError(f"The state has no part {part!r}. Give one of: {', '.join(holders)}.")
    within = [(path, value) for path, value in found if part is None or part in path[:-1]]
    for name in fields:
        _check(name, within, parts, part or "the state")
    places = {path for path, _ in within if path[-1] in fields}

    def changed(tree: PyTree, path: Path) -> PyTree:
        if path in places:
            return _like(tree, fields[path[-1]], path[-1])
        children, structure = _children(tree, path)
        return structure.unflatten(changed(*each) for each in children) if children else tree

    new = state._replace(**{name: changed(each, (name,)) for name, each in parts.items()})
    stale = sorted({path[-1] for path in places if _enters_statistics(path)})
    return new._replace(uplink=_refitted(new, stale)) if stale else new


def _children(
    tree: PyTree, path: Path
) -> tuple[list[tuple[PyTree, Path]], jax.tree_util.PyTreeDef]:
    """Of a part or a tuple of parts. What else a field holds, such as weights, is one value."""
    keyed, structure = jax.tree.flatten_with_path(tree, lambda each: each is not tree)
    if not (isinstance(tree, Radio) or any(True for _ in parts_in(tree))):
        return [], structure
    named = [(child, getattr(keys[0], "name", None)) for keys, child in keyed]
    return [(child, (*path, name) if name else path) for child, name in named], structure


def _fields(tree: PyTree, path: Path) -> Iterator[tuple[Path, PyTree]]:
    for child, own in _children(tree, path)[0]:
        if own != path:
            yield own, child
        yield from _fields(child, own)


def _check(name: str, within: list[tuple[Path, PyTree]], parts: PyTree, where: str) -> None:
    free = [(path[-1], value) for path, value in within if path[-1] not in BUDGETS.values()]
    if name in dict(free):
        return
    is_fixed = any(name == each.name for part in parts_in(parts) for each in _static(part))
    numbers = {own for own, value in free if jax.tree.leaves(value) and not [*parts_in(value)]}
    cause = (
        f"{name} fixes shapes or code, so it cannot change in a state. Give it in the Config"
        if is_fixed or name in BUDGETS.values()
        else f"No part of {where} has a field {name}"
    )
    raise InputError(f"{cause}. Fields that can be set: {', '.join(sorted(numbers)) or 'none'}.")


def _static(part: Node) -> list[dataclasses.Field[object]]:
    return list(filter(part._is_static, dataclasses.fields(part)))  # type: ignore[arg-type]


def _like(old: PyTree, new: PyTree, name: str) -> PyTree:
    """The value for a field. Subcarriers and stacked states each hold their own copy of it."""
    if old is None or (isinstance(old, Node) and isinstance(new, Node)):
        return new
    try:
        if isinstance(old, Node):
            raise TypeError
        return jax.tree.map(lambda a, b: jnp.broadcast_to(jnp.asarray(b), jnp.shape(a)), old, new)
    except (TypeError, ValueError) as error:
        held = f"a {type(old).__name__}" if isinstance(old, Node) else jax.tree.map(jnp.shape, old)
        raise InputError(
            f"{name} holds {held}, and the value does not fit that. Give the same shapes, or name "
            "the part that you mean, as in with_fields(state, 'power_control', ...)."
        ) from error


def _enters_statistics(path: Path) -> bool:
    """Whether a part that goes by the channel's statistics may have worked it in beforehand."""
    if path[0] == "radio":
        return path[1] in ("fading", "path_gain", "subcarrier_gain", "csi_error")
    return path[0] == "uplink" and path[-1] in (
        "inversion_threshold",
        "power_control",
        "beamformer",
    )


def _refitted(state: State, changed: list[str]) -> PyTree:
    def refit(part: GoesByStatistics | Hop) -> GoesByStatistics | Hop:
        try:
            return jax.tree.map(jnp.asarray, part.fitted(state.radio))
        except TypeError as error:
            raise InputError(
                f"{type(part).__name__} works out the channel's statistics on the host, so it "
                f"cannot follow {' and '.join(changed)} under jit, vmap or grad. Set that on one "
                "state outside them, or choose a part that needs none, as power_control=optimal."
            ) from error

    return map_nodes(GoesByStatistics | Hop, refit, state.uplink)  # type: ignore[arg-type]
