"""A grid: lists of values by setting, which stands for every combination of them."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

from fdjax.config.settings import Config, read, refuse_unknown
from fdjax.errors import InputError

Grid = dict[str, list[Any]]


def make_grid(axes: Mapping[str, Any]) -> Grid:
    """Check the axes, each a value or several, and drop repeated values."""
    refuse_unknown(axes)
    grid = {}
    for name, values in axes.items():
        if hasattr(values, "tolist"):  # an array, of any number of dimensions
            values = values.tolist()
        several = isinstance(values, Iterable) and not isinstance(values, str)
        grid[name] = list(dict.fromkeys(read(name, v) for v in (values if several else [values])))
        if not grid[name]:
            raise InputError(f"{name} has no values. Give at least one, or leave it out.")
    return grid


def expand(grid: Grid) -> list[Config]:
    """A Config for each point of the grid."""
    points = itertools.product(*grid.values())
    return [Config(**dict(zip(grid, point, strict=True))) for point in points]
