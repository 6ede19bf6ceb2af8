"""The figure of one run's devices: a bar each, coloured by model."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from fdjax.core import InputError
from fdjax.core.measures import Measure
from fdjax.report import columns, grid
from fdjax.report.figures import ieee, own_axes, scales
from fdjax.report.figures.drawing import Drawing
from fdjax.report.figures.style import MODEL_COLOURS, Entry, PaperFigure, palette, text_legend
from fdjax.report.labels import LETTERS_AN_INCH, elide, measure_label, short_names, wrap
from fdjax.report.spending import MARK

_MOST_GAPS = 60  # with more devices, the gaps between bars would be thinner than a pixel


def plot_by_device(table: pd.DataFrame, drawing: Drawing) -> Figure:
    """Draw a table with a row a device, and mark the mean over devices."""
    for name in ("curves", "by", "names", "take", "xscale"):
        if getattr(drawing, name) is not None:
            raise InputError(f"A figure of devices has bars, and no curves. Omit {name}.")
    y, title, page = columns.chosen(table, drawing.y), drawing.title or "", drawing.page
    if drawing.worst and y != columns.first_score(table):
        columns.worst_of(table, y)
    devices = _checked(table, y)
    note = ""
    if lacking := devices["value"].isna().sum():
        note += f"No value of {y}: {lacking} of {len(devices)} devices."
    if phrase := columns.uncharged(table).iloc[0]:
        note = f"{note} {MARK} Not charged to T: {phrase}.".strip()
    measure, mark = columns.measure(table, y), MARK if phrase else ""

    if drawing.axes:
        earlier = own_axes.labelled(drawing.axes)
        entries = _draw_bars(drawing.axes, devices, measure, drawing, mark)
        return own_axes.finish(drawing.axes, earlier, entries, title, note)
    figure = (ieee.ColumnFigure if page else PaperFigure)(layout="constrained")
    axes = figure.add_subplot()
    axes.grid(axis="y")
    entries = _draw_bars(axes, devices, measure, drawing, mark)
    if page:
        ieee.finish(figure, page, page.panel_height, entries, title, note)
        return figure

    text_legend(figure, entries)
    if note:
        figure.supxlabel(note, x=0.01, ha="left", fontsize=7, color="0.3")
    inches = float(np.clip(0.3 * len(devices), 3, 7))
    inches += 1.4 + max(len(name) for name, _ in entries) / LETTERS_AN_INCH
    if title := wrap(title, 0.9 * inches):
        figure.suptitle(title)
    figure.set_size_inches(inches, max(3.3, 0.2 * len(entries)) + 0.2 * len(title.splitlines()))
    return figure


def _draw_bars(
    axes: Axes, devices: pd.DataFrame, y: Measure, drawing: Drawing, mark: str
) -> list[Entry]:
    """Draw the bars, hatched for print, and the mean. Returns the lines of their legend."""
    colours = palette(devices.sort_values("device")["model"].unique(), MODEL_COLOURS)
    fills: dict[str, dict[str, Any]] = {model: {"color": colours[model]} for model in colours}
    if drawing.page:
        for (model, colour), hatch in zip(colours.items(), cycle(ieee.HATCHES)):
            pale = ieee.pale(colour, 0.6)
            fills[model] = {"facecolor": pale, "edgecolor": "black", "lw": 0.4, "hatch": hatch}

    known, width = devices.dropna(), 0.8 if len(devices) <= _MOST_GAPS else 1
    bars = axes.bar(known["device"], known["value"], width, linewidth=0)
    for bar, model in zip(bars, known["model"], strict=True):
        bar.set(**fills[model])
    names = short_names(colours, "model")
    entries: list[Entry] = [
        (elide(names[model], 40), Patch(**fill)) for model, fill in fills.items() if model
    ]
    worst = known["value"].max() if y.less_is_better else known["value"].min()
    levels = [("Mean", known["value"].mean(), "--"), ("Worst", worst, ":")]
    for name, level, dashes in levels[: 1 + drawing.worst]:
        shown = f"{level:.1f}%" if y.unit == "%" else f"{level:.3g}"
        line = axes.axhline(level, color="black", linestyle=dashes)
        entries.append((f"{name}{mark}, {shown}", line))

    axes.set(xlabel="Device", ylabel=measure_label(y))
    axes.set_xlim(devices["device"].min() - 0.7, devices["device"].max() + 0.7)
    axes.xaxis.set_major_locator(MaxNLocator(14, integer=True, min_n_ticks=1, steps=[1, 2, 5]))
    if drawing.yscale == "log":
        scales.scale_y(axes, known["value"].to_numpy(), y, "log", is_score=True)
    elif y.unit == "%":
        axes.set_ylim(0, 101)
    return entries


def _checked(table: pd.DataFrame, y: str) -> pd.DataFrame:
    """Each device's number, its value of y as it is shown, and its model."""
    if "run" in table and (count := table["run"].nunique()) > 1:
        raise InputError(
            f"This table has the devices of {count} runs. "
            f"Select one run, as in table[table.run == {str(table['run'].iloc[0])!r}]."
        )
    grid.require(table, ["accuracy"] if y == "accuracy" else [])
    if y not in (scores := columns.scores(table)):
        raise InputError(f"y={y!r} is not measured by device. Choose {', '.join(scores)}.")
    devices = columns.floats(table["device"]).to_numpy()
    if not np.isfinite(devices).all() or len(set(devices)) < len(devices):
        raise InputError("Each row needs a device number of its own. Select one run's devices.")
    values = columns.scale(columns.measure(table, y)) * columns.numbers(table, y)
    if np.isnan(values).all():
        raise InputError(
            f"None of these devices has a value of {y}. The run diverged, or did not measure it."
        )
    models = table.get("model", pd.Series("", table.index)).astype(object).fillna("").map(str)
    return pd.DataFrame({"device": devices, "value": values, "model": models.to_numpy()})
