"""From a checked run to its state before the first round."""

from collections.abc import Callable, Mapping, Sequence
from itertools import zip_longest

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray, PyTree

from fdjax.coding.projection import Projection
from fdjax.config.settings import Config, dataset_settings
from fdjax.core import logs, tell
from fdjax.core.compiling import (
    COMPILE_SOON,
    jit_with,
    nbytes,
    shaped,
    single_precision,
    stacked_shapes,
)
from fdjax.core.forks import refuse_after_fork
from fdjax.core.parts import Footprint, InputError, map_nodes
from fdjax.core.shared_gpu import gpu_failures_explained
from fdjax.data.reading import load_dataset
from fdjax.exchange.weights import Weighting
from fdjax.models.freezing import Frozen
from fdjax.models.network import Network, Weights
from fdjax.protocols.base import Device, Protocol
from fdjax.simulation.building import dealing
from fdjax.simulation.building.blueprint import Blueprint, Parts
from fdjax.simulation.building.builder import build
from fdjax.simulation.building.first_models import first_model, first_models
from fdjax.simulation.cohorts import ByCohort, Cohort, OwnSteps, are_alike, join, split, with_steps
from fdjax.simulation.devices import rows_of
from fdjax.simulation.footprint import refuse_beyond_the_host
from fdjax.simulation.notices import notices
from fdjax.simulation.population import Shards, Shared, examples_at
from fdjax.simulation.shards import shapes_of, shards_of
from fdjax.simulation.state import Clock, Purpose, State
from fdjax.training.examples import Examples, padding_for
from fdjax.training.learner import Model

Apply = Callable[..., PyTree]  # calls its first argument with the others, or only finds the shapes


@gpu_failures_explained()
def initial_state(config: Config) -> State:
    """The state before the first round, ready for `step`.

    The data is split as in Section II-A of the paper, devices with one model have the same weights,
    and any offline phase of Section II-C is done.

    >>> import fdjax
    >>> initial_state(fdjax.Config(model="linear", link="I-I")).shards.labels.shape
    (10, 64)
    """
    refuse_after_fork()
    run = build(config, load_dataset(**dataset_settings(config)))
    rows = Footprint(nbytes(outline(run)), ("model", "samples_per_device", "num_devices"))
    refuse_beyond_the_host(run.config, {"initial_state gives each its own row": rows})
    for notice in notices(run).values():
        tell(notice)
    return jax.tree.map(jnp.asarray, map_nodes(Projection, lambda each: each.drawn(), start(run)))


def start(run: Blueprint) -> State:
    """Split the data, draw the weights and run the offline phase. Projections stay undrawn."""
    parts = jax.tree.map(single_precision, run.parts)
    held = dealing.held(run.config, run.dataset)
    if run.dealt and dealing.checksum(held) != run.dealt:
        raise InputError(
            "partition deals differently each time. Draw only from its argument `rng`."
        )
    shares = dealing.parted(held, run.config)[0]
    shards = [
        shards_of(cohort, shares, run.dataset, run.parts.senders.attack, is_pooled)
        for cohort, is_pooled in zip_longest(parts.cohorts, parts.population.pooled)
    ]
    clock = Clock(np.int32(run.config.seed), np.int32(0))
    return _begun(parts, clock, shards, *first_models(run, parts.protocol, clock), _compiled)


def outline(run: Blueprint, apply: Apply = jax.eval_shape) -> State:
    """The shapes of `start(run)`. `apply` is given each function that `start` would compile."""
    parts, clock = jax.tree.map(single_precision, run.parts), Clock(*[shaped((), np.int32)] * 2)
    pooled = zip_longest(parts.cohorts, parts.population.pooled)
    shards = [shapes_of(cohort, run.dataset, is_pooled) for cohort, is_pooled in pooled]
    models, frozen = [], {}
    for cohort in parts.cohorts:
        first, weights = apply(first_model, cohort.fitted(parts.protocol).learner, clock)
        models.append((first, stacked_shapes(first, len(cohort.members))))
        frozen[cohort.network] = weights
    return _begun(parts, clock, shards, models, frozen, apply)


