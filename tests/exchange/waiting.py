"""A small regression with a clock, and all that can be seen of its rounds."""

import functools
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np

import fdjax
from fdjax.simulation import initial_state, step
from tests.simulation.compiling import quick_jit

DEVICES, STEPS, STEP_SIZE = 5, 2, 0.1
DATA = fdjax.data.least_squares(num_devices=40, samples_per_device=10, features=7)
# A device computes for 2 steps × 10 examples × its cycles, at 20 kHz: 1 ms for each cycle.
MILLISECONDS = [7, 3, 2, 3, 11]
TIMED = fdjax.Config(
    protocol="FL", link="I-I", dataset=DATA, model="linear", num_devices=DEVICES
).replace(
    **{"samples_per_device": 10, "batch_size": 10, "local_steps": STEPS},
    **{"learning_rate": STEP_SIZE, "cpu_hz": 2e4, "cycles_per_example": "7/3/2/3/11"},
)
# Over the air with no fading and next to no noise. The uplink takes 1 ms and the downlink 2.
IN_THE_AIR = {"link": "A-A", "fading": "none", "snr_up_db": 150, "snr_down_db": 150}
IN_THE_AIR |= {"channel_uses": 100, "channel_uses_down": 200, "bandwidth_hz": 1e5}
IN_THE_AIR |= {"power_control": "inversion", "inversion_threshold": 0}
# Packets of 8 weights × 32 bits, which take as long as they need.
IN_PACKETS = {"link": "D-I", "channel_uses": "needed", "compressor": "dense", "snr_up_db": 10}
IN_PACKETS |= {"quantization_bits": 32, "bandwidth_hz": 1e5}


def played(config, rounds):
    """The first state, and by round the measures and what `_seen` takes from the state."""
    first = initial_state(config)
    return SimpleNamespace(first=first, **jax.device_get(_played(first, rounds)))


@functools.partial(quick_jit, static_argnums=1)
def _played(first, rounds):
    def one(state, _):
        new, info = step(state)
        return new, info.timed | {"up": info.up} | _seen(state, new)

    return jax.lax.scan(one, first, length=rounds)[1]


def _seen(old, new):
    def rows(weights):
        return jnp.concatenate([x.reshape(len(x), -1) for x in jax.tree.leaves(weights)], 1)

    follower = new.receiver.follower
    return {
        "trained": None if new.turns is None else new.turns > old.turns,
        "held": jnp.concatenate(list(map(rows, new.weights))),
        "weights": follower and rows(jax.tree.map(lambda x: x[None], follower.model.weights))[0],
        "memory": new.by_cohort(new.devices)[0].memory,
    }


def numbers(flags):
    """For each round, the devices that have a flag."""
    return [np.flatnonzero(row).tolist() for row in flags]


def first_weights(state):
    """The bias, and then the kernel."""
    return np.concatenate([np.float64(x[0]).ravel() for x in jax.tree.leaves(state.weights[0])])


def descent(state):
    """A device's update from some weights: gradient descent on ½(x · w + b − y)²."""
    inputs, targets = map(np.float64, state.shards)

    def update(device, start):
        design, weights = np.c_[np.ones(len(inputs[device])), inputs[device]], start
        for _ in range(STEPS):
            errors = design @ weights - targets[device, :, 0]
            weights = weights - STEP_SIZE * design.T @ errors / len(design)
        return weights - start

    return update
