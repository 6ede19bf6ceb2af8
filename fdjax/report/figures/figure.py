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
from fdjax.report.spending import SPENT


def plot(
    table: pd.DataFrame,
    x: str | None = None,
    *,
    y: str = "accuracy",
    worst: bool = False,
    title: str | None = None,
    style: str = "default",
    curves: Curves | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw `y` against the setting `x`, by default the swept one.

    `y` is accuracy, worst_accuracy or a metric's name. `worst=True` draws the worst device's
    accuracy beside the mean, as a faint line.

    Given `fdjax.load(DIR, rounds=True)` or `result.rounds`, draw `y` by round. It may then also be
    loss, or a link's bits, kept, power, nmse, uses or energy, as in `y="nmse_up"`. With the loaded
    rounds, `x="uses"`, `"bits"` or `"energy"` draws against all that was spent so far, offline
    phase included, and `x="uses_up"` and the like against one direction's. Given `result.devices`,
    draw a bar for each device, coloured by model.

    Colour shows the protocol, marker and dashes the link, and bars the 95% t interval over seeds.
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
        fdjax.plot(table, style="ieee", curves={"IL": "Alone", "HFD A-A": "Ours"})
    """
    grid.require(table, [])
    drawing = Drawing(y, worst, title, style, curves, ax)
    fonts = paper_style("ieee") if drawing.page else paper_style()
    with nullcontext() if ax else fonts:  # the user's axes keep the user's fonts
        if "round" in table:
            _require_x(x, "round", *SPENT)
            return plot_by_round(table, x or "round", drawing)
        if columns.has_devices(table):
            _require_x(x, "device")
            return plot_by_device(table, drawing)
        if x == "round" or (x in SPENT and x not in table):
            raise grid.needs_rounds(f"x={x!r}")
        return plot_by_setting(table, x, drawing)


def _require_x(x: str | None, row: str, *others: str) -> None:
    if x not in (None, row, *others):
        choose = f"choose one of {', '.join(others)}, " if others else ""
        raise InputError(
            f"x={x!r} needs a row a run, and this table has a row a {row}. "
            f"Omit x, {choose}or pass fdjax.load(DIR) without {row}s=True."
        )
