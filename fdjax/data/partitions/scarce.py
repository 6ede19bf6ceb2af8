"""Every device is short of a few labels."""

import numpy as np
from jaxtyping import Bool

from fdjax.core import InputError, setting
from fdjax.data.partitions import dealing
from fdjax.data.partitions.dealing import Counts, Labels, PerDevice, PerLabel, Shares, Sizes

Mask = Bool[np.ndarray, "devices labels"]


def scarce(
    labels: Labels,
    num_devices: int,
    samples_per_device: Sizes,
    rng: np.random.Generator,
    scarce_labels: int = setting(3, "Labels that are cut on each device", low=1),
    scarce_samples: int = setting(1, "Examples left of each such label", low=0),
) -> Shares:
    """Each device has exactly `scarce_samples` of a few random labels.

    From Jeong et al., arXiv 1811.11479. There the cut shrinks a device's set. Here it keeps its
    size, and the rest is drawn uniformly from the examples of the other labels.

    With "all", the rest of each label is shared evenly among the devices on which it is not cut,
    so sizes differ. Examples are left out only where every device cuts their label.

    >>> labels = np.arange(30) % 3
    >>> (held,) = scarce(labels, 1, "all", np.random.default_rng(0), 1, 2)
    >>> sorted(np.bincount(labels[held]).tolist())
    [2, 10, 10]
    """
    supply = dealing.class_sizes(labels, "scarce")
    sizes = dealing.device_sizes(samples_per_device, num_devices, len(labels))
    if scarce_labels >= (num_labels := np.count_nonzero(supply)):
        raise InputError(
            f"scarce_labels={scarce_labels} leaves none of the data's {num_labels} labels to fill "
            f"a device with. Use fewer than {num_labels}."
        )
    rest = sizes - scarce_labels * scarce_samples
    if not dealing.is_all(samples_per_device) and rest.min() < 0:
        raise InputError(
            f"scarce_labels={scarce_labels} times scarce_samples={scarce_samples} is more than "
            f"samples_per_device={sizes.min()}. Lower either, or raise samples_per_device."
        )
    is_cut = _cuts(supply, num_devices, scarce_labels, scarce_samples, rng)
    counts = scarce_samples * is_cut
    left = supply - counts.sum(axis=0)
    if dealing.is_all(samples_per_device):
        counts += _spread(left, ~is_cut, rng)
        if not counts.any(axis=1).all():
            raise InputError(
                f"with the scarce_labels={scarce_labels} labels that this seed cuts, a device gets "
                "none of the others' examples. Lower scarce_labels or num_devices, or raise "
                "scarce_samples."
            )
    else:
        counts += _fill(left, ~is_cut, rest, rng)
        if counts.sum() < sizes.sum():
            raise InputError(
                f"with the scarce_labels={scarce_labels} labels that this seed cuts, the others "
                f"have too few examples to fill {num_devices} devices with {sizes.sum():,} in all. "
                "Lower scarce_labels, samples_per_device or num_devices."
            )
    return dealing.as_shares(dealing.deal(labels, counts, rng), samples_per_device)


def _cuts(
    supply: PerLabel,
    num_devices: int,
    scarce_labels: int,
    scarce_samples: int,
    rng: np.random.Generator,
) -> Mask:
    """Which labels are scarce on each device."""
    left = supply.copy()
    is_cut = np.zeros((num_devices, len(left)), bool)
    enough = np.where(left > 0, scarce_samples, 1)  # a label with no examples cannot be cut
    for cut in is_cut:
        candidates = np.flatnonzero(left >= enough)
        if len(candidates) < scarce_labels:
            raise InputError(
                f"too few labels have scarce_samples={scarce_samples} examples left for each of "
                f"{num_devices} devices. Lower scarce_samples, scarce_labels or num_devices."
            )
        cut[rng.choice(candidates, scarce_labels, replace=False)] = True
        left[cut] -= scarce_samples
    return is_cut


def _spread(supply: PerLabel, allowed: Mask, rng: np.random.Generator) -> Counts:
    """Each label in even parts. What does not divide goes to the devices that hold least."""
    each, extra = np.divmod(supply, np.maximum(allowed.sum(axis=0), 1))
    counts = allowed * each
    sizes = counts.sum(axis=1)
    for label in np.flatnonzero(extra):
        takers = rng.permutation(np.flatnonzero(allowed[:, label]))
        smallest = takers[sizes[takers].argsort(kind="stable")[: extra[label]]]
        counts[smallest, label] += 1
        sizes[smallest] += 1
    return counts


def _fill(supply: PerLabel, allowed: Mask, sizes: PerDevice, rng: np.random.Generator) -> Counts:
    """Uniform draws from each device's allowed labels, as near to its size as the supply lets."""
    left = supply.copy()
    counts = np.zeros(allowed.shape, int)
    for held, mask, size in zip(counts, allowed, sizes, strict=True):
        held[mask] = rng.multivariate_hypergeometric(left[mask], min(size, left[mask].sum()))
        left -= held
    if counts.sum() < sizes.sum():
        counts += _trades(counts, allowed, sizes - counts.sum(axis=1), left)
    return counts


def _trades(held: Counts, allowed: Mask, missing: PerDevice, left: PerLabel) -> Counts:
    """The change to `held` that fills devices as far as any can: a maximum flow.

    A device may find only its own cut labels left. Others then take those and give up theirs.
    """
    from scipy.sparse import block_array, csgraph  # seldom needed, and slow to import

    capacities = block_array(  # from and to: devices, labels, the sink, the source
        [
            [None, allowed * missing.sum(), None, None],
            [held.T, None, left[:, np.newaxis], None],
            [None, None, None, np.zeros((1, 1))],
            [missing[np.newaxis], None, None, None],
        ],
        format="csr",
        dtype=np.int32,
    )
    sink = sum(held.shape)
    flow = csgraph.maximum_flow(capacities, sink + 1, sink).flow
    return flow[: len(held), len(held) : sink].toarray()
