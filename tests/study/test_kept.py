"""A folder that stands alone: what it keeps, what it never runs, and what it notices."""

import json
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax.core import FrozenDict

import fdjax
from fdjax.cli import main
from fdjax.config.grid import expand, make_grid
from fdjax.core.settings.array_files import load_arrays, save_arrays
from fdjax.core.settings.loading import load
from fdjax.study import kept, reach
from fdjax.study.source import MAIN, CannotKeep, Source

pytestmark = pytest.mark.usefixtures("no_figures")
SMALL = {"model": "linear", "num_devices": 2, "samples_per_device": 8, "rounds": 1}
SMALL |= {"local_steps": 1, "test_size": 16, "protocol": "IL"}

LOSSES = """
import pathlib
import jax, optax
from my_helpers import on_host

pathlib.Path("imported").touch()
UNRELATED = 1

def scaled(logits, targets, gains: dict, widths=(1,)):
    factor = jax.pure_callback(on_host, jax.numpy.float32(0), vmap_method="sequential")
    losses = optax.softmax_cross_entropy_with_integer_labels(logits, targets)
    return factor * gains["w"].sum() * losses

def largest(logits, labels):
    return logits.max()
"""
HELPERS = "import numpy as np\nFACTORS = [2.0]\ndef on_host():\n    return np.float32(FACTORS[0])\n"

CELLS = [
    "import fdjax, functools\nimport jax.numpy as jnp\nPASSWORD = 'hunter2'\nSHIFT = jnp.ones(2)",
    "class Base(fdjax.radio.PowerControl):\n    gain: float = 1.0",
    "class Base(fdjax.radio.PowerControl):\n    gain: float = 2.0",
    "def helper(x, by):\n    return x * by + SHIFT.sum()\ntriple = functools.partial(helper, by=3)",
    "class Mine(Base):\n    def amplitudes(self, limit):\n        return triple(limit) * self.gain",
    "class Mine2(Mine):\n    pass\nclass Mine(Base):\n    pass",
]


class Layer(NamedTuple):
    kernel: object
    bias: object


class Learned(fdjax.radio.PowerControl):
    theta: object


def wants_a_path(logits, targets, table=None): ...


def forget(*modules):
    for name in modules:
        sys.modules.pop(name, None)
    Path("imported").unlink(missing_ok=True)


@pytest.fixture
def home(tmp_path, monkeypatch):
    (tmp_path / "home").mkdir()
    monkeypatch.chdir(tmp_path / "home")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("my_losses.py").write_text(LOSSES)
    Path("my_helpers.py").write_text(HELPERS)
    yield tmp_path / "home"
    forget("my_losses", "my_helpers")


def swept():
    forget("my_losses", "my_helpers")
    config = fdjax.Config(**SMALL, loss="my_losses.py:scaled", widths=(4,), gains={"w": np.ones(2)})
    options = {"metrics": ["my_losses.py:largest"], "save_models": True, "progress": False}
    fdjax.sweep(config, gains={"learned": {"w": jnp.ones(2)}}, out="out", **options)
    return fdjax.load("out", rounds=True).query("loss_setting != 'cross_entropy'").loss.item()


def test_a_tree_comes_back_with_its_containers_and_types(tmp_path):
    leaves = FrozenDict(w=jnp.full(2, 1.5, jnp.bfloat16), z=np.array([1j], np.complex64))
    tree = {"a": [Layer(leaves, 0.5), None], "b": (jnp.float32(2), np.zeros((0, 3), int), 1j)}
    save_arrays(tmp_path / "tree.npz", tree)
    back = load_arrays(tmp_path / "tree.npz").tree
    assert repr(back) == repr(jax.tree.map(lambda leaf: leaf, tree))


def test_a_file_is_read_for_a_field_of_arrays_and_left_to_any_other(tmp_path):
    np.save(one := tmp_path / "w.npy", np.eye(2, dtype=">f4"))
    np.savez(two := tmp_path / "w.npz", **{"params/w": np.ones(2)})
    grid = make_grid({"power_control": Learned, "theta": [one, str(two)]})
    first, second = (config.theta for config in expand(grid))
    assert jnp.asarray(first).tolist() == [[1, 0], [0, 1]]
    assert second["params"]["w"].tolist() == [1, 1]
    assert make_grid({"power_control": Learned, "theta": second})["theta"] == grid["theta"][1:]
    assert make_grid({"loss": wants_a_path, "table": str(one)})["table"] == [str(one)]
    np.save(one, np.array([{}]))
    for path in (one, tmp_path / "absent.npz"):
        with pytest.raises(fdjax.InputError, match="Cannot read"):
            make_grid({"power_control": Learned, "theta": path})


