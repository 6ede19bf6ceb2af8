"""Accuracy, or a metric, as a table: a row a protocol and link, a column a value of x."""

import math

import pandas as pd
from tabulate import tabulate

from fdjax.errors import InputError
from fdjax.report import columns, grid
from fdjax.report.baselines import set_apart
from fdjax.report.intervals import Estimate
from fdjax.report.labels import MEASURES
from fdjax.report.markup import as_latex, as_markdown

Cells = list[list[str]]  # the first row is the header

_MOST_FLOATS = 16  # LaTeX stops with an error if too many tables are waiting for a page


def summary(
    table: pd.DataFrame, x: str | None = None, style: str = "text", y: str = "accuracy"
) -> str:
    """The mean of `y`, ± the half-width of its 95% t interval over seeds.

    `y` is accuracy, worst_accuracy or a metric's name. Accuracies and macro F1 are in percent.
    `x` is the setting along the columns, by default the swept one. There is a table for each
    combination of any other settings that vary. `style` is text, markdown or latex, which needs
    the booktabs package.

    Example:
        print(fdjax.summary(fdjax.load("study"), "channel_uses", y="worst_accuracy"))
    """
    writers = {"text": _text, "markdown": _markdown, "latex": _latex}
    if style not in list(writers):
        raise InputError(f"style={style!r} is not a table style. Choose {', '.join(writers)}.")
    runs = grid.tidy(table, [y])
    x = grid.choose_x(runs, x)
    panels = grid.panels(set_apart(runs, x), x)
    blocks = [writers[style](*_contents(panel, x, y)) for panel in panels]
    if style == "latex":
        for index in range(_MOST_FLOATS, len(blocks), _MOST_FLOATS):
            blocks[index] = "\\clearpage\n" + blocks[index]
        blocks[0] = "% Needs \\usepackage{booktabs}\n" + blocks[0]
    return "\n\n".join(blocks)


def _contents(panel: grid.Panel, x: str, y: str) -> tuple[str, Cells]:
    values = [] if x in grid.CURVE else grid.levels(panel.runs[x])
    cells = [[*grid.CURVE, *([str(at) for at in values] or [y])]]
    for curve, points in grid.curves(panel.runs, x, y).items():
        row = [points.get(at, points.get(grid.ABSENT)) for at in values]
        cells.append([*curve, *(_cell(point, y) for point in row or points.values())])
    caption = MEASURES.get(y, y) + (f" by {x}" if values else "")
    if panel.label:
        caption += f" at {panel.label}"
    caption += "."
    if measured := grid.having([panel], y):
        caption += f" {grid.seeds_note(measured, x)}"
    if count := grid.lacking(panel.runs, y).sum():
        caption += f" No value of {y}: {count} of {len(panel.runs)} runs."
    return caption, cells


def _cell(point: Estimate | None, y: str) -> str:
    if point is None:
        return "-"
    if not point.seeds:
        return "diverged" if point.diverged else "no value"
    form = ".1f" if y in columns.FRACTIONS else _three_figures(point)
    spread = f" ± {point.half_width:{form}}" if point.seeds > 1 else ""
    lost = f" ({point.diverged} diverged)" if point.diverged else ""
    return f"{point.mean:{form}}{spread}{lost}"


def _three_figures(point: Estimate) -> str:
    """A format that gives the mean and its half-width the same decimal places."""
    size = max(abs(point.mean), point.half_width if point.seeds > 1 else 0) or 1
    return f".{max(2 - math.floor(math.log10(size)), 0)}f" if 1e-4 <= size < 1e6 else ".2e"


def _text(caption: str, cells: Cells) -> str:
    return f"{caption}\n{_aligned(cells, 'simple')}"


def _markdown(caption: str, cells: Cells) -> str:
    body = _aligned([[as_markdown(cell) for cell in row] for row in cells], "pipe")
    return f"{as_markdown(caption)}\n\n{body}"


def _latex(caption: str, cells: Cells) -> str:
    # tabulate's booktabs format has an escape of its own, which leaves ± and Greek as they are.
    header, *body = (" & ".join(map(as_latex, row)) + r" \\" for row in cells)
    sides = "".join(side[0] for side in _sides(cells))
    lines = [
        *(r"\begin{table}[htbp]", r"\centering", rf"\caption{{{as_latex(caption)}}}"),
        *(rf"\begin{{tabular}}{{{sides}}}", r"\toprule", header, r"\midrule", *body),
        *(r"\bottomrule", r"\end{tabular}", r"\end{table}"),
    ]
    return "\n".join(lines)


def _aligned(cells: Cells, form: str) -> str:
    return tabulate(cells[1:], cells[0], form, colalign=_sides(cells), disable_numparse=True)


def _sides(cells: Cells) -> list[str]:
    return ["left", "left", *["right"] * (len(cells[0]) - 2)]
