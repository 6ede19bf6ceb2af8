"""Compares a function of stock JAX with its rerouted self, on every instruction set."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from fdjax.kernels import choice, library
from fdjax.kernels.rerouting import rerouted
from tests.simulation.compiling import quick_jit

needs_kernels = pytest.mark.skipif(not library.available(), reason="no native kernels are built")


def drawn(seed, *shapes, nan=False):
    """Small whole numbers, which tie often and whose sums are exact in any order."""
    rng = np.random.default_rng(seed)
    arrays = [rng.integers(-3, 4, shape).astype(np.float32) for shape in shapes]
    if nan and arrays[0].size:
        arrays[0].flat[rng.integers(arrays[0].size, size=3)] = np.nan
    return arrays


def with_gradients(function):
    """The results, and the gradients of a weighted sum of them."""

    def weights(result):
        return (jnp.arange(result.size, dtype=result.dtype) * 3 % 7 - 3).reshape(result.shape)

    def both(*arrays):
        results, pull_back = jax.vjp(function, *arrays)
        return results, pull_back(jax.tree.map(weights, results))

    return both


def natively(function):
    return lambda *arrays: rerouted(lambda: function(*arrays))


def kernels_in(function, *arrays):
    """The names of the native kernels in a function's program."""
    words = str(jax.make_jaxpr(function)(*arrays)).replace("[", " ").split()
    return {word.removeprefix("fdjax_") for word in words if word.startswith("fdjax_")}


def assert_agree(stock, native, *arrays, tolerance=0.0, sets=None):
    """The tolerance is a share of an array's largest entry, or of 1. `sets` keeps the fastest."""

    def on_each(*given):
        found = {}
        for name in library.available()[:sets]:
            with choice.using(name):
                found[name] = native(*given)
        with choice.using("xla"):
            return stock(*given), found

    expected, found = quick_jit(on_each)(*arrays)
    for name, results in found.items():
        for ours, theirs in zip(*map(jax.tree.leaves, (results, expected)), strict=True):
            scale = np.abs(np.asarray(theirs)).max(initial=1, where=np.isfinite(theirs))
            np.testing.assert_allclose(
                ours, theirs, rtol=0, atol=tolerance * scale, err_msg=name, strict=True
            )
