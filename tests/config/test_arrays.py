"""Arrays, trees of them and scalars as the values of settings."""

import dataclasses
import re
from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax.core import FrozenDict

import fdjax
from fdjax.config.catalogue import SETTINGS
from fdjax.config.grid import expand, make_grid
from fdjax.core import label
from fdjax.core.compiling import structure
from fdjax.runtime.hardware import find_hardware
from fdjax.simulation.building.builder import build


class Layer(NamedTuple):
    kernel: jax.Array
    bias: float


class Learned(fdjax.radio.PowerControl):
    theta: dict

    def amplitudes(self, limit, magnitude, uncertainty, assumed):
        return limit * jax.nn.sigmoid(jax.tree.leaves(self.theta)[0].sum() * magnitude)


class Fixed(Learned):
    theta: object = fdjax.static()


TREES = {
    "array": lambda x: jnp.full((3, 4), x),
    "dict": lambda x: {"params": {"w": np.full(5, x)}},
    "scalars": lambda x: {"gain": jnp.float32(x)},
    "tuple": lambda x: (jnp.full(2, x), np.zeros(3)),
    "named tuple": lambda x: Layer(jnp.full(2, x), 0.5),
    "frozen": lambda x: FrozenDict(w=jnp.full(2, x, jnp.bfloat16)),
}


def parts(config):
    return build(config, fdjax.data.load("mnist-10k")).parts


@pytest.mark.parametrize("tree", TREES.values(), ids=TREES)
def test_a_tree_is_known_by_content_and_reaches_its_field_traced(tiny, tree):
    axes = tiny.given | {"power_control": Learned, "theta": [tree(1.0), tree(2.0), tree(1.0)]}
    one, two = expand(make_grid(axes))
    assert one != two and len({one, two, one.replace(theta=tree(1.0)), one.replace()}) == 2
    labels = [label(each.given["theta"]) for each in (one, two)]
    assert labels[0] != labels[1] and re.fullmatch(r"arrays?\([\dx]+\)-\w{8}", labels[0])
    assert structure(parts(one).uplink) == structure(parts(two).uplink)
    for held in (parts(two).uplink.power_control.theta, two.theta, dataclasses.replace(two).theta):
        jax.tree.map(np.testing.assert_array_equal, held, tree(2.0))


def test_labels_are_stable_and_a_short_vector_shows_its_entries():
    def labelled(theta):
        return label(fdjax.Config(power_control=Learned, theta=theta).given["theta"])

    assert (
        labelled(np.ones((3, 4), np.float32)) == labelled(jnp.ones((3, 4))) == "array(3x4)-0846de43"
    )
    assert labelled(np.array([1, 2])) == "1/2"
    assert labelled({"a": np.ones(2)}) != labelled({"b": np.ones(2)})
    with pytest.raises(fdjax.InputError, match="only names arrays"):
        labelled("array(3x4)-0846de43")


def test_a_later_change_to_the_array_does_not_reach_the_config():
    weights = np.zeros(3)
    config = fdjax.Config(power_control=Learned, theta=weights)
    weights += 1
    assert not config.theta.any()


def test_a_dict_names_values_and_a_bare_array_lists_them(tiny):
    axes = tiny.given | {"power_control": Learned}
    (config,) = expand(make_grid(axes | {"theta": {"best": TREES["array"](2.0)}}))
    assert label(config.given["theta"]) == "best"
    assert parts(config).uplink.power_control.theta.shape == (3, 4)
    assert make_grid(axes | {"theta": jnp.array([1, 2])})["theta"] == [1, 2]


def test_a_static_field_takes_an_array_as_tuples_and_refuses_a_tree(tiny):
    config = tiny.replace(power_control=Fixed, theta=np.eye(2, dtype=int))
    assert parts(config).uplink.power_control.theta == ((1, 0), (0, 1))
    with pytest.raises(fdjax.InputError, match="theta is a static field"):
        parts(config.replace(theta={"w": np.ones(2)}))


def test_a_function_takes_arrays_and_equal_ones_share_a_program(tiny):
    def unrolled(y, matrix, iterations, gains):
        return gains["last"] @ y

    one, same = (
        parts(tiny.replace(protocol="FL", decoder=unrolled, gains={"last": np.arange(3.0)})).uplink
        for _ in range(2)
    )
    assert one.code.decoder(np.ones(3), None, 1) == 3
    assert len({structure(one), structure(same)}) == 1


@pytest.mark.slow
def test_a_model_takes_arrays(tiny):
    class Masked(nn.Module):
        num_classes: int
        mask: jax.Array

        @nn.compact
        def __call__(self, images):
            return nn.Dense(self.num_classes)(images.reshape(len(images), -1) @ self.mask)

    config = tiny.replace(protocol="IL", model=Masked, mask=np.eye(784, 5, -400, np.float32))
    assert parts(config).protocol.learner.network.size == 60


@pytest.mark.slow
def test_weights_give_distinct_runs_that_are_reused(tiny, tmp_path):
    def swept():
        values = [TREES["dict"](1.0), TREES["dict"](-1.0)]
        config = tiny.replace(protocol="FD", link="A-I", power_control=Learned, theta=values[0])
        return fdjax.sweep(config, theta=values, out=tmp_path, progress=False)

    first = swept()
    assert first.run.nunique() == 2
    assert fdjax.load(tmp_path, rounds=True).query("round == 1").power_up.nunique() == 2
    stamps = {path: path.stat().st_mtime_ns for path in (tmp_path / "runs").iterdir()}
    assert swept().equals(first)
    assert stamps == {path: path.stat().st_mtime_ns for path in (tmp_path / "runs").iterdir()}


@pytest.mark.parametrize("wrapped", [jnp.asarray, np.asarray, lambda x: np.asarray(x)[()]])
def test_a_scalar_serves_for_every_number(wrapped):
    numeric = {n: s.default for n, s in SETTINGS.items() if type(s.default) in (int, float)}
    numeric |= {"test_size": 5, "clip_norm": 0.5, "label_column": 2, "input_shape": 784}
    found = fdjax.Config(**{name: wrapped(value) for name, value in numeric.items()}).given
    expected = fdjax.Config(**numeric).given
    assert found == pytest.approx(expected)
    assert list(map(type, found.values())) == list(map(type, expected.values()))
    assert fdjax.Config(local_steps=fdjax.PerDevice(wrapped([1, 2]))).local_steps == "1/2"
    assert make_grid({"seed": wrapped([0, 1]), "rounds": [wrapped(3)]}) == {
        "seed": [0, 1],
        "rounds": [3],
    }
    assert find_hardware("cpu", max_batch=wrapped(2)).max_batch == 2


@pytest.mark.parametrize("value", [jnp.array(True), jnp.ones(1), jnp.array(1j), jnp.array(np.nan)])
def test_what_is_no_number_is_still_refused(value):
    with pytest.raises(fdjax.InputError, match="learning_rate cannot be"):
        fdjax.Config(learning_rate=value)
