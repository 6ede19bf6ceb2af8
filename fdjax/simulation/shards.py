"""A cohort's examples as arrays, still on the host, which is where a sweep stacks its runs."""

import numpy as np
from jaxtyping import Int

from fdjax.core import InputError
from fdjax.core.compiling import shaped
from fdjax.data.dataset import Dataset
from fdjax.data.partitions.dealing import Shares
from fdjax.exchange.attacks import Attack
from fdjax.simulation.cohorts import Cohort
from fdjax.simulation.population import Pool, Shards
from fdjax.training.examples import Examples, padding_for

ByDevice = Int[np.ndarray, "devices count"]


def shards_of(
    cohort: Cohort, shares: Shares, dataset: Dataset, attack: Attack, is_pooled: bool = False
) -> Shards:
    """Padding repeats a device's own inputs, with the label −1 or NaN.

    Attackers have the labels that they take for the true ones.
    """
    members, whole = cohort.members, dataset.train_labels
    if isinstance(shares, np.ndarray):
        places = shares if len(members) == len(shares) else shares[np.asarray(members)]
    else:
        places = np.stack([np.resize(shares[k], cohort.capacity) for k in members])
    labels = whole.astype(_short(dataset) if is_pooled else whole.dtype)[places]
    if cohort.padded:
        sizes = np.array([[len(shares[k])] for k in members])
        labels[np.arange(cohort.capacity) >= sizes] = padding_for(labels)
    if attack and dataset.has_classes:
        _forge(labels, attack, np.asarray(members), dataset.num_classes)
    if is_pooled:
        inputs, divisor = dataset.train_inputs, dataset.scaling.divisor[0]
        if not _stays_bytes(dataset):
            inputs, divisor = dataset.features(inputs), 1
        return Pool(inputs=inputs, divisor=np.float32(divisor), places=places, short_labels=labels)
    return Examples(dataset.features(dataset.train_inputs[places]), labels)  # type: ignore[arg-type]


def shapes_of(cohort: Cohort, dataset: Dataset, is_pooled: bool = False) -> Shards:
    """What stands for those."""
    counts = len(cohort.members), cohort.capacity
    if not is_pooled:
        return example_shapes(counts, dataset)
    return Pool(
        inputs=shaped(
            dataset.train_inputs.shape, np.uint8 if _stays_bytes(dataset) else np.float32
        ),
        divisor=shaped((), np.float32),
        places=shaped(counts, np.int32),
        short_labels=shaped((*counts, *dataset.train_labels.shape[1:]), _short(dataset)),
    )


def example_shapes(counts: tuple[int, ...], dataset: Dataset) -> Examples:
    """What stands for so many of its examples."""
    inputs, labels = (each.shape[1:] for each in (dataset.train_inputs, dataset.train_labels))
    kind = np.int32 if dataset.has_classes else np.float32
    return Examples(shaped((*counts, *inputs), np.float32), shaped((*counts, *labels), kind))


def _stays_bytes(dataset: Dataset) -> bool:
    return dataset.train_inputs.dtype == np.uint8 and dataset.input_scale != "standard"


def _short(dataset: Dataset) -> np.dtype:
    return np.min_scalar_type(-dataset.num_classes) if dataset.has_classes else np.dtype("float32")


def _forge(
    labels: ByDevice, attack: Attack, members: Int[np.ndarray, " devices"], classes: int
) -> None:
    changed = attack.is_made_by(members)[:, None] & (labels >= 0)
    forged = np.asarray(attack.relabel(labels.clip(0).astype(np.int32), classes))
    if forged.shape != labels.shape or not np.isin(forged[changed], range(classes)).all():
        raise InputError(
            "attack gives something other than a label for each label. Return whole numbers from "
            f"0 to {classes - 1} from `relabel`, in the shape that it was given."
        )
    labels[changed] = forged[changed]