def _begun(
    parts: Parts,
    clock: Clock,
    shards: Sequence[Shards],
    models: Sequence[tuple[Model, Model]],
    frozen: Mapping[Network, Weights],
    apply: Apply,
) -> State:
    """The first state, from each cohort's examples, and its first model and all of them stacked."""
    held_once = tuple(Frozen(network=n, weights=w) for n, w in frozen.items() if n.frozen)
    learner = parts.protocol.learner.replace(frozen=held_once)
    parts = parts._replace(protocol=parts.protocol.replace(learner=learner))
    first, weighting, optimizer = models[0][0], parts.receiver.weighting, parts.receiver.optimizer
    memories, server = apply(offline_phase, parts.protocol, parts.cohorts, shards, first, clock)
    if parts.population.is_seated:
        weighting = apply(_among_all, weighting, parts.protocol, parts.cohorts, shards)
    optimizer = apply(type(optimizer).started, optimizer, first)
    receiver = parts.receiver.replace(weighting=weighting, optimizer=optimizer)
    if receiver.follows:
        own = apply(_first_row, memories[0])
        receiver = receiver.replace(follower=Device(first, own))
    held = [_held(each, flags) for each, flags in zip_longest(models, parts.population.shared)]
    devices = tuple(map(Device, held, memories))
    state = State(clock, tuple(shards), devices, server, *parts._replace(receiver=receiver))
    if (
        parts.senders.scheduling
        or parts.senders.sender_step
        or parts.timer.may_leave_out
        or parts.radio.participation is not None
    ):
        state = state._replace(turns=np.zeros(sum(len(c.members) for c in parts.cohorts), np.int32))
    if are_alike(parts.cohorts):
        return state._replace(shards=shards[0], devices=devices[0], cohorts=())
    return state


@logs.outside_rounds()
def offline_phase(
    protocol: Protocol,
    cohorts: Sequence[Cohort],
    held: Sequence[Shards],
    first: Model,
    clock: Clock,
) -> tuple[ByCohort, PyTree]:
    """Each cohort's first memories, and the server's first state."""
    key, shards = clock.key(Purpose.OFFLINE), list(map(examples_at, held))
    if are_alike(cohorts):
        memories, server = protocol.prepare(shards[0], first, key)
        return (memories,), server
    if protocol.prepares_at_once:
        most = max(cohort.capacity for cohort in cohorts)
        everyone = join(cohorts, [_padded(examples, most) for examples in shards])
        learner = protocol.learner.replace(
            padded=any(c.padded or c.capacity < most for c in cohorts)
        )
        memories, server = protocol.replace(learner=learner).prepare(everyone, first, key)
    else:  # the same as `Protocol.prepare`, without one array for all examples
        keys = jax.random.split(key, sum(len(cohort.members) for cohort in cohorts) + 1)
        upload = jax.vmap(_upload, (None, 0, 0, 0))
        by_cohort = zip(cohorts, shards, split(cohorts, keys[1:]), strict=True)
        uploads = [upload(c.fitted(protocol), c.own_steps, x, own) for c, x, (_, own) in by_cohort]
        memories, server = protocol.offline_reply(join(cohorts, uploads), first, keys[0])
    return [own for _, own in split(cohorts, memories)], server


def _first_row(stacked: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[0], stacked)


def _held(models: tuple[Model, Model], shared: Sequence[bool] | None) -> Model:
    """A cohort's models, with those arrays held once that are `shared`."""
    first, (leaves, tree) = models[0], jax.tree.flatten(models[1])
    each = zip_longest(jax.tree.leaves(first), leaves, shared or ())
    return jax.tree.unflatten(
        tree, [Shared(value=one) if flag else rows for one, rows, flag in each]
    )


def _among_all(
    weighting: Weighting, protocol: Protocol, cohorts: Sequence[Cohort], shards: Sequence[Shards]
) -> Weighting:
    of_all = jax.vmap(rows_of, (None, 0))
    rows = [of_all(c.fitted(protocol), own.labels) for c, own in zip(cohorts, shards, strict=True)]
    return weighting.among(jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *rows))


def _upload(protocol: Protocol, steps: OwnSteps, examples: Examples, key: PRNGKeyArray) -> PyTree:
    return with_steps(protocol, steps).offline_upload(examples, key)


def _padded(shards: Examples, capacity: int) -> Examples:
    places, count = np.arange(capacity), shards.labels.shape[1]
    labels = jnp.asarray(shards.labels[:, places % count])
    labels = labels.at[:, count:].set(padding_for(labels))
    return Examples(shards.inputs[:, places % count], labels)


def _compiled(function: Apply, *arguments: PyTree) -> PyTree:
    return jit_with(COMPILE_SOON, function)(*arguments)
