"""The field's compressors against their published errors, and their bits against a count."""

import functools
import math

import jax
import numpy as np
import pytest

from fdjax.coding.rounding import Dense, TopK
from fdjax.coding.unbiased import Eden, Qsgd, RandomK, lloyd_max
from tests.links.helper import quick_jit

slow = pytest.mark.slow
SKEWED = np.float32(np.random.default_rng(0).lognormal(size=100) * np.resize([1, 1, -1], 100))


def _drawn(compressor, values, q, bits, keys):
    return jax.vmap(lambda key: compressor.compress(values, q, bits, key, None)[0])(keys)


def messages(compressor, values, q, bits, count=1):
    keys = np.random.default_rng(1).integers(2**32, size=(count, 2), dtype=np.uint32)
    return np.float64(quick_jit(_drawn, 3)(compressor, values, np.int32(q), bits, keys))


def error(found, values):
    return ((found - values) ** 2).sum(-1).mean() / (np.float64(values) ** 2).sum()


def assert_unbiased(found, values):
    """The mean of n unbiased draws has 1 / n of their error, give or take √(2 / d) of that."""
    assert error(found.mean(0), values) < 2 * error(found, values) / len(found)


@pytest.mark.parametrize(
    ("compressor", "bits", "q", "entries", "expected"),
    [
        (Dense(), 16, 16, 100, 16 * 100 + 32),
        (Dense(), 32, 32, 100, 32 * 100),
        (TopK(), 8, 7, 7, 7 * 8 + (math.comb(100, 7) - 1).bit_length() + 32),
        (TopK(), 32, 7, 7, 7 * 32 + (math.comb(100, 7) - 1).bit_length()),
        (RandomK(), 8, 7, 7, 7 * 8 + 32 + 32),
        (Qsgd(), 4, 102, 100, 4 * 100 + 32),
        (Eden(), 3, 102, 100, 3 * 100 + 32 + 32),
        (Eden(), 16, 101, 100, 2 * 100 + 32 + 32),
    ],
)
def test_every_bit_of_the_wanted_message_is_counted(compressor, bits, q, entries, expected):
    assert compressor.wanted((10, 10), bits, 0.07) == q
    assert compressor.costs((10, 10), bits)[q] == expected
    assert compressor.entries((10, 10), jax.numpy.int32(q)) == entries


def test_positions_take_whole_bits():
    exact = [(math.comb(64, q) - 1).bit_length() + 32 * q for q in range(65)]
    np.testing.assert_array_equal(TopK().costs((64,), 32), exact)


@pytest.mark.parametrize("bits", [2, 5, 16])
def test_dense_rounds_to_the_nearest_of_its_levels(bits):
    step = np.abs(SKEWED).max() / (2 ** (bits - 1) - 1)
    found = messages(Dense(), SKEWED, bits, 32)[0]
    np.testing.assert_allclose(found / step, np.round(found / step), atol=0.01)
    assert np.abs(found - SKEWED).max() <= 0.51 * step


def test_one_bit_is_a_scaled_sign_and_32_are_exact():
    signs = np.sign(SKEWED) * np.abs(SKEWED).mean()
    np.testing.assert_allclose(messages(Dense(), SKEWED, 1, 32)[0], signs, rtol=1e-6)
    np.testing.assert_array_equal(messages(Dense(), SKEWED, 32, 32)[0], SKEWED)


def test_top_k_ranks_a_whole_table():
    table, least = SKEWED.reshape(10, 10), np.sort(np.abs(SKEWED))[-7]
    np.testing.assert_array_equal(messages(TopK(), table, 7, 32)[0], table * (abs(table) >= least))


@slow
def test_random_k_has_its_closed_form():
    found = messages(RandomK(), SKEWED, 20, 32, 2000)
    np.testing.assert_array_equal(np.count_nonzero(found, axis=1), 20)
    assert error(found, SKEWED) == pytest.approx(100 / 20 - 1, rel=0.05)
    assert_unbiased(found, SKEWED)
    coarse = messages(RandomK(), SKEWED, 20, 2, 2000)
    assert max(len(set(row) - {0}) for row in coarse) == 4
    assert_unbiased(coarse, SKEWED)


@slow
@pytest.mark.parametrize("bits", [2, 4, 8])
def test_qsgd_is_unbiased_and_within_its_bound(bits):
    """Lemma 3.1 of Alistarh et al. Rounding up with the chance p adds p (1 − p) steps²."""
    s, norm = 2 ** (bits - 1) - 1, np.linalg.norm(np.float64(SKEWED))
    found, up = messages(Qsgd(), SKEWED, 100 + bits - 2, 8, 2000), abs(SKEWED) / norm * s % 1
    np.testing.assert_allclose(found / norm * s, np.round(found / norm * s), atol=1e-3)
    assert error(found, SKEWED) == pytest.approx((up * (1 - up)).sum() / s**2, rel=0.03)
    assert error(found, SKEWED) <= min(100 / s**2, 10 / s)
    assert_unbiased(found, SKEWED)


def test_the_levels_are_those_of_lloyd_and_max():
    """As the code of EDEN's authors has them."""
    published = [
        [0.797885],
        [0.452780, 1.510418],
        [0.245094, 0.756005, 1.343909, 2.151946],
        [0.128395, 0.388048, 0.656759, 0.942340, 1.256231, 1.618046, 2.069017, 2.732589],
    ]
    for row, levels in zip(lloyd_max(), published, strict=False):
        np.testing.assert_allclose(row[np.isfinite(row)], levels, atol=2e-6)


@functools.cache
def long_vector(kind):
    """Of a prime length. One rotation alone would not make the spike's entries normal."""
    dense = np.random.default_rng(0).lognormal(size=10007)
    return np.float32(dense if kind == "dense" else np.arange(10007) == 5)


@slow
@pytest.mark.parametrize("kind", ["dense", "spike"])
@pytest.mark.parametrize(
    ("bits", "nmse"),
    [
        *enumerate([0.570796, 0.133121, 0.035784, 0.009592], 1),
        (8, math.sqrt(3) * math.pi / 2 / 4**8),  # the limit of Panter and Dite
        (0.25, math.pi / 2 / 0.25 - 1),  # one bit, for a quarter of the entries
    ],
)
def test_eden_has_its_published_error(bits, nmse, kind):
    values = long_vector(kind)
    q = len(values) + bits - 1 if bits >= 1 else len(values) * bits
    found = messages(Eden(), values, q, 8, 40)
    assert error(found, values) == pytest.approx(nmse, rel=0.02 if bits < 8 else 0.05)
    assert error(found.mean(0), values) == pytest.approx(nmse / 40, rel=0.1)  # so it has no bias


@slow
def test_qsgd_stays_unbiased_with_too_few_bits_for_every_entry():
    found = messages(Qsgd(), SKEWED, 30, 8, 2000)
    assert np.count_nonzero(found, axis=1).max() <= 30
    assert_unbiased(found, SKEWED)
