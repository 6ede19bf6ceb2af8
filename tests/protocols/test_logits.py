import numpy as np

from fdjax.protocols.logits import mean_by_label
from tests.simulation.compiling import quick_jit


def test_a_labels_mean_leaves_out_padding_and_an_absent_label_has_zeros():
    values, labels = np.float32([[1, 2], [3, 6], [5, 7], [99, 99]]), np.int32([0, 0, 2, -1])
    means, present = quick_jit(mean_by_label, static_argnums=2)(values, labels, 3)
    assert means.tolist() == [[2, 4], [0, 0], [5, 7]]
    assert present.tolist() == [True, False, True]
