"""Ways to share the training examples among devices.

A partition maps (labels, num_devices, samples_per_device, rng) and its own settings to indices
into the training set, a row a device. No example is on two devices. Labels count from 0, and the
caller makes sure that there are enough examples.
"""

import numpy as np
from jaxtyping import Bool, Int

from fdjax.errors import InputError

__all__ = ["dirichlet", "iid", "scarce", "shards"]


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


def dirichlet(
    labels: Int[np.ndarray, " examples"],
    num_devices: int,
    samples_per_device: int,
    rng: np.random.Generator,
    dirichlet_alpha: float,
) -> Int[np.ndarray, "devices samples"]:
    """Each device draws label proportions from Dir(α, ..., α), and its labels from those.

    Where a label has run out, the device draws again among the rest, in the same proportions.
    Every such draw uses up a label, so a device draws at most L times.
    """
    _check_supply(labels, num_devices, samples_per_device)
    left = np.bincount(labels)
    shape = (num_devices, len(left))
    # Gamma(α) is Gamma(α + 1) U^(1/α). It underflows at small α, and its logarithm does not.
    log_weights = np.log(rng.gamma(dirichlet_alpha + 1, size=shape))
    log_weights -= rng.exponential(size=shape) / dirichlet_alpha
    counts = np.zeros(shape, int)
    for held, log_weight in zip(counts, log_weights, strict=True):
        while missing := samples_per_device - held.sum():
            available = np.flatnonzero(left)
            weights = np.exp(log_weight[available] - log_weight[available].max())
            drawn = np.minimum(rng.multinomial(missing, weights / weights.sum()), left[available])
            held[available] += drawn
            left[available] -= drawn
    return _deal(labels, counts, rng)


def shards(
    labels: Int[np.ndarray, " examples"],
    num_devices: int,
    samples_per_device: int,
    rng: np.random.Generator,
    shards_per_device: int,
) -> Int[np.ndarray, "devices samples"]:
    """Sort a random subset by label, cut it into shards, and deal them at random.

    From McMahan et al., arXiv 1602.05629. Shards differ in size by one example at most, and a
    shard that straddles the end of a label holds more than one label.
    """
    _check_supply(labels, num_devices, samples_per_device)
    if not 1 <= shards_per_device <= samples_per_device:
        raise InputError(
            f"shards_per_device={shards_per_device} cannot be cut from samples_per_device="
            f"{samples_per_device}. Use 1 to {samples_per_device} shards."
        )
    subset = rng.choice(len(labels), num_devices * samples_per_device, replace=False)
    by_label = subset[labels[subset].argsort(kind="stable")]
    owners, slots = np.divmod(rng.permutation(num_devices * shards_per_device), shards_per_device)
    sizes = (samples_per_device + slots) // shards_per_device
    return _rows(by_label, np.repeat(owners, sizes), num_devices, rng)


def scarce(
    labels: Int[np.ndarray, " examples"],
    num_devices: int,
    samples_per_device: int,
    rng: np.random.Generator,
    scarce_labels: int,
    scarce_samples: int,
) -> Int[np.ndarray, "devices samples"]:
    """Each device has exactly `scarce_samples` of a few random labels.

    From Jeong et al., arXiv 1811.11479. There the cut shrinks a device's set. Here it keeps its
    size, and the rest is drawn uniformly from the examples of the other labels.
    """
    _check_supply(labels, num_devices, samples_per_device)
    left = np.bincount(labels)
    if scarce_labels >= (num_labels := np.count_nonzero(left)):
        raise InputError(
            f"scarce_labels={scarce_labels} leaves none of the data's {num_labels} labels to fill "
            f"a device with. Use fewer than {num_labels}."
        )
    rest = samples_per_device - scarce_labels * scarce_samples
    if rest < 0:
        raise InputError(
            f"scarce_labels={scarce_labels} times scarce_samples={scarce_samples} is more than "
            f"samples_per_device={samples_per_device}. Lower either, or raise samples_per_device."
        )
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
    filling = np.zeros(is_cut.shape, int)
    for held, cut in zip(filling, is_cut, strict=True):
        held[~cut] = rng.multivariate_hypergeometric(left[~cut], min(rest, left[~cut].sum()))
        left -= held
    if filling.sum() < num_devices * rest:
        filling += _trades(filling, ~is_cut, rest - filling.sum(axis=1), left)
    if filling.sum() < num_devices * rest:
        raise InputError(
            f"with the scarce_labels={scarce_labels} labels that this seed cuts, the others have "
            f"too few examples to fill {num_devices} devices with {samples_per_device} each. "
            "Lower scarce_labels, samples_per_device or num_devices."
        )
    return _deal(labels, filling + scarce_samples * is_cut, rng)


def _trades(
    held: Int[np.ndarray, "devices labels"],
    allowed: Bool[np.ndarray, "devices labels"],
    missing: Int[np.ndarray, " devices"],
    left: Int[np.ndarray, " labels"],
) -> Int[np.ndarray, "devices labels"]:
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


def _check_supply(
    labels: Int[np.ndarray, " examples"], num_devices: int, samples_per_device: int
) -> None:
    if num_devices * samples_per_device > len(labels):
        raise InputError(
            f"num_devices={num_devices} times samples_per_device={samples_per_device} is more "
            f"than the {len(labels):,} training examples. Lower either."
        )


def _deal(
    labels: Int[np.ndarray, " examples"],
    counts: Int[np.ndarray, "devices labels"],
    rng: np.random.Generator,
) -> Int[np.ndarray, "devices samples"]:
    """Random examples, so many of each label for each device."""
    pools = np.split(labels.argsort(kind="stable"), np.bincount(labels).cumsum()[:-1])
    chosen = [
        rng.choice(pool, total, replace=False)
        for pool, total in zip(pools, counts.sum(axis=0), strict=True)
    ]
    owners = np.repeat(np.tile(np.arange(len(counts)), len(pools)), counts.T.ravel())
    return _rows(np.concatenate(chosen), owners, len(counts), rng)


def _rows(
    indices: Int[np.ndarray, " chosen"],
    owners: Int[np.ndarray, " chosen"],
    num_devices: int,
    rng: np.random.Generator,
) -> Int[np.ndarray, "devices samples"]:
    """Each device's indices, in random order."""
    return rng.permuted(indices[owners.argsort(kind="stable")].reshape(num_devices, -1), axis=1)
