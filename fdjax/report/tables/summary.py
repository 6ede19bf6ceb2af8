"""Any measure as a table: a row a curve, a column a value of x."""

import math
from collections.abc import Iterable, Sequence

import pandas as pd

from fdjax.core import InputError
from fdjax.core.measures import Measure
from fdjax.report import columns, grid, view
from fdjax.report.intervals import Estimate
from fdjax.report.labels import elide, mid_sentence
from fdjax.report.naming import Names, Renaming, select
from fdjax.report.spending import MARK, footnote
from fdjax.report.tables.schemes import listed, match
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
    raw_caption: bool = False,
    curves: Renaming | None = None,
    at: Sequence[object] | None = None,
) -> str:
    """The mean of `y`, ± the half-width of its 95% t interval over seeds.

    `x`, `y`, `by`, `names`, `curves` and `take` are as in `plot`, and each curve is a row.
    Fractions such as accuracies are in percent. `x` lies along the columns, by default the swept
    setting, and `at` lists those of its values to show. If it is measured, it has a column beside
    y's. There is a table for each combination of any other settings that vary. A dagger marks a
    scheme that uses something that is not charged to T.

    `style` is text, markdown or latex, which needs the booktabs package. With a `caption` or a
    LaTeX `label`, the table is for a paper, and has words for its headings. The caption is text,
    unless `raw_caption=True` says that it is LaTeX.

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
    shown = [seen.along, *grid.swept(seen.runs, seen.along, seen.by)]
    words = Names(seen.runs, seen.by, names, shown, seen.measures.values())
    seen = seen._replace(runs=select(seen.runs, words, curves))
    panels = seen.panels() if at is None else _only_at(seen, at)
    words = words.worded() if is_for_a_paper(caption, label) else words
    sheets = [_sheet(seen, panel, words) for panel in panels]
    return write(sheets, style, caption, label, raw_caption)


def number_format(points: Iterable[Estimate], y: Measure) -> str:
    """A tenth of a percent, or the places for three figures of the largest and two of the least."""
    sizes = [max(abs(p.mean), p.half_width if p.seeds > 1 else 0) for p in points if p.seeds]
    if y.unit == "%" or not sizes:
        return ".1f"
    powers = [math.floor(math.log10(size)) for size in sizes if size] or [0]
    places = max(2 - max(powers), 1 - min(powers), 0)
    return f".{places}f" if min(powers) >= -4 and max(powers) + places < 6 else ".2e"


def _only_at(seen: View, at: Sequence[object]) -> list[grid.Panel]:
    """The panels, with these values along x and with the runs to which x does not apply."""
    x = seen.along
    kept: list[grid.Value] = [grid.ABSENT]
    for wanted in (list(at) if pd.api.types.is_list_like(at) else [at]) or [""]:
        if (value := match(seen.runs, x, wanted)) is None:
            known = elide(listed(seen.runs, x), 80)
            raise InputError(f"at has {wanted!r}, which is no value of {x}. Choose from {known}.")
        kept.append(value)
    panels = (each._replace(runs=each.runs[each.runs[x].isin(kept)]) for each in seen.panels())
    return [panel for panel in panels if len(panel.runs)]


def _sheet(seen: View, panel: grid.Panel, names: Names) -> Sheet:
    runs, x, y = panel.runs, seen.along, seen.measures[Y]
    free = columns.uncharged(seen.table).to_numpy()[runs.index]
    marked = set(grid.rows(runs[free != ""], [*seen.by, x]))
    values = [] if x in seen.by else names.ordered(x, grid.levels(runs[x]))
    texts = {key: _texts(seen, runs, key, names.in_words) for key in (X, Y) if key in seen.measures}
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
            measure, share = seen.measures[key], f"{count} of {runs.index.nunique()} runs"
            if names.in_words or measure.name in names.given:
                caption += f" {names.measure(measure).words} is missing for {share}."
            else:
                caption += f" No value of {measure.name}: {share}."
    span = names.heading(x) if is_wide and names.in_words else ""
    note = footnote(names.in_footnote(runs), free)
    return Sheet(caption + seen.note, cells, len(heads), note, where, span)


def _texts(
    seen: View, runs: pd.DataFrame, key: str, in_step: bool
) -> dict[grid.Curve, dict[grid.Value, str]]:
    """Each curve's figures, which `in_step` gives one precision."""
    return {
        curve: {
            at: each.text(number_format(points.values() if in_step else [each], seen.measures[key]))
            for at, each in points.items()
        }
        for curve, points in seen.points(runs, key).items()
    }


def _heading(measure: Measure, names: Names) -> str:
    is_worded = names.in_words or measure.name in names.given
    return names.measure(measure).label if is_worded else measure.name
