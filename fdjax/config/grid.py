"""A grid: lists of values by setting, which stands for every combination of them."""

import contextlib
import inspect
import itertools
import math
import numbers
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from decimal import Decimal
from typing import Any, NamedTuple

from fdjax.config.catalogue import (
    RELEASED,
    SETTINGS,
    own_settings,
    read,
    refuse_unknown,
    users_parts,
)
from fdjax.config.presets import defaults
from fdjax.config.settings import Config
from fdjax.core import InputError
from fdjax.core.files import user_path
from fdjax.core.settings.array_files import load_arrays
from fdjax.core.settings.arrays import Arrays
from fdjax.core.settings.declaring import Setting, parameters
from fdjax.core.settings.loading import find
from fdjax.core.settings.naming import Named, is_gains_file
from fdjax.core.settings.tables import TABLES
from fdjax.models.start import is_start
from fdjax.topology.given import is_graph

Grid = dict[str, list[Any]]
_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*"
_MOST = 10**6  # runs in a study
_NAMED = 3  # axes in a refusal


class _Lazy(NamedTuple):
    """Values that are counted before they are made."""

    length: int
    values: Iterable[object]


def make_grid(axes: Mapping[str, object]) -> Grid:
    """Check the axes, each a value or several, and drop repeated values.

    Text such as "-10:20:5" is a range with both ends. A dict gives names to a user's components,
    as in `optimizer={"slow": ..., "fast": ...}`.
    """
    parts, own = Grid(), dict[str, Setting]()
    for name in (name for name in TABLES if name in axes):  # a user's field may have a newer name
        if name in RELEASED or name not in own_settings_of(parts):
            parts[name] = _read(name, _axis(name, axes[name], {}), {})
    if axes.keys() - RELEASED:
        own = own_settings_of(parts)
    refuse_unknown(axes, own)
    own |= {n: _with_files(own[n]) for n in axes if n in own and _takes_arrays(n, parts)}
    lazy = {name: _axis(name, parts.get(name, axis), own) for name, axis in axes.items()}
    _refuse_count([{name: axis.length for name, axis in lazy.items()}])
    return {name: parts.get(name) or _read(name, axis, own) for name, axis in lazy.items()}


def refuse_too_many(grids: Iterable[Grid]) -> None:
    """Refuse grids that have more runs between them than a study can."""
    _refuse_count([{name: len(axis) for name, axis in grid.items()} for grid in grids])


def own_settings_of(grid: Grid) -> dict[str, Setting]:
    """The settings that any of the users' components in a grid bring."""
    found: dict[str, Setting] = {}
    for table in TABLES:
        for value in () if table in found else grid.get(table, ()):
            found |= own_settings({table: value})
    return found


def expand(*grids: Grid) -> list[Config]:
    """A Config for each point of the grids. A user's setting is left out where nothing has it."""
    refuse_too_many(grids)
    return [config for grid in grids for config in _points(grid)]


def _points(grid: Grid) -> Iterator[Config]:
    theirs = own_settings_of(grid).keys() if grid.keys() - RELEASED else set()
    for values in itertools.product(*grid.values()):
        point = dict(zip(grid, values, strict=True))
        kept = SETTINGS.keys() - theirs | (own_settings(point).keys() if theirs else set())
        yield Config(**{name: point[name] for name in point if name in kept})


def names_protocol(preset: str) -> bool:
    """Whether a preset is one scheme, and not a set of defaults for any protocol."""
    return "protocol" in defaults(preset, None)


def split_by_preset(grid: Grid, *, keep_links: bool) -> list[Grid]:
    """The grid, with each preset that names a protocol taken out into a grid of its own.

    There it runs that protocol beside IL, over its own link unless `keep_links`. Beside just one
    other preset it shares that one's IL, so that a figure has all their curves in one panel.
    """
    schemes = [preset for preset in grid.get("preset", ()) if names_protocol(preset)]
    if not schemes or "protocol" not in grid:
        return [grid]
    others = [preset for preset in grid["preset"] if preset not in schemes]
    grids = [grid | {"preset": others}] if others else []
    baseline = [] if len(others) == 1 and "IL" in grid["protocol"] else ["IL"]
    for preset in schemes:
        own = Config(preset=preset)
        links = grid["link"] if keep_links else [own.link]
        axes = {"preset": [preset], "protocol": [*baseline, own.protocol], "link": links}
        grids.append(grid | axes)
    return grids


def _takes_arrays(name: str, parts: Grid) -> bool:
    """Whether a field is traced or annotated as arrays. Any other may want a file's path itself."""
    for table, values in parts.items():
        for value in values:
            for part in users_parts({table: value}):
                if is_gains_file(part[1]) or name not in parameters(made := find(*part)):
                    continue
                declared = inspect.signature(made).parameters.get(name)
                if re.search("array|tree|dict", str(getattr(declared, "annotation", "")).lower()):
                    return True
                field = getattr(made, "__dataclass_fields__", {}).get(name)
                if field and hasattr(made, "_is_static") and not made._is_static(field):
                    return True
    return False


