"""The figure of accuracy, a metric, loss or a link's diagnostics, by round or by what is spent."""

import math

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullLocator

from fdjax.core import InputError
from fdjax.core.measures import DIAGNOSTICS, LOSS, METRICS, SCORES
from fdjax.report import columns, grid
from fdjax.report.figures.canvas import Canvas, counted, draw_curve, tally
from fdjax.report.figures.drawing import Drawing
from fdjax.report.intervals import interval
from fdjax.report.spending import SPENT, one_way_notes, spent

_MOST_MARKERS = 12
_LOG_SPAN = 30  # y is logarithmic where its largest value is this many times its smallest
_LOG_SPAN_SPENT = 10  # and so is x, if it is what was spent


def plot_by_round(table: pd.DataFrame, x: str, drawing: Drawing) -> Figure:
    """Draw a table with a row a run and round, against the round, or what was spent by then.

    An empty cell is a point that does not exist.
    """
    y, built_in = drawing.y, columns.built_in(table, SCORES | METRICS | DIAGNOSTICS)
    choices = list(dict.fromkeys(["accuracy", LOSS.name, *built_in, *columns.scores(table)]))
    if y not in choices:
        raise InputError(f"y={y!r} is not measured by round. Choose {', '.join(choices)}.")
    grid.require(table, ["run", "round", y])
    measure, is_score = columns.measure(table, y), y not in columns.built_in(table, DIAGNOSTICS)
    measured = _measured(table, y)
    runs, heads = _runs(table, measured.index)
    runs, names = drawing.select(runs)
    diverged = heads.reindex(columns=["status"])["status"].isin(["diverged"]).to_numpy(bool)
    values = {y: columns.scale(measure) * measured.to_numpy(float)}
    if np.isnan(values[y][runs.index]).all():
        raise _why_empty(y, is_score, bool(diverged[runs.index].all()))
    if is_score:
        _require_evaluations(table, y)
    if drawing.worst:
        if columns.WORST not in table or table[columns.WORST].isna().all():
            raise columns.no_value(columns.WORST)
        values[columns.WORST] = 100 * _measured(table, columns.WORST).to_numpy(float)

    note = counted("Counted only until they diverged", runs[diverged[runs.index]], len(runs), names)
    for name, cells in values.items():
        if is_score and name != "accuracy":
            lacking = (np.isnan(cells).all(axis=1) & ~diverged)[runs.index]
            note += counted(f"No value of {name}", runs[lacking], len(runs), names)

    # Where each cell lies along x.
    places = np.broadcast_to(measured.columns.to_numpy(float), measured.shape)
    known = valued = ~np.isnan(values[y])
    if x in SPENT:
        places = _measured(table.assign(spent=spent(table, x).to_numpy()), "spent").to_numpy(float)
        known = valued & ~np.isnan(places)
        if not places[runs.index][known[runs.index]].any():
            raise InputError(
                f"None of these runs has any {x} to draw: IL spends nothing, an ideal link has no "
                "price, and bits need a digital one. Add such runs, or draw x='round'."
            )
        if len(unpriced := runs[(valued.any(axis=1) & ~known.any(axis=1))[runs.index]]):
            note += f" Left out, with no price in {x}: {tally(unpriced, names)}."
        for text, alone in one_way_notes(heads, [x]).items():
            if len(halved := runs[(alone & known.any(axis=1))[runs.index]]):
                note += f" {text}: {tally(halved, names)}."
        values = {name: np.where(known, cells, np.nan) for name, cells in values.items()}

    panels = grid.panels(runs[known.any(axis=1)[runs.index]], None)
    canvas = Canvas(panels, lambda each: int(known[each.runs.index].sum()), drawing, names, heads)
    shown = np.concatenate([panel.runs.index for panel in canvas.panels])
    drawn = []
    for axes, panel in zip(canvas.axes, canvas.panels, strict=True):
        members = grid.groups(panel.runs, grid.CURVE)
        for curve in filter(members.get, canvas.names):
            seeds = panel.runs.index[members[curve]]
            for name, cells in values.items():
                look = canvas.look(curve, worst=name != y, dots=True)
                at, means, half_widths = _points(places[seeds], cells[seeds], name == y)
                if x in SPENT and means.size and not at.any():  # it spends nothing
                    canvas.draw_level(axes, means[-1], half_widths[-1], look)
                elif means.size:  # with few markers, one of them at its end
                    step = math.ceil(len(means) / _MOST_MARKERS)
                    look["markevery"] = slice((len(means) - 1) % step, None, step)
                    draw_curve(axes, at, means, half_widths, look)
                drawn.append(means)
    for axes in canvas.axes:
        if x in SPENT:
            _mark_spent(axes, places[shown][known[shown]], canvas.inches)
        else:
            whole = MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5])
            axes.xaxis.set_major_locator(whole)
    if not is_score and measure.unit != "%":
        _scale(canvas.axes[0], np.concatenate(drawn))
    return canvas.finish(_label(x), measure, grid.seeds_note(canvas.panels, None), note)


def _label(x: str) -> str:
    if x not in SPENT:
        return "Round"
    unit = " / noise power" * x.startswith("energy")
    return f"{SPENT[x].capitalize()} so far{unit}, offline phase included"


