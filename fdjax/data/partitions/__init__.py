"""Ways to share the training examples among devices.

A partition maps (labels, num_devices, samples_per_device, rng) and its own settings to an array of
indices into the training set for each device. Labels count from 0 or, for regression, are a row of
real targets for each example. No device is empty, and only with `pool` is an example on two.

`samples_per_device` is one size for all devices, an array with a size for each, or "all", which
leaves the sizes to the partition. One size gives a matrix with a row a device, and the others give
a list.
"""

from fdjax.data.partitions.dirichlet import dirichlet
from fdjax.data.partitions.iid import iid
from fdjax.data.partitions.natural import natural
from fdjax.data.partitions.pool import pool
from fdjax.data.partitions.scarce import scarce
from fdjax.data.partitions.shards import shards

__all__ = ["dirichlet", "iid", "natural", "pool", "scarce", "shards"]
