"""The figure of accuracy, loss or a link's diagnostics, round by round."""

import math

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from fdjax.errors import InputError
from fdjax.report import grid
from fdjax.report.canvas import Canvas, draw_curve, tally
from fdjax.report.intervals import interval
from fdjax.report.labels import MEASURES

_MOST_MARKERS = 12
_LOG_SPAN = 30  # y is logarithmic where its largest value is this many times its smallest


def plot_by_round(table: pd.DataFrame, y: str, title: str | None) -> Figure:
    """Draw a table with a row a run and round. An empty cell is a point that does not exist."""
    if y not in list(MEASURES):
        raise InputError(f"y={y!r} is not measured by round. Choose {', '.join(MEASURES)}.")
    grid.require(table, ["run", "round", y])
    measured = _measured(table, y)
    runs, diverged = _runs(table, measured.index)
    values, rounds = measured.to_numpy(float), measured.columns.to_numpy(float)
    known = ~np.isnan(values)
    if not known.any():
        raise InputError(_why_empty(y, bool(diverged.all())))
    if y == "accuracy":
        _require_evaluations(table)
        values = 100 * values

    panels = grid.panels(runs[known.any(axis=1)], None)
    canvas = Canvas(panels, size=lambda panel: int(known[panel.runs.index].sum()))
    drawn = []
    for axes, panel in zip(canvas.axes, canvas.panels, strict=True):
        for (protocol, link), members in grid.groups(panel.runs, grid.CURVE).items():
            means, half_widths = interval(values[panel.runs.index[members]])
            (there,) = np.nonzero(~np.isnan(means))
            step = math.ceil(len(there) / _MOST_MARKERS)
            look = canvas.looks.line(protocol, link)
            look["markevery"] = slice((len(there) - 1) % step, None, step)
            if link == grid.ABSENT:
                look["marker"] = "."
            draw_curve(axes, rounds[there], means[there], half_widths[there], look)
            drawn.append(means[there])
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5]))
    if y == "accuracy":
        canvas.limit_to_percent()
    else:
        _scale(canvas.axes[0], np.concatenate(drawn))

    note = grid.seeds_note(canvas.panels, None)
    if diverged.any():
        note += (
            f" Counted only until they diverged: {diverged.sum()} of {len(runs)} runs: "
            f"{tally(runs, runs[diverged])}."
        )
    return canvas.finish("Round", MEASURES[y], title, note)


def _measured(table: pd.DataFrame, y: str) -> pd.DataFrame:
    """The values of y: a row a run, a column a round."""
    cells = pd.DataFrame({"run": table["run"].astype(object).fillna("").to_numpy()})
    for name, most in {"round": math.inf, y: 1 if y == "accuracy" else math.inf}.items():
        numbers = pd.to_numeric(table[name], errors="coerce").astype(float).to_numpy()
        empty = table[name].isna().to_numpy() & (name == y)
        right = empty | (np.isfinite(numbers) & (numbers >= 0) & (numbers <= most))
        if not right.all():
            wanted = "a fraction from 0 to 1" if most == 1 else "a finite number from 0"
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
    heads = table.drop(columns=["round", *MEASURES], errors="ignore").drop_duplicates("run")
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


def _why_empty(y: str, all_diverged: bool) -> str:
    if all_diverged:
        return f"Every run diverged before it had a value of {y}. Try a smaller learning_rate."
    if y == "accuracy":
        return "None of these rounds was evaluated. Sweep with eval_every=1."
    return (
        f"None of these runs has a value of {y}. Choose another y: bits need a digital link, "
        "power an analog one, kept a sparse code, and nmse a protocol that transmits."
    )


def _require_evaluations(table: pd.DataFrame) -> None:
    rounds = pd.to_numeric(table["round"]).reset_index(drop=True)
    last = rounds.groupby(table["run"].to_numpy(), dropna=False).transform("max")
    earlier = (rounds < last).to_numpy(bool)
    if earlier.any() and table["accuracy"][earlier].isna().all():
        raise InputError(
            "These runs have an accuracy only for their last round. "
            "Sweep with eval_every=1, or draw y='loss'."
        )


def _scale(axes: Axes, means: Float[np.ndarray, " points"]) -> None:
    """Make y logarithmic if it spans decades, and otherwise start it from zero."""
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
