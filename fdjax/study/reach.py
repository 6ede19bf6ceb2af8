"""A checksum of the user's own code that some components reach, as Python has loaded it.

It follows names, so it does not see comments, layout, or the rest of a file.
"""

import contextlib
import dis
import functools
import hashlib
import inspect
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import jax
import numpy as np

PYTHON = sys.implementation.cache_tag  # checksums of two versions cannot be compared

_LIBRARIES = [sysconfig.get_path("stdlib"), *site.getsitepackages(), str(Path(__file__).parents[1])]
# What the compiler chooses by the layout of a file, or by whether a name there is a module's.
_IDLE = {"NOP", "PUSH_NULL", "EXTENDED_ARG", "COPY_FREE_VARS"}
_ALIKE = {"LOAD_METHOD": "LOAD_ATTR", "LOAD_DEREF": "LOAD_GLOBAL"}


@functools.cache
def is_users_file(file: str) -> bool:
    """Whether code is from outside Python, fdjax and the installed packages."""
    if file.startswith(("<frozen", "<@")) or {"site-packages", "dist-packages"} & {
        *Path(file).parts
    }:
        return False
    return not any(Path(file).resolve().is_relative_to(Path(each).resolve()) for each in _LIBRARIES)


def is_users(value: object) -> bool:
    """Whether a function, class or module is the user's own."""
    if isinstance(value, FunctionType):
        return is_users_file(value.__code__.co_filename)
    module = value if isinstance(value, ModuleType) else sys.modules.get(value.__module__)
    if module is None or module.__name__ == "__main__":
        return True
    known = vars(module)
    file = known.get("__file__") or next(iter(known.get("__path__", ())), None)
    return bool(file) and is_users_file(str(file))


def codes(code: CodeType) -> Iterator[CodeType]:
    """Some code, and all that is defined within it."""
    yield code
    for inner in code.co_consts:
        yield from codes(inner) if isinstance(inner, CodeType) else ()


def steps(code: CodeType) -> list[tuple[str, object]]:
    """What some code does, without its place in a file."""
    listed = [each for each in dis.get_instructions(code) if each.opname not in _IDLE]

    def argument(step: dis.Instruction) -> object:
        if isinstance(step.argval, CodeType):
            return steps(step.argval)
        if step.opcode in dis.hasjrel:
            return sum(other.offset < step.argval for other in listed)
        is_set = isinstance(step.argval, frozenset)
        return sorted(map(repr, step.argval)) if is_set else repr(step.argval)

    return [(_ALIKE.get(step.opname, step.opname), argument(step)) for step in listed]


def functions_of(cls: type) -> Iterator[tuple[str, FunctionType]]:
    """The methods that the user wrote in a class, without their decorators."""
    for name, member in vars(cls).items():
        for holder in ("__func__", "fget", "func"):
            member = getattr(member, holder, member) if hasattr(member, "__get__") else member
        member = inspect.unwrap(member) if callable(member) else member
        is_written = isinstance(member, FunctionType) and member.__code__.co_filename != "<string>"
        if is_written and is_users(member):
            yield name, member


def closure_of(function: FunctionType) -> dict[str, Any]:
    """The variables that a function has from those around it."""
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # it has no value yet
            found[name] = cell.cell_contents
    return found


def checksum(components: object, with_contents: bool) -> str:
    """The numbers in lists, dicts, arrays and objects count only `with_contents`."""
    digest, seen = hashlib.sha256(), {}

    def note(value: object) -> None:
        digest.update(repr(value).encode())

    def visit(value: Any, counts: bool = True, names: tuple[str, ...] = ()) -> None:
        if value is None or isinstance(value, str | bytes | int | float | complex | np.generic):
            return note(value) if counts else None
        if (key := (id(value), names if isinstance(value, ModuleType) else ())) in seen:
            return None
        if not isinstance(value, tuple):
            seen[key] = value
        inside = counts and with_contents
        if isinstance(value, np.ndarray | jax.Array):
            if inside and not isinstance(value, jax.core.Tracer):
                is_key = jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
                array = np.asarray(jax.random.key_data(value) if is_key else value)
                note((array.shape, b"" if array.dtype.hasobject else array.tobytes()))
        elif isinstance(value, ModuleType):
            for name in names if is_users(value) else ():
                if name in vars(value):
                    visit(vars(value)[name], counts, names)
        elif isinstance(value, type):
            for cls in filter(is_users, value.__mro__):
                visit_class(cls)
        elif isinstance(value, FunctionType) and is_users(value):
            visit_function(value)
        elif isinstance(value, FunctionType):  # a library's, which may wrap one of the user's
            visit([each for each in closure_of(value).values() if callable(each)], False)
            note(value.__name__) if counts else None
        elif isinstance(value, MethodType):
            visit((value.__func__, value.__self__), counts)
        elif isinstance(value, functools.partial):
            visit((value.func, value.args, *value.keywords.items()), counts)
        elif isinstance(value, tuple | list | Mapping):
            for each in tuple(value.items()) if isinstance(value, Mapping) else value:
                visit(each, counts if isinstance(value, tuple) else inside)
        elif isinstance(value, set | frozenset):
            visit(sorted(each for each in map(repr, value) if " at 0x" not in each), inside)
        elif callable(value) and hasattr(value, "__wrapped__"):
            visit(value.__wrapped__, counts)
        elif is_users(type(value)) or hasattr(value, "__dataclass_fields__"):
            held = getattr(value, "__dict__", {})
            visit((type(value), {n: v for n, v in held.items() if n not in ("_id", "_state")}))
        elif callable(value) and counts:
            note(getattr(value, "__name__", type(value).__name__))
        return None

    def visit_class(cls: type) -> None:
        for name, function in functions_of(cls):
            visit((name, function))
        for name, member in vars(cls).items():
            if not name.startswith(("__", "_abc_")) and not isinstance(member, FunctionType):
                visit(member)

    def visit_function(function: FunctionType) -> None:
        note(steps(function.__code__))
        names = tuple(dict.fromkeys(n for code in codes(function.__code__) for n in code.co_names))
        around = {n: function.__globals__.get(n) for n in loaded(function.__code__, "GLOBAL")}
        around |= closure_of(function)
        imported = [sys.modules.get(name) for name in loaded(function.__code__, "IMPORT_NAME")]
        for each in (*map(around.get, sorted(around)), *imported):
            if each is not None and not (isinstance(each, ModuleType) and not is_users(each)):
                visit(each, names=names)
        visit((function.__defaults__, *(function.__kwdefaults__ or {}).items()))

    visit(components)
    return f"{PYTHON} {digest.hexdigest()[:16]}"


def loaded(code: CodeType, how: str) -> list[str]:
    """The names that some code reads as GLOBAL or NAME, or imports by IMPORT_NAME."""
    listed = (step for each in codes(code) for step in dis.get_instructions(each))
    return list(dict.fromkeys(s.argval for s in listed if s.opname in (how, f"LOAD_{how}")))
