"""A start remembers the run that made it."""

import copy
import json

import jax
import numpy as np
import pytest

import fdjax
from fdjax.exchange.privacy import gaussian_epsilon
from fdjax.models.variables import Variables
from fdjax.simulation import accounting
from fdjax.simulation.building.builder import build
from fdjax.simulation.notices import notices

pytestmark = pytest.mark.slow

ROWS = np.random.default_rng(0).normal(size=(200, 4)).astype("f")
OWNERS = np.arange(200) % 3
DATA = fdjax.data.from_arrays(
    ROWS, ROWS[:, :2].argmax(1), ROWS + 0.1, ROWS[:, :2].argmax(1), devices=OWNERS
)
PLAIN = fdjax.Config(protocol="FL", link="I-I", model="linear", dataset=DATA, rounds=3).replace(
    partition="natural", local_steps=8, learning_rate=0.5
)
PRIVATE = PLAIN.replace(clip_norm=0.3, noise_multiplier=5)


def after(start, config=PRIVATE, data=DATA, **settings):
    run = build(config.replace(start=start, **{"seed": 1} | settings), data)
    return accounting.epsilon(run), notices(run)


def for_rounds(rounds):
    return pytest.approx(gaussian_epsilon(rounds / 25, 1e-5))


@pytest.fixture(scope="module")
def first():
    return fdjax.run(PRIVATE)


def test_epsilon_adds_up_however_the_models_are_handed_on(first, tmp_path):
    assert first.epsilon == for_rounds(3)
    fdjax.sweep(PRIVATE, out=tmp_path, save_models=True, progress=False)
    stored = fdjax.load_result(tmp_path)
    assert stored.epsilon == first.epsilon
    for start in first, first.variables, first.variables[0], str(tmp_path), stored:
        assert after(start) == (for_rounds(6), {})
    second = fdjax.run(PRIVATE.replace(start=first, seed=1))
    assert after(second, seed=2, noise_multiplier=2.5)[0] == for_rounds(6 + 12)
    assert after(second, seed=0)[0] is None


def test_noise_that_is_drawn_again_gives_no_epsilon(first):
    epsilon, said = after(first, seed=0)
    assert epsilon is None and "subtracted" in said["leak"] and "fades" in said["replayed draws"]


def test_epsilons_do_not_add_up_where_examples_or_local_models_change_hands(first):
    epsilon, said = after(first, partition="iid", num_devices=3, samples_per_device=8)
    assert epsilon is None and "held other examples" in said["leak"]
    local = fdjax.run(PRIVATE.replace(protocol="Slices"))
    assert after(local, protocol="Slices")[0] == for_rounds(6)
    for start in local.variables[0], fdjax.PerDevice(local.variables[::-1]):
        epsilon, said = after(start, protocol="Slices")
        assert epsilon is None and "another has trained without noise" in said["leak"]


def test_a_result_that_an_earlier_version_pickled_predicts_and_starts_a_run(first):
    old = copy.copy(first)
    about = {name: old.variables.about[name] for name in ("class_names", "preparation")}
    vars(old).update(_variables=Variables(first.variables.stacks), _about=about)
    loaded = copy.deepcopy(old)
    np.testing.assert_array_equal(loaded.predict(ROWS), first.predict(ROWS))
    assert list(after(loaded)[1]) == ["leak"]


def test_a_start_that_was_trained_in_the_open_gives_no_epsilon(first):
    open_ = fdjax.run(PLAIN.replace(seed=5))
    assert open_.epsilon is None
    for start in open_, fdjax.PerDevice([first.variables[0], open_.variables[0]]):
        epsilon, said = after(start)
        assert epsilon is None and f"ε is {first.epsilon:.4g}" in said["leak"]


def test_weights_from_elsewhere_keep_their_epsilon_with_what_it_assumes(first):
    start = jax.tree.map(np.ones_like, first.variables[0])
    epsilon, said = after(start)
    assert epsilon == first.epsilon and "this run alone" in said["unknown start"]
    assert after(start, PLAIN) == (None, {})


def test_an_epsilon_that_was_stored_without_its_starts_is_withdrawn(first, tmp_path):
    config = PRIVATE.replace(start=first, seed=1)
    (run,) = fdjax.sweep(config, out=tmp_path, progress=False).run
    record = json.loads((path := tmp_path / "runs" / f"{run}.json").read_text())
    del record["fingerprint"]["spent"]
    record["bill"]["epsilon"] = first.epsilon
    path.write_text(json.dumps(record))
    old = fdjax.load_result(tmp_path)
    assert old.epsilon is None and f"{first.epsilon:.4g} left out" in " ".join(old.notices)
    assert fdjax.sweep(config, out=tmp_path, progress=False).epsilon[0] == for_rounds(6)


def test_models_that_differ_or_suit_other_data_are_named():
    alone = fdjax.run(PLAIN.replace(protocol="IL"))
    assert list(after(alone, PLAIN)[1]) == ["different starts"]
    assert after(alone, PLAIN, protocol="Slices")[1] == after(alone.variables[0], PLAIN)[1] == {}
    other = fdjax.data.from_arrays(
        ROWS, np.where(ROWS[:, 0] > 0, "a", "b"), devices=OWNERS, input_scale="standard"
    )
    said = after(alone, PLAIN, other, protocol="IL")[1]
    assert list(said) == ["other classes", "other scaling"]
    history = {"loss": np.ones(3), "accuracy": np.full(3, alone.accuracy - 0.11)}
    said = notices(build(PLAIN.replace(protocol="IL", start=alone), DATA), history)
    assert f"had {alone.accuracy:.1%} before" in said["worse"]


def test_noise_too_small_for_an_epsilon_is_refused():
    with pytest.raises(fdjax.InputError, match="noise_multiplier=1e-200 hides nothing"):
        build(PRIVATE.replace(noise_multiplier=1e-200), DATA)
    assert np.isfinite(after(None, noise_multiplier=1e-150, rounds=10**5)[0])
