"""The Python files from which a user's component can be made again.

A module that can be imported is copied whole, with the user's modules that it imports. A script or
a notebook also holds runs, paths and passwords, so it gives only the definitions that are reached.
"""

import ast
import dataclasses
import functools
import importlib.util
import inspect
import linecache
import math
import sys
import textwrap
import tokenize
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import jax
import numpy as np
from flax.core import FrozenDict

from fdjax.core import tell
from fdjax.core.settings.naming import is_object
from fdjax.study.reach import closure_of, codes, functions_of, is_users, loaded, steps

MAIN, VALUE = "_kept.py", "COMPONENT"
_MOST_NUMBERS = 10**5  # of an array that is written out in the source

_as_imported: dict[str, tuple[object, str]] = {}  # by file: its module's spec, and its text then


class CannotKeep(Exception):
    """The message says why."""


class Reference(NamedTuple):
    """What a module that has been imported holds, whatever it is."""

    module: str
    attribute: str


class Source:
    """The files of one value, whose `MAIN` defines it as `VALUE`."""

    def __init__(self, value: object) -> None:
        self.files: dict[str, str] = {}
        self.libraries: set[str] = set()
        self._lines: list[str] = []
        self._words: set[str] = set()  # among them, the modules of a package that are used
        self._bound: dict[str, object] = {}
        self._later: list[tuple[str, object]] = []  # names that are read only in a call
        expression = self._expression(value)
        while self._later:
            self._bind(*self._later.pop(0))
        lines = sorted(dict.fromkeys(self._lines), key=lambda line: "__future__" not in line)
        self.files[MAIN] = "\n".join([*lines, f"{VALUE} = {expression}\n"])

    def _expression(self, value: Any) -> str:
        kind = type(value)
        if kind is float and not math.isfinite(value):
            return f"float('{value}')"
        if value is None or kind in (str, bytes, bool, int, float, complex, range):
            return repr(value)
        if home := value if kind is Reference else _home(value) or _holder(value):
            return self._from(*home)
        if kind in (tuple, list, set, frozenset):
            entries = list(map(self._expression, value))
            listed = ", ".join(entries if kind in (tuple, list) else sorted(entries))
            return f"[{listed}]" if kind is list else f"{kind.__name__}([{listed}])"
        if kind is dict:
            pairs = (f"{self._expression(k)}: {self._expression(v)}" for k, v in value.items())
            return f"{{{', '.join(pairs)}}}"
        if isinstance(value, Path):
            return self._call(Path, str(value))
        if kind is FrozenDict:
            return self._call(kind, value.unfreeze())
        if isinstance(value, np.ndarray | np.generic | jax.Array):
            if value.size > _MOST_NUMBERS or getattr(value.dtype, "kind", "O") not in "biufcV":
                raise CannotKeep(f"it reads a {value.dtype} array of shape {value.shape}")
            maker = jax.numpy.array if isinstance(value, jax.Array) else np.array
            return self._call(maker, value.tolist(), value.dtype.name)
        if kind is functools.partial:
            return self._call(kind, value.func, *value.args, **value.keywords)
        if isinstance(value, tuple) and hasattr(value, "_fields"):
            return self._call(kind, *value)
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            fields = [f for f in dataclasses.fields(value) if f.init and f.name != "parent"]
            changed = [f.name for f in fields if getattr(value, f.name) is not f.default]
            return self._call(kind, **{name: getattr(value, name) for name in changed})
        inner = inspect.unwrap(value) if callable(value) else value
        if isinstance(inner, type | FunctionType) and is_users(inner):
            return self._define(value, inner)
        name = getattr(value, "__qualname__", kind.__name__)
        raise CannotKeep(f"it needs an object, {name}, that cannot be written as source")

    def _from(self, module: str, attribute: str) -> str:
        """Under a name of its own, since a package may hide a module behind a function."""
        self._import(module)
        name, dot, rest = attribute.partition(".")
        alias = f"{module.replace('.', '_')}_{name}"
        self._lines.append(f"from {module} import {name} as {alias}")
        return alias + dot + rest

    def _call(self, function: object, /, *arguments: object, **keywords: object) -> str:
        named = (f"{name}={self._expression(each)}" for name, each in keywords.items())
        listed = ", ".join([*map(self._expression, arguments), *named])
        return f"{self._expression(function)}({listed})"

    def _is_new(self, name: str, value: object) -> bool:
        is_new = name not in self._bound
        if self._bound.setdefault(name, value) is not value:
            raise CannotKeep(f"it needs two things that are both called {name}")
        return is_new

    def _bind(self, name: str, value: Any) -> None:
        if callable(value) and getattr(value, "__name__", None) == name and not _home(value):
            self._expression(value)  # a definition binds its own name
            return
        if not self._is_new(name, value) and not isinstance(value, ModuleType):
            return
        if isinstance(value, ModuleType):
            below = [each for each in sys.modules if each.startswith(f"{value.__name__}.")]
            below = [each for each in below if each.rpartition(".")[2] in self._words]
            for each in (value.__name__, *(below if is_users(value) else ())):
                self._import(each)
                self._lines.append(f"import {each}")
            self._lines += [f"{name} = {value.__name__}"] * (name != value.__name__)
        elif (home := _home(value)) and home[1] == name:
            self._import(home[0])
            self._lines.append(f"from {home[0]} import {name}")
        else:
            self._lines.append(f"{name} = {self._expression(value)}")

    def _define(self, value: object, inner: type | FunctionType) -> str:
        """Write out a class or a function, after the names that it needs."""
        name = inner.__name__
        if name != "<lambda>" and not self._is_new(name, value):
            return name
        own = [f for _, f in functions_of(inner)] if isinstance(inner, type) else [inner]
        module = getattr(sys.modules.get(inner.__module__), "__dict__", {})
        known = dict(own[0].__globals__ if own else module)
        for function in own:
            known |= closure_of(function)
        text = _definition(inner, own, known)
        bases = getattr(inner, "__bases__", ())  # a later cell may have taken their names
        known |= {base.__name__: base for base in bases if is_users(base) and not _home(base)}
        is_lazy = type(known.get("annotations")).__module__ == "__future__"
        future = "from __future__ import annotations\n" * is_lazy
        code = compile(future + text, MAIN, "exec", dont_inherit=True)
        self._words.update(word for each in codes(code) for word in each.co_names)
        for needed in loaded(code, "NAME"):
            if needed in known and not needed.startswith("__"):
                self._bind(needed, known[needed])
            elif not hasattr(sys.modules["builtins"], needed) and needed not in _stored(code):
                raise CannotKeep(f"{name} was defined with {needed}, which is no longer at hand")
        self._later += [(each, known[each]) for each in loaded(code, "GLOBAL") if each in known]
        self._follow(text, "", Path(known.get("__file__") or "notebook").parent)
        self._lines += [future] * is_lazy + [f"\n{text}\n"] * (name != "<lambda>")
        return f"({text})" if name == "<lambda>" else name

    def _import(self, name: str, root: Path | None = None) -> None:
        """Take in a module of the user's with all that it imports, or note a library."""
        module, parts = sys.modules.get(name), name.split(".")
        if name == "__main__":
            raise CannotKeep("it imports the running script")
        if len(parts) > 1:
            self._import(".".join(parts[:-1]), root)
        if module is None:  # a function imports it, and has not been called
            places = (
                [root.joinpath(*parts, "__init__.py"), root.joinpath(*parts).with_suffix(".py")]
                if root
                else []
            )
            file = next((place for place in places if place.is_file()), None)
        else:
            file = (
                Path(str(module.__file__))
                if is_users(module) and vars(module).get("__file__")
                else None
            )
        if file is None:
            self.libraries.update(
                parts[:1] if len(parts) == 1 and not (module and is_users(module)) else ()
            )
            return
        if file.suffix != ".py":
            raise CannotKeep(f"it imports {file.name}, which is not Python source")
        is_package = file.name == "__init__.py"
        if (place := "/".join(parts) + ("/__init__.py" if is_package else ".py")) not in self.files:
            self.files[place] = _text(file, module)
            package = name if is_package else name.rpartition(".")[0]
            self._follow(self.files[place], package, file.parents[len(parts) - 1 + is_package])

    def _follow(self, text: str, package: str, root: Path) -> None:
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                for alias in node.names:
                    self._import(alias.name, root)
            elif isinstance(node, ast.ImportFrom) and (package or not node.level):
                home = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                for alias in node.names:  # it may be a module
                    self._import(f"{home}.{alias.name}", root)


