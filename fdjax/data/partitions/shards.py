"""Every device holds a few runs of the examples sorted by label."""

import numpy as np

from fdjax.core import InputError, setting
from fdjax.data.partitions.dealing import Labels, Shares, Sizes, as_shares, device_sizes, hand_out


def shards(
    labels: Labels,
    num_devices: int,
    samples_per_device: Sizes,
    rng: np.random.Generator,
    shards_per_device: int = setting(2, "Runs of one label on each device", low=1),
) -> Shares:
    """Sort a random subset by label, cut it into shards, and deal them at random.

    From McMahan et al., arXiv 1602.05629. A device's shards differ in size by one example at most,
    and a shard that straddles the end of a label holds more than one label. With "all", the subset
    is the whole set, as in that paper, and devices' sizes are equal to within one example.
    Examples with real targets are sorted by the first.

    >>> labels = np.arange(12) % 3
    >>> sorted(labels[held].tolist() for held in shards(labels, 3, 4, np.random.default_rng(0), 1))
    [[0, 0, 0, 0], [1, 1, 1, 1], [2, 2, 2, 2]]
    """
    sizes = device_sizes(samples_per_device, num_devices, len(labels))
    if not 1 <= shards_per_device <= sizes.min():
        raise InputError(
            f"shards_per_device={shards_per_device} cannot be cut from the {sizes.min()} examples "
            f"that samples_per_device gives device {sizes.argmin()}. Use 1 to {sizes.min()} shards."
        )
    subset = rng.choice(len(labels), sizes.sum(), replace=False)
    by_label = subset[labels.reshape(len(labels), -1)[subset, 0].argsort(kind="stable")]
    owners, slots = np.divmod(rng.permutation(num_devices * shards_per_device), shards_per_device)
    lengths = (sizes[owners] + slots) // shards_per_device
    return as_shares(hand_out(by_label, np.repeat(owners, lengths), rng), samples_per_device)