@pytest.mark.slow
def test_a_moved_folder_is_read_without_its_code_and_rerun_with_it(home, monkeypatch, capsys):
    loss = swept()
    note = Path("out/RERUN.txt").read_text()
    assert "my_helpers.py" in note and "gains learned: kept/" in note and "mnist-10k" in note
    forget("my_losses", "my_helpers")
    result = fdjax.load_result("out")
    assert "my_losses.py:scaled" in repr(result) and result.config.widths == (4,)
    assert result.config.gains.component.tree["w"].tolist() == [1, 1]
    assert result.predict(np.zeros((1, 28, 28, 1))).shape == (1, 10)
    (run,) = fdjax.load("out").run
    shutil.copytree("out", home.parent / "copy")
    fdjax.sweep(fdjax.Config(**SMALL), start=f"out/{run}", seed=1, out="out", progress=False)
    monkeypatch.setattr("fdjax.cli.plotting.write_report", lambda *_: None)
    assert main(["plot", "out"]) == 0
    main(["compare", "out", "IL", "FL"])
    assert not Path("imported").exists()

    monkeypatch.chdir(home.parent)
    shutil.rmtree(home)
    capsys.readouterr()
    assert main(["sweep", "--config=copy/study.toml", "--out=again"]) == 0
    assert "Running the folder's copy of loss" in capsys.readouterr().err
    assert fdjax.load("again", rounds=True).loss.item() == loss
    assert Path("again/results.csv").read_bytes() == Path("copy/results.csv").read_bytes()
    assert kept.read_index(Path("again")) == kept.read_index(Path("copy"))
    assert "my_losses" not in sys.modules

    next(Path("copy").rglob("my_helpers.py")).write_text("")
    fdjax.load("copy")
    assert "has been edited" in capsys.readouterr().err


@pytest.mark.slow
def test_an_edit_to_host_code_redoes_a_run_and_one_beside_it_does_not(home, played, capsys):
    loss = swept()
    (first,) = (json.loads(path.read_text())["kept"] for path in home.glob("out/runs/*"))
    Path("my_losses.py").write_text("# Why.\n" + LOSSES.replace("UNRELATED = 1", "UNRELATED = 2"))
    assert swept() == loss and played == [0]
    assert f"Their version is in kept/{first['loss']['code']}" in capsys.readouterr().err
    Path("my_helpers.py").write_text(HELPERS.replace("2.0", "6.0"))
    assert swept() == pytest.approx(3 * loss)
    assert fdjax.load_result("out/superseded/1").config.gains.component.tree["w"].sum() == 2
    assert (home / "out/kept" / first["loss"]["code"] / "my_helpers.py").read_text() == HELPERS


@pytest.mark.slow
def test_a_start_and_a_tree_from_python_are_replayed(tmp_path, played):
    def weighted(logits, labels, gains: dict):
        return gains["w"].kernel.sum() * (logits**2).sum(-1)

    first = fdjax.run(config := fdjax.Config(**SMALL))
    trees = [{"w": Layer(jnp.full(2, gain, jnp.bfloat16), 1j)} for gain in (1, 2)]
    config = config.replace(start=first, seed=1, loss=weighted, gains=trees[0])
    table = fdjax.sweep(config, gains=trees, out=tmp_path, progress=False)
    stored = fdjax.load_result(tmp_path, table.run[1]).config
    assert stored.gains["w"].kernel.tolist() == [2, 2]
    assert (stored.start.checksum, stored.start.origin.seeds) == (config.start.checksum, [0])
    played.clear()
    assert main(["sweep", f"--config={tmp_path}/study.toml", f"--out={tmp_path}"]) == 0
    assert played == [] and len(fdjax.load(tmp_path)) == 2
    assert len(list(tmp_path.glob("kept/*.npz"))) == 3


