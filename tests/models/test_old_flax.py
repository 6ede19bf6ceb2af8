from types import SimpleNamespace

import jax
import pytest

from fdjax.models import old_flax
from fdjax.training.learner import Learner


@pytest.mark.parametrize(("flax", "added"), [("0.11.2", {"lost": "moved"}), ("0.12.8", {})])
def test_only_lost_names_are_restored_and_only_for_an_old_flax(flax, added, monkeypatch):
    module, home = SimpleNamespace(kept="own"), SimpleNamespace(new="moved")
    moved = [(module, name, home, "new") for name in ("kept", "lost")]
    monkeypatch.setattr(old_flax, "_MOVED", moved)
    monkeypatch.setattr(old_flax.importlib.metadata, "version", lambda _: flax)
    old_flax.restore_names()
    assert vars(module) == {"kept": "own"} | added


@pytest.mark.skipif(jax.__version_info__ < (0, 10), reason="an old JAX has its own")
def test_the_registry_for_nnx_knows_trees_from_leaves():
    assert [kind in old_flax._TreeTypes() for kind in (dict, Learner, float)] == [True, True, False]
