"""Accuracy as a table: a row a protocol and link, a column a value of x."""

import pandas as pd
from tabulate import tabulate

from fdjax.errors import InputError
from fdjax.report import grid

_FORMATS = {"text": "simple"}  # tabulate's name for each style


def summary(table: pd.DataFrame, x: str | None = None, style: str = "text") -> str:
    """Mean test accuracy in percent, ± the half-width of its 95% t interval over seeds.

    `x` is the setting along the columns, by default the swept one. There is a table for each
    combination of any other settings that vary.
    """
    if style not in _FORMATS:
        raise InputError(f"style={style!r} is not a table style. Choose {', '.join(_FORMATS)}.")
    runs = grid.tidy(table)
    x = grid.choose_x(runs, x)
    blocks = [_block(panel, x, style) for panel in grid.panels(runs, x)]
    return "\n\n".join(blocks)


def _block(panel: grid.Panel, x: str, style: str) -> str:
    curves = grid.curves(panel.runs, x)
    values = [] if x in grid.CURVE else grid.levels(panel.runs[x])
    rows = []
    for curve, points in curves.items():
        if values:
            cells = [points.get(at, points.get(grid.ABSENT)) for at in values]
        else:
            cells = list(points.values())
        rows.append([*curve, *map(_cell, cells)])
    headers = [str(at) for at in values] or ["accuracy"]
    body = tabulate(
        rows,
        [*grid.CURVE, *headers],
        tablefmt=_FORMATS[style],
        colalign=["left", "left", *["right"] * len(headers)],
        disable_numparse=True,
    )
    heading = "Test accuracy (%)" + (f" by {x}" if values else "")
    if panel.label:
        heading += f" at {panel.label}"
    return f"{heading}. {grid.seeds_note([panel], x)}\n{body}"


def _cell(point: grid.Estimate | None) -> str:
    if point is None:
        return "-"
    if not point.seeds:
        return "diverged"
    spread = f" ± {point.half_width:.1f}" if point.seeds > 1 else ""
    lost = f" ({point.diverged} diverged)" if point.diverged else ""
    return f"{point.mean:.1f}{spread}{lost}"