def _stored(code: CodeType) -> set[str]:
    return {"__name__", "__annotations__", *loaded(code, "STORE_NAME")}


def _home(value: Any) -> tuple[str, str] | None:
    """The module from which a class or a function can be imported, and its name there."""
    name, own = getattr(value, "__name__", None), getattr(value, "__module__", None)
    if not callable(value) or not isinstance(name, str):
        return None
    public = ["jax.numpy", "jax.nn", "numpy", str(own).partition(".")[0], own]
    homes = (home for home in public if home != "__main__" and home in sys.modules)
    return next(
        ((home, name) for home in homes if vars(sys.modules[home]).get(name) is value), None
    )


def _holder(value: object) -> Reference | None:
    """The user's module that made an object which has no source of its own, as an optimiser."""
    if isinstance(value, type | FunctionType) or not is_object(value):
        return None
    for name, module in list(sys.modules.items()):
        if name != "__main__" and type(module) is ModuleType and module.__name__ == name:
            held = (key for key, each in vars(module).items() if each is value)
            if is_users(module) and (key := next(held, None)):
                return Reference(name, key)
    return None


def _text(file: Path, module: ModuleType | None) -> str:
    """A module's source. Python goes on with what it imported, whatever becomes of the file."""
    try:
        with tokenize.open(file) as opened:
            text = opened.read()
    except (OSError, SyntaxError, UnicodeError):
        text = None
    spec = getattr(module, "__spec__", None)
    if spec and str(file) in _as_imported and _as_imported[str(file)][0] is spec:
        if (first := _as_imported[str(file)][1]) != text:
            tell(f"{file} has changed since it was imported. Restart Python to use the new code.")
        return first
    if text is None:
        raise CannotKeep(f"{file.name} cannot be read")
    held = [each for each in vars(module).values() if callable(each)] if module else []
    functions = [f for each in held if isinstance(each, type) for _, f in functions_of(each)]
    functions += [each for each in held if isinstance(each, FunctionType)]
    _check(text, str(file), [f for f in functions if f.__code__.co_filename == str(file)])
    _as_imported[str(file)] = spec, text
    return text


