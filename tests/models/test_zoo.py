"""Each model of the zoo trains as in a plain Flax and Optax loop, and runs over real links."""

import inspect

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from flax import nnx
from short_runs import besides_chance

import fdjax
from fdjax.protocols.federated import vector_of
from fdjax.simulation import initial_state
from fdjax.simulation.state import Clock, Purpose
from tests.models import zoo
from tests.simulation.compiling import quick_jit

STEPS, SAMPLES, DEVICE = 6, 24, 1

BASE = fdjax.Config(
    num_devices=2, samples_per_device=SAMPLES, local_steps=STEPS, rounds=2, snr_up_db=30
)


def config_of(animal):
    model, optimizer, data = animal[:3]
    return BASE.replace(
        model=model, optimizer=optimizer, dataset=data, batch_size=animal.batch_size
    )


def batches(state, batch_size):
    """The device's inputs, labels and key for each step of both rounds."""
    inputs, labels = (np.asarray(each[DEVICE]) for each in state.shards)
    for round_ in range(2):
        key = jax.random.fold_in(Clock(0, round_).key(Purpose.TRAINING), DEVICE)
        passes = [jax.random.permutation(jax.random.fold_in(key, n), SAMPLES) for n in range(4)]
        order = np.concatenate(passes)[: STEPS * batch_size].reshape(STEPS, -1)
        keys = jax.random.split(jax.random.fold_in(key, 2**31 - 2), STEPS)
        yield from zip(inputs[order], labels[order], keys, strict=True)


def cross_entropy(logits, labels):
    logits = logits.astype(jnp.float32)
    return optax.softmax_cross_entropy_with_integer_labels(logits, labels).mean()


def plain_loop(animal, variables, steps):
    module = animal.in_training or animal.model

    @quick_jit
    def step(variables, state, inputs, labels, key):
        def loss_of(weights):
            outputs, changed = module.apply(
                variables | {"params": weights},
                inputs.astype(jnp.int32) if animal.data is zoo.TOKENS else inputs,
                rngs={"params": key, "dropout": key, "noise": key},
                mutable=list(animal.state),
                **animal.mode,
            )
            return cross_entropy(animal.logits(outputs), labels), changed

        gradient, changed = jax.grad(loss_of, has_aux=True)(variables["params"])
        gradient = jax.tree.map(jnp.conj, gradient)
        updates, state = animal.optimizer.update(gradient, state, variables["params"])
        weights = optax.apply_updates(variables["params"], updates)
        return variables | changed | {"params": weights}, state

    state = animal.optimizer.init(variables["params"])
    for each in steps:
        variables, state = step(variables, state, *each)
    return variables


def flat(tree):
    return np.concatenate([np.complex128(leaf).ravel() for leaf in jax.tree.leaves(tree)])


def assert_same_training(found, expected, start, tolerance):
    assert [leaf.dtype for leaf in jax.tree.leaves(found)] == [
        leaf.dtype for leaf in jax.tree.leaves(expected)
    ]
    moved = np.abs(flat(expected["params"]) - flat(start["params"])).max()
    assert moved > 0.01
    np.testing.assert_allclose(flat(found), flat(expected), rtol=0, atol=tolerance * moved)


def assert_learns_over_the_air(config, alone):
    """Returns FL's result. A teacher changes FD's second round, and only that."""
    taught = fdjax.run(config.replace(protocol="FD", link="A-D"))
    assert taught.status == "ok"
    assert taught.rounds.loss[0] == alone.rounds.loss[0]
    assert taught.rounds.loss[1] != alone.rounds.loss[1]
    shared = fdjax.run(
        config.replace(protocol="FL", link="A-A", power_control="inversion", fading="none")
    )
    assert shared.status == "ok"
    assert shared.rounds.nmse_up.max() < 0.01
    assert not besides_chance(taught.notices + shared.notices)
    return shared


LONGEST = ("spectral norm", "tokens and a GRU", "attention", "complex weights", "mixed precision")
LONGEST += ("own collections", "sown values", "random streams", "stopped gradient", "schedule")
LONGEST += ("random optimiser", "a layer for training", "boxed weights", "mode as a field", "half")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.exhaustive] * n.startswith(LONGEST)) for n in zoo.ZOO],
)
def test_a_model_trains_as_in_a_plain_loop_and_runs_over_real_links(name):
    animal = zoo.ZOO[name]
    config = config_of(animal)
    state = initial_state(config.replace(protocol="IL"))
    start = jax.tree.map(lambda leaf: leaf[DEVICE], state.devices.model.variables)
    expected = plain_loop(animal, start, batches(state, animal.batch_size))
    alone = fdjax.run(config.replace(protocol="FD", link="A-D", distill_weight=0))
    assert_same_training(alone.variables[DEVICE], expected, start, animal.tolerance)

    first, second = assert_learns_over_the_air(config, alone).variables
    moved = flat(first["params"]) - flat(start["params"])
    gap = flat(first["params"]) - flat(second["params"])
    assert np.linalg.norm(gap) < 0.1 * np.linalg.norm(moved)  # both took the same mean update
    if name in ("stopped gradient", "frozen by Optax"):
        np.testing.assert_array_equal(flat(first["params"]["body"]), flat(start["params"]["body"]))
        assert initial_state(config.replace(protocol="FL")).protocol.uplink.size == 5 * 3 + 3


