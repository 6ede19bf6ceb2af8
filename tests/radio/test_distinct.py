"""Components with equal tree structures can be handed each other's compiled programs."""

import itertools

import jax
import pytest

from fdjax.components import TABLES, build, find
from fdjax.config.settings import Config, resolve


@pytest.mark.parametrize("table", ["fading", "power_control"])
def test_jax_can_tell_the_choices_apart(table):
    choices = [build(find(table, name), resolve(Config())) for name in TABLES[table]]
    for one, other in itertools.combinations(choices, 2):
        assert jax.tree.structure(one) != jax.tree.structure(other)