def _with_files(declared: Setting) -> Setting:
    def read(value: object) -> object:
        path = os.fspath(value) if isinstance(value, os.PathLike) else value
        is_file = isinstance(path, str) and path.lower().endswith((".npy", ".npz"))
        return declared.kind.read(load_arrays(user_path(str(path))) if is_file else value)

    return declared._replace(kind=declared.kind._replace(read=read))


def _refuse_count(grids: Sequence[Mapping[str, int]]) -> None:
    """Given the length of each axis of each grid."""
    counts = [math.prod(lengths.values()) for lengths in grids]
    if sum(counts) <= _MOST:
        return
    longest = sorted(grids[counts.index(max(counts))].items(), key=lambda axis: -axis[1])[:_NAMED]
    axes = ", ".join(f"{name} ({_written(n)} values)" for name, n in longest if n > 1)
    subject, largest = "The grid has", "Its longest axes"
    if len(grids) > 1:
        subject, largest = f"{len(grids)} grids add up to", "The longest axes of the largest"
    raise InputError(
        f"{subject} {_written(sum(counts))} runs, and a study can have {_MOST:,}. "
        f"{largest}: {axes}. Give fewer values, or sweep one setting at a time."
    )


def _written(count: int | Decimal) -> str:
    return f"{int(count):,}" if count < 10**21 else f"{Decimal(count):.1e}"


def _axis(name: str, axis: object, own: Mapping[str, Setting]) -> _Lazy:
    """An axis with its length, which takes no time to find however long a range is."""
    if isinstance(axis, range):
        return _Lazy(max(-((axis.start - axis.stop) // axis.step), 0), axis)
    if name == "topology" and name not in own and is_graph(axis):
        return _Lazy(1, [axis])
    if getattr(axis, "ndim", 0) and isinstance(axis, Sized) and len(axis) > _MOST:
        return _Lazy(len(axis), ())
    listed = list(itertools.islice(_listed(name, axis, own), _MOST + 1))
    if len(listed) > _MOST:
        raise InputError(f"{name} has over {_MOST:,} values. Give fewer.")
    pieces = [_unranged(name, value, own) for value in _distinct(listed)]
    values = itertools.chain.from_iterable(piece.values for piece in pieces)
    return _Lazy(sum(piece.length for piece in pieces), values)


def _read(name: str, axis: _Lazy, own: Mapping[str, Setting]) -> list[object]:
    if not axis.length:
        raise InputError(f"{name} has no values. Give at least one, or leave it out.")
    return _distinct([read(name, value, own) for value in axis.values])


def _distinct(values: Sequence[object]) -> list[object]:
    """Numbers, text and arrays are compared by content, and other objects by identity."""
    by_content = str | numbers.Real | Arrays
    keys = ((type(v) is bool, v) if isinstance(v, by_content) else id(v) for v in values)
    return list(dict(zip(keys, values, strict=True)).values())


def _unranged(name: str, value: object, own: Mapping[str, Setting]) -> _Lazy:
    """Text such as -10:20:5 stands for several values, if the setting takes numbers."""
    ends = isinstance(value, str) and ends_and_step(value)
    if ends and isinstance(read(name, ends[0], own), int | float):
        return _spelt_out(name, *ends)
    return _Lazy(1, [value])


def _listed(name: str, axis: object, own: Mapping[str, Setting]) -> Iterable[object]:
    if hasattr(axis, "tolist"):  # an array, of any number of dimensions
        axis = axis.tolist()
    if isinstance(axis, str) or not isinstance(axis, Iterable):
        return [axis]
    if name == "start" and is_start(axis):
        return [axis]
    if isinstance(axis, Mapping) and name in own and isinstance(axis.get("params"), Mapping):
        return [axis]  # Flax variables, and not a value that is called "params"
    if isinstance(axis, Mapping):
        return [Named(str(title), read(name, value, own)) for title, value in axis.items()]
    if isinstance(axis, tuple):
        with contextlib.suppress(InputError):  # an optimiser or a pair of links is one value
            return [read(name, axis, own)]
    return axis


def ends_and_step(text: str) -> tuple[str, str, str] | None:
    """The three numbers, if the text is a range. The step may be left out, and is then 1."""
    match = re.fullmatch(f"{_NUMBER}:{_NUMBER}(?::{_NUMBER})?", text)
    return match and (match[1], match[2], match[3] or "1")


def _spelt_out(name: str, first: str, last: str, step: str) -> _Lazy:
    """The values, in decimal arithmetic, so that 0:0.3:0.1 ends on 0.3."""
    start, stride = Decimal(first), Decimal(step)
    count = (Decimal(last) - start) / stride if stride else Decimal(-1)
    if not 0 <= count < _MOST or count != count.to_integral_value():
        many = f"has over {_MOST:,} values: {_written(count + 1)}"
        problem = many if count >= _MOST else f"does not land on {last}"
        raise InputError(
            f"{name}: the range from {first} in steps of {step} {problem}. Write FIRST:LAST:STEP, "
            "as in -10:20:5, which includes both ends."
        )
    return _Lazy(int(count) + 1, (str(start + i * stride) for i in range(int(count) + 1)))
