"""The figure of test accuracy against one setting."""

import math
import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fdjax.report import grid
from fdjax.report.style import Looks, PaperFigure, axis_label, paper_style

_LOG_SPAN = 20  # x is logarithmic where its largest value is this many times its smallest
_LETTERS_AN_INCH = 13


def plot(table: pd.DataFrame, x: str | None = None, *, title: str | None = None) -> Figure:
    """Draw test accuracy against the setting `x`, by default the swept one.

    Colour shows the protocol, marker and dashes the link, and bars the 95% t interval over
    seeds. Each combination of any other settings that vary has its own panel. Diverged runs
    are left out, and counted under the axes.
    """
    runs = grid.tidy(table)
    x = grid.choose_x(runs, x)
    panels = grid.panels(runs, x)
    values = grid.levels(runs[x])
    looks = Looks(list(zip(runs["protocol"], runs["link"], strict=True)))

    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    inches = 4.6 if columns == 1 else 3.3
    width = 1.7 + columns * inches
    with paper_style():
        figure = PaperFigure(figsize=(width, 1.0 + 3.0 * rows), layout="constrained")
        for index, panel in enumerate(panels):
            shared = figure.axes[0] if index else None
            axes = figure.add_subplot(rows, columns, index + 1, sharey=shared)
            _draw_panel(axes, panel, x, values, looks, inches)
            if index % columns:
                axes.tick_params(labelleft=False)
            else:
                axes.set_ylabel("Test accuracy (%)")
        low, high = figure.axes[0].get_ylim()
        figure.axes[0].set_ylim((max(low, 0), min(high, 101)) if high > 1 else (0, 100))
        looks.add_legend(figure)
        if title:
            figure.suptitle(_wrap(title, 0.9 * width))
        note = _wrap(grid.seeds_note(panels, x) + _diverged_note(runs), 1.2 * width)
        figure.supxlabel(note, x=0.01, ha="left", fontsize=7, color="0.3")
    return figure


def _draw_panel(
    axes: Axes, panel: grid.Panel, x: str, values: list[Any], looks: Looks, inches: float
) -> None:
    numeric = len(values) > 1 and grid.is_numeric(values) and x != "seed"
    curves = grid.curves(panel.runs, x)
    for (protocol, link), points in curves.items():
        look = looks.line(protocol, link) | {"label": f"{protocol} {link}".strip()}
        if grid.ABSENT in points:
            _draw_level(axes, points[grid.ABSENT], look)
        elif numeric:
            _draw_points(axes, list(points), list(points.values()), look)
        else:
            # Categories have no order, so their points stand side by side, unjoined.
            places = []
            for at in points:
                sharing = [curve for curve in curves if at in curves[curve]]
                offset = (sharing.index((protocol, link)) + 0.5) / len(sharing) - 0.5
                places.append(values.index(at) + 0.7 * offset)
            _draw_points(axes, places, list(points.values()), look | {"linestyle": "none"})
    if numeric:
        _mark_numbers(axes, values, inches)
    else:
        _mark_categories(axes, values, inches)
    axes.set_xlabel(axis_label(x))
    axes.set_title(_wrap(panel.label, inches))
    axes.grid(axis="y")


def _draw_level(axes: Axes, point: grid.Estimate, look: dict[str, Any]) -> None:
    """A flat line, for a protocol to which x does not apply."""
    if point.seeds:
        axes.axhline(point.mean, color=look["color"], label=look["label"], zorder=1.8)
    if point.seeds > 1:
        low, high = point.mean - point.half_width, point.mean + point.half_width
        axes.axhspan(low, high, color=look["color"], alpha=0.08, linewidth=0)


def _draw_points(
    axes: Axes, places: list[Any], points: list[grid.Estimate], look: dict[str, Any]
) -> None:
    means = np.array([point.mean for point in points])
    widths = np.array([point.half_width for point in points])
    axes.plot(places, means, **look)
    if (known := np.isfinite(widths)).any():
        low, high = (means - widths)[known], (means + widths)[known]
        at = np.array(places)[known]
        axes.vlines(at, low, high, color=look["color"], linewidth=0.8, zorder=1.9)


def _mark_numbers(axes: Axes, values: list[Any], inches: float) -> None:
    """A tick at each value that was run, labelled where there is room."""
    logarithmic = values[0] > 0 and values[-1] >= _LOG_SPAN * values[0]
    if logarithmic:
        axes.set_xscale("log")
    places = np.log(np.array(values, float)) if logarithmic else np.array(values, float)
    centres = (places - places[0]) / np.ptp(places) * inches * _LETTERS_AN_INCH
    labels, free_from = [], -math.inf
    for value, centre in zip(values, centres, strict=True):
        label = f"{value:.6g}".replace("-", "−")
        fits = centre - len(label) / 2 >= free_from
        labels.append(label if fits else "")
        if fits:
            free_from = centre + len(label) / 2 + 0.3
    axes.set_xticks(values, labels)
    axes.set_xticks([], minor=True)


def _mark_categories(axes: Axes, values: list[Any], inches: float) -> None:
    slots = max(len(values), 1)
    labels = [_wrap(str(value), inches / slots) for value in values]
    axes.set_xticks(range(len(values)), labels, parse_math=False)
    axes.set_xlim(-0.5, slots - 0.5)
    for edge in range(1, slots):
        axes.axvline(edge - 0.5, color="0.9", linewidth=0.6, zorder=0)


def _diverged_note(runs: pd.DataFrame) -> str:
    lost = runs[runs["accuracy"].isna()]
    if lost.empty:
        return ""
    counts = lost.groupby(grid.CURVE, sort=False).size()
    each = ", ".join(f"{' '.join(curve).strip()} ({count})" for curve, count in counts.items())
    return f" Left out: {len(lost)} of {len(runs)} runs, which diverged: {each}."


def _wrap(text: str, inches: float) -> str:
    letters = max(int(inches * _LETTERS_AN_INCH), 4)
    return "\n".join(textwrap.fill(line, letters) for line in text.splitlines())
