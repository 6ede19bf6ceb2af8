"""A figure with one pair of axes and a legend, in any of the styles."""

from collections.abc import Sequence
from contextlib import AbstractContextManager

from matplotlib.figure import Figure

from fdjax.report.figures import ieee
from fdjax.report.figures.style import Entry, PaperFigure, paper_style, text_legend
from fdjax.report.labels import wrap

_HANDLE = 1.6  # in font sizes


class Single:
    """`width` is the inches for the axes and their labels. An IEEE style has its own."""

    def __init__(self, style: str, width: float) -> None:
        self.page = ieee.page_of(style)
        self.width = self.page.width if self.page else width

    def fonts(self) -> AbstractContextManager[None]:
        """The style, for the block that draws."""
        return paper_style("ieee") if self.page else paper_style()

    def figure(self) -> PaperFigure:
        """An empty one."""
        return (ieee.ColumnFigure if self.page else PaperFigure)(layout="constrained")

    def finish(
        self, figure: PaperFigure, height: float, entries: Sequence[Entry], title: str | None
    ) -> Figure:
        """Add the legend and the title to axes of this height, and fix the size."""
        if self.page:
            ieee.finish(figure, self.page, height, entries, title or "", "", _HANDLE)
            return figure
        legend = text_legend(figure, entries, handlelength=_HANDLE)
        width = self.width + legend.get_window_extent().width / figure.dpi + 0.2
        if heading := wrap(title or "", 0.9 * width):
            figure.suptitle(heading)
        height = max(height, 0.18 * len(entries) + 0.2)
        figure.set_size_inches(width, height + 0.22 * len(heading.splitlines()))
        return figure
