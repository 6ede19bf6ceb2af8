"""Payloads that are pytrees."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from fdjax import InputError, Payload, data
from fdjax.protocols import FederatedDistillation, FederatedLearning, Protocol
from fdjax.simulation.building.builder import build
from fdjax.training.weight_vector import weight_vector
from tests.simulation import harness, reference
from tests.simulation.test_against_reference import assert_close
from tests.simulation.test_who_counts import assert_same_change


class TreeFL(Protocol):
    shares_weights = accepts_padding = True

    @property
    def uplink(self):
        shapes = self.learner.network.variables["params"]
        return jax.tree.map(lambda leaf: Payload("update", leaf.shape), shapes)

    def train(self, device, examples, key):
        model, loss = self.learner.train(device.model, examples, key)
        return device, optax.tree.sub(model.weights, device.model.weights), loss

    def absorb(self, device, sent, reply, news):
        weights = optax.tree.add(device.model.weights, reply)
        return device._replace(model=device.model._replace(weights=weights))


class RowsOfOnePart(FederatedDistillation):
    """FL and FD at once, but with FD's flags, which fit only the table."""

    accepts_padding = True

    @property
    def uplink(self):
        return {"table": super().uplink, "update": Payload("update", (self.learner.network.size,))}


class Both(RowsOfOnePart):
    def holds(self, labels):
        return {"table": super().holds(labels), "update": jnp.ones(1, bool)}

    def row_counts(self, labels):
        return {
            "table": super().row_counts(labels),
            "update": super().row_counts(labels).sum(keepdims=True),
        }

    def offline_reply(self, uploads, start, key):
        return jnp.zeros((self.num_devices, 5, 5)), None

    def train(self, device, examples, key):
        model, loss = self.learner.train(device.model, examples, key)
        update = weight_vector(self.learner, False).change(device.model, model)
        return device, {"table": self.table(model, examples), "update": update}, loss

    def absorb(self, device, sent, reply, news):
        device = FederatedLearning.absorb(self, device, sent["update"], reply["update"], news)
        return device._replace(memory=reply["table"])


class CountsOfOnePart(Both):
    row_counts = FederatedDistillation.row_counts


@pytest.mark.slow
@pytest.mark.parametrize("link", ["I-I", "D-D", "A-A"])
def test_a_tree_shaped_like_the_weights_is_fl(link):
    config, found = harness.unlike_config("FL", link, weighting="samples"), []
    for protocol in ("FL", TreeFL):
        state = harness.tiny_state(config.replace(protocol=protocol))
        start = harness.flat_weights(state)
        for _ in range(2):
            state, info = harness.staged_step(state)
        found.append((harness.flat_weights(state), np.array([info.up, info.down])))
    (flat, flat_costs), (tree, tree_costs) = found
    assert_same_change(start, tree, flat)
    np.testing.assert_allclose(tree_costs, flat_costs, rtol=1e-4, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("weighting", ["equal", "samples"])
def test_an_update_and_a_table_are_each_averaged_over_their_own_holders(weighting):
    config = harness.unlike_config("FL", averaging="heard", weighting=weighting)
    plain = harness.tiny_state(config)
    setup, start = harness.setup_of(config, plain), harness.flat_weights(plain)
    trained = harness.reference_round(config.replace(protocol="IL"), plain)[0].weights
    state, _ = harness.staged_step(harness.tiny_state(config.replace(protocol=Both)))

    counts = np.array([np.bincount(labels, minlength=5) for labels in setup.labels])
    rows, sizes = (counts, counts.sum(1)) if weighting == "samples" else (counts > 0, None)
    tables = [reference.mean_logits(setup, weights, k) for k, weights in enumerate(trained)]
    table = (rows[..., None] * tables).sum(0) / np.maximum(rows.sum(0), 1)[:, None]
    assert_close(harness.memories(state)[0], table, "the table")
    assert_same_change(start[0], harness.flat_weights(state)[0], np.average(trained, 0, sizes))


def test_the_parts_share_the_channel_uses_and_the_energy():
    config = harness.unlike_config("FL", "D-I", averaging="heard").replace(protocol=Both)
    _, info = harness.staged_step(harness.tiny_state(config))
    assert info.up.uses == 200
    assert info.up.most_energy == pytest.approx(200 * 10**1.7, rel=1e-4)


@pytest.mark.parametrize(
    ("protocol", "weighting"), [(RowsOfOnePart, "equal"), (CountsOfOnePart, "samples")]
)
def test_flags_or_counts_that_do_not_fit_the_payload_are_refused(tiny, protocol, weighting):
    config = tiny.replace(protocol=protocol, link="I-I", weighting=weighting)
    with pytest.raises(InputError, match=r"do not fit its `holds`.*Return one entry"):
        build(config, data.load(tiny.dataset))
