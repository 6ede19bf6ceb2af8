"""The training settings against a plain float64 loop, which follows PyTorch's SGD."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fdjax
from fdjax.simulation import initial_state, step
from fdjax.simulation.building.learning import workload
from fdjax.simulation.state import Clock, Purpose
from fdjax.study.runs import Checker
from fdjax.training.augmenting import crop_flip
from fdjax.training.examples import by_epochs
from tests.simulation.compiling import quick_jit

_RNG = np.random.default_rng(0)
INPUTS = _RNG.normal(size=(200, 3))
TARGETS = INPUTS @ _RNG.normal(size=(3, 2)) + _RNG.normal(size=(200, 2))
DATA = fdjax.data.from_arrays(INPUTS, TARGETS, task="regression")
RATE, ROUNDS, SIZES = 0.05, 3, (11, 13, 37)  # the first two are padded into one cohort
BASE = fdjax.Config(
    protocol="IL",
    dataset=DATA,
    model="linear",
    num_devices=3,
    samples_per_device="/".join(map(str, SIZES)),
    learning_rate=RATE,
    rounds=ROUNDS,
)


def by_device(state):
    """Each device's inputs with a one, its targets, and its weights with the bias last."""
    found = {}
    for cohort, shards, devices in zip(state.cohorts, state.shards, state.devices, strict=True):
        for row, k in enumerate(cohort.members):
            x, y = (np.float64(each[row][: SIZES[k]]) for each in shards)
            layer = devices.model.weights["Dense_0"]
            weights = np.float64(np.vstack([layer["kernel"][row], layer["bias"][row]]))
            found[k] = np.c_[x, np.ones(len(x))], y, weights
    return [found[k] for k in range(len(SIZES))]


def loop(x, y, weights, batches, momentum=0, weight_decay=0, factor=lambda r: 1, reset=False):
    """The weights after each round's `batches`, and the last round's mean loss by example."""
    velocity = 0
    for round_ in range(ROUNDS):
        velocity, losses = 0 if reset else velocity, []
        for batch in batches(round_):
            error = x[batch] @ weights - y[batch]
            losses += list((error**2).sum(1) / 2)
            gradient = x[batch].T @ error / len(batch) + weight_decay * weights
            velocity = momentum * velocity + gradient
            weights = weights - RATE * factor(round_) * velocity
    return weights, np.mean(losses)


def check(config, batches_of, **how):
    state = first = initial_state(config)
    for _ in range(ROUNDS):
        state, info = quick_jit(step)(state)
    expected = [
        loop(*own, functools.partial(batches_of, k), **how)
        for k, own in enumerate(by_device(first))
    ]
    for (*_, found), (weights, _) in zip(by_device(state), expected, strict=True):
        np.testing.assert_allclose(found, weights, atol=2e-6)
    assert info.loss == pytest.approx(np.mean([loss for _, loss in expected]), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "how"),
    [
        (
            {"momentum": 0.9, "weight_decay": 0.1, "learning_rate_decay": 0.5},
            {"momentum": 0.9, "weight_decay": 0.1, "factor": lambda r: 0.5**r},
        ),
        (
            {"momentum": 0.8, "optimizer_state": "reset"}
            | {"learning_rate_decay": optax.linear_schedule(1, 0.2, 2)},
            {"momentum": 0.8, "reset": True, "factor": lambda r: 1 - 0.4 * r},
        ),
    ],
)
def test_whole_batches_with_momentum_and_both_decays(settings, how):
    config = BASE.replace(batch_size="all", local_steps=2, **settings)
    check(config, lambda k, round_: [np.arange(SIZES[k])] * 2, **how)


