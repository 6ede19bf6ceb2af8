"""The figure of one run's devices: a bar each, coloured by model."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from fdjax.errors import InputError
from fdjax.report import columns, grid
from fdjax.report.labels import LETTERS_AN_INCH, elide, measure_label, short_names, wrap
from fdjax.report.style import PaperFigure, model_colours, text_legend

_MOST_GAPS = 60  # with more devices, the gaps between bars would be thinner than a pixel


def plot_by_device(table: pd.DataFrame, y: str, worst: bool, title: str | None) -> Figure:
    """Draw a table with a row a device, and mark the mean over devices."""
    devices, values = _checked(table, y)
    known = ~np.isnan(values)
    models = table.get("model", pd.Series("", table.index)).astype(object).fillna("").map(str)
    colours = model_colours(list(dict.fromkeys(models.iloc[np.argsort(devices)])))
    names = short_names(colours, "model")

    figure = PaperFigure(layout="constrained")
    axes = figure.add_subplot()
    width = 0.8 if len(devices) <= _MOST_GAPS else 1
    axes.bar(devices[known], values[known], width, color=[colours[m] for m in models[known]])
    entries: list[tuple[str, Artist]] = [
        (elide(names[model], 40), Patch(color=colour)) for model, colour in colours.items() if model
    ]
    marks = [("Mean", values[known].mean(), "--"), ("Worst", values[known].min(), ":")]
    for name, level, dashes in marks[: 1 + worst]:
        shown = f"{level:.1f}%" if y in columns.FRACTIONS else f"{level:.3g}"
        entries.append((f"{name}, {shown}", axes.axhline(level, color="black", linestyle=dashes)))
    text_legend(figure, entries)

    inches = float(np.clip(0.3 * len(devices), 3, 7))
    axes.set(xlabel="Device", ylabel=measure_label(y))
    axes.set_xlim(devices.min() - 0.7, devices.max() + 0.7)
    axes.xaxis.set_major_locator(MaxNLocator(14, integer=True, min_n_ticks=1, steps=[1, 2, 5]))
    axes.grid(axis="y")
    if y in columns.FRACTIONS:
        axes.set_ylim(0, 101)
    if not known.all():
        note = f"No value of {y}: {(~known).sum()} of {len(known)} devices."
        figure.supxlabel(note, x=0.01, ha="left", fontsize=7, color="0.3")
    inches += 1.4 + max(len(name) for name, _ in entries) / LETTERS_AN_INCH
    title = wrap(title or "", 0.9 * inches)
    if title:
        figure.suptitle(title)
    figure.set_size_inches(inches, max(3.3, 0.2 * len(entries)) + 0.2 * len(title.splitlines()))
    return figure


def _checked(table: pd.DataFrame, y: str) -> tuple[np.ndarray, np.ndarray]:
    """The number of each device, and its value of y as it is shown."""
    if "run" in table and (count := table["run"].nunique()) > 1:
        raise InputError(
            f"This table has the devices of {count} runs. "
            f"Select one run, as in table[table.run == {str(table['run'].iloc[0])!r}]."
        )
    grid.require(table, ["accuracy"] if y == "accuracy" else [])
    if y not in (scores := columns.scores(table)):
        raise InputError(f"y={y!r} is not measured by device. Choose {', '.join(scores)}.")
    devices = pd.to_numeric(table["device"], errors="coerce").astype(float).to_numpy()
    if not np.isfinite(devices).all() or len(set(devices)) < len(devices):
        raise InputError("Each row needs a device number of its own. Select one run's devices.")
    values = columns.scale(y) * columns.numbers(table, y)
    if np.isnan(values).all():
        raise InputError(
            f"None of these devices has a value of {y}. The run diverged, or did not measure it."
        )
    return devices, values
