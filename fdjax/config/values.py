"""The kinds of value that a setting takes. Each reads text as well as Python values."""

import contextlib
import math
import numbers
import os
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from fdjax.components import TABLES
from fdjax.config.custom import REFERENCE, is_gains_file, is_object, link_sides

_LARGEST_INT = 2**31 - 1


class Kind(NamedTuple):
    """`read` gives a value's canonical form, or raises ValueError if it is not as `expected`."""

    expected: str
    read: Callable[[Any], Any]
    unset: str | None = None  # how None is written, where it is allowed


def integer(low: int, high: int = _LARGEST_INT) -> Kind:
    """Whole numbers from `low` to `high`."""
    top = "2^31-1" if high == _LARGEST_INT else f"{high:,}"
    return Kind(f"a whole number from {low} to {top}", lambda value: _whole(value, low, high))


def real(low: float, high: float) -> Kind:
    """Numbers from `low` to `high`."""
    return Kind(f"a number from {low:g} to {high:g}", lambda value: _real(value, low, high))


def choice(names: Iterable[str]) -> Kind:
    """One of some names, in any letter case."""
    spellings = {name.lower(): name for name in names}

    def read(value: Any) -> str:
        if not isinstance(value, str) or value.strip().lower() not in spellings:
            raise ValueError(value)
        return spellings[value.strip().lower()]

    return Kind(f"one of {', '.join(spellings.values())}", read)


def component(table: str) -> Kind:
    """A name from one of the component tables."""
    return choice(TABLES[table])


def extensible(table: str) -> Kind:
    """A name from one of the component tables, or a user's own component."""
    names = component(table)

    def read(value: Any) -> Any:
        if isinstance(value, str) and re.fullmatch(REFERENCE, value.strip()):
            return value.strip()
        return value if is_object(value) else names.read(value)

    return Kind(f"{names.expected}, or your own as module:name", read)


def fading_law() -> Kind:
    """A fading law, or a file of measured gains."""
    law = extensible("fading")

    def read(value: Any) -> Any:
        path = os.fspath(value) if isinstance(value, os.PathLike) else value
        return path if is_gains_file(path) else law.read(value)

    return Kind(f"{law.expected}, or a .npy or .mat file of gains", read)


def by_device(kind: Kind) -> Kind:
    """One number, or text with a number for each device between slashes."""

    def read(value: Any) -> Any:
        if isinstance(value, str) and "/" in value:
            return "/".join(str(kind.read(part)) for part in value.split("/"))
        return kind.read(value)

    return Kind(f"{kind.expected}, or one for each device as in 0/3/12", read)


def link_pair() -> Kind:
    """An uplink and a downlink: as text with a hyphen, or as a pair."""
    side = extensible("link")

    def read(value: Any) -> Any:
        if not isinstance(value, str | tuple):
            raise ValueError(value)
        sides = tuple(map(side.read, link_sides(value)))
        return "-".join(sides) if all(isinstance(each, str) for each in sides) else sides

    return Kind(f"uplink-downlink, such as A-D, each {side.expected}", read)


def text(expected: str, pattern: str = ".+") -> Kind:
    """Text that matches a pattern."""

    def read(value: Any) -> str:
        written = str(value).strip() if type(value) in (str, int) else ""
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

    return Kind(f"{kind.expected}, or '{word}'", read, word)


def _real(value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise ValueError(value)
    with contextlib.suppress(OverflowError):
        if low <= float(value) <= high:
            return float(value) + 0.0  # turns -0.0 into 0.0
    raise ValueError(value)


def _whole(value: Any, low: int, high: int) -> int:
    number = _real(value, low, high)
    if number != math.floor(number):
        raise ValueError(value)
    return int(number)
