"""Folding a long vector into a short one, and estimating it again from a noisy copy of that."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

Vector = Float[Array, " weights"]
Slots = Float[Array, " slots"]

_ITERATIONS = 16
_UNIFORM = 0.25  # the share of a factor of the prior that favours no direction
_LEAST_SHARE = 0.01  # of the prior's variance, spread over all weights alike


class Fold(NamedTuple):
    """A x: the vector gets random signs and is cut into slices, which are added up."""

    signs: Vector
    slots: int

    @property
    def slices(self) -> int:
        return -(-len(self.signs) // self.slots)

    def apply(self, vector: Vector) -> Slots:
        padded = jnp.pad(self.signs * vector, (0, -len(vector) % self.slots))
        return padded.reshape(self.slices, self.slots).sum(0)

    def transpose(self, values: Slots) -> Vector:
        return self.signs * jnp.tile(values, self.slices)[: len(self.signs)]


def prior(like: Vector, shapes: Sequence[tuple[int, int]]) -> Callable[[Vector], Vector]:
    """x ↦ C x, for a covariance of trace 1 whose draws resemble `like`, matrix by matrix.

    For a matrix U of it, C is ‖U‖² (U Uᵀ ⊗ Uᵀ U), with each factor brought to a trace of 1 and
    blended with the identity. A layer's updates share the directions of its inputs and its errors.
    """
    ends = np.cumsum([rows * columns for rows, columns in shapes])[:-1]

    def matrices(vector: Vector) -> list[Float[Array, "_rows _columns"]]:
        return list(map(jnp.reshape, jnp.split(vector, ends), shapes))

    energies = [(own**2).sum() for own in matrices(_unit(like))]
    units = list(map(_unit, matrices(like)))

    def of_a_matrix(unit: Array, energy: Array, x: Array) -> Array:
        rows, columns = unit.shape
        x = (1 - _UNIFORM) * jnp.linalg.multi_dot([x, unit.T, unit]) + _UNIFORM / columns * x
        x = (1 - _UNIFORM) * jnp.linalg.multi_dot([unit, unit.T, x]) + _UNIFORM / rows * x
        return energy * x.ravel()

    def covariance(vector: Vector) -> Vector:
        shaped = jnp.concatenate(list(map(of_a_matrix, units, energies, matrices(vector))))
        return (1 - _LEAST_SHARE) * shaped + _LEAST_SHARE / len(vector) * vector

    return covariance


def estimate(
    fold: Fold,
    covariance: Callable[[Vector], Vector],
    values: Slots,
    known: Bool[Array, " slots"],
    trust: Float[Array, ""],
) -> Vector:
    """x from those `values` of A x that are known, as C Aᵀ (A C Aᵀ + λ)⁻¹ values.

    `trust` is the share of their variance that is signal, so λ = (1 − trust) / (trust × slots).
    """
    values = jnp.where(known, values, 0)

    def system(z: Slots) -> Slots:
        """That inverse's matrix, times `trust`, so that nothing is infinite."""
        seen = known * fold.apply(covariance(fold.transpose(z)))
        return trust * seen + (1 - trust) / fold.slots * z

    size = jnp.linalg.norm(values)
    solution, residual = _conjugate_residuals(system, _unit(values))
    # What the iterations leave is spread evenly, so that a clean copy is matched exactly.
    counts = fold.apply(fold.signs)
    return trust * size * (covariance(fold.transpose(solution)) + fold.transpose(residual / counts))


def _conjugate_residuals(system: Callable[[Slots], Slots], values: Slots) -> tuple[Slots, Slots]:
    """An approximate solution, and its residual. Conjugate gradients would overshoot at first."""

    def iterate(_: object, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        solution, residual, direction, image, before = carry
        product = system(residual)
        now = residual @ product
        direction = residual + ratio(now, before) * direction
        image = product + ratio(now, before) * image
        length = ratio(now, image @ image)
        return solution + length * direction, residual - length * image, direction, image, now

    zeros = jnp.zeros_like(values)
    first = zeros, values, zeros, zeros, zeros[0]
    return jax.lax.fori_loop(0, _ITERATIONS, iterate, first)[:2]


def ratio(above: Array, below: Array) -> Array:
    """0 where there is nothing to divide by."""
    return jnp.where(below > 1e-30, above / jnp.where(below > 1e-30, below, 1), 0)


def _unit(array: Array) -> Array:
    return ratio(array, jnp.linalg.norm(array))
