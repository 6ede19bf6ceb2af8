import jax
import numpy as np

from fdjax.protocols.averaging import Averaging, OverAll, OverHeard
from tests.simulation import harness, reference


def test_the_two_rules_never_share_a_compiled_program():
    assert jax.tree.structure(OverAll()) != jax.tree.structure(OverHeard())


class OverHolders(Averaging):
    def included(self, heard, holds):
        return holds


def test_a_users_rule_sets_whom_each_teacher_is_over():
    config = harness.tiny_config("FD", averaging=OverHolders)
    state, _ = harness.staged_step(harness.tiny_state(config))
    setup, memory = harness.setup_of(config, state), harness.memories(state)
    tables = [reference.mean_logits(setup, w, k) for k, w in enumerate(harness.flat_weights(state))]
    for device, label in np.ndindex(4, 5):
        rows = [tables[k][label] for k in range(4) if k != device and label in setup.labels[k]]
        assert memory.has_teacher[device, label] == bool(rows)
        if rows:
            np.testing.assert_allclose(memory.teacher[device, label], np.mean(rows, 0), atol=1e-5)
