"""The kinds of value that a setting takes. Each reads text as well as Python values."""

import contextlib
import math
import numbers
import os
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from fdjax.core.settings import naming
from fdjax.core.settings.arrays import Arrays, as_arrays, scalar
from fdjax.core.settings.naming import REFERENCE, PerDevice, is_object, link_sides, unnamed
from fdjax.core.settings.tables import TABLES

LARGEST_INT = 2**31 - 1
_WORDS = {"true": True, "false": False, "none": None}


class Kind(NamedTuple):
    """`read` gives a value's canonical form, or raises ValueError if it is not as `expected`."""

    expected: str
    read: Callable[[Any], Any]
    unset: str | None = None  # how None is written, where it is allowed
    entries: Callable[[Any], Sequence[Any]] = lambda value: [value]  # the parts of a value


def integer(low: float = -LARGEST_INT, high: float = LARGEST_INT) -> Kind:
    """Whole numbers from `low` to `high`."""
    top = "2^31-1" if high == LARGEST_INT else f"{high:,}"
    span = f" from {low} to {top}" if low > -LARGEST_INT or high < LARGEST_INT else ""
    return Kind(f"a whole number{span}", lambda value: _whole(value, low, high))


def real(low: float = -math.inf, high: float = math.inf) -> Kind:
    """Numbers from `low` to `high`."""
    span = f" from {low:g} to {high:g}" if math.isfinite(low) or math.isfinite(high) else ""
    return Kind(f"a number{span}", lambda value: _real(value, low, high))


def number(low: float = -math.inf, high: float = math.inf) -> Kind:
    """Numbers from `low` to `high`, of which the whole ones stay whole."""
    reals = real(low, high)

    def read(value: Any) -> float:
        found = reals.read(value)
        return int(found) if found.is_integer() and abs(found) <= LARGEST_INT else found

    return reals._replace(read=read)


def boolean() -> Kind:
    """True or false."""

    def read(value: Any) -> bool:
        if (found := plain(value)) not in (True, False):
            raise ValueError(value)
        return bool(found)

    return Kind("true or false", read)


def anything() -> Kind:
    """For a field of no known type. Text is read as a number, true, false or none if it is one."""
    return Kind("a number, text or a Python object", lambda v: as_arrays(v) or plain(v), "none")


def numbers_together() -> Kind:
    """A tuple. As text, it is numbers between slashes."""

    def read(value: Any) -> tuple[Any, ...] | Arrays:
        if isinstance(value, tuple | list | Arrays):
            return as_arrays(value) or plain(value)
        if getattr(value, "ndim", 0):
            return plain(value)
        return tuple(map(number().read, str(value).split("/"))) if value != "" else ()

    return Kind("a tuple, or numbers between slashes as in 64/32", read)


def choice(names: Iterable[Any]) -> Kind:
    """One of some names, in any letter case."""
    spellings = {str(name).lower(): name for name in names}

    def read(value: Any) -> Any:
        if (written := str(value).strip().lower()) in spellings and (
            isinstance(value, str) or value == spellings[written]
        ):
            return spellings[written]
        raise ValueError(value)

    return Kind(f"one of {', '.join(map(str, spellings.values()))}", read)


def yes_or_no(otherwise: str) -> Kind:
    """One of those three words. True and False stand for the first two."""
    words = choice([otherwise, "yes", "no"])
    return words._replace(read=lambda v: words.read(("no", "yes")[v] if isinstance(v, bool) else v))


def component(table: str) -> Kind:
    """A name from one of the component tables, or a user's own component."""
    names = choice(TABLES[table].parts)

    def read(value: Any) -> Any:
        if isinstance(value, str) and re.fullmatch(REFERENCE, value.strip()):
            return value.strip()
        return value if is_object(value) else names.read(value)

    return Kind(f"{names.expected}, or your own as module:name", read)


