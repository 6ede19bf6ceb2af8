"""What each device does by itself: its local phase, and taking in the reply.

Each is written for one device, and mapped over each cohort in turn.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree, Shaped

from fdjax.core import logs
from fdjax.core.parts import ByRow, InputError, Values
from fdjax.exchange.flow import Heard, Message, Plan, Reply, Rows
from fdjax.exchange.seats import Seats
from fdjax.protocols.averaging import ReplyInfo
from fdjax.protocols.base import Device, Protocol
from fdjax.protocols.federated import vector_of
from fdjax.simulation.cohorts import ByCohort, Cohort, OwnSteps, Places, join, with_steps
from fdjax.simulation.executor import Executor
from fdjax.simulation.population import Shared, apart, examples_at, marked_like, together
from fdjax.simulation.state import State
from fdjax.training.examples import Examples, Labels
from fdjax.training.learner import Model
from fdjax.training.optimizing import like

Common = tuple[Protocol, list[Array]]  # with the arrays that the devices of a cohort share


class Work(NamedTuple):
    """What came of the devices' local phases."""

    devices: ByCohort  # of Device
    losses: Float[Array, " devices"]
    message: Message


class Job(NamedTuple):
    """What a local phase starts from: for one device, or stacked for several."""

    device: Device
    examples: Examples
    steps: OwnSteps
    key: PRNGKeyArray
    weight: Float[Array, "*devices"] | None  # 0 if it sits this round out; None if no one can
    granted: OwnSteps = None  # the steps that a controller has set


class Made(NamedTuple):
    """What a local phase yields besides the trained device."""

    loss: Float[Array, "*devices"]
    payload: Values
    rows: Rows


def trained(on: Executor, state: State, plan: Plan, keys: PyTree[PRNGKeyArray]) -> Work:
    """The local phase of each device that has a weight. No time is spent on the others."""
    weight = None if plan.most is None else plan.weight
    stage = train_if_active if on.takes_turns and plan.most else train

    def of_a_cohort(protocol: Protocol, devices: Device, *others: PyTree) -> tuple[Device, Made]:
        (marked, shared), (shards, steps, places, rows) = apart(devices), others
        jobs, common = Job(marked, shards, steps, *rows), (protocol, shared)
        if places is None and (plan.most is None or plan.most >= on.count(jobs.weight)):
            marked, made = on.devices(stage, common, (jobs,))
        else:  # a mapped axis cannot skip a row
            chosen, few = on.run(gather, plan, jobs, places)
            few = on.devices(stage, common, (few,))
            marked, made = on.run(scatter, protocol, jobs, places, chosen, few)
        return together(marked, shared, wrapped=True), made

    own, rows = (state.devices, state.shards, state.own_steps), (keys, weight, plan.steps)
    devices, made = on.cohorts(of_a_cohort, state.protocol, state.cohorts, own, rows, plan.seats)
    told = plan.seats, plan.power, plan.in_vain, plan.discounts
    message = Message(made.payload, plan.weight, plan.count, made.rows, *told)
    if state.receiver.gossips:
        vectors = on.run(as_vectors, state.protocol, state.cohorts, state.devices)
        message = message._replace(weights=vectors)
    return Work(devices, made.loss, message)


def as_vectors(
    protocol: Protocol, cohorts: Sequence[Cohort], devices: ByCohort
) -> Float[Array, "devices size"]:
    """The devices' weights, in the form of their updates."""

    def of_one(model: Model) -> Float[Array, " size"]:
        return vector_of(protocol).change(optax.tree.zeros_like(model), model)

    if not cohorts:
        return jax.vmap(of_one)(devices.model)
    return join(cohorts, [jax.vmap(of_one)(own.model) for own in devices])


def train(common: Common, job: Job) -> tuple[Device, Made]:
    """One device's local phase. One that has no weight stays as it was, and sends zeros."""
    return logs.of_a_device(job.weight, _train, common, job)


def _train(common: Common, job: Job) -> tuple[Device, Made]:
    steps = job.steps if job.granted is None else job.granted
    protocol, shared = with_steps(common[0], steps), common[1]
    device = together(job.device, shared)
    device, payload, loss = local_phase(protocol, device, job.examples, job.key)
    model, kept = marked_like(job.device.model, device.model)
    if any(new is not old for new, old in zip(kept, shared, strict=False)):
        raise InputError(
            f"{type(protocol).__name__}.train changes weights that it left alone in the first "
            "round, and which all devices were therefore given in common. Choose between the two "
            "with jnp.where, and not in Python."
        )
    device = device._replace(model=model)
    if job.weight is not None:
        idle = job.device, optax.tree.zeros_like(payload)
        device, payload = optax.tree.where(job.weight > 0, (device, payload), idle)
    return device, Made(loss, payload, rows_of(protocol, job.examples.labels))


def local_phase(
    protocol: Protocol, device: Device, examples: Examples, key: PRNGKeyArray
) -> tuple[Device, Values, Float[Array, ""]]:
    """`protocol.train`. An optimiser that is reset leaves nothing for the device to keep."""
    if (learner := protocol.learner).tuning.optimizer_state == "kept":
        return protocol.train(device, examples, key)
    weights, stats, unused = device.model
    fresh = device._replace(model=learner.adopt(weights, stats))
    device, payload, loss = protocol.train(fresh, examples, key)
    return device._replace(model=device.model._replace(optimizer_state=unused)), payload, loss


