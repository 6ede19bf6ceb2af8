"""A round of FL, and the updates that the reference says its devices made."""

from tests.simulation import harness


def fl_round(config, state=None):
    """The new state, its diagnostics, each device's update, and how each one's weights changed."""
    state = state or harness.tiny_state(config)
    start = harness.flat_weights(state)
    alone, _ = harness.reference_round(config.replace(protocol="IL"), state)
    state, info = harness.staged_step(state)
    return state, info, alone.weights - start, harness.flat_weights(state) - start
