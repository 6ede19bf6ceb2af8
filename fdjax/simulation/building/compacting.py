"""Finds how far a run may be compacted: from its parts' declarations, and its protocol's trace."""

from collections.abc import Hashable

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from fdjax.core.compiling import nbytes, shaped, structure
from fdjax.core.parts import Node, described, parts_in
from fdjax.core.settings.tables import is_built_in
from fdjax.exchange.scheduling import VERY_MANY, Scheduler
from fdjax.models.dependence import dependence
from fdjax.protocols.averaging import ReplyInfo
from fdjax.protocols.base import Device, Protocol
from fdjax.radio.wideband import extent, marginal
from fdjax.simulation.building.blueprint import Blueprint
from fdjax.simulation.building.start import outline
from fdjax.simulation.cohorts import Cohort, OwnSteps, with_steps
from fdjax.simulation.devices import local_phase
from fdjax.simulation.keeping import learn_from_rounds
from fdjax.simulation.population import Population
from fdjax.simulation.shards import shapes_of
from fdjax.training.learner import Examples

Flags = tuple[bool, ...]
Traced = dict[Hashable, tuple[Flags, ...]]


def compacted(run: Blueprint, traced: Traced) -> Blueprint:
    """The same run, held in as little room as its parts allow.

    `traced` remembers what was found of protocols, for as long as their code cannot change.
    """
    parts, count, most = run.parts, len(run.sizes), run.training
    is_free = not obstacle(run)
    averaging = parts.protocol.averaging
    treats_all_alike = averaging.may_be_compacted and not averaging.fields_by_device
    one_copy = parts.downlink.gives_one_copy and treats_all_alike and not parts.backlog
    uplink = parts.uplink
    if is_free and marginal(parts.radio.fading).known_gaussian_sight is not None:
        uplink = uplink.without_residuals()
    if (key := (structure((parts.protocol, parts.cohorts)), one_copy)) not in traced:
        traced[key] = _shared(run, one_copy)
    is_one_start = run.start is None or len(run.start.entries) == 1
    reads_inputs = parts.protocol.offline_values[0] or parts.protocol.shares_examples_offline

    def is_pooled(cohort: Cohort) -> bool:
        pool, own = (nbytes(shapes_of(cohort, run.dataset, each)) for each in (True, False))
        return not reads_inputs and most < len(cohort.members) and pool < own

    population = Population(
        shared=traced[key] if is_one_start and not parts.backlog else (),
        pooled=tuple(map(is_pooled, parts.cohorts)),
        one_copy=one_copy,
        is_seated=is_free and most < count,
        caller=parts.senders if is_free and most < count and _is_called(run) else None,
    )
    return run._replace(parts=parts._replace(uplink=uplink, population=population))


def obstacle(run: Blueprint) -> str:
    """Why the uplink needs a row for every device, if it does."""
    protocol, radio, senders, uplink, receiver, *_ = run.parts
    if extent(radio.fading)[1] > 1:
        return "the search for a beam starts from all devices' gains"
    if run.parts.timer.foresees:
        return "devices that will not arrive take a part of the uplink too"
    on_the_way: list[Node] = list(parts_in((senders, uplink, receiver, protocol.averaging)))
    refusing = (part for part in on_the_way if not getattr(part, "may_be_compacted", True))
    return next(
        (f"{type(part).__name__} does not declare `may_be_compacted`" for part in refusing), ""
    )


def _is_called(run: Blueprint) -> bool:
    """Whether those who take part are named before their channels are drawn."""
    radio, senders = run.parts.radio, run.parts.senders
    is_blind = isinstance(senders.scheduling, Scheduler) and senders.scheduling.calls_by_number
    is_plain = radio.csi_error is None and radio.participation is None and not senders.sender_step
    is_plain &= not (run.parts.timer or learn_from_rounds(run.parts))  # which see every device
    is_ours = is_built_in("fading", run.config.fading) and marginal(radio.fading) is radio.fading
    return len(run.sizes) > VERY_MANY and is_blind and is_plain and is_ours


def _shared(run: Blueprint, one_copy: bool) -> tuple[Flags, ...]:
    state, found = outline(run), []
    held = map(state.by_cohort, (state.devices, state.shards))
    for cohort, *stacked in zip(run.parts.cohorts, *held, strict=True):
        own = jax.tree.map(lambda x: shaped(x.shape[1:], x.dtype), (*stacked, cohort.own_steps))
        found.append(_stays_alike(cohort.fitted(state.protocol), one_copy, *own))
    return tuple(found)


def _stays_alike(
    protocol: Protocol, one_copy: bool, device: Device, examples: Examples, steps: OwnSteps
) -> Flags:
    """For each array of a model, whether devices that hold the same one still do after a round.

    Training must hand it back untouched, and the reply must change it by nothing that differs.
    """
    untouched: list[bool] = []

    def train(protocol: Protocol, device: Device, examples: Examples, steps: OwnSteps) -> PyTree:
        key = jax.random.PRNGKey(0)
        new, payload, _ = local_phase(with_steps(protocol, steps), device, examples, key)
        pairs = zip(*map(jax.tree.leaves, (device.model, new.model)), strict=False)
        untouched.extend(old is kept for old, kept in pairs)
        held = protocol.holds(examples.labels)
        return new, payload, jax.tree.map(lambda flags: flags.astype(jnp.float32), held)

    def absorb(protocol: Protocol, steps: OwnSteps, device: Device, *told: PyTree) -> PyTree:
        return with_steps(protocol, steps).absorb(device, *told).model

    try:
        trained, sent, rows = jax.eval_shape(train, protocol, device, examples, steps)
        flags = jax.tree.unflatten(jax.tree.structure(device.model), [not x for x in untouched])
        if protocol.uplink is not None and any(untouched):
            payloads, tree = described(protocol.downlink)
            copy = tree.unflatten([shaped(each.shape, jnp.float32) for each in payloads])
            news = ReplyInfo(rows, rows, shaped((), bool))
            reached = dependence(absorb, protocol, steps, trained, sent, copy, news)
            differs = True, not one_copy, ReplyInfo(not one_copy, True, not one_copy)  # type: ignore[arg-type]
            for _ in untouched:
                flags = jax.tree.map(
                    max, flags, reached(False, True, Device(flags, True), *differs)
                )
    except Exception:  # a round that is traced reports it, with the user's line
        return (False,) * len(jax.tree.leaves(device.model))
    return tuple(not flag for flag in jax.tree.leaves(flags))