@pytest.mark.slow
def test_an_nnx_module_trains_as_in_a_plain_nnx_loop_and_is_left_as_it_was():
    if "abstracted_axes" not in inspect.signature(jax.jit).parameters:
        pytest.importorskip("flax", "0.12", "nnx.jit gives JAX an argument that it has lost")
    module = zoo.Nnx(6, 3, nnx.Rngs(7))
    config = config_of(zoo.Animal(module, optax.adam(0.01)))
    start = {"params": nnx.to_pure_dict(nnx.state(module, nnx.Param))}
    alone = fdjax.run(config.replace(protocol="FD", link="A-D", distill_weight=0))
    assert_learns_over_the_air(config, alone)

    optimizer = nnx.Optimizer(module, optax.adam(0.01), wrt=nnx.Param)

    @nnx.jit
    def step(module, optimizer, inputs, labels):
        optimizer.update(module, nnx.grad(lambda each: cross_entropy(each(inputs), labels))(module))

    for inputs, labels, _ in batches(initial_state(config.replace(protocol="IL")), 4):
        step(module, optimizer, inputs, labels)
    expected = {
        name: nnx.to_pure_dict(nnx.state(module, kind))
        for name, kind in (("params", nnx.Param), ("batch_stats", nnx.BatchStat))
    }
    assert_same_training(alone.variables[DEVICE], expected, start, 1e-4)
    module.eval()
    tests = zoo.ROWS.test_inputs
    np.testing.assert_allclose(alone.predict(tests, DEVICE), module(tests), atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["class", "instance", "bridge"])
def test_nnx_dropout_draws_anew_in_training_and_is_off_in_evaluation(form):
    settings = {
        "class": {"model": zoo.Nnx, "rate": 0.5},
        "instance": {"model": zoo.Nnx(6, 3, nnx.Rngs(0), rate=0.5)},
        "bridge": {"model": nnx.bridge.to_linen(zoo.Nnx, 6, 3, rate=0.5)},
    }[form]
    state = initial_state(BASE.replace(protocol="IL", dataset=zoo.ROWS, batch_size=4, **settings))
    network, inputs = state.protocol.learner.network, state.shards.inputs[0]
    weights, stats, _ = jax.tree.map(lambda leaf: leaf[0], state.devices.model)
    train = quick_jit(network.train)
    first, second = (train(weights, stats, inputs, jax.random.PRNGKey(n))[0] for n in (0, 1))
    assert not np.allclose(first, second)
    plain = nn.meta.unbox(weights)
    expected = inputs @ plain["body"]["kernel"] / np.sqrt(1 + 1e-5) @ plain["head"]["kernel"]
    np.testing.assert_allclose(
        quick_jit(network.predict)(weights, stats, inputs), expected, atol=1e-5
    )


@pytest.mark.slow
def test_a_subclass_gets_every_weight_in_its_reply_and_the_frozen_ones_stay():
    class Halved(fdjax.protocols.FederatedLearning):
        def absorb(self, device, sent, reply, news):
            return super().absorb(device, sent, reply / 2, news)

    state = initial_state(config_of(zoo.ZOO["stopped gradient"]).replace(protocol=Halved))
    assert state.protocol.uplink.size == 7 * 5 + 6 * 3
    model = jax.tree.map(lambda leaf: leaf[0], state.devices.model)
    moved = vector_of(state.protocol).moved(model, jnp.ones(53)).weights
    assert (moved["body"]["bias"].tolist(), moved["head"]["bias"].tolist()) == ([0] * 5, [1] * 3)


@pytest.mark.slow
def test_shared_statistics_are_averaged_and_paid_for():
    config = config_of(zoo.ZOO["batch norm"]).replace(protocol="FL", link="I-I", rounds=1)
    local, shared = (fdjax.run(config.replace(batch_stats=each)) for each in ("local", "shared"))
    own = [flat(each["batch_stats"]) for each in local.variables]
    assert not np.allclose(*own)
    for variables in shared.variables:
        np.testing.assert_allclose(flat(variables["batch_stats"]), np.mean(own, 0), atol=1e-6)
    sizes = [initial_state(each.config).protocol.uplink.size for each in (local, shared)]
    assert sizes[1] - sizes[0] == 2 * 5


def test_a_noisy_variance_never_turns_negative():
    config = config_of(zoo.ZOO["batch norm"]).replace(protocol="FL", batch_stats="shared")
    state = initial_state(config)
    vector, model = vector_of(state.protocol), jax.tree.map(lambda x: x[0], state.devices.model)
    moved = vector.moved(model, jnp.full(vector.size, -2.0)).stats["batch_stats"]["BatchNorm_0"]
    assert (moved["mean"].tolist(), moved["var"].tolist()) == ([-2] * 5, [1] * 5)
