"""The figure of one value for each run: against a setting, or against another such value."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fdjax.core import InputError
from fdjax.report import columns, grid, view
from fdjax.report.figures import scales
from fdjax.report.figures.canvas import Canvas, counted
from fdjax.report.figures.drawing import Drawing
from fdjax.report.intervals import Estimate
from fdjax.report.labels import LETTERS_AN_INCH, elide, measure_label, wrap
from fdjax.report.naming import Names
from fdjax.report.spending import spendable
from fdjax.report.view import WORST, View, X, Y

_LOG_SPAN = 20  # x is logarithmic where its largest value is this many times its smallest
_MOST_TICKS = 24


def plot_by_setting(table: pd.DataFrame, x: str | None, drawing: Drawing) -> Figure:
    """Draw a point for each value of a setting. Runs with no value are counted in the note."""
    seen = view.of_runs(table, x, drawing.y, drawing.by, drawing.take, drawing.worst)
    seen = view.along(seen, x)
    shown = [seen.along, *grid.swept(seen.runs, seen.along, seen.by)]
    runs, names = drawing.select(seen.runs, seen.by, shown, seen.measures.values())
    seen, y = seen._replace(runs=runs), seen.measures[Y]
    if not (panels := seen.having(seen.panels())):
        lacks = seen.measures[Y if runs[Y].isna().all() else X]
        raise columns.no_value(table, lacks.name)
    canvas = Canvas(
        panels, lambda each: len(grid.levels(each.runs[seen.along])), drawing, names, seen.table
    )
    if X in seen.measures:
        label, tick_inches = measure_label(names.measure(seen.measures[X])), 0.0
        note = _against_a_measure(canvas, seen, names, drawing.xscale)
    else:
        label, note = names.worded().heading(seen.along), ""
        tick_inches = _against_a_setting(canvas, seen, names.worded(), drawing.xscale)
    points = [seen.points(p.runs, key) for p in canvas.panels for key in seen.measures.keys() - {X}]
    means = [each.mean for found in points for curve in found.values() for each in curve.values()]
    is_score = y.name in columns.scores(table)
    note += canvas.scale_y(np.array(means), y, is_score)

    note += counted("Left out", runs[runs[grid.DIVERGED]], len(runs), names, ", which diverged")
    for key, measure in seen.measures.items():
        lacking = runs[grid.lacking(runs, key)]
        note += counted(f"No value of {measure.name}", lacking, len(runs), names)
    seeds = view.seeds_note(canvas.panels, [*seen.by, seen.along], drawing.bars)
    return canvas.finish(label, y, seeds, note + seen.note, tick_inches)


def _against_a_setting(canvas: Canvas, seen: View, names: Names, scale: str | None) -> float:
    """Draw every panel. Returns the extra height that the ticks take."""
    x, tick_inches = seen.along, 0.0
    values = grid.levels(at for panel in canvas.panels for at in panel.runs[x])
    if not (numeric := len(values) > 1 and grid.is_numeric(values) and x != "seed"):
        values = names.ordered(x, values)
        if scale:
            raise InputError(f"xscale has no effect: {x} is not a range of numbers. Omit it.")
    for axes, panel in zip(canvas.axes, canvas.panels, strict=True):
        for key in seen.measures:
            found = seen.points(panel.runs, key)
            curves = {curve: found[curve] for curve in canvas.names if curve in found}
            _draw_panel(axes, curves, None if numeric else values, canvas, key == WORST)
        if numeric:
            _mark_numbers(axes, values, canvas.inches, scale)
        else:
            ticks = [names.value(x, at) for at in values]
            tick_inches = _mark_categories(axes, ticks, canvas.inches)
    return tick_inches


def _against_a_measure(canvas: Canvas, seen: View, names: Names, scale: str | None) -> str:
    """Draw each point at its means over seeds. Returns a sentence on what a point is."""
    costs = (*spendable(seen.table), *columns.COSTS, *columns.ONE_WAY_COSTS)
    is_spent, every = seen.measures[X].name in costs, []
    values = grid.levels(at for panel in canvas.panels for at in panel.runs[seen.along])
    for axes, panel in zip(canvas.axes, canvas.panels, strict=True):
        across = seen.points(panel.runs, X)
        for key in (key for key in seen.measures if key != X):
            found = seen.points(panel.runs, key)
            for curve in filter(found.get, canvas.names):
                look = canvas.look(curve, worst=key == WORST, dots=True)
                places = [point.mean for point in across[curve].values()]
                means = [point.mean for point in found[curve].values()]
                bars = [p.half_width if key == Y else math.nan for p in found[curve].values()]
                if is_spent and places == [0]:
                    canvas.draw_level(axes, means[0], bars[0], look)
                else:
                    if not grid.is_numeric(list(found[curve])):  # such points have no order
                        look["linestyle"] = "none"
                    canvas.draw_curve(axes, places, means, bars, look)
                every += [place for place in places if not math.isnan(place)]
    for axes in canvas.axes:
        scales.mark_x(axes, np.array(every), scale, canvas.inches, is_spent)
    if seen.along in seen.by:
        return ""
    words = names.worded()
    listed = elide(", ".join(words.value(seen.along, at) for at in values), 60)
    return f" Each point is one value of “{words.heading(seen.along)}”: {listed}."


def _draw_panel(
    axes: Axes,
    curves: dict[grid.Curve, dict[grid.Value, Estimate]],
    categories: list[grid.Value] | None,
    canvas: Canvas,
    companion: bool,
) -> None:
    """Draw each curve with its intervals, or as a companion: faint, and with none."""
    for curve, found in curves.items():
        look, points = canvas.look(curve, worst=companion), dict(found)
        if companion:
            points = {at: point._replace(half_width=math.nan) for at, point in points.items()}
        if grid.ABSENT in points:
            level = points.pop(grid.ABSENT)
            canvas.draw_level(axes, level.mean, level.half_width, look)
        if not points:
            continue
        places = list(points)
        if categories is not None:
            # Categories have no order, so their points stand side by side, unjoined.
            look["linestyle"] = "none"
            for index, at in enumerate(points):
                sharing = [other for other in curves if at in curves[other]]
                offset = (sharing.index(curve) + 0.5) / len(sharing) - 0.5
                places[index] = categories.index(at) + 0.7 * offset
        means, half_widths, *_ = zip(*points.values(), strict=True)
        canvas.draw_curve(axes, places, means, half_widths, look)


def _mark_numbers(axes: Axes, values: list[float], inches: float, scale: str | None) -> None:
    """A tick at each value that was run, labelled where there is room."""
    if logarithmic := scales.is_log_x(np.array(values, float), scale, _LOG_SPAN):
        axes.set_xscale("log")
    places = np.log(np.array(values, float)) if logarithmic else np.array(values, float)
    centres = (places - places[0]) / np.ptp(places) * inches * LETTERS_AN_INCH
    ticks, free_from = {}, -math.inf
    for value, centre in zip(values, centres, strict=True):
        label = f"{value:.6g}".replace("-", "−")
        if centre - len(label) / 2 >= free_from:
            ticks[value], free_from = label, centre + len(label) / 2 + 0.3
        elif len(values) <= _MOST_TICKS:
            ticks[value] = ""
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.set_xticks([], minor=True)
    # The same range in every panel, also in one that has only flat lines.
    ends = np.array([places[0], places[-1]]) + 0.05 * np.ptp(places) * np.array([-1, 1])
    axes.set_xlim(*(np.exp(ends) if logarithmic else ends))


def _mark_categories(axes: Axes, names: list[str], inches: float) -> float:
    """Name the slots, upright where they are narrow. Returns the extra height that this takes."""
    slots = max(len(names), 1)
    room = inches / slots * LETTERS_AN_INCH
    longest = max(map(len, names), default=0)
    upright = longest > (3 * room if room >= 10 else room)
    labels = [elide(name, 30) if upright else wrap(name, inches / slots) for name in names]
    step = math.ceil(slots / _MOST_TICKS)
    ticks = range(0, len(names), step)
    axes.set_xticks(ticks, labels[::step], rotation=90 * upright, parse_math=False)
    axes.set_xlim(-0.5, slots - 0.5)
    for edge in range(1, slots) if step == 1 else ():
        axes.axvline(edge - 0.5, color="0.9", linewidth=0.6, zorder=0)
    return upright * min(longest, 30) / LETTERS_AN_INCH
