"""Regression, users' tasks, and the scores that are taken away from the test set."""

import jax.numpy as jnp
import numpy as np
import pytest

import fdjax
from fdjax.runtime.hardware import find_hardware
from fdjax.runtime.metrics import read_metrics
from fdjax.runtime.planner import plan
from fdjax.simulation.building import dealing
from fdjax.study.runs import Checker

SQUARES = fdjax.data.least_squares(num_devices=6, samples_per_device=30, features=4)
REGRESSION = fdjax.Config(protocol="FL", link="I-I", dataset=SQUARES, model="linear").replace(
    partition="natural", batch_size="all", local_steps=1, learning_rate=1.0, rounds=3
)
_RNG = np.random.default_rng(0)
_LABELS = _RNG.integers(3, size=500)
CLASSES = fdjax.data.from_arrays(_RNG.normal(size=(500, 3)) + np.eye(3)[_LABELS], _LABELS)
SKEWED = fdjax.Config(protocol="IL", dataset=CLASSES, model="linear", num_devices=4).replace(
    partition="dirichlet", samples_per_device="10/13/40", local_steps=9, learning_rate=0.2, rounds=2
)


def outputs(variables, inputs):
    layer = variables["params"]["Dense_0"]
    return np.float64(inputs) @ layer["kernel"] + layer["bias"]


@pytest.mark.slow
def test_regression_over_ideal_links_reaches_the_least_squares_solution():
    config = REGRESSION.replace(rounds=150, eval_every=1)
    result = fdjax.run(config, metrics=["optimality_gap", "personal_mse", "server_mse"])
    design = np.c_[SQUARES.train_inputs, np.ones(180)].astype(float)
    best, (residue,), *_ = np.linalg.lstsq(design, SQUARES.train_labels.astype(float))
    layer = result.variables[3]["params"]["Dense_0"]
    np.testing.assert_allclose(np.vstack([layer["kernel"], layer["bias"]]), best, atol=1e-5)

    # A round's loss is that of the model which the round before ended with.
    gaps = result.rounds.optimality_gap.to_numpy()
    np.testing.assert_allclose(gaps[:-1], result.rounds.loss[1:] - residue / 360, atol=1e-6)
    assert gaps[0] > 1e-3
    assert abs(gaps[-1]) < 1e-7
    errors = (outputs(result.variables[0], SQUARES.test_inputs) - SQUARES.test_labels) ** 2
    own = [errors[SQUARES.test_owners == k].mean() for k in range(6)]
    np.testing.assert_allclose(result.devices.personal_mse, own, rtol=1e-4)
    np.testing.assert_allclose(
        [result.metrics[n] for n in ("mse", "server_mse")], errors.mean(), 1e-4
    )
    np.testing.assert_allclose(
        result.predict(SQUARES.test_inputs[:2]),
        outputs(result.variables[0], SQUARES.test_inputs[:2]),
        1e-4,
    )
    assert (result.status, result.notices) == ("ok", ())
    assert np.isnan(result.accuracy)


@pytest.mark.slow
def test_distillation_on_public_examples_trains_towards_the_mean_output():
    config = REGRESSION.replace(protocol="FedMD", num_devices=2, learning_rate=0.3, rounds=2)
    config = config.replace(public_fraction=1.0, public_samples=30)
    state = fdjax.simulation.initial_state(config)
    public = np.c_[state.protocol.public_inputs, np.ones(30)].astype(float)
    after_one = [v["params"]["Dense_0"] for v in fdjax.run(config.replace(rounds=1)).variables]
    weights = np.float64([np.vstack([each["kernel"], each["bias"]]) for each in after_one])
    expected = weights[0] - 0.3 * public.T @ (public @ (weights[0] - weights.mean(0))) / 30
    found = fdjax.run(config).variables[0]["params"]["Dense_0"]
    np.testing.assert_allclose(np.vstack([found["kernel"], found["bias"]]), expected, atol=1e-6)
    assert abs(expected - weights[0]).max() > 1e-3


class Quantiles(fdjax.tasks.Task):
    """Two outputs for one target."""

    level: float = 0.9
    scores = {"covered": lambda out, y: np.mean((out[:, :1] < y) & (y < out[:, 1:]))}  # noqa: RUF012

    def num_outputs(self, width):
        return 2

    def loss(self, outputs, targets):
        error, levels = targets - outputs, jnp.array([[1 - self.level, self.level]])
        return jnp.maximum(levels * error, (levels - 1) * error).sum(1)


@pytest.mark.slow
def test_a_users_task_has_its_own_outputs_loss_scores_and_settings(tmp_path):
    rng = np.random.default_rng(1)
    noise = fdjax.data.from_arrays(*rng.normal(size=(2, 4000, 1)), task="regression")
    config = REGRESSION.replace(dataset=noise, task=Quantiles, partition="iid", rounds=200)
    config = config.replace(samples_per_device=300, learning_rate=0.3, validation_fraction=0.3)
    table = fdjax.sweep(config, level=[0.75, 0.9], out=tmp_path, save_models=True)
    for column in ("covered", "validation_covered"):
        np.testing.assert_allclose(table.sort_values("level")[column], [0.5, 0.8], atol=0.06)
    assert "covered" in fdjax.summary(table, x="level")
    assert fdjax.load_result(tmp_path, table.run[0]).predict([[0.0]]).shape == (1, 2)


