"""The models' answers: on the test set, or on any other inputs."""

from collections.abc import Iterator, Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from fdjax.core import InputError
from fdjax.core.compiling import precise
from fdjax.core.measures import accuracy
from fdjax.protocols.base import Device, Protocol
from fdjax.simulation.cohorts import join
from fdjax.simulation.executor import Executor
from fdjax.simulation.population import apart, together
from fdjax.simulation.state import State
from fdjax.tasks import Task
from fdjax.training.learner import Examples, Learner, Model

Common = tuple[Learner, list[Array]]  # with the arrays that the devices of a cohort share
Inputs = Float[Array, "count ..."]


@precise
def predict(state: State, inputs: Float[Array, "count ..."]) -> Float[Array, "devices count _"]:
    """Each device's logits for one batch of scaled inputs. It can be jitted and differentiated.

    >>> import fdjax
    >>> state = fdjax.simulation.initial_state(fdjax.Config(model="linear", link="I-I"))
    >>> predict(state, state.shards.inputs[0, :3]).shape
    (10, 3, 10)
    """
    inputs, shape = jnp.asarray(inputs), state.protocol.learner.network.input_shape
    if inputs.shape[1:] != shape or not len(inputs) or inputs.dtype == jnp.uint8:
        raise InputError(
            f"inputs are {inputs.dtype} of shape {inputs.shape}. Give one batch for all devices, "
            f"of shape (N, {', '.join(map(str, shape))}), scaled as by dataset.features(inputs)."
        )
    by_cohort = answered(Executor(), state, inputs.astype(jnp.float32))
    counts = (len(each.labels) for each in state.by_cohort(state.shards))
    by_cohort = [
        jnp.broadcast_to(x, (n, *x.shape[1:])) for x, n in zip(by_cohort, counts, strict=True)
    ]
    return join(state.cohorts, by_cohort) if state.cohorts else by_cohort[0]


def is_counted(task: Task) -> bool:
    """Whether its only score follows from how many answers are right."""
    return list(task.scores.values()) == [accuracy]


def tested(on: Executor, state: State, test: Examples, keeps_logits: bool) -> list[Array]:
    """For each cohort, each device's logits, or else only how many it gets right.

    If all its devices hold the same model, there is one row for all.
    """
    is_enough = is_counted(state.protocol.learner.task) and not keeps_logits
    stage = evaluate if is_enough else answer
    return [on.devices(stage, common, (models,), (test,)) for common, models in _models(on, state)]


def answered(on: Executor, state: State, inputs: Inputs) -> list[Array]:
    """The same logits, for inputs that are the run's own."""
    each = _models(on, state)
    return [on.devices(answer_given, (common, inputs), (models,)) for common, models in each]


def answered_by_each(on: Executor, state: State, by_cohort: Sequence[Inputs]) -> list[Array]:
    """Each device's logits on examples of its own."""
    pairs = zip(_models(on, state, one_row=False), by_cohort, strict=True)
    each = ((common, (models, Examples(own, None))) for (common, models), own in pairs)  # type: ignore[arg-type]
    return [on.devices(answer, *arguments) for arguments in each]


def answered_by_the_server(on: Executor, state: State, test: Examples) -> list[Array]:
    """Its model's logits as the only row, or nothing if it has no model."""
    model = on.run(servers_model, state.protocol, state.server, state.receiver.follower)
    if model is None:
        return []
    return [on.devices(answer, (_predicting(state.protocol), []), (model,), (test,))]


def servers_model(protocol: Protocol, server: PyTree, follower: Device | None) -> Model | None:
    """The one that the protocol names, or else that of a device which hears every reply."""
    if not isinstance(model := protocol.server_model(server), Model | None):
        raise InputError(
            f"{type(protocol).__name__}.server_model gives a {type(model).__name__}. Return a "
            "model like a device's, as in start._replace(weights=...), or None."
        )
    model = model or (follower and follower.model)
    return model and _as_one_row(model._replace(optimizer_state=None))


def answer(common: Common, model: Model, test: Examples) -> Float[Array, "count classes"]:
    """One model's logits on some examples."""
    return answer_given((common, test.inputs), model)


def answer_given(given: tuple[Common, Inputs], model: Model) -> Float[Array, "count classes"]:
    """The same, for inputs that come with the learner."""
    (learner, shared), inputs = given
    return learner.predict(together(model, shared), inputs)


def evaluate(common: Common, model: Model, test: Examples) -> Float[Array, ""]:
    """How many test examples one model gets right, or NaN if its logits are not finite."""
    logits = answer(common, model, test)
    correct = (logits.argmax(1) == test.labels).sum(dtype=jnp.float32)
    return jnp.where(jnp.isfinite(logits).all(), correct, jnp.nan)


def _models(on: Executor, state: State, one_row: bool = True) -> Iterator[tuple[Common, Model]]:
    protocols = [cohort.fitted(state.protocol) for cohort in state.cohorts] or [state.protocol]
    for protocol, own in zip(protocols, state.models, strict=True):
        models, shared = apart(own._replace(optimizer_state=None))
        if one_row and not jax.tree.leaves(models):
            models, shared = on.run(_as_one_row, together(models, shared)), []
        yield (_predicting(protocol), shared), models


def _predicting(protocol: Protocol) -> Learner:
    """Its learner without what cohorts differ in, so that they share code."""
    return protocol.learner.replace(local_steps=0, batch_size=0, padded=False)


def _as_one_row(model: Model) -> Model:
    return jax.tree.map(lambda leaf: leaf[None], model)
