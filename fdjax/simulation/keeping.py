"""What users' parts keep between rounds, in fields declared by `fdjax.state`."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from fdjax.core.parts import InputError, Node, map_nodes, parts_in
from fdjax.core.settings.declaring import INITIALISER
from fdjax.exchange.flow import Heard, Message, Outcome, World
from fdjax.links.base import Link
from fdjax.simulation.executor import Executor
from fdjax.simulation.state import State

_BESIDE_THE_LINKS = "protocol", "radio", "senders", "receiver", "control"
_RETURN_SELF = "after_round", "uplink", "combine", "advance", "decide"


def initialised(parts: PyTree) -> PyTree:
    """The parts with their first state. A field's initialiser sees those before it."""

    def of_one(part: Node) -> Node:
        for name, initialiser in _initialisers(part).items():
            if getattr(part, name) is not None:  # as in a fading law, before it is copied
                continue
            try:
                first = jax.tree.map(lambda x: np.asarray(jnp.asarray(x)), initialiser(part))
            except Exception as error:
                raise InputError(
                    f"The initialiser of {type(part).__name__}.{name} fails "
                    f"({type(error).__name__}: {error}). Give fdjax.state a function of self that "
                    "returns arrays. To read a setting there, declare it, as in "
                    "`num_devices: int = fdjax.static()`."
                ) from error
            part = part.replace(**{name: first})
        return part

    return _changed(of_one, parts) if any(map(_initialisers, parts_in(parts))) else parts


def learn_from_rounds(parts: PyTree) -> bool:
    """Whether one of them is told how each round went."""
    return any(map(_is_told, parts_in(parts)))


def read_losses(parts: PyTree) -> bool:
    """Whether one is told each device's loss, which has no noise and costs nothing."""
    return any(map(_reads_losses, parts_in(parts)))


def unchanging(parts: PyTree) -> dict[str, str]:
    """The notice for state that nothing can change."""
    return {
        f"state of {name}": f"{name} has a field from fdjax.state and no method after_round, so "
        "that field never changes. Write after_round(self, outcome)."
        for part in parts_in(parts)
        if _initialisers(part) and not any(hasattr(part, method) for method in _RETURN_SELF)
        for name in [type(part).__name__]
    }


def remembered(
    on: Executor,
    state: State,
    world: World,
    message: Message,
    losses: Float[Array, " devices"],
    *heard: Heard,
) -> State:
    """The state once its parts have been told of the round. `heard` is by direction."""
    if not learn_from_rounds(state):
        return state
    up, down = on.run(outcomes, world, message, losses, *heard)
    for name in _BESIDE_THE_LINKS:
        if learn_from_rounds(part := getattr(state, name)):
            state = state._replace(**{name: on.run(after_round, part, up)})
    for name, outcome in (("uplink", up), ("downlink", down)):
        if learn_from_rounds(link := getattr(state, name)):
            state = state._replace(**{name: on.link(link_after_round, link, outcome)[0]})
    return state


def outcomes(
    world: World, message: Message, losses: Float[Array, " devices"], up: Heard, down: Heard
) -> tuple[Outcome, Outcome]:
    """Either direction's, with a row for every device."""
    took_part = message.weight > 0
    by = took_part & (up.by is not None and up.by)
    energy = jnp.zeros_like(losses) if up.energy is None else jnp.nan_to_num(up.energy)
    rows = message.seats.spread((took_part, jnp.where(took_part, losses, 0), by, energy))
    going_up = Outcome(world.round, world.up, *rows)
    if down.energy is None:
        return going_up, going_up
    by = jnp.broadcast_to(jax.tree.leaves(down.by)[0], rows[0].shape)  # it may be held once
    return going_up, going_up._replace(
        channel=world.down, heard=by, energy=jnp.nan_to_num(down.energy)[0]
    )


def after_round(parts: PyTree, outcome: Outcome) -> PyTree:
    """The parts with their new state. A channel has one gain a device, unless it needs more."""

    def of_one(part: Node) -> Node:
        if not _is_told(part):
            return part
        channel, loss = outcome.channel, outcome.loss if _reads_losses(part) else None
        if channel.gain.size == len(channel.gain) and not getattr(part, "wideband", False):
            channel = channel.narrowband()
        new = part.after_round(outcome._replace(channel=channel, loss=loss))  # type: ignore[attr-defined]
        if not isinstance(new, type(part)):
            raise InputError(
                f"{type(part).__name__}.after_round returns a {type(new).__name__}. Return the "
                "part with its new state, as in self.replace(age=...)."
            )
        return new

    return _changed(of_one, parts)


def link_after_round(link: Link, outcome: Outcome) -> tuple[Link, None]:
    """That, in the form of a link's stages."""
    return after_round(link, outcome), None


def _changed(change: Callable[[Node], Node], parts: PyTree) -> PyTree:
    """With every part changed, the inner ones first."""

    def of_one(part: Node) -> Node:
        fields, tree = jax.tree.flatten(part, lambda each: each is not part)
        return change(jax.tree.unflatten(tree, [_changed(change, field) for field in fields]))

    return map_nodes(Node, of_one, parts)


def _initialisers(part: Node) -> dict[str, Callable[[Node], PyTree]]:
    fields = dataclasses.fields(part)  # type: ignore[arg-type]
    return {f.name: f.metadata[INITIALISER] for f in fields if INITIALISER in f.metadata}


def _is_told(part: Node) -> bool:
    return hasattr(part, "after_round") and bool(_initialisers(part))


def _reads_losses(part: Node) -> bool:
    return _is_told(part) and getattr(part, "reads_losses", False)
