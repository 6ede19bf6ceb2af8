"""The devices' answers on the test set."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from fdjax.core import InputError
from fdjax.core.compiling import precise
from fdjax.simulation.cohorts import join
from fdjax.simulation.executor import Executor
from fdjax.simulation.population import apart, together
from fdjax.simulation.state import State
from fdjax.training.learner import Examples, Learner, Model

Common = tuple[Learner, list[Array]]  # with the arrays that the devices of a cohort share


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
            f"inputs are {inputs.dtype} of shape {inputs.shape}. Give one batch for all devices, of "
            f"shape (N, {', '.join(map(str, shape))}), scaled as by dataset.features(inputs)."
        )
    batch = Examples(inputs.astype(jnp.float32), jnp.zeros(len(inputs), jnp.int32))
    by_cohort = tested(Executor(), state, batch, keeps_logits=True)
    return join(state.cohorts, by_cohort) if state.cohorts else by_cohort[0]


def tested(on: Executor, state: State, test: Examples, keeps_logits: bool) -> list[Array]:
    """For each cohort, each device's logits, or else only how many it gets right.

    If all its devices hold the same model, there is one row for all.
    """
    protocols = [cohort.fitted(state.protocol) for cohort in state.cohorts] or [state.protocol]
    stage, answers = answer if keeps_logits else evaluate, []
    for protocol, devices in zip(protocols, state.by_cohort(state.devices), strict=True):
        learner = protocol.learner.replace(local_steps=0, padded=False)  # so cohorts share code
        models, shared = apart(devices.model._replace(optimizer_state=None))
        if not jax.tree.leaves(models):
            models, shared = on.run(_as_one_row, together(models, shared)), []
        answers.append(on.devices(stage, (learner, shared), (models,), (test,)))
    return answers


def answer(common: Common, model: Model, test: Examples) -> Float[Array, "count classes"]:
    """One model's logits on the test examples."""
    learner, shared = common
    return learner.predict(together(model, shared), test.inputs)


def evaluate(common: Common, model: Model, test: Examples) -> Float[Array, ""]:
    """How many test examples one model gets right, or NaN if its logits are not finite."""
    logits = answer(common, model, test)
    correct = (logits.argmax(1) == test.labels).sum(dtype=jnp.float32)
    return jnp.where(jnp.isfinite(logits).all(), correct, jnp.nan)


def _as_one_row(model: Model) -> Model:
    return jax.tree.map(lambda leaf: leaf[None], model)
