"""What partitions have in common: the devices' sizes, and the step from counts to examples."""

from typing import Literal, TypeAlias

import numpy as np
from jaxtyping import Int, Shaped

from fdjax.core import InputError

Labels = Shaped[np.ndarray, "examples *outputs"]  # classes, or rows of real targets
Indices = Int[np.ndarray, " _count"]
PerLabel = Int[np.ndarray, " labels"]
PerDevice = Int[np.ndarray, " devices"]
Counts = Int[np.ndarray, "devices labels"]

Sizes: TypeAlias = int | PerDevice | Literal["all"]
Shares: TypeAlias = Int[np.ndarray, "devices samples"] | list[Indices]


def is_all(samples_per_device: Sizes) -> bool:
    """Whether the partition is to choose the sizes."""
    return isinstance(samples_per_device, str) and samples_per_device == "all"


def class_sizes(labels: Labels, partition: str) -> PerLabel:
    """How many examples each class has, for a partition that cannot do without classes."""
    if labels.ndim > 1:
        raise InputError(
            f"partition={partition} shares out classes, and task=regression has none. Use shards, "
            "which sorts by the first target, or iid, natural or pool."
        )
    return np.bincount(labels)


def device_sizes(samples_per_device: Sizes, num_devices: int, supply: int | None) -> PerDevice:
    """Each device's size, out of `supply` examples. "all" gives sizes equal to within one.

    A caller that checks the supply itself passes None, and does not pass "all".
    """
    if supply is not None and is_all(samples_per_device):
        if num_devices > supply:
            raise InputError(
                f"num_devices={num_devices} is more than the {supply:,} training examples, so a "
                "device would be empty. Lower num_devices."
            )
        return (supply + np.arange(num_devices)[::-1]) // num_devices
    given = np.asarray(samples_per_device)
    if given.dtype.kind not in "iu" or given.shape not in ((), (num_devices,)):
        raise InputError(
            f"samples_per_device is {samples_per_device!r}. Give a whole number, one for each of "
            f"the {num_devices} devices, or all."
        )
    sizes = np.broadcast_to(given, num_devices).astype(int)
    if sizes.min() < 1:
        raise InputError(
            f"samples_per_device={sizes.min()} leaves device {sizes.argmin()} empty. "
            "Give every device 1 example or more."
        )
    if supply is not None and (total := sum(sizes.tolist())) > supply:
        asked = (
            f"samples_per_device, which adds up to {total:,} over num_devices={num_devices},"
            if given.ndim
            else f"num_devices={num_devices} times samples_per_device={given}"
        )
        raise InputError(f"{asked} is more than the {supply:,} training examples. Lower either.")
    return sizes


def as_shares(rows: list[Indices], samples_per_device: Sizes) -> Shares:
    """A matrix if one size was asked of all devices, and else the list."""
    is_one_size = not is_all(samples_per_device) and np.ndim(samples_per_device) == 0
    return np.stack(rows) if is_one_size else rows


def group(keys: Int[np.ndarray, " count"]) -> list[Indices]:
    """The positions of each key, from 0 to the largest."""
    return np.split(keys.argsort(kind="stable"), np.bincount(keys).cumsum()[:-1])


def deal(labels: Labels, counts: Counts, rng: np.random.Generator) -> list[Indices]:
    """Random examples, so many of each label for each device."""
    chosen = [
        rng.choice(pool, total, replace=False)
        for pool, total in zip(group(labels), counts.sum(axis=0), strict=True)
    ]
    owners = np.repeat(np.tile(np.arange(len(counts)), len(chosen)), counts.T.ravel())
    return hand_out(np.concatenate(chosen), owners, rng)


def hand_out(indices: Indices, owners: Indices, rng: np.random.Generator) -> list[Indices]:
    """Each owner's indices, in random order."""
    return [rng.permutation(indices[places]) for places in group(owners)]
