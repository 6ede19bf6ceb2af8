"""The figure that a table calls for."""

import pandas as pd
from matplotlib.figure import Figure

from fdjax.errors import InputError
from fdjax.report import columns, grid
from fdjax.report.by_device import plot_by_device
from fdjax.report.by_round import plot_by_round
from fdjax.report.by_setting import plot_by_setting
from fdjax.report.style import paper_style


def plot(
    table: pd.DataFrame,
    x: str | None = None,
    *,
    y: str = "accuracy",
    worst: bool = False,
    title: str | None = None,
) -> Figure:
    """Draw `y` against the setting `x`, by default the swept one.

    `y` is accuracy, worst_accuracy or a metric's name. `worst=True` draws the worst device's
    accuracy beside the mean, as a faint line.

    Given `fdjax.load(DIR, rounds=True)` or `result.rounds`, draw `y` by round. It may then also be
    loss, or a link's bits, kept, power, nmse, uses or energy, as in `y="nmse_up"`. Given
    `result.devices`, draw a bar for each device, coloured by model.

    Colour shows the protocol, marker and dashes the link, and bars the 95% t interval over seeds.
    Runs to which `x` does not apply make a flat line. Each combination of any other settings that
    vary has its own panel, up to twelve. A note under the axes counts the panels that are not
    shown, the runs that diverged, and those that have no value of `y`.

    Example:
        table = fdjax.load("study")
        fdjax.plot(table, "channel_uses", worst=True).savefig("accuracy.pdf")
        fdjax.plot(fdjax.load("study", rounds=True), y="loss")
    """
    grid.require(table, [])
    if worst and y != "accuracy":
        raise InputError(
            f"worst=True adds the worst device's accuracy to the mean, and y is {y!r}. "
            "Omit one of them."
        )
    if "round" in table:
        row, draw, option = "round", plot_by_round, "rounds"
    elif columns.has_devices(table):
        row, draw, option = "device", plot_by_device, "devices"
    elif x == "round":
        raise grid.needs_rounds("x='round'")
    else:
        with paper_style():
            return plot_by_setting(table, x, y, worst, title)
    if x not in (None, row):
        raise InputError(
            f"x={x!r} needs a row a run, and this table has a row a {row}. "
            f"Omit x, or pass fdjax.load(DIR) without {option}=True."
        )
    with paper_style():
        return draw(table, y, worst, title)
