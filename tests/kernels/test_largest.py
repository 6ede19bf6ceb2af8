"""The marks on a vector's largest entries, against a stable sort."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdjax.kernels import choice, library
from fdjax.kernels.largest import is_among_largest

marks = jax.jit(jax.vmap(is_among_largest, (None, 0)))
NEIGHBOURS = (0x3F800000 + np.array([0, 1, 2047, 2048, 2**22], np.int32)).view(np.float32)
TIED = np.float32([0, 1e-45, *NEIGHBOURS, 3e38, np.inf, np.nan])


@pytest.mark.parametrize("kernels", [*library.available(), "xla"])
@given(st.sampled_from([1, 300, 0]), st.floats(0, 1), st.integers(0, 99))
def test_marks_are_those_of_a_stable_sort_for_every_q(kernels, size, ties, seed):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random(size) < ties, rng.choice(TIED, size), rng.random(size, "f"))
    ranks = np.argsort(-values.view(np.int32), kind="stable").argsort()
    counts = np.arange(-1, size + 3, dtype=np.int32)
    with choice.using(kernels):
        np.testing.assert_array_equal(marks(values, counts), ranks < counts[:, None])
