"""Any measure as a table: a row a curve, a column a value of x."""

import math

import pandas as pd

from fdjax.core import InputError
from fdjax.core.measures import Measure
from fdjax.report import columns, grid, view
from fdjax.report.intervals import Estimate
from fdjax.report.labels import mid_sentence
from fdjax.report.naming import Names, Renaming
from fdjax.report.spending import MARK, footnote
from fdjax.report.tables.writing import Sheet, is_for_a_paper, write
from fdjax.report.view import By, View, X, Y


def summary(
    table: pd.DataFrame,
    x: str | None = None,
    style: str = "text",
    y: str = columns.FIRST_SCORE,
    *,
    by: By = None,
    names: Renaming | None = None,
    take: str | None = None,
    caption: str | None = None,
    label: str | None = None,
) -> str:
    """The mean of `y`, ± the half-width of its 95% t interval over seeds.

    `x`, `y`, `by`, `names` and `take` are as in `plot`, and each curve is a row. Fractions such as
    accuracies are in percent. `x` lies along the columns, by default the swept setting. If it is
    measured, it has a column beside y's. There is a table for each combination of any other
    settings that vary. A dagger marks a scheme that uses something that is not charged to T.

    `style` is text, markdown or latex, which needs the booktabs package. With a `caption` or a
    LaTeX `label`, the table is for a paper, and has words for its headings.

    Example:
        print(fdjax.summary(fdjax.load("study"), "channel_uses", y="worst_accuracy"))
        print(fdjax.summary(table, style="latex", by="power_control", label="tab:power"))
    """
    if x == "round" and isinstance(table, pd.DataFrame) and "round" in table:
        if take is not None:
            raise InputError("take gives a run one value, and x='round' lists them all. Omit one.")
        seen = view.along_rounds(view.of_runs(table, None, y, by, None), table)
    else:
        seen = view.along(view.of_runs(table, x, y, by, take), x)
    panels = seen.panels()
    words = Names(seen.runs, seen.by, names, [seen.along, *panels[0].where], seen.measures.values())
    words = words.worded() if is_for_a_paper(caption, label) else words
    return write([_sheet(seen, panel, words) for panel in panels], style, caption, label)


def number_format(point: Estimate, y: Measure) -> str:
    """A tenth of a percent, or else the places that give an estimate three significant figures."""
    if y.unit == "%" or not point.seeds:
        return ".1f"
    size = max(abs(point.mean), point.half_width if point.seeds > 1 else 0) or 1
    return f".{max(2 - math.floor(math.log10(size)), 0)}f" if 1e-4 <= size < 1e6 else ".2e"


def _sheet(seen: View, panel: grid.Panel, names: Names) -> Sheet:
    runs, x, y = panel.runs, seen.along, seen.measures[Y]
    free = columns.uncharged(seen.table).to_numpy()[runs.index]
    marked = set(grid.rows(runs[free != ""], [*seen.by, x]))
    values = [] if x in seen.by else names.ordered(x, grid.levels(runs[x]))
    texts = {key: _texts(seen, runs, key) for key in (X, Y) if key in seen.measures}
    is_wide = bool(values) and X not in texts  # or else each point has a row

    heads = [*names.row_headings(), *([names.heading(x)] if values and not is_wide else [])]
    measures = [_heading(seen.measures[key], names) for key in texts]
    cells = [[*heads, *([names.value(x, at) for at in values] if is_wide else measures)]]
    for curve in filter(texts[Y].get, names.curves):
        first, *rest = names.row(curve)
        marks = {at: MARK * ((*curve, at) in marked) for at in texts[Y][curve]}
        if all(marks.values()):  # then the row's name carries the mark
            first, marks = first + MARK, dict.fromkeys(marks, "")
        shown = {at: text + marks[at] for at, text in texts[Y][curve].items()}
        if is_wide:
            row = [shown.get(at, shown.get(grid.ABSENT, "-")) for at in values]
            cells.append([first, *rest, *row])
            continue
        for at in names.ordered(x, shown):
            place = [names.value(x, at)] if values else []
            beside = [texts[X][curve][at]] if X in texts else []
            cells.append([first, *rest, *place, *beside, shown[at]])

    where, caption = names.describe(panel.where), names.measure(y).label
    if X in texts:
        caption += f" against {mid_sentence(names.measure(seen.measures[X]).label)}"
    caption += f" by {mid_sentence(names.heading(x))}" * bool(values)
    caption += f" at {mid_sentence(where)}." if where else "."
    if measured := seen.having([panel]):
        caption += f" {view.seeds_note(measured, [*seen.by, x])}"
    for key in texts:
        if count := runs.index[grid.lacking(runs, key)].nunique():
            name = mid_sentence(_heading(seen.measures[key], names))
            caption += f" No value of {name}: {count} of {runs.index.nunique()} runs."
    span = names.heading(x) if is_wide and names.in_words else ""
    note = footnote(names.in_footnote(runs), free)
    return Sheet(caption + seen.note, cells, len(heads), note, where, span)


def _texts(seen: View, runs: pd.DataFrame, key: str) -> dict[grid.Curve, dict[grid.Value, str]]:
    measure = seen.measures[key]
    return {
        curve: {at: each.text(number_format(each, measure)) for at, each in points.items()}
        for curve, points in seen.points(runs, key).items()
    }


def _heading(measure: Measure, names: Names) -> str:
    is_worded = names.in_words or measure.name in names.given
    return names.measure(measure).label if is_worded else measure.name