@pytest.mark.slow
def test_validation_and_personal_accuracy_are_what_a_loop_over_the_devices_gives():
    config = SKEWED.replace(validation_fraction=0.25)
    result = fdjax.run(config, metrics=["personal_accuracy"])
    held = dealing.held(config, CLASSES)
    training, validation = dealing.parted(held, config)
    assert [len(own) for own in validation] == [2, 3, 10, 2]
    assert result.devices.samples.tolist() == [8, 10, 30, 8]
    for k, model in enumerate(result.variables):
        assert sorted([*training[k], *validation[k]]) == sorted(held[k])
        right = outputs(model, CLASSES.train_inputs).argmax(1) == CLASSES.train_labels
        assert result.devices.validation_accuracy[k] == pytest.approx(right[validation[k]].mean())
        right = outputs(model, CLASSES.test_inputs).argmax(1) == CLASSES.test_labels
        own = CLASSES.train_labels[training[k]]
        personal = np.mean([right[CLASSES.test_labels == label].mean() for label in own])
        assert result.devices.personal_accuracy[k] == pytest.approx(personal)
    mean = result.devices.validation_accuracy.mean()
    assert result.rounds.validation_accuracy.iloc[-1] == pytest.approx(mean)


def test_validation_examples_are_neither_trained_on_nor_public():
    config = SKEWED.replace(protocol="FedMD", link="I-I", partition="iid", samples_per_device=90)
    config = config.replace(validation_fraction=0.5, public_samples=40)
    state = fdjax.simulation.initial_state(config)
    validation = dealing.parted(dealing.held(config, CLASSES), config)[1]
    used = np.r_[state.shards.inputs.reshape(-1, 3), state.protocol.public_inputs]
    assert len(used) == 220
    assert not np.isin(CLASSES.train_inputs[validation, 0], used[:, 0]).any()


@pytest.mark.slow
def test_the_servers_model_is_what_a_perfect_downlink_would_have_given():
    config = SKEWED.replace(rounds=1, snr_down_db=-25, channel_uses=6, link="I-A")
    table = fdjax.sweep(
        config, protocol=["IL", "FL"], link=["I-I", "I-A"], metrics=["server_accuracy"]
    )
    alone, ideal, noisy = (
        table[chosen].iloc[0]
        for chosen in (table.protocol == "IL", table.link == "I-I", table.link == "I-A")
    )
    assert noisy.server_accuracy == ideal.server_accuracy == pytest.approx(ideal.accuracy)
    assert noisy.accuracy < ideal.accuracy - 0.1
    assert np.isnan(alone.server_accuracy)


@pytest.mark.slow
def test_a_users_protocol_names_the_servers_model():
    class Stubborn(fdjax.protocols.FederatedLearning):
        def offline_reply(self, uploads, start, key):
            return None, start.weights

        def server_model(self, server):
            layer = {"kernel": jnp.eye(3), "bias": 0 * server["Dense_0"]["bias"]}
            return self.learner.adopt({"Dense_0": layer}, {})

    result = fdjax.run(SKEWED.replace(protocol=Stubborn, link="I-I"), metrics="server_accuracy")
    expected = np.mean(CLASSES.test_inputs.argmax(1) == CLASSES.test_labels)
    assert result.metrics["server_accuracy"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("config", "metric", "message"),
    [
        *(
            (REGRESSION.replace(protocol=name), None, f"protocol {name} works class by class")
            for name in ("FD", "HFD", "FLD", "Sketch")
        ),
        (REGRESSION.replace(attack="label_flip", attackers=1), None, "changes classes"),
        (REGRESSION.replace(loss="cross_entropy"), None, "needs classes"),
        (REGRESSION.replace(loss=lambda f, y: (f - y) ** 2), None, "loss for each example"),
        (REGRESSION.replace(task=fdjax.tasks.Task), None, "with at least one"),
        (REGRESSION.replace(task=len), None, "subclass of fdjax.tasks.Task"),
        (REGRESSION, "top5", "needs classes"),
        (REGRESSION, "server_accuracy", "Give server_mse"),
        (REGRESSION, {"mse": lambda f, y: 0}, "Rename the metric"),
        (REGRESSION.replace(partition="iid", num_devices=2), "personal_mse", "partition=natural"),
        (SKEWED, "optimality_gap", "task=regression"),
        (SKEWED, "server_accuracy", "IL has no model at the server"),
        (
            SKEWED.replace(partition="pool", samples_per_device=300, validation_fraction=0.1),
            None,
            "trained on",
        ),
        (SKEWED.replace(task="regression"), None, "holds classes"),
        (SKEWED.replace(samples_per_device=1, validation_fraction=0.5), None, "only one example"),
    ],
)
def test_what_a_task_cannot_do_is_refused_before_compiling(config, metric, message):
    with pytest.raises(fdjax.InputError, match=message):
        Checker(read_metrics(metric)).check([config])


def test_runs_that_are_scored_on_other_examples_share_no_batch():
    sizes = REGRESSION.replace(num_devices=6, samples_per_device=15)
    configs = [sizes, sizes.replace(partition="iid")]
    configs.append(sizes.replace(samples_per_device=20, validation_fraction=0.25))
    runs = [run.blueprint for run in Checker().check(configs)]
    assert len({run.sizes for run in runs}) == 1
    assert len(plan(runs, find_hardware("cpu"))) == 3


def test_distillation_aims_at_the_tasks_targets():
    class Smoothed(fdjax.tasks.Classification):
        def targets(self, labels, width):
            return 0.7 * super().targets(labels, width) + 0.1

    (run,) = Checker().check([SKEWED.replace(protocol="FD", link="I-I", task=Smoothed)])
    targets = run.blueprint.parts.protocol.targets(jnp.zeros((3, 3)), jnp.zeros(3, bool))
    np.testing.assert_allclose(targets, 0.7 * np.eye(3) + 0.1, rtol=1e-6)
