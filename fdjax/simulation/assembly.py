"""From a Config to a State."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax

from fdjax import data
from fdjax.coding.projection import Projection
from fdjax.compiling import COMPILE_SOON, jit_with
from fdjax.components import TABLES, build, find
from fdjax.config.settings import Config, resolve
from fdjax.errors import InputError
from fdjax.links.base import Link
from fdjax.models.network import Network
from fdjax.payload import Payload
from fdjax.protocols.base import Device, Protocol
from fdjax.protocols.learner import Examples, Learner, Model
from fdjax.radio.fading import Fading
from fdjax.simulation.state import Clock, Purpose, Radio, State


class Blueprint(NamedTuple):
    """A run's checked components. Making one compiles nothing and draws nothing large."""

    config: Config
    dataset: data.Dataset
    protocol: Protocol
    radio: Radio
    uplink: Link | None
    downlink: Link | None


def initial_state(config: Config) -> State:
    """The state before the first round, ready for `step`."""
    state = start(design(config, data.load(config.dataset)))
    return jax.tree.map(jnp.asarray, map_projections(lambda each: each.drawn(), state))


def design(config: Config, dataset: data.Dataset) -> Blueprint:
    """Build the components that the settings name, and refuse what cannot work."""
    _check_sizes(config, dataset)
    settings = _available(config)
    input_shape = dataset.train_inputs.shape[1:]
    module = settings["model"]
    if not isinstance(module, nn.Module):
        module = build(module, settings | {"num_classes": dataset.num_classes})
    learner = Learner(
        network=_network(module, input_shape, dataset.num_classes),
        optimizer=optax.sgd,
        steps=config.local_steps,
        batch_size=config.batch_size,
        learning_rate=config.learning_rate,
    )
    protocol: Protocol = build(settings["protocol"], settings | {"learner": learner})
    fading: Fading = build(settings["fading"], settings)
    radio = Radio(fading, 10 ** (settings["snr_up_db"] / 10), 10 ** (settings["snr_down_db"] / 10))
    if protocol.uplink is None or protocol.downlink is None:
        return Blueprint(config, dataset, protocol, radio, None, None)
    up, down = config.link.split("-")
    uplink = _link(up, "up", protocol.uplink, settings)
    downlink = _link(down, "down", protocol.downlink, settings)
    return Blueprint(config, dataset, protocol, radio, uplink, downlink)


def start(blueprint: Blueprint) -> State:
    """Deal out the data, draw the weights and run the offline phase. Projections stay undrawn."""
    config, dataset = blueprint.config, blueprint.dataset
    protocol, radio, uplink, downlink = jax.tree.map(_single_precision, blueprint[2:])
    rng = np.random.default_rng([config.seed, Purpose.PARTITION])
    settings = _available(config)
    labels = dataset.train_labels[dataset.train_order]
    dealt = build(settings["partition"], settings | {"labels": labels, "rng": rng})
    chosen = dataset.train_order[dealt]
    shards = _examples(dataset.train_inputs[chosen], dataset.train_labels[chosen])
    clock = Clock(np.int32(config.seed), np.int32(0))
    model = _first_model(protocol.learner, clock)
    memories, server = _offline_phase(protocol, shards, model, clock)
    models = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (len(chosen), *leaf.shape)), model)
    devices = Device(models, memories)
    return State(clock, protocol, shards, devices, server, radio, uplink, downlink)


def held_out(config: Config, dataset: data.Dataset) -> Examples:
    """The test examples. A subset is random, and the same for every seed."""
    shuffled = np.random.default_rng(0).permutation(dataset.test_order)
    chosen = shuffled[: config.test_size]
    return _examples(dataset.test_inputs[chosen], dataset.test_labels[chosen])


def map_projections(change: Callable[[Projection], Any], tree: Any) -> Any:
    """Replace each projection in a tree."""
    return jax.tree.map(
        lambda node: change(node) if _is_projection(node) else node, tree, is_leaf=_is_projection
    )


def projections_in(tree: Any) -> list[Projection]:
    """The projections in a tree."""
    return list(filter(_is_projection, jax.tree.leaves(tree, is_leaf=_is_projection)))


def _examples(inputs: np.ndarray, labels: np.ndarray) -> Examples:
    """Still on the host, which is where a sweep stacks its runs."""
    return Examples(data.as_features(inputs), labels)  # type: ignore[arg-type]


def _is_projection(node: Any) -> bool:
    return isinstance(node, Projection)


@functools.partial(jit_with, COMPILE_SOON)
def _first_model(learner: Learner, clock: Clock) -> Model:
    return learner.init(clock.key(Purpose.START))


@functools.partial(jit_with, COMPILE_SOON)
def _offline_phase(protocol: Protocol, shards: Examples, model: Model, clock: Clock) -> Any:
    return protocol.prepare(shards, model, clock.key(Purpose.OFFLINE))


def _available(config: Config) -> dict[str, Any]:
    """What a component may ask for: the settings, with components in place of their names."""
    settings = resolve(config)
    return settings | {table: find(table, settings[table]) for table in TABLES if table != "link"}


def _link(name: str, direction: str, payload: Payload, settings: dict[str, Any]) -> Link:
    up = direction == "up"
    context = {
        "direction": direction,
        "payload": payload,
        "senders": settings["num_devices"] if up else 1,
        "channel_uses": settings["channel_uses" if up else "channel_uses_down"],
    }
    return build(find("link", name), settings | context)


@functools.lru_cache(maxsize=64)
def _network(module: nn.Module, input_shape: tuple[int, ...], num_classes: int) -> Network:
    network = Network(module, input_shape, num_classes)
    try:
        _ = network.size
    except ValueError as error:
        raise InputError(
            f"model {type(module).__name__} does not fit examples of shape {input_shape}: {error}"
        ) from error
    return network


def _check_sizes(config: Config, dataset: data.Dataset) -> None:
    needed, present = config.num_devices * config.samples_per_device, len(dataset.train_labels)
    if needed > present:
        raise InputError(
            f"num_devices × samples_per_device is {needed:,}, but the dataset has {present:,} "
            "training examples. Lower one of them, or give a larger dataset."
        )
    if (config.test_size or 0) > len(dataset.test_labels):
        raise InputError(
            f"test_size is {config.test_size:,}, but the dataset has {len(dataset.test_labels):,} "
            "test examples. Give at most that, or 'all'."
        )


def _single_precision(leaf: Any) -> np.ndarray:
    array = np.asarray(leaf)
    narrow = {"f": np.float32, "i": np.int32, "c": np.complex64}.get(array.dtype.kind, array.dtype)
    return array.astype(narrow, copy=False)
