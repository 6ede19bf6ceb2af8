"""What the figures of curves share: a grid of panels, the legend, the title and the note."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from fdjax.core import InputError
from fdjax.core.measures import Measure
from fdjax.core.uncharged import as_items
from fdjax.report import columns, grid
from fdjax.report.figures import ieee, own_axes, scales, style
from fdjax.report.figures.drawing import Drawing
from fdjax.report.figures.style import Entry, Look, PaperFigure
from fdjax.report.labels import LETTERS_AN_INCH, joined, measure_label, short_names, wrap
from fdjax.report.naming import Names
from fdjax.report.spending import MARK

_MOST_PANELS = 12  # more are slow to draw and too small to read
_LINE_INCHES = 0.17


class Canvas:
    """Empty axes for the panels. If they are too many, those of largest `size` are kept.

    `table` has a row for each run, at the position that is the run's index in its panel.
    """

    def __init__(
        self,
        panels: Sequence[grid.Panel],
        size: Callable[[grid.Panel], int],
        drawing: Drawing,
        names: Names,
        table: pd.DataFrame,
    ) -> None:
        self._drawing, self._all, page = drawing, len(panels), drawing.page
        largest = sorted(range(len(panels)), key=lambda index: -size(panels[index]))
        most = 3 * page.columns if page else _MOST_PANELS  # three rows fill a page
        self.panels = [panels[index] for index in sorted(largest[:most])]

        runs = pd.concat([panel.runs for panel in self.panels])
        curves = grid.rows(runs, names.by)
        self._naming, self._is_usual = names, names.by == grid.CURVE
        self.names = {curve: name for curve, name in names.curves.items() if curve in curves}
        self._marks = Marks(zip(curves, columns.uncharged(table).iloc[runs.index], strict=True))
        self._earlier = own_axes.labelled(drawing.axes) if drawing.axes else []
        self._looks = style.Looks(curves if self._is_usual else [])
        self._printed = ieee.looks(list(self.names), len(self._earlier), self._is_usual)
        # The default legend explains colours and shapes. The others have a line for each curve.
        self._by_curve = bool(page or drawing.axes or drawing.curves or names.given)
        self._by_curve |= not self._is_usual

        self._columns = 2 if len(self.panels) == 4 else len(self.panels)
        self._columns = min(self._columns, page.columns if page else 3)
        self._rows = math.ceil(len(self.panels) / self._columns)
        self.axes: list[Axes] = []
        self._bars: list[LineCollection] = []
        self._lowest = math.inf  # that an interval reaches
        self.inches: float  # a panel's width, as text in the default style would measure it
        if drawing.axes:
            self._borrow(drawing.axes, panels)
        else:
            self._add_axes(page)

    def look(self, curve: grid.Curve, *, worst: bool = False, dots: bool = False) -> Look:
        """How a curve is drawn. `dots` marks a curve that has no link with dots."""
        if self._drawing.page or not self._is_usual:
            look = self._printed[curve].copy()
        else:
            look = self._looks.line(*map(str, curve))
            if dots and curve[1] == grid.ABSENT:
                look["marker"] = "."
        if self._by_curve:
            look["label"] = self._label(curve)
        return self._translucent(style.faint(look)) if worst else look

    def draw_curve(
        self, axes: Axes, places: ArrayLike, means: ArrayLike, half_widths: ArrayLike, look: Look
    ) -> None:
        """A line through the means, with a bar at each marker that has an interval."""
        axes.plot(places, means, **look)
        bars = np.array([places, means, half_widths], float)[:, look.get("markevery", slice(None))]
        at, mean, half_width = bars[:, np.isfinite(bars[2])]
        if at.size and self._drawing.bars:
            low, high = mean - half_width, mean + half_width
            drawn = axes.vlines(at, low, high, color=look["color"], linewidth=0.8, zorder=1.9)
            self._bars.append(drawn)
            self._lowest = min(self._lowest, low.min())

    def scale_y(self, means: Float[np.ndarray, " points"], y: Measure, is_score: bool) -> str:
        """Give y its scale and limits. Returns a sentence on any bars that it cannot hold."""
        scales.scale_y(self.axes[0], means, y, self._drawing.yscale, is_score, self._lowest < 0)
        if self.axes[0].get_yscale() == "linear":
            return ""
        note = ""
        for bars in self._bars:
            ends = np.array(bars.get_segments())
            if (halved := ends[:, 0, 1] < 0).any():
                ends[halved, 0, 1] = ends[halved, :, 1].mean(axis=1)
                bars.set_segments(list(ends))
                note = " Of a bar that would pass zero, the upper half is drawn."
        return note

    def draw_level(self, axes: Axes, mean: float, half_width: float, look: Look) -> None:
        """A flat line in a band, for a curve to which x does not apply."""
        if not math.isnan(mean):
            axes.axhline(mean, **Look(zorder=1.8) | look).set_marker("none")
        if math.isfinite(half_width) and self._drawing.bars:
            self._lowest = min(self._lowest, mean - half_width)
            band = self._translucent({"color": look["color"], "alpha": 0.08, "linewidth": 0})
            depth = 1 if "alpha" in band else 0.1  # an opaque band would hide the grid
            axes.axhspan(mean - half_width, mean + half_width, zorder=depth, **band)

    def finish(self, x_label: str, y: Measure, seeds: str, note: str, ticks: float = 0) -> Figure:
        """Add the words, and give the figure room for them and for `ticks` inches of ticks."""
        if y.unit == "%" and self.axes[0].get_yscale() == "linear":
            self._limit_to_percent()
        for index, axes in enumerate(self.axes):
            axes.set_xlabel(x_label)
            axes.set_ylabel("" if index % self._columns else measure_label(self._naming.measure(y)))
        if self._all > len(self.panels):
            note += (
                f" Shown: {len(self.panels)} of {self._all} panels. "
                "For the others, pass fdjax.plot a selection of the table's rows."
            )
        protocols = short_names([curve[0] for curve in self.names], "protocol")
        by_protocol = {curve: protocols[curve[0]] for curve in self.names}
        note += self._marks.note(self.names if self._by_curve else by_protocol)
        title, page = self._drawing.title or "", self._drawing.page
        if self._drawing.axes:
            return own_axes.finish(self.axes[0], self._earlier, self._entries(), title, note)
        breaks = max(axes.get_title().count("\n") for axes in self.axes)
        extra = ticks + _LINE_INCHES * breaks  # the height of a panel's own words
        if page:
            height = self._rows * (page.panel_height + extra)
            ieee.finish(self._figure, page, height, self._entries(), title, seeds + note)
        else:
            self._finish_default(self._rows * (3.0 + extra), title, seeds + note)
        return self._figure

    def _limit_to_percent(self) -> None:
        """Keep intervals from stretching the y axis beyond what an accuracy can be."""
        low, high = self.axes[0].get_ylim()
        limits = (max(low, 0), min(high, 101)) if high > 1 else (0, 100)
        # The user's axes go on scaling to what is drawn later, on them or on those they share.
        self.axes[0].set_ylim(limits, auto=None if self._drawing.axes else False)

    def _add_axes(self, page: ieee.Page | None) -> None:
        if page:
            self._figure: PaperFigure = ieee.ColumnFigure(layout="constrained")
            self.inches = ieee.NARROWER * ((page.width - 0.4) / self._columns - 0.4)
        else:
            self._figure = PaperFigure(layout="constrained")
            self.inches = 4.6 if self._columns == 1 else 3.3
        words = self._naming if self._is_usual and not self._naming.given else self._naming.worded()
        for index, panel in enumerate(self.panels):
            shared = self.axes[0] if index else None
            axes = self._figure.add_subplot(self._rows, self._columns, index + 1, sharey=shared)
            axes.set_title(wrap(words.describe(panel.where), self.inches))
            axes.tick_params(labelleft=index % self._columns == 0)
            axes.grid(axis="y")
            self.axes.append(axes)

    def _borrow(self, axes: Axes, panels: Sequence[grid.Panel]) -> None:
        if len(panels) > 1:
            raise InputError(
                f"These runs need {len(panels)} panels, and ax is one. Select the table's rows "
                f"for one of them, such as those with {panels[0].label}."
            )
        self.axes = [axes]
        self.inches = 0.8 * axes.bbox.width / axes.figure.dpi  # matplotlib's own text is larger

    def _finish_default(self, height: float, title: str, note: str) -> None:
        if self._by_curve:
            style.text_legend(self._figure, entries := self._entries(), handlelength=3.6)
            names = [name for name, _ in entries]
        else:
            marked = {str(curve[0]) for curve in self._marks.curves}
            names = self._looks.add_legend(self._figure, self._drawing.worst, marked)
        longest = max(map(len, names), default=0)
        width = 1.7 + self._columns * self.inches + max(longest - 14, 0) / LETTERS_AN_INCH
        title, note = wrap(title, 0.9 * width), wrap(note, 1.2 * width)
        if title:
            self._figure.suptitle(title)
        self._figure.supxlabel(note, x=0.01, ha="left", fontsize=7, color="0.3")
        words = 1.0 + _LINE_INCHES * (title + note).count("\n")
        self._figure.set_size_inches(width, words + max(height, _LINE_INCHES * len(names)))

    def _entries(self) -> list[Entry]:
        """A line of the legend for each curve, which looks as the curve was drawn."""
        drawn = {line.get_label(): line for axes in self.axes for line in axes.lines}
        entries: list[Entry] = []
        for curve in self.names:
            label = self._label(curve)
            entries.append((label, drawn.get(label) or Line2D([], [], **self.look(curve))))
        if self._drawing.worst:
            entries += style.worst_entries()
        return entries

    def _label(self, curve: grid.Curve) -> str:
        return self.names[curve] + MARK * (curve in self._marks.curves)

    def _translucent(self, look: Look) -> Look:
        if self._drawing.page and (alpha := look.pop("alpha")):
            for name in ("color", "markerfacecolor"):
                if name in look:
                    look[name] = ieee.pale(look[name], alpha)
        return look


def counted(what: str, some: pd.DataFrame, total: int, names: Names, why: str = "") -> str:
    """A sentence on some of the runs, if there are any."""
    return f" {what}: {len(some)} of {total} runs{why}: {tally(some, names)}." if len(some) else ""


def tally(lost: pd.DataFrame, names: Names) -> str:
    """Some of the runs, counted by curve, as in "FL A-A (3), FD A-A (1)"."""
    return joined(
        f"{names.curves[curve]} ({len(members)})"
        for curve, members in grid.groups(lost, names.by).items()
    )


class Marks:
    """Made from each drawn run's curve, and its phrase from `uncharged`."""

    def __init__(self, runs: Iterable[tuple[grid.Curve, str]]) -> None:
        self._runs = list(dict.fromkeys(runs))
        self.curves = {curve for curve, phrase in self._runs if phrase}

    def note(self, names: Mapping[grid.Curve, str]) -> str:
        """A line on what is not charged. It says for whom, unless the marks say all."""
        phrases: dict[str, set[str]] = defaultdict(set)
        for curve, phrase in self._runs:
            phrases[names[curve]].add(phrase)
        users: dict[str, list[str]] = defaultdict(list)
        for name, own in phrases.items():
            each = [set(as_items(phrase)) for phrase in own]
            for item in set.union(*each):
                users[item].append(
                    name if item in set.intersection(*each) else f"some runs of {name}"
                )
        if not users:
            return ""
        kinds = set.union(*phrases.values()) - {""}
        if len(kinds) == 1 and all(len(own) == 1 for own in phrases.values()):
            return f"\n{MARK} Not charged to T: {kinds.pop()}."
        parts = [f"{item} ({joined(users[item])})" for item in sorted(users)]
        return f"\n{MARK} Not charged to T: {'; '.join(parts)}."
