import numpy as np

from tests.simulation import harness, reference


def test_fl_over_ideal_links_is_federated_averaging():
    config = harness.tiny_config("FL", "I-I")
    state = harness.tiny_state(config)
    setup, common = harness.setup_of(config, state), harness.flat_weights(state)[0]
    for _ in range(3):
        shards = zip(setup.images, setup.labels, harness.orders(config, state)[0], strict=True)
        common = np.mean([reference.descend(setup, common, *each, None)[0] for each in shards], 0)
        state, _ = harness.jitted_step(state)
        for weights in harness.flat_weights(state):
            np.testing.assert_allclose(weights, common, rtol=0, atol=1e-6)
