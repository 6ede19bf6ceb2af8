"""A sweep of two batches, which several tests interrupt, and users' code."""

import flax.linen as nn
import jax.numpy as jnp

SIZES = ["--model=linear", "--num_devices=3", "--samples_per_device=8", "--local_steps=16"]
SWEEP = ["sweep", *SIZES, "--test_size=64", "--protocol=IL,FL", "--link=D-D", "--rounds=40"]

# With four devices: three cohorts, one of which has padding and unequal steps.
UNLIKE = {
    "model": "linear+mlp",
    "num_devices": 4,
    "samples_per_device": "10/4/16/20",
    "local_steps": "8/6/5/6",
    "weighting": "samples",
}


class Normed(nn.Module):
    """Has batch statistics, and weights in bfloat16."""

    num_classes: int

    @nn.compact
    def __call__(self, inputs, train):
        hidden = nn.BatchNorm(use_running_average=not train)(inputs.reshape(len(inputs), -1))
        return nn.Dense(self.num_classes, param_dtype=jnp.bfloat16)(hidden)


def assert_same_tables(folder, reference):
    for name in ("results.csv", "rounds.csv", "devices.csv"):
        assert (folder / name).read_bytes() == (reference / name).read_bytes()