def train_if_active(common: Common, job: Job) -> tuple[Device, Made]:
    """`train` for one device alone, where skipping is a real branch and takes no time."""

    def idle() -> tuple[Device, Made]:
        same, made = jax.eval_shape(lambda: train(common, job))
        kept = jax.tree.map(lambda new, old: jnp.broadcast_to(old, new.shape), same, job.device)
        rows = rows_of(common[0], job.examples.labels)
        return like(same, kept), optax.tree.zeros_like(made)._replace(rows=rows)

    return jax.lax.cond(jnp.asarray(job.weight) > 0, lambda: train(common, job), idle)


def gather(plan: Plan, jobs: Job, places: Places) -> tuple[Int[Array, " most"], Job]:
    """The rows of the cohort's devices that have a weight, and idle ones if there are too few."""
    size, weight = len(jobs.examples.labels), jnp.asarray(jobs.weight)
    weight = weight if places is None else jnp.where(places < size, weight, 0)
    most = min(int(plan.most or 0), size)
    rows = jax.lax.top_k(weight, most)[1] if most < len(weight) else jnp.arange(most)
    own = rows if places is None else places[rows]
    device, steps = jax.tree.map(lambda leaf: leaf[own], (jobs.device, jobs.steps))
    by_seat = jax.tree.map(lambda leaf: leaf[rows], (jobs.key, weight, jobs.granted))
    return rows, Job(device, examples_at(jobs.examples, own), steps, *by_seat)


def scatter(
    protocol: Protocol,
    jobs: Job,
    places: Places,
    rows: Int[Array, " most"],
    few: tuple[Device, Made],
) -> tuple[Device, Made]:
    """What training all of them would have given."""
    (devices, made), labels = few, jobs.examples.labels
    own, labels = (rows, labels) if places is None else (places[rows], labels[places])

    def among_zeros(part: Array) -> Array:
        zeros = jnp.zeros((len(labels), *part.shape[1:]), part.dtype)
        return part if len(part) == len(labels) else zeros.at[rows].set(part, unique_indices=True)

    loss, payload = jax.tree.map(among_zeros, (made.loss, made.payload))
    devices = jax.tree.map(lambda x, part: x.at[own].set(part, mode="drop"), jobs.device, devices)
    return devices, Made(loss, payload, jax.vmap(rows_of, (None, 0))(protocol, labels))


def absorbed(
    on: Executor,
    state: State,
    devices: ByCohort,
    message: Message,
    sent: Values,
    reply: Reply,
    copies: Heard,
) -> ByCohort:
    """The devices once each has used its copy of the reply, if there is one."""
    if copies.by is None:
        return devices
    own, told = (devices, state.own_steps), (copies.estimate, copies.by, reply.contributors)
    by_seat = sent, reply.included, message.weight
    return on.run(
        absorb, state.protocol, state.cohorts, own, message.seats, by_seat, *told, copies.busy
    )


def absorb(
    protocol: Protocol,
    cohorts: Sequence[Cohort],
    own: tuple[ByCohort, ByCohort],
    seats: Seats,
    by_seat: tuple[Values, ByRow, Float[Array, " rows"]],
    copies: Values,
    heard: Bool[Array, " devices"] | Shared,
    contributors: ByRow,
    busy: Bool[Array, " devices"] | None = None,
) -> ByCohort:
    """That, as one stage. What a protocol does not read is then never made for every device."""
    sent, included, weight = seats.spread(by_seat)
    contributors = jax.tree.map(lambda n: Shared(value=n) if n.ndim < 2 else n, contributors)
    decide = protocol.averaging.arrived
    arrived = (
        Shared(value=decide(heard.value[None])[0]) if isinstance(heard, Shared) else decide(heard)
    )

    def of_a_cohort(
        protocol: Protocol, devices: Device, steps: OwnSteps, _: None, rows: PyTree
    ) -> PyTree:
        marked, values = apart((devices, steps, rows))

        def of_one(own: PyTree) -> tuple[Device, list[Array]]:
            device, steps, (is_busy, weight, sent, copy, *news) = together(own, values)
            told = sent, copy, ReplyInfo(*news)
            new = logs.of_a_device(weight, with_steps(protocol, steps).absorb, device, *told)
            if is_busy is not None:
                new = jax.tree.map(
                    lambda x, y: x if x is y else jnp.where(is_busy, x, y), device, new
                )
            model, shared = marked_like(own[0].model, new.model)
            return new._replace(model=model), shared

        return together(*jax.vmap(of_one, out_axes=(0, None))(marked), wrapped=True), None

    rows = busy, weight, sent, copies, contributors, included, arrived
    return Executor().cohorts(of_a_cohort, protocol, cohorts, own, rows)[0]


def rows_of(protocol: Protocol, labels: Labels) -> Rows:
    """What one device has for each row of its payload."""
    return Rows(protocol.holds(labels), protocol.row_counts(labels))


def blank_labels(protocol: Protocol) -> Shaped[np.ndarray, "1 ..."]:
    """Those of a device with one example."""
    if (learner := protocol.learner).task.has_classes:
        return np.zeros(1, np.int32)
    return np.zeros((1, learner.width or learner.network.num_classes), np.float32)


def blank_rows(protocol: Protocol) -> Rows:
    """What that device has."""
    return rows_of(protocol, jnp.asarray(blank_labels(protocol)))