@pytest.mark.slow
def test_epochs_end_in_a_short_batch_that_is_averaged_over_its_own_size():
    def batches_of(k, round_):
        key = jax.random.fold_in(Clock(0, round_).key(Purpose.TRAINING), k)
        order = np.asarray(by_epochs(key, 2 * -(-SIZES[k] // 4), 4, SIZES[k], None))
        return [row[row >= 0] for row in order]

    check(BASE.replace(batch_size=4, local_epochs=2), batches_of)


@pytest.mark.slow
@pytest.mark.exhaustive
@given(st.integers(1, 9), st.integers(1, 5), st.integers(1, 3))
def test_each_epoch_has_every_example_once(size, batch, epochs):
    each = -(-size // batch)
    order = np.asarray(by_epochs(jax.random.PRNGKey(size), epochs * each, batch, size, None))
    for epoch in order.reshape(epochs, each, batch):
        assert sorted(epoch[epoch >= 0]) == list(range(size))
        assert (epoch[:-1] >= 0).all()
        assert set(~epoch[epoch < 0]) <= set(epoch[-1])


def test_epochs_are_reshuffled():
    first, second = np.asarray(by_epochs(jax.random.PRNGKey(0), 4, 5, 9, None)).reshape(2, -1)
    assert sorted(first[:9]) == sorted(second[:9]) == list(range(9))
    assert (first != second).any()


@pytest.mark.parametrize(
    ("optimizer", "settings", "expected"),
    [
        ("adamw", {}, optax.adamw(RATE, weight_decay=1e-4)),
        ("adamw", {"weight_decay": 0.5}, optax.adamw(RATE, weight_decay=0.5)),
        ("rmsprop", {"momentum": 0.5}, optax.rmsprop(RATE, momentum=0.5)),
        ("adam", {"weight_decay": 2}, optax.chain(optax.add_decayed_weights(2), optax.adam(RATE))),
    ],
)
def test_an_optimiser_gets_the_arguments_that_it_has(optimizer, settings, expected):
    (run,) = Checker().check([BASE.replace(optimizer=optimizer, **settings)])
    learner, weights = run.blueprint.parts.protocol.learner, jnp.array([3.0, -1.0])
    ours, theirs = learner.adopt(weights, {}).optimizer_state, expected.init(weights)
    for gradient in jnp.array([[-0.1, 0.2], [0.3, 0.1]]):
        found, ours = learner.updates(gradient, ours, weights, jnp.float32(0), jnp.sum)
        wanted, theirs = expected.update(gradient, theirs, weights)
        np.testing.assert_allclose(found, wanted, rtol=1e-6)


def test_the_servers_optimiser_gets_neither():
    config = BASE.replace(protocol="FL", link="I-I", server_optimizer="adamw", weight_decay=0.5)
    (run,) = Checker().check([config.replace(momentum=0.5)])
    server = run.blueprint.parts.receiver.optimizer
    assert (server.optimizer, server.arguments) == (optax.adamw, ())


def test_devices_still_share_one_model_and_a_reset_optimiser():
    config = BASE.replace(protocol="FL", link="I-I", num_devices=40, samples_per_device=4)
    config = config.replace(local_epochs=1, momentum=0.9, learning_rate_decay=0.9, rounds=100)
    kept, reset = Checker().check([config, config.replace(optimizer_state="reset")])
    assert kept.blueprint.parts.population.shared == ((True, True, False, False),)
    assert reset.blueprint.parts.population.shared == ((True,) * 4,)
    assert reset.settings["local_steps"] is None


@pytest.mark.slow
def test_an_augmentation_is_drawn_for_each_example_and_step_and_not_in_testing():
    def shifted(key, example):
        noise = jax.random.normal(key, ())
        fdjax.log("mean", noise)
        fdjax.log("square", noise**2)
        return example + 100 * noise

    config = BASE.replace(augment=shifted, batch_size=40, local_steps=25, learning_rate=1e-12)
    result, plain = fdjax.run(config), fdjax.run(config.replace(augment="none"))
    assert result.rounds["mean"].nunique() == ROUNDS
    assert (result.rounds["mean"].abs() < 4 / np.sqrt(3 * 40 * 25)).all()
    np.testing.assert_allclose(result.rounds["square"], 1, atol=0.1)
    assert result.rounds.loss[0] > 100 * plain.rounds.loss[0]
    assert result.metrics["mse"] == pytest.approx(plain.metrics["mse"], rel=1e-4)


def test_crop_flip_gives_every_crop_of_the_padded_image_and_its_mirror_image():
    image = np.arange(1, 61, dtype=np.float32).reshape(6, 5, 2)
    padded = np.pad(image, ((4, 4), (4, 4), (0, 0)))
    crops = [padded[top : top + 6, left : left + 5] for top in range(9) for left in range(9)]
    keys = jax.random.split(jax.random.PRNGKey(0), 3000)
    drawn = np.asarray(quick_jit(jax.vmap(crop_flip, (0, None)))(keys, image))
    expected = {each.tobytes() for crop in crops for each in (crop, crop[:, ::-1])}
    assert {each.tobytes() for each in drawn} == expected


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"local_steps": 2, "local_epochs": 1}, "Give one of them"),
        ({"optimizer": "adam", "momentum": 0.9}, "adam has no argument momentum"),
        ({"optimizer": functools.partial(optax.sgd, momentum=0.5), "momentum": 0.9}, "fixed"),
        ({"protocol": "SCAFFOLD", "link": "I-I", "momentum": 0.9}, "only for plain SGD"),
        ({"augment": "crop_flip"}, r"an example has shape \(3,\)"),
        ({"augment": lambda key, example: example[:1]}, "keeps its shape"),
        ({"learning_rate_decay": lambda r: 1 if r < 3 else 0.1}, "Give a JAX function"),
        ({"learning_rate_decay": 1.5}, "above 0 and up to 1"),
    ],
)
def test_what_cannot_work_is_refused(settings, message):
    with pytest.raises(fdjax.InputError, match=message):
        Checker().check([BASE.replace(**settings)])


def test_fields_of_the_newer_settings_names_stay_the_users():
    class Older(fdjax.protocols.FederatedLearning):
        augment: bool = False
        task: str = "mine"
        momentum: float = 0.1
        learning_rate_decay: float = 7.0

    own = {"augment": True, "task": "other", "momentum": 5.0, "learning_rate_decay": 9.0}
    (run,) = Checker().check([fdjax.Config(protocol=Older, model="linear", link="I-I", **own)])
    protocol = run.blueprint.parts.protocol
    assert {name: getattr(protocol, name) for name in own} == own
    assert (protocol.learner.tuning.momentum, protocol.learner.tuning.round) == (None, None)


def test_users_parts_can_be_built_beside_epochs_and_are_told_the_steps():
    class Told(fdjax.protocols.FederatedLearning):
        local_steps: int = fdjax.static()

    class Halved:
        def __call__(self, outputs, targets):
            return ((outputs - targets) ** 2).sum(1) / 4

    config = BASE.replace(protocol=Told, link="I-I", loss=Halved, local_epochs=2, batch_size=10)
    assert Checker().check([config])[0].blueprint.parts.protocol.local_steps == 8


@pytest.mark.slow
def test_the_step_of_a_vote_decays():
    config = BASE.replace(protocol="SignSGD", link="I-I", local_steps=1, batch_size="all")
    config = config.replace(sign_step=1e-3, learning_rate_decay=0.5)
    moved = fdjax.run(config).variables[0]["params"]["Dense_0"]["bias"]
    np.testing.assert_allclose(abs(moved), 1e-3 * (1 + 0.5 + 0.25), rtol=1e-5)


def test_epochs_may_differ_by_device():
    assert workload(BASE.replace(local_epochs="3/1", batch_size=5), SIZES).steps == [9, 3, 24]
