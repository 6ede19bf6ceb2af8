"""A local phase in two parts: on inputs that devices share, and then on a device's own."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray

from fdjax.core.parts import RunInfo
from fdjax.training.learner import Examples, Learner

SHARED = 2**31 - 1  # folded into a device's key, clear of the numbers of its passes and dropout's
UNUSED_REPLY = "the logits are paid for and never used"


def shared_then_own(
    learner: Learner,
    shared: Int[Array, "_ batch"],
    fraction: float,
    examples: Examples,
    key: PRNGKeyArray,
) -> Int[Array, "steps batch"]:
    """An order that begins with `shared`, whose inputs it numbers after the device's examples.

    `shared` is `fraction` of the learner's steps. A device with fewer takes that share of its own.
    """
    shared, most = len(examples.labels) + shared, len(shared)
    if learner.own_steps is None:
        return jnp.concatenate([shared, learner.order_of(examples, key, learner.steps - most)])
    shares = jnp.int32(np.round(fraction * np.arange(learner.steps + 1)))
    turn, step = shares[learner.own_steps], jnp.arange(learner.steps)
    both = jnp.concatenate([shared, learner.order_of(examples, key, learner.steps)])
    return both[jnp.where(step < turn, step, most + step - turn)]


def empty_part(run: RunInfo, name: str, fraction: float) -> dict[str, str]:
    """The notice for a `fraction`, the setting of that name, that rounds to no step."""
    if round(fraction * run.fewest_steps):
        return {}
    return run.no_effect(f"no step is on shared inputs, so {UNUSED_REPLY}", name, run.local_work)
