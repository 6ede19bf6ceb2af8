"""TFDS is used through its public interface, and imports beside an older protobuf."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import fdjax
from fdjax.data.fetching.tfds_library import library

SOURCES = {path: path.read_text("utf-8") for path in Path(fdjax.__file__).parent.rglob("*.py")}
USERS = [path for path, text in SOURCES.items() if re.search(r"\blibrary\(\)", text)]


def test_no_module_imports_a_part_of_tfds_or_patches_anything():
    for path, text in SOURCES.items():
        forbidden = r"tensorflow_datasets\.\w|^\s*(import|from) (tensorflow_datasets|unittest|mock)"
        assert not re.search(forbidden, text, re.MULTILINE), path


@pytest.mark.parametrize("path", USERS, ids=lambda path: path.name)
def test_no_private_part_of_tfds_is_touched(path):
    for node in ast.walk(ast.parse(SOURCES[path])):
        if isinstance(node, ast.Name):
            assert node.id not in ("setattr", "getattr", "delattr", "vars")
        assert not isinstance(node, ast.ClassDef), "a builder of our own overrides private names"
        if isinstance(node, ast.Attribute):
            assert isinstance(node.ctx, ast.Load), ast.unparse(node)
            assert not re.fullmatch(r"_(?!_name__|_module__).*", node.attr), ast.unparse(node)
            if found := re.fullmatch(r"(?:tfds|library\(\))\.([\w.]+)", ast.unparse(node)):
                owner = library()
                for name in found[1].split("."):
                    assert isinstance(owner, type) or name in owner.__all__, found[0]
                    owner = getattr(owner, name)


@pytest.mark.slow
def test_tfds_works_after_its_import_failed_on_an_older_protobuf():
    """With protobuf 5 the mismatch is real. A newer protobuf is made to claim version 5."""
    script = """
import logging, os
from google.protobuf import any_pb2, descriptor_pb2, json_format, wrappers_pb2, runtime_version
runtime_version.MAJOR = 5
logging.disable()
import tensorflow_datasets
from fdjax.data.fetching.tfds_library import library
assert not hasattr(tensorflow_datasets, "builder")
variables = dict(os.environ)
print(library().features.ClassLabel(num_classes=10).to_proto().class_label.num_classes)
assert not any("PROTOBUF" in name for name in os.environ.keys() - variables.keys())
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "10\n"
