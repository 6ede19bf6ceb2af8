"""The folders show the design: imports point one way, and the round asks no one who wrote it."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import fdjax

PACKAGE = Path(fdjax.__file__).parent
# From the bottom. A folder imports those of earlier lines, and none that shares its own.
LAYERS = [
    ["core"],
    ["kernels", "tasks"],
    ["data"],
    ["coding"],
    ["models"],
    ["training", "radio"],
    ["protocols", "links"],
    ["exchange"],
    ["topology"],
    ["config"],
    ["simulation"],
    ["runtime"],
    ["study"],
    ["report"],
    ["paper"],
    ["api"],
    ["cli"],
    ["__init__", "__main__"],
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}
# The public surface, the builder of a run or a sweep, and the stores of runs, models and downloads.
MAY_IMPORT_COMPAT = {
    *("__init__.py", "report/__init__.py", "config/catalogue.py", "report/columns.py"),
    *("simulation/building/filling.py", "study/store.py", "study/runs.py", "models/variables.py"),
    *("api.py", "study/runner.py", "cli/flags.py", "data/fetching/downloads.py"),
}
SOURCES = {
    path.relative_to(PACKAGE).as_posix(): path.read_text(encoding="utf-8")
    for path in sorted(PACKAGE.rglob("*.py"))
}


def folder_of(path):
    return path.split("/")[0].removesuffix(".py")


def imported(source):
    """The folders of fdjax that a module imports, also inside its functions."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return {name.split(".")[1] for name in names if name.startswith("fdjax.")}


def test_imports_are_found_in_all_their_forms():
    source = "import fdjax.a.x\nfrom fdjax import b\ndef f():\n  from fdjax.c.y import z\nimport os"
    assert imported(source) == {"a", "b", "c"}


def test_imports_point_one_way():
    wrong = [
        f"{path} imports {other}"
        for path, source in SOURCES.items()
        if (own := folder_of(path)) != "_compat"
        for other in imported(source) - {own, "_compat"}
        if HEIGHT[other] >= HEIGHT[own]
    ]
    assert not wrong


def test_protocols_never_see_a_channel_and_links_never_see_a_model():
    unseen = {"protocols": {"radio"}, "links": {"models", "training"}, "radio": {"models"}}
    for path, source in SOURCES.items():
        assert not imported(source) & unseen.get(folder_of(path), set()), path


def test_only_the_surface_the_builder_and_the_store_know_of_earlier_releases():
    knowing = {path for path, source in SOURCES.items() if "_compat" in imported(source)}
    assert {path for path in knowing if folder_of(path) != "_compat"} <= MAY_IMPORT_COMPAT


@pytest.mark.parametrize(
    "folder", ["simulation", "exchange", "links", "protocols", "radio", "coding", "training"]
)
def test_nothing_in_the_round_asks_who_wrote_a_class(folder):
    asks = re.compile(r"__module__|\btype\([\w.]+\)(\.\w+)? (is|in|not in|==|!=) ")
    assert asks.search("type(self).forge is not Attack.forge")
    sources = {path: source for path, source in SOURCES.items() if folder_of(path) == folder}
    assert sources
    assert not [path for path, source in sources.items() if asks.search(source)]


def test_the_round_fits_on_one_screen_and_has_no_branch():
    source = inspect.getsource(fdjax.simulation.step)
    branches = (ast.If, ast.IfExp, ast.BoolOp, ast.Match, ast.For, ast.While, ast.Try)
    assert not [node for node in ast.walk(ast.parse(source)) if isinstance(node, branches)]
    assert len(source.splitlines()) <= 35
