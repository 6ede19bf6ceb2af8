import jax
import jax.numpy as jnp
import numpy as np
import pytest

from fdjax import InputError
from fdjax.radio.power import OptimalPower
from fdjax.simulation import with_fields
from tests.simulation.test_gradients import THETA, Boosted, Learned, Sized, state_of

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def state():
    """SCAFFOLD's two arrays go on a link each."""
    parts = {"scaling": Boosted, "fading": Sized, "power_control": Learned, "theta": THETA}
    wide = {"link": "A-A", "channel_uses": 52, "subcarriers": 3}
    return state_of(protocol="SCAFFOLD", server_optimizer="adam", **wide, **parts)


def boosts(state):
    return [link.scaling.boost for way in (state.uplink, state.downlink) for link in way.links]


def test_a_field_is_set_wherever_it_lies_or_in_one_part(state):
    assert boosts(with_fields(state, boost=2.0)) == [2, 2, 2]
    assert boosts(with_fields(state, "uplink", boost=2.0)) == [2, 2, 1]
    assert boosts(with_fields(state, "downlink", boost=2.0)) == [1, 1, 2]
    assert with_fields(state, size=2.0).radio.fading.copies.size.tolist() == [2, 2, 2]


def test_trees_and_whole_parts_are_values(state):
    doubled = with_fields(state, "power_control", theta=jax.tree.map(lambda x: 2 * x, THETA))
    assert doubled.uplink.links[1].power_control.theta["out"].tolist() == [-2, 4]
    other = with_fields(state, power_control=OptimalPower())
    assert [link.power_control for link in other.uplink.links] == [OptimalPower()] * 2


def test_the_servers_step_size_has_its_own_name(state):
    pairs = zip(*map(jax.tree.leaves, (state, with_fields(state, learning_rate=0.5))), strict=True)
    assert [float(new) for old, new in pairs if new is not old] == [0.5]


@pytest.mark.parametrize(
    ("part", "fields", "message"),
    [
        (None, {"bost": 1}, "has a field bost. Fields that can be set: .*boost, .*power_up"),
        ("radio", {"boost": 1}, "No part of radio has a field boost.*: power_down, power_up, size"),
        (None, {"local_steps": 1}, "local_steps fixes shapes or code"),
        (None, {"channel_uses": 1}, "channel_uses fixes shapes or code"),
        ("up", {"boost": 1}, "no part 'up'. Give one of: .*uplink"),
        (None, {"boost": jnp.ones(2)}, r"boost holds \(\)"),
        (None, {"theta": 1.0}, "theta holds {'in'"),
        (None, {"boost": "2"}, "boost holds"),
        (None, {"scaling": 1.0}, "scaling holds a Boosted"),
    ],
)
def test_mistakes_are_named(state, part, fields, message):
    with pytest.raises(InputError, match=message):
        with_fields(state, part, **fields)


def test_what_follows_from_the_channels_statistics_follows_a_change():
    state, other = (state_of(power_control="truncated", inversion_threshold=g) for g in (0.1, 0.5))
    changed = with_fields(state, inversion_threshold=0.5).uplink.power_control
    np.testing.assert_allclose(changed.cost, other.uplink.power_control.cost, rtol=1e-6)
    with pytest.raises(InputError, match=r"Truncated .* cannot follow inversion_threshold under"):
        jax.eval_shape(lambda g: with_fields(state, inversion_threshold=g), 0.5)
