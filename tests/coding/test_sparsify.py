"""The sparsifiers, against versions that sort."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdjax.coding import sparse_binary, top_magnitude

SIZE = 16  # a power of two, where the index that ends a tie needs one more bit


def vectors(entries):
    return st.lists(entries, min_size=SIZE, max_size=SIZE).map(np.float32)


TIED = vectors(st.sampled_from([-2, -1, -0.0, 0, 1, 2]))
EXACT_SUMS = vectors(st.integers(-1000, 1000).map(lambda eighths: eighths / 8))
ANY = vectors(st.floats(width=32, allow_nan=False, allow_subnormal=False))
COUNTS = st.integers(0, SIZE + 2)


def largest(values, q):
    return np.argsort(-values, kind="stable")[:q]


def sorted_top_magnitude(u, q):
    result, chosen = np.zeros_like(u), largest(np.abs(u), q)
    result[chosen] = u[chosen]
    return result


def sorted_sparse_binary(u, q):
    u = np.float64(u)
    sides = [[i for i in largest(sign * u, q) if sign * u[i] > 0] for sign in (1, -1)]
    means = [u[side].mean() if side else 0 for side in sides]
    result, winner = np.zeros_like(u), 0 if means[0] >= -means[1] else 1
    result[sides[winner]] = means[winner]
    return result


@given(TIED | ANY, COUNTS)
def test_top_magnitude_equals_sorting(u, q):
    np.testing.assert_array_equal(top_magnitude(u, q), sorted_top_magnitude(u, q))


@given(TIED | EXACT_SUMS, COUNTS)
def test_sparse_binary_equals_sorting(u, q):
    result = np.asarray(sparse_binary(u, q))
    np.testing.assert_allclose(result, sorted_sparse_binary(u, q), rtol=1e-6)
    assert np.count_nonzero(result) <= q
    assert len(set(result) - {0}) <= 1


@pytest.mark.parametrize("q", [0, 1, 91, 10_920, 21_839, 21_840])
def test_both_equal_sorting_at_the_size_of_the_network(q):
    u = np.float32(np.random.default_rng(0).standard_normal(21_840).round(2))  # with many ties
    np.testing.assert_array_equal(top_magnitude(u, q), sorted_top_magnitude(u, q))
    np.testing.assert_allclose(sparse_binary(u, q), sorted_sparse_binary(u, q), rtol=1e-5)


@pytest.mark.parametrize(
    ("u", "q", "expected"),
    [
        pytest.param([5, 1, -4, -4], 2, [0, 0, -4, -4], id="the mean decides, not the peak"),
        pytest.param([-3, 3, -1, 1], 2, [0, 2, 0, 2], id="a tie in size goes to the positive"),
        pytest.param([0, 2, 2, 2], 2, [0, 2, 2, 0], id="a tie in rank goes to the lower index"),
        pytest.param([3, -2, -2, 0], 3, [3, 0, 0, 0], id="a mean is over its own sign only"),
        pytest.param([-1, -2, -3, -6], 4, [-3, -3, -3, -3], id="no positive entry"),
        pytest.param([0, 0, 0, 0], 2, [0, 0, 0, 0], id="all zero"),
    ],
)
def test_sparse_binary_on_worked_examples(u, q, expected):
    np.testing.assert_allclose(sparse_binary(np.float32(u), q), expected, rtol=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_rounding_does_not_break_a_tie_between_the_means(seed):
    """Half of a vector that sums to zero is positive, so its two means are equal."""
    sides = np.random.default_rng(seed).uniform(size=(2, SIZE // 2))
    u = np.float32(np.concatenate([sides[0] / sides[0].sum(), -sides[1] / sides[1].sum()]))
    for each in (u, -u):
        np.testing.assert_allclose(sparse_binary(each, SIZE // 2), (each > 0) * 2 / SIZE, rtol=1e-6)
    assert sparse_binary(np.where(u < 0, 1.0001 * u, u), SIZE // 2).max() == 0


def test_top_magnitude_tells_neighbouring_floats_apart():
    above = np.nextafter(np.float32(1), np.float32(2))
    u = np.float32([1, 1, -above, 1])
    np.testing.assert_array_equal(top_magnitude(u, 1), [0, 0, -above, 0])
