"""The costly parts of an analog link in NumPy: drawing the matrix, projecting, and AMP."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from benchmarks.timing import repeat
from benchmarks.work import Disagreement

Rows = Float[np.ndarray, "vectors _"]
Product = Callable[[Rows, np.ndarray], Rows]

# A BLAS can be much faster with a thin factor on one side than on the other.
_PRODUCTS: tuple[Product, ...] = (np.matmul, lambda rows, matrix: (matrix.T @ rows.T).T)
_THRESHOLD = 1.8  # near the minimax threshold at the sampled size; the cost does not depend on it


class Costs(NamedTuple):
    """Seconds for each channel use."""

    draw: float
    uplink: float  # project every device's vector, and decode their sum
    downlink: float  # project one vector, and decode every device's copy in one matrix product


def sample(channel_uses: int, weights: int, devices: int, iterations: int) -> Costs:
    """Time the links at one T. Their cost is proportional to T."""
    rng, rows = np.random.default_rng(0), 2 * channel_uses

    def draw() -> Float[np.ndarray, "rows weights"]:
        matrix = rng.standard_normal((rows, weights), np.float32)
        matrix *= rows**-0.5
        return matrix

    drawing, matrix = min(repeat(draw)), draw()
    signals = np.zeros((devices, weights), np.float32)
    signals[:, rng.choice(weights, rows // 20, replace=False)] = 1

    def fastest(vectors: Rows, factor: np.ndarray) -> Callable[[Rows], Rows]:
        ways = [functools.partial(_multiply, product, factor) for product in _PRODUCTS]
        return min(ways, key=lambda way: min(repeat(functools.partial(way, vectors))))

    def link(senders: int, receivers: int) -> float:
        encode = fastest(signals[:senders], matrix.T)
        forward = fastest(signals[:receivers], matrix.T)
        backward = fastest(forward(signals[:receivers]), matrix)

        def carry() -> None:
            received = np.tile(encode(signals[:senders]).mean(0), (receivers, 1))
            error = amp(received, forward, backward, iterations) - signals[:receivers]
            if not np.linalg.norm(error) < 0.1 * np.linalg.norm(signals[:receivers]):
                raise Disagreement("AMP in NumPy did not recover a sparse vector.")

        return min(repeat(carry))

    return Costs(*(each / channel_uses for each in (drawing, link(devices, 1), link(1, devices))))


def amp(
    y: Rows, forward: Callable[[Rows], Rows], backward: Callable[[Rows], Rows], iterations: int
) -> Rows:
    """Approximate message passing with a soft threshold, on each row of y."""
    estimate, residual = np.zeros((1, 1), np.float32), y
    for _ in range(iterations):
        level = _THRESHOLD * np.sqrt(np.mean(residual**2, axis=1, keepdims=True))
        noisy = estimate + backward(residual)
        estimate = noisy - np.clip(noisy, -level, level)
        onsager = (estimate != 0).sum(1, keepdims=True, dtype=np.float32) / y.shape[1]
        residual = y - forward(estimate) + onsager * residual
    return estimate


def _multiply(product: Product, factor: np.ndarray, vectors: Rows) -> Rows:
    return product(vectors, factor)
