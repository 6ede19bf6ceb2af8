"""What the figures of curves share: a grid of panels, the legend, the title and the note."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from fdjax.report import grid
from fdjax.report.labels import LETTERS_AN_INCH, short_names, wrap
from fdjax.report.style import Looks, PaperFigure

_MOST_PANELS = 12  # more are slow to draw and too small to read
_LINE_INCHES = 0.17


class Canvas:
    """Empty axes for the panels. If they are too many, those of largest `size` are kept."""

    def __init__(
        self, panels: Sequence[grid.Panel], size: Callable[[grid.Panel], int], worst: bool = False
    ) -> None:
        self._worst = worst  # whether the legend explains the worst device's line
        largest = sorted(range(len(panels)), key=lambda index: -size(panels[index]))
        self.panels = [panels[index] for index in sorted(largest[:_MOST_PANELS])]
        self._all = len(panels)
        self.looks = Looks([c for panel in self.panels for c in grid.rows(panel.runs, grid.CURVE)])
        self._columns = 2 if len(self.panels) == 4 else min(len(self.panels), 3)
        self._rows = math.ceil(len(self.panels) / self._columns)
        self.inches = 4.6 if self._columns == 1 else 3.3  # a panel's width

        self.figure = PaperFigure(layout="constrained")
        self.axes: list[Axes] = []
        for index, panel in enumerate(self.panels):
            shared = self.axes[0] if index else None
            axes = self.figure.add_subplot(self._rows, self._columns, index + 1, sharey=shared)
            axes.set_title(wrap(panel.label, self.inches))
            axes.tick_params(labelleft=index % self._columns == 0)
            axes.grid(axis="y")
            self.axes.append(axes)

    def limit_to_percent(self) -> None:
        """Keep intervals from stretching the y axis beyond what an accuracy can be."""
        low, high = self.axes[0].get_ylim()
        self.axes[0].set_ylim((max(low, 0), min(high, 101)) if high > 1 else (0, 100))

    def finish(
        self, x_label: str, y_label: str, title: str | None, note: str, tick_inches: float = 0
    ) -> PaperFigure:
        """Add the words, and give the figure room for them however long they are."""
        for index, axes in enumerate(self.axes):
            axes.set_xlabel(x_label)
            axes.set_ylabel("" if index % self._columns else y_label)
        if self._all > len(self.panels):
            note += (
                f" Shown: {len(self.panels)} of {self._all} panels. "
                "For the others, pass fdjax.plot a selection of the table's rows."
            )
        names = self.looks.add_legend(self.figure, self._worst)
        longest = max(map(len, names), default=0)
        width = 1.7 + self._columns * self.inches + max(longest - 14, 0) / LETTERS_AN_INCH
        title, note = wrap(title or "", 0.9 * width), wrap(note, 1.2 * width)
        if title:
            self.figure.suptitle(title)
        self.figure.supxlabel(note, x=0.01, ha="left", fontsize=7, color="0.3")

        breaks = max(axes.get_title().count("\n") for axes in self.axes)
        panels = self._rows * (3.0 + tick_inches + _LINE_INCHES * breaks)
        words = 1.0 + _LINE_INCHES * (title + note).count("\n")
        self.figure.set_size_inches(width, words + max(panels, _LINE_INCHES * len(names)))
        return self.figure


def draw_curve(
    axes: Axes, places: ArrayLike, means: ArrayLike, half_widths: ArrayLike, look: dict[str, Any]
) -> None:
    """A line through the means, with a bar at each marker that has an interval."""
    axes.plot(places, means, **look)
    bars = np.array([places, means, half_widths], float)[:, look.get("markevery", slice(None))]
    at, mean, half_width = bars[:, np.isfinite(bars[2])]
    if at.size:
        low, high = mean - half_width, mean + half_width
        axes.vlines(at, low, high, color=look["color"], linewidth=0.8, zorder=1.9)


def lacking_note(runs: pd.DataFrame, lacking: pd.DataFrame, y: str) -> str:
    """A sentence on the runs that did not diverge and have no value of y, if there are any."""
    if lacking.empty:
        return ""
    return f" No value of {y}: {len(lacking)} of {len(runs)} runs: {tally(runs, lacking)}."


def tally(runs: pd.DataFrame, lost: pd.DataFrame) -> str:
    """Some of the runs, counted by curve, as in "FL A-A (3), FD A-A (1)"."""
    protocols, links = (short_names(runs[name], name) for name in grid.CURVE)
    return ", ".join(
        f"{protocols[protocol]} {links[link]}".strip() + f" ({len(members)})"
        for (protocol, link), members in grid.groups(lost, grid.CURVE).items()
    )
