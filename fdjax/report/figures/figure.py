"""The figure that a table calls for."""

from contextlib import nullcontext

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fdjax.core import InputError
from fdjax.report import columns, grid
from fdjax.report.figures.by_device import plot_by_device
from fdjax.report.figures.by_round import plot_by_round
from fdjax.report.figures.by_setting import plot_by_setting
from fdjax.report.figures.drawing import Curves, Drawing
from fdjax.report.figures.style import paper_style
from fdjax.report.naming import Renaming
from fdjax.report.quantities import follows_rounds
from fdjax.report.view import By


def plot(
    table: pd.DataFrame,
    x: str | None = None,
    *,
    y: str = columns.FIRST_SCORE,
    worst: bool = False,
    title: str | None = None,
    style: str = "default",
    curves: Curves | None = None,
    ax: Axes | None = None,
    by: By = None,
    names: Renaming | None = None,
    take: str | None = None,
    xscale: str | None = None,
    yscale: str | None = None,
    bars: bool = True,
) -> Figure:
    """Draw `y` against `x`, by default the task's score against the swept setting.

    Either may be any column of numbers, also one that you have added, and `x` any setting. If `x`
    is measured, each value of the swept setting makes a point. `worst=True` draws the worst
    device's score beside the mean, as a faint line. `xscale` and `yscale` are "linear" or "log".

    Given `fdjax.load(DIR, rounds=True)` or `result.rounds`, each round makes a point, and either
    axis may be what a round measures or logs, as in `y="nmse_up"`. `x="uses"`, `"bits"` or
    `"energy"` is all that was spent so far, offline phase included, and `x="uses_up"` and the like
    one direction's. So are `x="seconds"`, `"joules"` and their parts, for runs with a clock. If `x`
    is a setting, or `take` is given, each run has one value: that of its "last" round, or its
    rounds' "mean", "sum", "min" or "max". Given `result.devices`, draw a bar for each device,
    coloured by model.

    `by` is the settings whose values are the curves, by default protocol and link. `names` renames
    and orders curves and values, as in `{"Mine": "Ours", "optimal": "Optimal"}`, and renames axes.

    Bars show the 95% t interval over seeds, unless `bars=False`.
    Runs to which `x` does not apply make a flat line. Each combination of any other settings that
    vary has its own panel, up to twelve. A note under the axes counts the panels that are not
    shown, the runs that diverged, and those that have no value of `y`. A dagger marks a scheme
    that uses something which is not charged to T.

    `style="ieee"` is 3.5 inches wide, for one of IEEE's columns, and `style="ieee-wide"` is 7.16,
    for both. They have 8-point text, and a marker and dashes for each curve. `curves` chooses and
    orders the curves by name, as in `["IL", "HFD A-A"]`, and a dict also renames them. `ax` takes
    axes of your own for a single panel, and their figure is returned.

    Example:
        table = fdjax.load("study")
        fdjax.plot(table, "channel_uses", worst=True).savefig("accuracy.pdf")
        fdjax.plot(fdjax.load("study", rounds=True), y="loss")
        fdjax.plot(table, "snr_up_db", by="power_control")
        fdjax.plot(table, style="ieee", curves={"IL": "Alone", "HFD A-A": "Ours"})
    """
    grid.require(table, [])
    drawing = Drawing(y, worst, title, style, curves, ax, by, names, take, xscale, yscale, bars)
    fonts = paper_style("ieee") if drawing.page else paper_style()
    with nullcontext() if ax else fonts:  # the user's axes keep the user's fonts
        if columns.has_devices(table):
            if x not in (None, "device"):
                raise InputError(
                    f"x={x!r} needs a row a run, and this table has a row a device. "
                    "Omit x, or pass fdjax.load(DIR) without devices=True."
                )
            return plot_by_device(table, drawing)
        if "round" in table and take is None and follows_rounds(table, x or "round"):
            return plot_by_round(table, x or "round", drawing)
        if x == "round" and "round" in table:
            raise InputError("take gives a run one value, and x='round' draws them all. Omit one.")
        return plot_by_setting(table, x, drawing)