def _check(text: str, file: str, functions: list[FunctionType]) -> None:
    """Refuse a text that is not the one from which these functions were compiled."""
    try:
        compiled = list(codes(compile(text, file, "exec", dont_inherit=True)))
    except SyntaxError:
        compiled = []
    for code in (function.__code__ for function in functions):
        is_rewritten = any(name.startswith("@") for each in codes(code) for name in each.co_names)
        alike = (each for each in compiled if each.co_name == code.co_name)
        if not is_rewritten and steps(code) not in map(steps, alike):  # as pytest does to `assert`
            raise CannotKeep(f"{Path(file).name} has changed since Python read it. Restart Python")


def _definition(
    value: type | FunctionType, own: list[FunctionType], known: Mapping[str, Any]
) -> str:
    """The source of a class or a function, from its file or from a notebook's cell."""
    own = [f for f in own if f.__code__.co_qualname.startswith(value.__qualname__)] or (
        own * isinstance(value, FunctionType)
    )
    line = own[0].__code__.co_firstlineno if own else None
    if own or "__file__" in known:
        file = own[0].__code__.co_filename if own else known["__file__"]
        texts = ["".join(linecache.getlines(file))]
        if texts[0] and Path(file).is_file() and "In" not in known:
            _check(texts[0], file, own)
    else:  # only its methods say which cell a class is from, so take the last that defines it
        texts = known.get("In", [])[::-1] if known.get(value.__name__) is value else []
    for text in texts:
        if len(found := list(_candidates(text, value.__name__, line))) == 1:
            return found[0]
        if found:
            break
    raise CannotKeep(f"the source of {value.__name__} cannot be found")


def _candidates(text: str, name: str, line: int | None) -> Iterator[str]:
    try:
        nodes = ast.walk(ast.parse(text))
    except SyntaxError:
        return
    for node in nodes:
        if isinstance(node, ast.Lambda) and name == "<lambda>" and node.lineno == line:
            yield ast.unparse(node)
        elif isinstance(node, ast.ClassDef | ast.FunctionDef) and node.name == name:
            first, last = min(each.lineno for each in (node, *node.decorator_list)), node.end_lineno
            if line is None or first <= line <= (last or first):
                written = textwrap.dedent("\n".join(text.split("\n")[first - 1 : last]))
                yield ast.unparse(node) if written[0].isspace() else written