def _points(
    places: Float[np.ndarray, "seeds rounds"], cells: Float[np.ndarray, "seeds rounds"], bars: bool
) -> Float[np.ndarray, "3 points"]:
    """For each round that has a value: the mean place, the mean value, and any half-width."""
    at, _ = interval(np.where(np.isnan(cells), np.nan, places))
    means, half_widths = interval(cells)
    return np.array([at, means, np.where(bars, half_widths, np.nan)])[:, ~np.isnan(means)]


def _measured(table: pd.DataFrame, y: str) -> pd.DataFrame:
    """The values of y: a row a run, a column a round."""
    cells = pd.DataFrame({"run": table["run"].astype(object).fillna("").to_numpy()})
    for name in ("round", y):
        cells[name] = columns.numbers(table, name, hint="")
    cells = cells.drop_duplicates()
    if len(repeated := cells[cells.duplicated(["run", "round"])]):
        run, number, _ = repeated.iloc[0]
        raise InputError(
            f"The results give two values of {y} for round {number:g} of run {run}. "
            "Drop one, or give the runs different names in the run column."
        )
    return cells.pivot(index="run", columns="round", values=y)


def _runs(table: pd.DataFrame, ids: pd.Index) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The settings of each of these runs, and its first row without the measures."""
    heads = columns.first_rows(table)
    heads = heads.iloc[pd.Index(heads["run"].astype(object).fillna("")).get_indexer(ids)]
    unnamed = {"protocol": grid.ABSENT, "link": grid.ABSENT, "seed": 0}
    runs = grid.settings(heads.assign(**{k: v for k, v in unnamed.items() if k not in heads}))
    if len(set(grid.rows(runs, list(runs)))) < len(runs):
        raise InputError(
            f"The table has {len(runs)} runs, but not the settings that tell them apart. "
            "Pass fdjax.load(DIR, rounds=True), or the rounds of one run."
        )
    return runs, heads


def _why_empty(y: str, is_score: bool, all_diverged: bool) -> InputError:
    if all_diverged:
        why = f"Every run diverged before it had a value of {y}. Try a smaller learning_rate."
    elif y == "accuracy":
        why = "None of these rounds was evaluated. Sweep with eval_every=1."
    elif is_score:
        return columns.no_value(y)
    elif y.startswith(("uses", "energy")):
        why = (
            f"None of these runs has a value of {y}. It needs a link that uses the channel, "
            "and runs that an older fdjax stored do not have it."
        )
    else:
        why = (
            f"None of these runs has a value of {y}. Choose another y: bits need a digital link, "
            "power an analog one, kept a sparse code, and nmse a protocol that transmits."
        )
    return InputError(why)


def _require_evaluations(table: pd.DataFrame, y: str) -> None:
    rounds = pd.to_numeric(table["round"]).reset_index(drop=True)
    last = rounds.groupby(table["run"].to_numpy(), dropna=False).transform("max")
    earlier = (rounds < last).to_numpy(bool)
    if earlier.any() and table[y][earlier].isna().all():
        what = "an accuracy" if y == "accuracy" else f"a value of {y}"
        raise InputError(
            f"These runs have {what} only for their last round. "
            "Sweep with eval_every=1, or draw y='loss'."
        )


def _mark_spent(axes: Axes, spent: Float[np.ndarray, " points"], inches: float) -> None:
    """Span all that was spent, with ticks such as 10k and 1M, which need no small exponents."""
    positive = spent[spent > 0] if spent.any() else np.ones(1)
    low, high = positive.min(), positive.max()
    if high >= _LOG_SPAN_SPENT * low:
        margin, decades = (high / low) ** 0.04, np.log10(high / low)
        axes.set_xscale("log", nonpositive="mask")
        axes.set_xlim(low / margin, high * margin)
        between = (1, 2, 5) if decades < 0.8 * inches else (1,)
        axes.xaxis.set_major_locator(LogLocator(subs=between, numticks=int(3 * inches) + 2))
        axes.xaxis.set_minor_locator(NullLocator())
    else:
        axes.update_datalim([(low, 0), (high, 0)], updatey=False)
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5]))
    axes.xaxis.set_major_formatter(EngFormatter(sep="", usetex=False, useMathText=False))


def _scale(axes: Axes, means: Float[np.ndarray, " points"]) -> None:
    """Make y logarithmic if it spans decades, and otherwise start it from zero or below."""
    if means.min() < 0:
        return
    positive = means[means > 0]
    if not positive.size or positive.max() < _LOG_SPAN * positive.min():
        top = axes.get_ylim()[1]
        axes.set_ylim(0, max(top, 1.08 * means.max()) if positive.size else 1)
        return
    low, high = positive.min(), positive.max()
    margin = max((high / low) ** 0.05, 1.5)
    if positive.size < means.size:
        # An exact link's error is zero, for which a logarithmic axis has no place.
        decade = 10.0 ** math.floor(math.log10(low))
        axes.set_yscale("symlog", linthresh=decade, linscale=max(math.log10(high / low) / 8, 0.5))
        axes.set_ylim(-0.2 * decade, high * margin)
    else:
        axes.set_yscale("log")
        axes.set_ylim(low / margin, high * margin)
        if high < 1000 * low:
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.yaxis.set_major_formatter("{x:g}")  # the default one writes mathtext
    axes.yaxis.set_minor_locator(NullLocator())