def test_a_file_that_was_edited_after_its_import_is_not_taken_for_the_source(home, capsys):
    function = load("", "my_helpers.py:on_host")
    Path("my_helpers.py").write_text(HELPERS.replace("[0]", "[-1]"))
    with pytest.raises(CannotKeep, match="has changed since"):
        Source(function)
    Path("my_helpers.py").write_text(HELPERS)
    Source(function)
    Path("my_helpers.py").write_text(HELPERS.replace("2.0", "6.0"))
    assert Source(function).files["my_helpers.py"] == HELPERS
    assert "Restart Python" in capsys.readouterr().err


def test_an_object_is_kept_by_the_module_that_made_it(home):
    Path("my_helpers.py").write_text("import optax\nslow = optax.sgd(0.25)\n")
    values = ["my_helpers.py:slow", load("", "my_helpers:slow")]
    for value in (*values, "fdjax.data.partitions:iid"):
        index = kept.keep(home / "out", [{"optimizer": [value]}], [])
        ((text, entry),) = index["optimizer"].items()
        entry.pop("references", None)
        again = kept.for_a_rerun(home / "out", "optimizer", text, index).component
        if value in values:
            assert again.update(4.0, again.init(0.0))[0] == -1
    assert again is fdjax.data.partitions.iid


def test_a_notebook_gives_only_what_its_component_reaches(monkeypatch, tmp_path):
    shells = pytest.importorskip("IPython.core.interactiveshell")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])
    shell = shells.InteractiveShell()
    for cell in CELLS[:-1]:
        shell.run_cell(cell, store_history=True).raise_error()
    mine = shell.user_ns["Mine"]
    (text,) = Source(mine).files.values()
    assert "hunter2" not in text
    (tmp_path / MAIN).write_text(text)
    again = kept._run(tmp_path, {MAIN: text})
    assert again().amplitudes(1.0) == mine().amplitudes(1.0) == 10
    assert reach.checksum(again, True) == reach.checksum(mine, True)
    shell.run_cell(CELLS[-1], store_history=True).raise_error()
    assert "triple(limit)" in Source(shell.user_ns["Mine2"]).files[MAIN]
    shell.run_cell(CELLS[1], store_history=True)
    with pytest.raises(CannotKeep, match="source of Base"):  # it is no longer the last one
        Source(mine)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_scripts_study_is_rerun_without_the_script(home):
    Path("script.py").write_text(
        "import fdjax, optax, flax.linen as nn\n"
        "from my_helpers import FACTORS, on_host\n"
        "TOKEN = 'hunter2'\n"
        "import fdjax.paper.files\n"
        "fdjax.paper.files.write_report = lambda *_, **__: None\n"
        "class Net(nn.Module):\n"
        "    width: int\n"
        "    @nn.compact\n"
        "    def __call__(self, x):\n"
        "        return on_host() * nn.Dense(self.width)(x.reshape(len(x), -1))\n"
        "def main(scale):\n"
        "    def loss(logits, targets):\n"
        "        return scale * optax.softmax_cross_entropy_with_integer_labels(logits, targets)\n"
        f"    config = fdjax.Config(**{SMALL}).replace(model=Net(10), loss=loss)\n"
        "    fdjax.sweep(config, out='out', metrics={'top': lambda z, y: z.max()})\n"
        "main(3)\n"
    )
    root = Path(fdjax.__file__).parents[1]
    launch = f"import sys, runpy; sys.path[:0] = [{str(root)!r}]; "
    subprocess.run(
        [sys.executable, "-c", launch + "runpy.run_path('script.py', run_name='__main__')"],
        check=True,
    )
    for path in home.glob("*.py"):
        path.unlink()
    assert not any("hunter2" in path.read_text() for path in home.rglob("*.py"))
    stamps = {path: path.stat().st_mtime_ns for path in home.glob("out/runs/*")}
    for out in ("again", "out"):
        assert main(["sweep", "--config=out/study.toml", f"--out={out}"]) == 0
    assert stamps == {path: path.stat().st_mtime_ns for path in home.glob("out/runs/*")}
    assert fdjax.load("again").top.item() == fdjax.load("out").top.item()
