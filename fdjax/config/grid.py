"""A grid: lists of values by setting, which stands for every combination of them."""

import contextlib
import itertools
from collections.abc import Iterable, Mapping
from typing import Any

from fdjax.components import Named
from fdjax.config.settings import Config, read, refuse_unknown
from fdjax.errors import InputError

Grid = dict[str, list[Any]]


def make_grid(axes: Mapping[str, Any]) -> Grid:
    """Check the axes, each a value or several, and drop repeated values.

    A dict gives names to a user's components, as in `optimizer={"slow": ..., "fast": ...}`.
    """
    refuse_unknown(axes)
    grid = {}
    for name, axis in axes.items():
        values = [read(name, value) for value in _listed(name, axis)]
        if not values:
            raise InputError(f"{name} has no values. Give at least one, or leave it out.")
        distinct = {v if isinstance(v, str | int | float) else (id(v),): v for v in values}
        grid[name] = list(distinct.values())
    return grid


def _listed(name: str, axis: Any) -> Iterable[Any]:
    if hasattr(axis, "tolist"):  # an array, of any number of dimensions
        axis = axis.tolist()
    if isinstance(axis, Mapping):
        return [Named(str(title), read(name, value)) for title, value in axis.items()]
    if isinstance(axis, str) or not isinstance(axis, Iterable):
        return [axis]
    if isinstance(axis, tuple):
        with contextlib.suppress(InputError):  # an optimiser or a pair of links is one value
            return [read(name, axis)]
    return axis


def expand(grid: Grid) -> list[Config]:
    """A Config for each point of the grid."""
    points = itertools.product(*grid.values())
    return [Config(**dict(zip(grid, point, strict=True))) for point in points]
