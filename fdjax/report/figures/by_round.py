"""The figure of any quantity through the rounds: against the round, or another quantity."""

import math

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fdjax.core import InputError
from fdjax.report import baselines, columns, grid, quantities, view
from fdjax.report.figures import scales
from fdjax.report.figures.canvas import Canvas, counted, tally
from fdjax.report.figures.drawing import Drawing
from fdjax.report.intervals import interval
from fdjax.report.labels import measure_label
from fdjax.report.quantities import Quantity, by_run_and_round
from fdjax.report.spending import offline_note, one_way_notes

_MOST_MARKERS = 12


def plot_by_round(table: pd.DataFrame, x: str, drawing: Drawing) -> Figure:
    """Draw a table with a row a run and round, with a point for each round.

    An empty cell is a point that does not exist.
    """
    y, scores = columns.chosen(table, drawing.y), columns.scores(table)
    worst = [columns.worst_of(table, y)] if drawing.worst else []
    if any(name not in table or table[name].isna().all() for name in worst):
        raise columns.no_value(table, *worst)
    found = {name: quantities.find(table, name) for name in (y, *worst)}
    across, measure = quantities.find(table, x, "x"), found[y].measure
    heads = quantities.heads(table, by_run_and_round(table, found[y]).index)
    heads = heads.drop(columns=columns.added_measures(heads, None, y, view.listed(drawing.by)))
    runs = grid.settings(heads)
    runs = baselines.name_the_rest(runs, by := view.checked(runs, drawing.by))
    shown = grid.swept(runs, by=by)
    runs, names = drawing.select(runs, by, shown, [measure, across.measure])

    diverged = columns.said_to_diverge(heads)
    values = {name: _cells(table, each) for name, each in found.items()}
    if np.isnan(values[y][runs.index]).all():
        raise _why_empty(table, found[y], bool(diverged[runs.index].all()))
    for name in filter(scores.__contains__, (y, x)):
        _require_evaluations(table, name)
    note = counted("Counted only until they diverged", runs[diverged[runs.index]], len(runs), names)
    for name, cells in values.items():
        if name in scores or name in table.attrs.get("logged", ()):
            lacking = (np.isnan(cells).all(axis=1) & ~diverged)[runs.index]
            note += counted(f"No value of {name}", runs[lacking], len(runs), names)

    places, valued = _cells(table, across), ~np.isnan(values[y])
    known = valued & ~np.isnan(places)
    somewhere = places[runs.index][known[runs.index]]
    if not (somewhere.any() if across.is_spent else somewhere.size):
        raise quantities.no_value(table, across)
    if len(lost := runs[(valued.any(axis=1) & ~known.any(axis=1))[runs.index]]):
        what = "price in" if across.is_spent else "value of"
        note += f" Left out, with no {what} {x}: {tally(lost, names)}."
        note += quantities.price_note(table, across)
    spent = [each.measure.name for each in (across, found[y]) if each.is_spent]
    linked = heads.reindex(columns=["link"])["link"].notna().to_numpy()
    for text, alone in one_way_notes(heads, spent).items():
        if len(halved := runs[(alone & known.any(axis=1))[runs.index]]):
            is_all = len(halved) == (known.any(axis=1) & linked)[runs.index].sum()
            note += f" {text}." if is_all else f" {text}: {tally(halved, names)}."
    values = {name: np.where(known, cells, np.nan) for name, cells in values.items()}

    panels = grid.panels(runs[known.any(axis=1)[runs.index]], None, by)
    canvas = Canvas(panels, lambda each: int(known[each.runs.index].sum()), drawing, names, heads)
    means = _draw(canvas, by, places, values, across.is_spent)
    rows = np.concatenate([panel.runs.index for panel in canvas.panels])
    for axes in canvas.axes:
        if x == "round" and drawing.xscale != "log":
            whole = MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5])
            axes.xaxis.set_major_locator(whole)
        else:
            spread = places[rows][known[rows]]
            scales.mark_x(axes, spread, drawing.xscale, canvas.inches, across.is_spent)
    note += canvas.scale_y(means, measure, y in scores)
    label = measure_label(names.measure(across.measure))
    if across.is_spent and x not in names.given and offline_note(heads.iloc[rows], [x]):
        label += ", offline phase included"
    note = " Each point is one round." * (x != "round" and not across.is_spent) + note
    return canvas.finish(label, measure, view.seeds_note(canvas.panels, by, drawing.bars), note)


def _cells(table: pd.DataFrame, quantity: Quantity) -> Float[np.ndarray, "runs rounds"]:
    """The values as they are shown."""
    return columns.scale(quantity.measure) * by_run_and_round(table, quantity).to_numpy(float)


def _draw(
    canvas: Canvas,
    by: list[str],
    places: Float[np.ndarray, "runs rounds"],
    values: dict[str, Float[np.ndarray, "runs rounds"]],
    is_spent: bool,
) -> Float[np.ndarray, " points"]:
    """Draw the first values with their intervals, and any others faint. Returns all the means."""
    drawn = []
    for axes, panel in zip(canvas.axes, canvas.panels, strict=True):
        members = grid.groups(panel.runs, by)
        for curve in filter(members.get, canvas.names):
            seeds = panel.runs.index[members[curve]]
            for index, cells in enumerate(values.values()):
                look = canvas.look(curve, worst=index > 0, dots=True)
                at, means, half_widths = _points(places[seeds], cells[seeds], index == 0)
                if is_spent and means.size and not at.any():  # it spends nothing
                    canvas.draw_level(axes, means[-1], half_widths[-1], look)
                elif means.size:  # with few markers, one of them at its end
                    step = math.ceil(len(means) / _MOST_MARKERS)
                    look["markevery"] = slice((len(means) - 1) % step, None, step)
                    canvas.draw_curve(axes, at, means, half_widths, look)
                drawn.append(means)
    return np.concatenate(drawn)


def _points(
    places: Float[np.ndarray, "seeds rounds"], cells: Float[np.ndarray, "seeds rounds"], bars: bool
) -> Float[np.ndarray, "3 points"]:
    """For each round that has a value: the mean place, the mean value, and any half-width."""
    at, _ = interval(np.where(np.isnan(cells), np.nan, places))
    means, half_widths = interval(cells)
    return np.array([at, means, np.where(bars, half_widths, np.nan)])[:, ~np.isnan(means)]


def _why_empty(table: pd.DataFrame, y: Quantity, all_diverged: bool) -> InputError:
    name = y.measure.name
    if all_diverged:
        why = f"Every run diverged before it had a value of {name}. Try a smaller learning_rate."
    elif name == columns.first_score(table):
        why = "None of these rounds was evaluated. Sweep with eval_every=1."
    else:
        return quantities.no_value(table, y)
    return InputError(why)


def _require_evaluations(table: pd.DataFrame, y: str) -> None:
    rounds = pd.to_numeric(table["round"]).reset_index(drop=True)
    last = rounds.groupby(table["run"].to_numpy(), dropna=False).transform("max")
    earlier = (rounds < last).to_numpy(bool)
    if earlier.any() and table[y][earlier].isna().all() and table[y].notna().any():
        what = "an accuracy" if y == "accuracy" else f"a value of {y}"
        raise InputError(
            f"These runs have {what} only for their last round. "
            "Sweep with eval_every=1, or draw y='loss'."
        )
