"""From a Config to a State."""

from collections.abc import Callable
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from fdjax import data
from fdjax.coding.projection import Projection
from fdjax.compiling import COMPILE_SOON, jit_with
from fdjax.components import build, find
from fdjax.config.custom import link_sides
from fdjax.config.settings import SETTINGS, Config, resolve
from fdjax.errors import InputError
from fdjax.links.base import Link
from fdjax.models.binding import bind
from fdjax.protocols.base import Device, Protocol
from fdjax.protocols.learner import Examples, Learner, Model
from fdjax.radio.propagation import Radio
from fdjax.simulation.building import available, build_link, build_radio, built
from fdjax.simulation.state import Clock, Purpose, State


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
    state = start(design(config, load_dataset(**dataset_settings(config))))
    return jax.tree.map(jnp.asarray, map_projections(lambda each: each.drawn(), state))


def dataset_settings(config: Config) -> dict[str, Any]:
    """The settings that decide what is loaded."""
    names = ("dataset", "label_column", "input_shape", "holdout_fraction")
    return {name: getattr(config, name) for name in names}


def load_dataset(dataset: str | data.Dataset, **options: Any) -> data.Dataset:
    """The data that a `dataset` setting names, or is."""
    if not isinstance(dataset, data.Dataset):
        return data.load(dataset, **options)
    for name, value in options.items():
        if value != SETTINGS[name].default:
            raise InputError(
                f"dataset is already loaded, so {name} would have no effect. Leave it out here, "
                "and give it to fdjax.data.from_arrays or fdjax.data.load."
            )
    return dataset


def design(config: Config, dataset: data.Dataset) -> Blueprint:
    """Build the components that the settings name, and refuse what cannot work."""
    deal(config, dataset)  # only to refuse a partition that the data does not allow
    settings = available(config)
    input_shape = dataset.train_inputs.shape[1:]
    module = settings["model"]
    if not isinstance(module, nn.Module):
        module = build(module, settings | {"num_classes": dataset.num_classes})
    if not callable(settings["optimizer"]) and "learning_rate" in config.given:
        raise InputError(
            "optimizer is already built, so learning_rate would have no effect. Leave it out, or "
            "give a function of the step size, such as functools.partial(optax.sgd, momentum=0.9)."
        )
    learner = Learner(
        network=bind(module, input_shape, dataset.num_classes),
        optimizer=settings["optimizer"],
        steps=config.local_steps,
        batch_size=config.batch_size,
        learning_rate=config.learning_rate,
    )
    protocol = built("protocol", Protocol, settings | {"learner": learner})
    radio = build_radio(settings)
    if protocol.uplink is None or protocol.downlink is None:
        return Blueprint(config, dataset, protocol, radio._replace(participation=None), None, None)
    up, down = link_sides(config.link)
    uplink = build_link(up, "up", protocol.uplink, settings)
    downlink = build_link(down, "down", protocol.downlink, settings)
    return Blueprint(config, dataset, protocol, radio, uplink, downlink)


def start(blueprint: Blueprint) -> State:
    """Deal out the data, draw the weights and run the offline phase. Projections stay undrawn."""
    config, dataset = blueprint.config, blueprint.dataset
    protocol, radio, uplink, downlink = jax.tree.map(single_precision, blueprint[2:])
    chosen = deal(config, dataset)
    shards = _examples(dataset.train_inputs[chosen], dataset.train_labels[chosen])
    clock = Clock(np.int32(config.seed), np.int32(0))
    model = _first_model(protocol.learner, clock)
    memories, server = _offline_phase(protocol, shards, model, clock)
    models = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (len(chosen), *leaf.shape)), model)
    devices = Device(models, memories)
    return State(clock, protocol, shards, devices, server, radio, uplink, downlink)


def deal(config: Config, dataset: data.Dataset) -> Int[np.ndarray, "devices samples"]:
    """The indices of each device's training examples."""
    _check_sizes(config, dataset)
    rng = np.random.default_rng([config.seed, Purpose.PARTITION])
    context = {"labels": dataset.train_labels[dataset.train_order], "rng": rng}
    return dataset.train_order[
        build(find("partition", config.partition), resolve(config) | context)
    ]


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


def first_model(learner: Learner, clock: Clock) -> Model:
    """The model that every device starts from."""
    return learner.init(clock.key(Purpose.START))


def offline_phase(protocol: Protocol, shards: Examples, model: Model, clock: Clock) -> Any:
    """The devices' first memories, and the server's first state."""
    return protocol.prepare(shards, model, clock.key(Purpose.OFFLINE))


_first_model = jit_with(COMPILE_SOON, first_model)
_offline_phase = jit_with(COMPILE_SOON, offline_phase)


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


def single_precision(leaf: Any) -> np.ndarray:
    """A component's number or array, in the 32-bit type of its kind."""
    array = np.asarray(leaf)
    narrow = {"f": np.float32, "i": np.int32, "c": np.complex64}.get(array.dtype.kind, array.dtype)
    return array.astype(narrow, copy=False)
