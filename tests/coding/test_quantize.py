"""The quantiser, against an explicit list of its levels."""

import jax
import numpy as np
import pytest

from fdjax.coding import quantize as module

quantize = jax.jit(module.quantize, static_argnums=1)
TABLE = np.random.default_rng(0).standard_normal((10, 10), np.float32)


@pytest.mark.parametrize("bits", [1, 2, 8])
@pytest.mark.parametrize("scale", [1e-20, 1, -1e20])
def test_entries_move_to_the_nearest_level_of_one_range_for_the_table(bits, scale):
    values = TABLE * np.float32(scale)
    limit = float(np.abs(values).max())
    levels = np.linspace(-limit, limit, 2**bits)
    nearest = levels[np.abs(values[..., None] - levels).argmin(-1)]
    np.testing.assert_allclose(quantize(values, bits), nearest, rtol=1e-6)


@pytest.mark.parametrize("bits", [16, 32])
def test_error_is_at_most_half_a_step(bits):
    limit = np.abs(TABLE).max()
    bound = limit * (1 / (2**bits - 1) + 2 * np.finfo(np.float32).eps)
    assert np.abs(quantize(TABLE, bits) - TABLE).max() <= bound


@pytest.mark.parametrize("bits", [1, 16, 32])
@pytest.mark.parametrize("above", [0.5, np.inf], ids=["sparse", "all zero"])
def test_zeros_stay_zero_and_nothing_else_becomes_zero(bits, above):
    values = np.where(np.abs(TABLE) > above, TABLE, 0)
    np.testing.assert_array_equal(np.sign(quantize(values, bits)), np.sign(values))


@pytest.mark.parametrize("bits", [1, 16, 32])
@pytest.mark.parametrize("mean", [0.37, -0.37])
def test_a_sparse_binary_vector_is_unchanged(bits, mean):
    values = np.float32(mean * (TABLE > 1))
    np.testing.assert_allclose(quantize(values, bits), values, rtol=1e-6)
