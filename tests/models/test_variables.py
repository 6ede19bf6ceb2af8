import shutil
from pathlib import Path

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fdjax
from fdjax.models import variables
from fdjax.models.variables import Stack, Variables, by_path, shaped_like

MIXED = Variables(
    [
        Stack((0, 2), {"params": {"a/b.c": np.array([[1.5], [2.5]], jnp.bfloat16)}}),
        Stack((1,), {"params": {"none": np.zeros((1, 0, 3))}, "counts": {"n": np.int32([7])}}),
    ]
)


def test_entry_k_is_a_copy_of_device_ks_variables():
    assert len(MIXED) == len(list(MIXED)) == 3
    MIXED[2]["params"]["a/b.c"][:] = 0
    assert [each["params"]["a/b.c"].tolist() for each in MIXED[::-2]] == [[2.5], [1.5]]
    assert MIXED[-2]["counts"]["n"] == 7


def test_any_name_type_and_shape_comes_back_from_disk(tmp_path):
    variables.save(tmp_path / "run", MIXED, {"classes": ["é"]})
    loaded, about = variables.load(tmp_path / "run")
    assert about == {"classes": ["é"]}
    jax.tree.map(
        lambda *pair: np.testing.assert_array_equal(*pair, strict=True), loaded[:], MIXED[:]
    )


def test_a_later_format_asks_for_an_upgrade(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(variables, "FORMAT", variables.FORMAT + 1)
        variables.save(tmp_path / "run", MIXED, {})
    with pytest.raises(fdjax.InputError, match="Upgrade fdjax"):
        variables.load(tmp_path / "run")


def test_arrays_go_back_into_a_modules_boxes_and_containers():
    boxed = nn.Partitioned(np.ones(2), names=("model",))
    template = {"params": {"w": boxed, "pair": (np.ones(1), np.ones(3)), "empty": {}}}
    doubled = shaped_like(template, {path: 2 * x for path, x in by_path(template).items()})
    assert jax.tree.structure(doubled) == jax.tree.structure(template)
    assert np.concatenate(jax.tree.leaves(doubled)).tolist() == [2] * 6


@pytest.mark.parametrize("dtype", ["bfloat16", "float8_e5m2", "int4", "bool", "complex64", "int64"])
def test_every_type_is_kept_and_shared_rows_stay_shared(tmp_path, dtype):
    row = np.arange(6).reshape(2, 3).astype(jnp.dtype(dtype)).T
    shared = {"params": {"w": np.broadcast_to(row, (1000, 3, 2))}}
    variables.save(tmp_path, Variables([Stack(range(1000), shared)]), {})
    loaded, _ = variables.load(tmp_path)
    assert loaded.are_alike
    np.testing.assert_array_equal(loaded[999]["params"]["w"], row, strict=True)


@pytest.mark.parametrize("name", ["study [v2]", "a*b?c", "50%41 #1", "résumé 结果"])
def test_models_of_both_formats_open_under_any_name(tmp_path, name):
    released = Path(__file__).parents[1] / "golden/folders/saved_models/models/r32307b1abb84"
    expected, about = variables.load(released)
    variables.save(tmp_path / name / "new", expected, about)
    shutil.copytree(released, tmp_path / name / "old")
    shutil.copytree(released, unmerged := tmp_path / name / "as Orbax left it under brackets")
    (unmerged / "manifest.ocdbt").unlink()
    for folder in (tmp_path / name).iterdir():
        assert variables.are_saved(folder)
        loaded, also_about = variables.load(folder)
        assert also_about == about
        jax.tree.map(np.testing.assert_array_equal, loaded[:], expected[:])
