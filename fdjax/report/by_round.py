"""The figure of accuracy, a metric, loss or a link's diagnostics, round by round."""

import math
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from fdjax.errors import InputError
from fdjax.report import columns, grid
from fdjax.report.canvas import Canvas, draw_curve, lacking_note, tally
from fdjax.report.intervals import interval
from fdjax.report.labels import MEASURES, measure_label
from fdjax.report.style import faint

_MOST_MARKERS = 12
_LOG_SPAN = 30  # y is logarithmic where its largest value is this many times its smallest
_FROM_ZERO = 0.0, math.inf, "a finite number from 0"


def plot_by_round(table: pd.DataFrame, y: str, worst: bool, title: str | None) -> Figure:
    """Draw a table with a row a run and round. An empty cell is a point that does not exist."""
    if y not in (choices := list(dict.fromkeys([*MEASURES, *columns.scores(table)]))):
        raise InputError(f"y={y!r} is not measured by round. Choose {', '.join(choices)}.")
    grid.require(table, ["run", "round", y])
    measured = _measured(table, y)
    runs, diverged = _runs(table, measured.index)
    values = {y: columns.scale(y) * measured.to_numpy(float)}
    rounds, known = measured.columns.to_numpy(float), ~np.isnan(values[y])
    if not known.any():
        raise _why_empty(y, bool(diverged.all()))
    is_score = y not in columns.DIAGNOSTICS
    if is_score:
        _require_evaluations(table, y)
    if worst:
        if columns.WORST not in table or table[columns.WORST].isna().all():
            raise columns.no_value(columns.WORST)
        values[columns.WORST] = 100 * _measured(table, columns.WORST).to_numpy(float)

    panels = grid.panels(runs[known.any(axis=1)], None)
    canvas = Canvas(panels, lambda panel: int(known[panel.runs.index].sum()), worst)
    drawn = []
    for axes, panel in zip(canvas.axes, canvas.panels, strict=True):
        for (protocol, link), members in grid.groups(panel.runs, grid.CURVE).items():
            look, seeds = canvas.looks.line(protocol, link), panel.runs.index[members]
            if link == grid.ABSENT:
                look["marker"] = "."
            drawn.append(_draw(axes, rounds, *interval(values[y][seeds]), look))
            if worst:
                means, _ = interval(values[columns.WORST][seeds])
                _draw(axes, rounds, means, np.full_like(means, np.nan), faint(look))
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5]))
    if y in columns.FRACTIONS:
        canvas.limit_to_percent()
    elif not is_score:
        _scale(canvas.axes[0], np.concatenate(drawn))

    note = grid.seeds_note(canvas.panels, None)
    if diverged.any():
        note += (
            f" Counted only until they diverged: {diverged.sum()} of {len(runs)} runs: "
            f"{tally(runs, runs[diverged])}."
        )
    for name in values:
        if is_score and name != "accuracy":
            note += lacking_note(runs, runs[np.isnan(values[name]).all(axis=1) & ~diverged], name)
    return canvas.finish("Round", measure_label(y), title, note)


def _draw(
    axes: Axes,
    rounds: Float[np.ndarray, " rounds"],
    means: Float[np.ndarray, " rounds"],
    half_widths: Float[np.ndarray, " rounds"],
    look: dict[str, Any],
) -> Float[np.ndarray, " points"]:
    """Draw a curve through the rounds that have a mean, with few markers. Returns those means."""
    (there,) = np.nonzero(~np.isnan(means))
    if there.size:
        step = math.ceil(len(there) / _MOST_MARKERS)
        marked = {"markevery": slice((len(there) - 1) % step, None, step)}
        draw_curve(axes, rounds[there], means[there], half_widths[there], look | marked)
    return means[there]


def _measured(table: pd.DataFrame, y: str) -> pd.DataFrame:
    """The values of y: a row a run, a column a round."""
    cells = pd.DataFrame({"run": table["run"].astype(object).fillna("").to_numpy()})
    if y in columns.FRACTIONS:
        limits = 0.0, 1.0, "a fraction from 0 to 1"
    elif y in columns.DIAGNOSTICS and y != "loss":
        limits = _FROM_ZERO
    else:  # a user's loss or metric may be negative
        limits = -math.inf, math.inf, "a finite number"
    for name, (least, most, wanted) in {"round": _FROM_ZERO, y: limits}.items():
        numbers = pd.to_numeric(table[name], errors="coerce").astype(float).to_numpy()
        empty = table[name].isna().to_numpy() & (name == y)
        right = empty | (np.isfinite(numbers) & (numbers >= least) & (numbers <= most))
        if not right.all():
            found = table[name][~right].iloc[0]
            raise InputError(f"The results hold the {name} {found}. Give {wanted}.")
        cells[name] = numbers
    cells = cells.drop_duplicates()
    if len(repeated := cells[cells.duplicated(["run", "round"])]):
        run, number, _ = repeated.iloc[0]
        raise InputError(
            f"The results give two values of {y} for round {number:g} of run {run}. "
            "Drop one, or give the runs different names in the run column."
        )
    return cells.pivot(index="run", columns="round", values=y)


def _runs(table: pd.DataFrame, ids: pd.Index) -> tuple[pd.DataFrame, np.ndarray]:
    """The settings of each of these runs, and whether it diverged."""
    measures = ["round", *MEASURES, *columns.scores(table)]
    heads = table.drop(columns=measures, errors="ignore").drop_duplicates("run")
    heads = heads.rename(columns={"loss_setting": "loss"})
    heads = heads.iloc[pd.Index(heads["run"].astype(object).fillna("")).get_indexer(ids)]
    unnamed = {"protocol": grid.ABSENT, "link": grid.ABSENT, "seed": 0}
    runs = grid.settings(heads.assign(**{k: v for k, v in unnamed.items() if k not in heads}))
    if len(set(grid.rows(runs, list(runs)))) < len(runs):
        raise InputError(
            f"The table has {len(runs)} runs, but not the settings that tell them apart. "
            "Pass fdjax.load(DIR, rounds=True), or the rounds of one run."
        )
    status = heads.get("status", pd.Series("ok", heads.index))
    return runs, status.isin(["diverged"]).to_numpy(bool)


def _why_empty(y: str, all_diverged: bool) -> InputError:
    if all_diverged:
        why = f"Every run diverged before it had a value of {y}. Try a smaller learning_rate."
    elif y == "accuracy":
        why = "None of these rounds was evaluated. Sweep with eval_every=1."
    elif y not in columns.DIAGNOSTICS:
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
