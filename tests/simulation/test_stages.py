import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fdjax
from fdjax.coding.compressors import SparseBinary
from fdjax.core.payload import Payload
from fdjax.links.base import Accumulator
from fdjax.links.digital import Digital
from fdjax.radio.capacity import equal
from fdjax.radio.channel import Channel
from fdjax.simulation import stages
from fdjax.simulation.devices import Job, train
from fdjax.simulation.population import Shared, apart
from tests.simulation import harness


def test_the_error_of_a_broadcast_is_right_every_time():
    """XLA's threads can race in the sum over copies, in about one call of twenty."""
    payload = Payload("update", (21840,))
    link = Digital(
        compressor=SparseBinary(),
        bits=16,
        allocation=equal,
        least_distortion=False,
        channel_uses=500,
        accumulator=Accumulator.empty(payload, 1),
    )
    reply = np.float32(np.random.default_rng(0).normal(size=payload.shape))
    channel = Channel.known(jnp.ones(4, jnp.complex64), jnp.float32(10), jax.random.PRNGKey(0))
    one_run = jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], (link, reply, channel))
    send = jax.jit(jax.vmap(lambda *own: stages.send_down(*own)[1]))
    exact = ((np.float64(send(*one_run).sent[0]) - reply) ** 2).sum() / (reply**2).sum()
    errors = [float(send(*one_run).info.nmse[0]) for _ in range(1000)]
    np.testing.assert_allclose(errors, exact, rtol=1e-5)


def test_training_that_changes_weights_which_are_held_in_common_is_refused():
    state = harness.tiny_state(harness.tiny_config("IL"))
    device, examples = jax.tree.map(lambda leaf: leaf[0], (state.devices, state.shards))
    weights = jax.tree.map(lambda leaf: Shared(value=leaf), device.model.weights)
    marked, shared = apart(device._replace(model=device.model._replace(weights=weights)))
    job = Job(marked, examples, None, jax.random.PRNGKey(0), None)
    with pytest.raises(fdjax.InputError, match="changes weights that it left alone"):
        jax.eval_shape(train, (state.protocol, shared), job)
