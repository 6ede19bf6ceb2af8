"""Labels are skewed by draws from a Dirichlet distribution."""

import numpy as np
from jaxtyping import Float

from fdjax.core import InputError, setting
from fdjax.data.partitions import dealing
from fdjax.data.partitions.dealing import Counts, Labels, PerDevice, PerLabel, Shares, Sizes

_MOST_DRAWS = 1000


def dirichlet(
    labels: Labels,
    num_devices: int,
    samples_per_device: Sizes,
    rng: np.random.Generator,
    dirichlet_alpha: float = setting(
        0.5, "Smaller is more skewed", low=1e-6, high=1e6, label="Dirichlet concentration, α"
    ),
) -> Shares:
    """Label skew from Dir(α, ..., α): the smaller α, the fewer labels on a device.

    At given sizes, each device draws its label proportions from Dir(α), and its labels from those.
    Where a label has run out, the device draws again among the rest, in the same proportions.

    With "all", each class is shared among the devices in proportions drawn from Dir(α), so sizes
    differ (Yurochkin et al., arXiv 1905.12022). A split that leaves a device empty is drawn again,
    so the law is conditional on there being none. After 1,000 such draws, the settings are refused.

    >>> split = dirichlet(np.arange(100) % 5, 3, "all", np.random.default_rng(0), 0.5)
    >>> sum(map(len, split))
    100
    """
    supply = dealing.class_sizes(labels, "dirichlet")
    sizes = dealing.device_sizes(samples_per_device, num_devices, len(labels))
    if dealing.is_all(samples_per_device):
        counts = _share_classes(supply, num_devices, dirichlet_alpha, rng)
    else:
        counts = _fill_devices(supply, sizes, dirichlet_alpha, rng)
    return dealing.as_shares(dealing.deal(labels, counts, rng), samples_per_device)


def _fill_devices(
    supply: PerLabel, sizes: PerDevice, alpha: float, rng: np.random.Generator
) -> Counts:
    """Every draw that falls short uses up a label, so a device draws at most L times."""
    left = supply.copy()
    log_weights = _log_gamma(alpha, (len(sizes), len(left)), rng)
    counts = np.zeros(log_weights.shape, int)
    for held, size, log_weight in zip(counts, sizes, log_weights, strict=True):
        while missing := size - held.sum():
            available = np.flatnonzero(left)
            weights = np.exp(log_weight[available] - log_weight[available].max())
            drawn = np.minimum(rng.multinomial(missing, weights / weights.sum()), left[available])
            held[available] += drawn
            left[available] -= drawn
    return counts


def _share_classes(
    supply: PerLabel, num_devices: int, alpha: float, rng: np.random.Generator
) -> Counts:
    for _ in range(_MOST_DRAWS):
        log_weights = _log_gamma(alpha, (num_devices, len(supply)), rng)
        running = np.exp(log_weights - log_weights.max(axis=0)).cumsum(axis=0)
        # A random offset makes the rounding unbiased. Rounding down would favour the last device.
        ends = (running / running[-1] * supply + rng.random(len(supply))).astype(int)
        counts = np.diff(np.minimum(ends, supply), axis=0, prepend=0)
        if counts.any(axis=1).all():
            return counts
    raise InputError(
        f"dirichlet_alpha={alpha:g} left one of num_devices={num_devices} empty in each of "
        f"{_MOST_DRAWS:,} draws, as it gives too few devices a share of the {supply.sum():,} "
        f"examples in {np.count_nonzero(supply)} classes. Raise dirichlet_alpha, lower "
        "num_devices, or give samples_per_device a number, which fills every device."
    )


def _log_gamma(
    alpha: float, shape: tuple[int, int], rng: np.random.Generator
) -> Float[np.ndarray, "devices labels"]:
    """Gamma(α) is Gamma(α + 1) U^(1/α). It underflows at small α, and its logarithm does not."""
    return np.log(rng.gamma(alpha + 1, size=shape)) - rng.exponential(size=shape) / alpha
