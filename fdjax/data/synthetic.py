"""A least-squares problem whose optimum and condition number are known by construction."""

from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float

from fdjax.core import InputError, kinds
from fdjax.data.dataset import Dataset, Optimum, from_arrays
from fdjax.data.readers.files import MAX_BYTES
from fdjax.data.targets import REGRESSION

# Values are rounded to multiples of this, so that the last digits of a machine's linear algebra do
# not reach the checksum.
_GRID = 2.0**-22
_KINDS = {
    "num_devices": kinds.integer(1),
    "samples_per_device": kinds.integer(1),
    "test_samples_per_device": kinds.integer(1),
    "features": kinds.integer(1),
    "noise": kinds.real(0, 1e6),
    "condition_number": kinds.real(1, 1e6),
    "heterogeneity": kinds.real(0, 1e6),
    "seed": kinds.integer(0),
}


def least_squares(
    *,
    num_devices: int = 100,
    samples_per_device: int = 100,
    test_samples_per_device: int = 20,
    features: int = 20,
    noise: float = 0.1,
    condition_number: float = 10.0,
    heterogeneity: float = 0.5,
    seed: int = 0,
) -> Dataset:
    """Linear regression on Gaussian features, with the devices as owners and a known `optimum`.

    F(w, b) is the mean of ½(x · w + b − y)² over all training examples. The features have mean 0
    over those, and F's Hessian has eigenvalues from 1 / `condition_number` to 1. So F is 1-smooth.

    x · w* has a variance of about 1. A device's targets follow its own weights, whose distance
    from w* is about `heterogeneity` times ‖w*‖, plus Gaussian noise of standard deviation `noise`.
    Its test examples follow the same weights. All is exact but for rounding to float32.

    >>> dataset = least_squares(num_devices=4, features=3, noise=0, heterogeneity=0)
    >>> weights, bias, loss = dataset.optimum
    >>> np.allclose(dataset.test_inputs @ weights + bias, dataset.test_labels[:, 0], atol=1e-5)
    True
    """
    given = locals()
    values = [_checked(name, given[name]) for name in _KINDS]
    num_devices, samples, tests, features, noise, condition_number, heterogeneity, seed = values
    count, total = num_devices * samples, num_devices * (samples + tests)
    if count <= features:
        raise InputError(
            f"least_squares: {count:,} training examples do not determine {features:,} weights and "
            "a bias. Raise num_devices or samples_per_device, or lower features."
        )
    if 4 * total * features > MAX_BYTES:
        raise InputError(
            f"least_squares: {total:,} examples of {features:,} features are over the limit of "
            f"{MAX_BYTES / 2**30:g} GiB. Lower num_devices, samples_per_device or features."
        )
    rng = np.random.RandomState(seed)  # unlike a Generator's, its stream never changes
    spectrum = np.geomspace(1 / condition_number, 1, features)
    weights = rng.standard_normal((1 + num_devices, features)) / np.sqrt(spectrum.sum())
    bias = rng.standard_normal()
    owners = np.concatenate([np.repeat(np.arange(num_devices), size) for size in (samples, tests)])
    inputs = _rounded(_with_spectrum(rng.standard_normal((total, features)), count, spectrum, rng))

    residuals = heterogeneity * np.einsum("nd,nd->n", inputs, weights[1 + owners])
    residuals += noise * rng.standard_normal(total)
    # What a linear model could fit of the residuals is taken out, so the gradient at w* is zero.
    design = np.column_stack([inputs, np.ones(total)])
    residuals -= design @ np.linalg.lstsq(design[:count], residuals[:count], rcond=None)[0]
    fitted = inputs @ weights[0] + bias
    targets = _rounded(fitted + residuals)

    dataset = from_arrays(
        *(each[rows] for rows in (np.s_[:count], np.s_[count:]) for each in (inputs, targets)),
        devices=owners[:count],
        test_devices=owners[count:],
        task=REGRESSION,
    )
    best = weights[0].copy()
    best.flags.writeable = False
    optimum = Optimum(best, bias, float(np.square(fitted - targets)[:count].mean() / 2))
    return replace(dataset, optimum=optimum, origin=replace(dataset.origin, pooled=False))


def _checked(name: str, value: object) -> Any:
    try:
        return _KINDS[name].read(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"least_squares: {name} cannot be {value!r}. Give {_KINDS[name].expected}."
        ) from None


def _with_spectrum(
    draws: Float[np.ndarray, "examples features"],
    count: int,
    spectrum: Float[np.ndarray, " features"],
    rng: np.random.RandomState,
) -> Float[np.ndarray, "examples features"]:
    """The draws, mapped so that the first `count` have mean 0 and a covariance of that spectrum."""
    centred = draws - draws[:count].mean(0)
    factor = np.linalg.cholesky(centred[:count].T @ centred[:count] / count)
    rotation, triangle = np.linalg.qr(rng.standard_normal((len(spectrum),) * 2))
    rotation *= np.sign(triangle.diagonal())  # QR leaves the signs to the library
    return centred @ np.linalg.solve(factor.T, (rotation * np.sqrt(spectrum)).T)


def _rounded(values: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    return (np.rint(values / _GRID) * _GRID).astype(np.float32).astype(np.float64)
