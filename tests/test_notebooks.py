"""The notebooks' first cell, and all their cells at a reduced size, which `make notebooks` runs."""

import importlib.machinery
import importlib.metadata
import importlib.util
import json
import os
import subprocess
import tempfile
from pathlib import Path

import pytest

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"
SMALL = "model='linear', rounds=2, local_steps=16, test_size=100, channel_uses=100"
REDUCED = {
    "1_reproduce_the_paper": f"BASE = fdjax.Config({SMALL}); CHANNEL_USES = [50, 100]",
    "2_one_payload": f"CONFIG = CONFIG.replace({SMALL})",
    "3_your_own_study": "BASE = BASE.replace(rounds=2, local_steps=2); SEEDS = range(2)",
}
FIGURES = {"1_reproduce_the_paper": 2, "2_one_payload": 6, "3_your_own_study": 3}


@pytest.mark.notebooks
@pytest.mark.parametrize("name", sorted(path.stem for path in NOTEBOOKS.glob("*.ipynb")))
def test_a_notebook_runs_and_shows_its_figures_inline(name, tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(NOTEBOOKS / f"{name}.ipynb", as_version=4)
    for cell in notebook.cells:
        if "parameters" in cell.metadata.get("tags", ()):
            cell.source += f"\n{REDUCED[name]}"
        source = os.environ.get("FDJAX_SOURCE", "")
        cell.source = cell.source.replace('SOURCE = ""', f"SOURCE = {source!r}")
    # By default a busy machine has a minute to start the kernel, and loses output after 4 s.
    patience = {"startup_timeout": 900, "iopub_timeout": 900}
    resources = {"metadata": {"path": tmp_path}}
    nbclient.NotebookClient(notebook, resources=resources, **patience).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == FIGURES[name]
    assert any("runs on" in str(output) for output in outputs)  # the progress bar


@pytest.fixture
def install(monkeypatch, tmp_path):
    """Runs the cell that all notebooks share, and gives what it would have asked of pip."""
    notebooks = [json.loads(path.read_bytes()) for path in NOTEBOOKS.glob("*.ipynb")]
    (cell,) = {"".join(notebook["cells"][1]["source"]) for notebook in notebooks}
    commands = []

    def note(command, **_):
        commands.append(command)
        return subprocess.CompletedProcess(command, 0)

    def run(source):
        exec(cell.replace('SOURCE = ""', f"SOURCE = {source!r}"), {})
        return commands

    only_pytest = [importlib.metadata.distribution("pytest")]
    monkeypatch.setattr(importlib.metadata, "distributions", lambda: only_pytest)
    monkeypatch.setattr(subprocess, "run", note)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    return run


@pytest.mark.parametrize(
    ("source", "asked"),
    [
        ("https://host.invalid/lab/fdjax", "git+https://host.invalid/lab/fdjax"),
        ("git+https://host.invalid/fdjax@v1", "git+https://host.invalid/fdjax@v1"),
        ("git@host.invalid:lab/fdjax.git", "git+ssh://git@host.invalid/lab/fdjax.git"),
        ("https://host.invalid/fdjax.tar.gz", "https://host.invalid/fdjax.tar.gz"),
        ("https://host.invalid/fdjax.whl?raw=1", "https://host.invalid/fdjax.whl?raw=1"),
    ],
)
def test_an_address_is_installed_with_all_else_held(source, asked, install):
    ((*_, flag, pins, last),) = install(source)
    assert (flag, last) == ("--constraint", asked)
    assert Path(pins).read_text() == f"pytest=={pytest.__version__}"


def test_a_bare_name_is_a_folder_and_never_a_package_on_an_index(install):
    with pytest.raises(RuntimeError, match=r"There is no .*fdjax\. Check SOURCE"):
        install("fdjax")
    Path("fdjax").mkdir()
    assert [command[-1] for command in install("fdjax")] == [str(Path.cwd() / "fdjax")]


@pytest.mark.parametrize("found", [None, importlib.machinery.ModuleSpec("fdjax", None)])
def test_with_no_source_fdjax_must_be_installed(found, install, monkeypatch):
    assert install("") == []
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: found)
    with pytest.raises(RuntimeError, match=r"not installed.* Set SOURCE"):
        install("")
