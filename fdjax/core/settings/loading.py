"""From a setting's value to the component that it names."""

import importlib
import operator
import pkgutil
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from fdjax.core.errors import InputError
from fdjax.core.files import user_path
from fdjax.core.settings.naming import unnamed
from fdjax.core.settings.tables import TABLES, is_built_in


def find(table: str, value: Any) -> Any:
    """The component that a setting's value names, or is."""
    value = unnamed(value)
    if is_built_in(table, value):
        return pkgutil.resolve_name(TABLES[table].parts[value].home)
    return load(table, value) if isinstance(value, str) else value


def load(role: str, reference: str) -> Any:
    """The object at `module:name` or `file.py:name`."""
    home, _, attribute = reference.rpartition(":")
    try:
        return operator.attrgetter(attribute)(_import(home))
    except Exception as error:
        raise InputError(
            f"{role} {reference} cannot be loaded ({type(error).__name__}: {error}). Give "
            "module:name or file.py:name, as seen from the current folder."
        ) from error


def _import(home: str) -> ModuleType:
    """Import a module or a file. Installed commands do not look in the current folder unasked."""
    path = user_path(home)
    is_file = path.suffix == ".py" and path.is_file()
    folder = str(path.parent.resolve() if is_file else Path.cwd())
    sys.path.insert(0, folder)
    try:
        importlib.invalidate_caches()
        module = importlib.import_module(path.stem if is_file else home)
    finally:
        sys.path.remove(folder)
    if is_file and not path.samefile(module.__file__ or folder):
        raise ImportError(f"a module called {path.stem} is loaded already, so rename the file")
    return module
