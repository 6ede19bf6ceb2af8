"""The examples that protocols make: FLD's mixtures, and HFD's variants of the mean inputs."""

import functools

import jax
import numpy as np
import pytest

from fdjax.protocols.deviations import with_deviations
from fdjax.protocols.learner import Examples
from tests.simulation import harness, reference
from tests.simulation.compiling import quick_jit
from tests.simulation.test_who_counts import assert_same_change, run_of


@quick_jit
def _mixtures(protocol, shards, model):
    return protocol.prepare(shards, model, jax.random.PRNGKey(0))[1].mixtures


@pytest.mark.parametrize(
    "labels",
    [[[0, 0, 0, 1], [2, 2, 2, 2], [0, 1, 3, 4]], [[3]]],
    ids=["three devices", "one device with one example"],
)
@pytest.mark.parametrize("ratio", [0, 0.2])
def test_a_mixture_blends_two_of_a_devices_examples_and_their_labels(labels, ratio):
    """Each input is a unit vector, so a mixture shows what it was made of."""
    labels = np.int32(labels)
    (devices, count), flat = labels.shape, labels.ravel()
    inputs = np.eye(labels.size, dtype=np.float32).reshape(devices, count, -1)
    _, state = run_of("FLD", "I-I", "all")
    protocol = state.protocol.replace(mixup_samples=40, mixup_ratio=np.float32(ratio))
    mixed, blends = map(
        np.float64, _mixtures(protocol, Examples(inputs, labels), state.server.model)
    )

    assert mixed.shape == (devices * 40, labels.size)
    np.testing.assert_allclose(blends, mixed @ np.eye(5)[flat], atol=1e-7)
    np.testing.assert_array_equal(np.bincount(mixed.argmax(1)), 40 // count)
    for index, mixture in enumerate(mixed):
        device, parts = index // 40, np.flatnonzero(mixture)
        assert set(parts // count) == {device}
        shares = [ratio, 1 - ratio] if ratio and count > 1 else [1]
        assert sorted(mixture[parts]) == pytest.approx(shares)
        assert len(set(flat[parts])) == min(len(parts), len(set(labels[device])))


def deviations_of(images, labels):
    return [image - images[labels == t].mean(0) for image, t in zip(images, labels, strict=True)]


def test_a_variant_is_a_mean_plus_a_share_of_one_examples_deviation_from_its_own_labels_mean():
    rng = np.random.default_rng(0)
    images, means = np.float32(rng.random((6, 3, 2))), np.float32(rng.random((4, 3, 2)))
    labels = np.int32([0, 0, 0, 2, 2, 3])
    vary = quick_jit(with_deviations, static_argnums=3)
    variants = vary(means, Examples(images, labels), 0.7, 50, np.uint32([0, 0]))
    assert variants.shape == (50, 4, 3, 2)
    deviations = deviations_of(np.float64(images), labels)
    for label, mean in enumerate(means):
        misses = np.array(
            [
                [np.abs(mean + 0.7 * each - variant).max() for each in deviations]
                for variant in np.asarray(variants)[:, label]
            ]
        )
        assert misses.min(1).max() < 1e-6
        assert set(misses.argmin(1)) == set(range(6))


@functools.partial(quick_jit, static_argnums=2)
def _local_phase(state, key, variants):
    """The first device's new weights, and the draws behind them."""
    device, examples = jax.tree.map(lambda leaf: leaf[0], (state.devices, state.shards))
    learner, fold = state.protocol.learner, functools.partial(jax.random.fold_in, key)
    return (
        jax.tree.leaves(state.protocol.train(device, examples, key)[0].model.weights),
        jax.random.randint(fold(2**31 - 3), (variants, 5), 0, 4),
        learner.order(fold(2**31 - 1), variants * 5, 4),
        learner.order(key, 4, 6),
    )


def test_hfd_trains_each_variant_towards_its_means_label():
    config, state = run_of("HFD", "A-A", "heard")
    teacher = np.float32(np.random.default_rng(0).normal(size=(4, 5, 5)))
    memory = state.devices.memory._replace(teacher=teacher, has_teacher=np.ones((4, 5), bool))
    state = state._replace(
        protocol=state.protocol.replace(deviation_weight=0.7),
        devices=state.devices._replace(memory=memory),
    )
    # Four steps of two examples need two variants of each of the five means.
    leaves, chosen, shared, own = jax.device_get(_local_phase(state, np.uint32([0, 0]), 2))

    setup, start = harness.setup_of(config, state), harness.flat_weights(state)[0]
    images, labels = setup.images[0], setup.labels[0]
    deviations, means = deviations_of(images, labels), reference.others_mean_covariates(setup, 0)
    variants = [
        None if mean is None else mean + 0.7 * deviations[example]
        for row in chosen
        for mean, example in zip(means, row, strict=True)
    ]
    weights, _ = reference.descend(setup, start, variants, [*range(5)] * 2, shared, teacher[0])
    weights, _ = reference.descend(setup, weights, images, labels, own, None)
    assert_same_change(start, np.concatenate([leaf.ravel() for leaf in leaves]), weights)
