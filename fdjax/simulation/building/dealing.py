"""Which examples each device holds, which are public or for testing, and what models are told."""

import hashlib
import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float, Int

from fdjax.config.catalogue import SETTINGS, own_settings
from fdjax.config.settings import Config, resolve
from fdjax.core import InputError, label, unnamed
from fdjax.core.settings.tables import is_built_in
from fdjax.data.dataset import Dataset
from fdjax.data.partitions.dealing import Shares
from fdjax.models.binding import Dimensions
from fdjax.simulation.building.filling import Filler
from fdjax.simulation.state import Purpose
from fdjax.training.learner import Examples

_BLOCK = 2**12  # devices
_dimensions: "weakref.WeakKeyDictionary[Dataset, Dimensions]" = weakref.WeakKeyDictionary()


def by_device(config: Config, name: str) -> list[Any]:
    """A setting's value for each device: device k gets entry k mod n."""
    entries = SETTINGS[name].kind.entries(resolve(config)[name])
    refuse_too_many(name, len(entries), config)
    return (list(entries) * -(-config.num_devices // len(entries)))[: config.num_devices]


def refuse_too_many(name: str, entries: int, config: Config) -> None:
    """Refuse entries that no device would get."""
    if entries > config.num_devices:
        raise InputError(
            f"{name} has {entries} entries, and num_devices is {config.num_devices}. "
            "Give at most one for each device, or more devices."
        )


def as_the_data_asks(config: Config, dataset: Dataset) -> Config:
    """The settings that follow from the data, unless they are given.

    Real targets make a regression. A natural partition gives each owner a device with all its data.
    """
    if not dataset.has_classes and resolve(config)["task"] == SETTINGS["task"].default:
        if "task" in own_settings(config.given):
            raise InputError(
                "The dataset needs fdjax's setting task. Rename your field called task."
            )
        config = config.replace(task="regression")
    if unnamed(config.partition) != "natural" or not dataset.owner_names:
        return config
    whole = {"num_devices": len(dataset.owner_names), "samples_per_device": "all"}
    return config.replace(**{name: whole[name] for name in whole if name not in config.given})


def deal(config: Config, dataset: Dataset, filler: Filler | None = None) -> Shares:
    """The indices of the examples that each device trains on."""
    return parted(held(config, dataset, filler), config)[0]


def parted(shares: Shares, config: Config) -> tuple[Shares, Shares]:
    """Each device's examples for training, and a random `validation_fraction` of them.

    A device with at least two has at least one of each.
    """
    if not (fraction := resolve(config)["validation_fraction"]):
        return shares, []
    if max(sizes_of(shares)) < 2:
        raise InputError(
            "validation_fraction has nothing to keep back, since each device has only one example. "
            "Raise samples_per_device."
        )
    if may_share(config) and np.bincount(np.concatenate(shares)).max() > 1:
        raise InputError(
            f"partition {label(config.partition)} gives an example to several devices, so one's "
            "validation examples would be trained on. Give validation_fraction=0, or a partition "
            "that shares none."
        )
    rng = np.random.default_rng([config.seed, Purpose.VALIDATION])

    def of_one(own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        size = own.shape[-1]
        left = size - min(max(round(fraction * size), 1), size - 1)
        shuffled = rng.permuted(own, axis=-1)
        return shuffled[..., :left], shuffled[..., left:]

    if isinstance(shares, np.ndarray):
        return of_one(shares)
    training, validation = zip(*map(of_one, shares), strict=True)
    return training, validation


def held(config: Config, dataset: Dataset, filler: Filler | None = None) -> Shares:
    """The indices of all that each device holds."""
    filler = filler or Filler(config)
    order, sizes = dataset.train_order, config.samples_per_device
    if isinstance(sizes, int):
        _check_supply(config, config.num_devices * sizes, len(order))
    elif sizes != "all":
        sizes = np.array(by_device(config, "samples_per_device"))
    context = {
        "labels": dataset.train_labels[order],
        "owners": None if dataset.train_owners is None else dataset.train_owners[order],
        "samples_per_device": sizes,
        "rng": np.random.default_rng([config.seed, Purpose.PARTITION]),
    }
    shares = filler.part("partition", **context)
    if callable(shares):  # an instance of a user's class
        shares = filler.call(shares, "partition", **context)
    checked, order = _checked(shares, config, len(order)), order.astype(np.int32)
    return order[checked] if isinstance(checked, np.ndarray) else [order[own] for own in checked]


def may_share(config: Config) -> bool:
    """Whether the partition may give an example to several devices, as a user's may."""
    return (name := unnamed(config.partition)) == "pool" or not is_built_in("partition", name)


def sizes_of(shares: Shares) -> tuple[int, ...]:
    """How many examples each device holds."""
    is_matrix = isinstance(shares, np.ndarray)
    return (len(shares[0]),) * len(shares) if is_matrix else tuple(map(len, shares))


def checksum(shares: Shares) -> str:
    """A checksum of who holds what."""
    digest = hashlib.sha256(np.array(sizes_of(shares), "<i8").tobytes())
    for first in range(0, len(shares), _BLOCK):
        digest.update(np.concatenate(shares[first : first + _BLOCK]).astype("<i8").tobytes())
    return digest.hexdigest()


def public(
    count: int, config: Config, dataset: Dataset, shares: Shares
) -> Float[np.ndarray, "count ..."]:
    """The inputs of training examples that no device holds. More of them extend the same draw."""
    shuffled = np.random.default_rng([config.seed, Purpose.PUBLIC]).permutation(dataset.train_order)
    spare = shuffled[~np.isin(shuffled, np.concatenate(shares))]
    if len(spare) < count:
        remedy = "Lower public_samples, or give" if len(spare) else "Give"
        raise InputError(
            f"protocol {label(config.protocol)} needs public_samples={count:,} training examples "
            f"that no device holds, and the devices leave {len(spare):,} of {len(shuffled):,}. "
            f"{remedy} samples_per_device a number that leaves more."
        )
    return dataset.features(dataset.train_inputs[spare[:count]])


def held_out(config: Config, dataset: Dataset) -> Examples:
    """The test examples. A subset is random, and the same for every seed."""
    chosen = held_out_indices(config, dataset)
    inputs = dataset.features(dataset.test_inputs[chosen])
    return Examples(inputs, dataset.test_labels[chosen])  # type: ignore[arg-type]


def held_out_indices(config: Config, dataset: Dataset) -> Int[np.ndarray, " test"]:
    """Which of the test examples a run uses."""
    if (config.test_size or 0) > len(dataset.test_labels):
        raise InputError(
            f"test_size is {config.test_size:,}, but the dataset has {len(dataset.test_labels):,} "
            "test examples. Give at most that, or 'all'."
        )
    return np.random.default_rng(0).permutation(dataset.test_order)[: config.test_size]


def _check_supply(config: Config, needed: int, present: int) -> None:
    if needed > present and not may_share(config):
        raise InputError(
            f"num_devices × samples_per_device is {needed:,}, but the dataset has {present:,} "
            "training examples. Lower one of them, or give a larger dataset."
        )


def _checked(shares: Sequence[ArrayLike], config: Config, present: int) -> Shares:
    name = f"partition {label(config.partition)}"
    if (not isinstance(shares, Sequence) and np.ndim(shares) == 0) or len(
        shares
    ) != config.num_devices:
        found = f"{len(shares)} entries" if isinstance(shares, Sequence | np.ndarray) else shares
        raise InputError(
            f"{name} gives {found!s:.80}. Return a list with an array of indices for each of the "
            f"{config.num_devices} devices."
        )
    if isinstance(shares, np.ndarray) and shares.ndim == 2 and _are_indices(shares, present):
        return shares
    arrays = list(map(np.asarray, shares))
    for device, share in enumerate(arrays):
        if not share.size:
            raise InputError(
                f"{name} leaves device {device} empty. Give every device an example, or lower "
                "num_devices."
            )
        if share.ndim != 1 or not _are_indices(share, present):
            raise InputError(
                f"{name} gives device {device} something other than indices into `labels`. "
                f"Return whole numbers from 0 to {present - 1:,}."
            )
    return arrays


def _are_indices(array: np.ndarray, present: int) -> bool:
    return bool(
        array.size and array.dtype.kind in "iu" and 0 <= array.min() <= array.max() < present
    )


def dimensions_of(dataset: Dataset) -> Dimensions:
    """Its examples' shape, its classes or targets, and how many tokens its inputs may be."""
    if dataset not in _dimensions:
        vocabulary = _vocabulary(dataset) if dataset.is_whole else None
        _dimensions[dataset] = Dimensions(
            dataset.train_inputs.shape[1:], dataset.num_outputs, vocabulary
        )
    return _dimensions[dataset]


def _vocabulary(dataset: Dataset) -> int | None:
    both = (dataset.train_inputs, dataset.test_inputs)
    extremes = dataset.features(np.stack([f(x, axis=0) for x in both for f in (np.min, np.max)]))
    return int(extremes.max()) + 1 if 0 <= extremes.min() <= extremes.max() < 2**24 else None
