"""The `trainable` setting: which weights train, and how the others are held once."""

import dataclasses
import fnmatch
import functools
from collections.abc import Sequence

import jax
from jaxtyping import PyTree

from fdjax.core.parts import InputError, Node, kinds, static
from fdjax.models.network import Network
from fdjax.models.variables import by_path

_SHOWN = 12  # paths in a message
_TEXT = kinds.text("", r"[^+]+(\+[^+]+)*")


def _read(value: object) -> str:
    return _TEXT.read(
        "+".join(map(_TEXT.read, value)) if isinstance(value, tuple | list) else value
    )


PATTERNS = kinds.Kind("patterns of weights' paths, as in head/*+*lora*", _read)


class Frozen(Node):
    """A network's frozen weights, which all its devices share."""

    network: Network = static()
    weights: PyTree


def joined(trains: PyTree, frozen: PyTree) -> PyTree:
    """Undo `Network.parted`."""
    return jax.tree.map(_either, trains, frozen, is_leaf=lambda x: x is None or isinstance(x, Node))


def with_trainable(networks: Sequence[Network], patterns: str | None) -> Sequence[Network]:
    """The networks, with those weights frozen that no pattern matches.

    A pattern matches a path such as `Dense_1/kernel`, or a layer above it such as `Dense_1`.
    """
    if patterns is None:
        return networks
    paths = {network: _paths(network) for network in networks}
    wanted = [pattern.strip().removeprefix("params/") for pattern in patterns.split("+")]
    everyones = list(dict.fromkeys(path for own in paths.values() for path in own))
    for pattern in wanted:
        if not any(_matches(path, [pattern]) for path in everyones):
            raise InputError(
                f"trainable has the pattern '{pattern}', which matches no weight. Match some of "
                f"{_listed(everyones)}, with * for any text and + between patterns."
            )
    changed = {}
    for network, own in paths.items():
        if all(frozen := tuple(not _matches(path, wanted) for path in own)):
            raise InputError(
                f"trainable={patterns} leaves one of the models nothing to train. Add a pattern "
                f"for some of {_listed(own)}."
            )
        changed[network] = _with_frozen(network, frozen) if any(frozen) else network
    return [changed[network] for network in networks]


@functools.lru_cache(maxsize=64)
def _with_frozen(network: Network, frozen: tuple[bool, ...]) -> Network:
    """Always the same one, so that its runs share compiled code."""
    return dataclasses.replace(network, frozen=frozen)


def _paths(network: Network) -> list[str]:
    """In the order of the leaves."""
    leaves, tree = jax.tree.flatten(network.variables["params"])
    numbered = by_path(jax.tree.unflatten(tree, range(len(leaves))))
    return ["/".join(path) for path in sorted(numbered, key=numbered.__getitem__)]


def _matches(path: str, patterns: Sequence[str]) -> bool:
    return any(fnmatch.fnmatchcase(path, p + below) for p in patterns for below in ("", "/*"))


def _listed(paths: Sequence[str]) -> str:
    """A long list loses its middle, since a head comes last."""
    ends = [*paths[: _SHOWN // 2], "...", *paths[-_SHOWN // 2 :]]
    return ", ".join(ends if len(paths) > _SHOWN else paths)


def _either(own: PyTree, other: PyTree) -> PyTree:
    return other if own is None else own
