"""The models before the first round: drawn from the seed, and then covered by any `start`."""

from collections.abc import Sequence

import jax
import numpy as np

from fdjax.core import InputError
from fdjax.core.compiling import COMPILE_SOON, jit_with
from fdjax.models.freezing import joined
from fdjax.models.network import Network, Weights
from fdjax.models.start import Start
from fdjax.protocols.base import Protocol
from fdjax.simulation.building.blueprint import Blueprint
from fdjax.simulation.state import Clock, Purpose
from fdjax.training.learner import Learner, Model


def first_model(learner: Learner, clock: Clock) -> tuple[Model, Weights]:
    """The model that the seed gives every device with this network, and its frozen weights."""
    weights, stats = learner.network.init(clock.key(Purpose.START))
    trains, frozen = learner.network.parted(weights)
    return learner.adopt(trains, stats), frozen


def first_models(
    run: Blueprint, protocol: Protocol, clock: Clock
) -> tuple[list[tuple[Model, Model]], dict[Network, Weights]]:
    """Each cohort's first model and all of them stacked on the host, and what is frozen."""
    models, held_once = [], dict[Network, Weights]()

    def started(learner: Learner, device: int) -> Model:
        network, variables = learner.network, learner.network.variables
        if run.start is None or run.start.lacking(device, variables):
            model, frozen = jit_with(COMPILE_SOON, first_model)(learner, clock)
            variables = {**model.variables, "params": joined(model.weights, frozen)}
        if run.start is not None:
            stats = run.start.for_device(device, variables)
            trains, frozen = network.parted(stats.pop("params"))
            model = jit_with(COMPILE_SOON, Learner.adopt)(learner, trains, stats)
        held_once.setdefault(network, frozen)
        return model

    for cohort in run.parts.cohorts:
        learner, count = cohort.fitted(protocol).learner, len(cohort.members)
        if run.start and len(run.start.entries) > 1:
            own = [started(learner, device) for device in cohort.members]
            models.append((own[0], jax.tree.map(lambda *leaves: np.stack(leaves), *own)))
        else:
            first = started(learner, 0)
            rows = jax.tree.map(lambda x, n=count: np.broadcast_to(x, (n, *x.shape)), first)
            models.append((first, rows))
    return models, held_once


def check_start(start: Start, networks: Sequence[Network], firsts: Sequence[int]) -> None:
    """Refuse one that does not fit each device's network. `firsts` speak for one model."""
    held_once: dict[Network, Weights] = {}
    for device in range(len(networks)) if start.entries[1:] else firsts:
        network = networks[device]
        frozen = network.parted(start.for_device(device, network.variables)["params"])[1]
        first = held_once.setdefault(network, frozen)
        if first is not frozen and not jax.tree.all(jax.tree.map(np.array_equal, first, frozen)):
            raise InputError(
                "start gives the devices different frozen weights, and those are held once. Give "
                "one model, as in start=result.variables[0], or match them in trainable."
            )