def fading_law() -> Kind:
    """A fading law, or a file of measured gains."""
    law = component("fading")

    def read(value: Any) -> Any:
        path = os.fspath(value) if isinstance(value, os.PathLike) else value
        return path if naming.is_gains_file(path) else law.read(value)

    return Kind(f"{law.expected}, or a .npy or .mat file of gains", read)


def by_device(kind: Kind, example: str) -> Kind:
    """One value, or several for the devices: a `PerDevice`, or text like the example."""
    between = "+" if "+" in example else "/"

    def entries(value: Any) -> list[Any]:
        if isinstance(value := unnamed(value), PerDevice):
            return [kind.read(entry) for entry in value.entries]
        if not isinstance(value, str):
            return [kind.read(value)]
        found, rest = [], ""
        for piece in value.split(between):
            try:
                found.append(kind.read(rest + piece))
                rest = ""
            except ValueError:  # the + may be part of a path
                rest += piece + between
        if rest:
            raise ValueError(value)
        return found

    def read(value: Any) -> Any:
        if is_object(value):
            return kind.read(value)
        if len(found := entries(value)) == 1:
            return found[0]
        return PerDevice(found) if any(map(is_object, found)) else between.join(map(str, found))

    return Kind(f"{kind.expected}, or several for the devices as in {example}", read, None, entries)


def link_pair() -> Kind:
    """An uplink and a downlink: as text with a hyphen, or as a pair."""
    side = component("link")

    def read(value: Any) -> Any:
        if not isinstance(unnamed(value), str | tuple):
            raise ValueError(value)
        sides = tuple(map(side.read, link_sides(value)))
        if value is not unnamed(value):
            return value
        return "-".join(sides) if all(isinstance(each, str) for each in sides) else sides

    return Kind(f"uplink-downlink, such as A-D, each {side.expected}", read, None, link_sides)


def text(expected: str, pattern: str = ".+") -> Kind:
    """Text that matches a pattern."""

    def read(value: Any) -> str:
        written = str(value).strip() if type(scalar(value)) in (str, int) else ""
        if not re.fullmatch(pattern, written):
            raise ValueError(value)
        return written

    return Kind(expected, read)


def source() -> Kind:
    """A name, a path or a `Dataset`."""

    def read(value: Any) -> Any:
        if hasattr(value, "checksum"):
            return value
        if not isinstance(value, str | os.PathLike) or not os.fspath(value):
            raise ValueError(value)
        return os.fspath(value)

    return Kind("a name, a path, or arrays through fdjax.data.from_arrays", read)


def optional(kind: Kind, word: str) -> Kind:
    """A value of `kind`, or None, which is written as `word`."""

    def read(value: Any) -> Any:
        unset = value is None or (isinstance(value, str) and value.strip().lower() == word)
        return None if unset else kind.read(value)

    return Kind(f"{kind.expected}, or '{word}'", read, word, kind.entries)


def or_word(kind: Kind, word: str) -> Kind:
    """A value of `kind`, or one word."""
    either = optional(kind, word)

    def read(value: Any) -> Any:
        return kind.read(value) if value is None else either.read(value) or word

    return kind._replace(expected=either.expected, read=read)


def plain(value: Any) -> Any:
    """The value with tuples for its arrays and lists, and text read as `anything` reads it."""
    if hasattr(value, "tolist") and not callable(value):
        value = value.tolist()
    if type(value) in (list, tuple):
        return tuple(map(plain, value))
    if not isinstance(value, str):
        return value
    for convert in (int, float):
        with contextlib.suppress(ValueError):
            return convert(value)
    return _WORDS.get(value.strip().lower(), value)


def _real(value: Any, low: float, high: float) -> float:
    if isinstance(value := scalar(value), bool) or not isinstance(value, str | numbers.Real):
        raise ValueError(value)
    with contextlib.suppress(OverflowError):
        if low <= float(value) <= high:
            return float(value) + 0.0  # turns -0.0 into 0.0
    raise ValueError(value)


def _whole(value: Any, low: float, high: float) -> int:
    number = _real(value, low, high)
    if number != math.floor(number):
        raise ValueError(value)
    return int(number)
