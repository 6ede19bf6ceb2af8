"""Ways to share the training examples among devices.

A partition maps (labels, num_devices, samples_per_device, rng) to indices into the training
set, a row a device. The caller makes sure that there are enough examples.
"""

import numpy as np
from jaxtyping import Int

__all__ = ["iid"]


def iid(
    labels: Int[np.ndarray, " examples"],
    num_devices: int,
    samples_per_device: int,
    rng: np.random.Generator,
) -> Int[np.ndarray, "devices samples"]:
    """Disjoint sets drawn uniformly at random, whatever their labels.

    Devices take consecutive runs of one shuffle, so adding a device leaves the others' data
    as it was.
    """
    shuffled = rng.permutation(len(labels))
    return shuffled[: num_devices * samples_per_device].reshape(num_devices, samples_per_device)
