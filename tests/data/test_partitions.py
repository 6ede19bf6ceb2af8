"""Sharing examples among devices."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chisquare

from fdjax.data.partitions import iid

LABELS = np.repeat(np.arange(4), 5)


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.integers(1, 12), st.integers(1, 12), st.integers(0, 5))
def test_sets_are_disjoint_and_full(devices, samples, spare):
    labels = np.zeros(devices * samples + spare, np.int32)
    indices = iid(labels, devices, samples, np.random.default_rng(0))
    assert indices.shape == (devices, samples)
    assert len(set(indices.flat) & set(range(len(labels)))) == devices * samples


def test_every_device_draws_every_example_equally_often():
    rng = np.random.default_rng(0)
    draws = np.stack([iid(LABELS, 3, 1, rng)[:, 0] for _ in range(2000)])
    for device_draws in draws.T:
        assert chisquare(np.bincount(device_draws, minlength=len(LABELS))).pvalue > 0.001


def test_adding_a_device_leaves_the_others_their_data():
    two, three = (iid(LABELS, devices, 4, np.random.default_rng(1)) for devices in (2, 3))
    np.testing.assert_array_equal(three[:2], two)
