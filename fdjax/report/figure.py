"""The figure that a table calls for."""

import pandas as pd
from matplotlib.figure import Figure

from fdjax.errors import InputError
from fdjax.report import grid
from fdjax.report.by_round import plot_by_round
from fdjax.report.by_setting import plot_by_setting
from fdjax.report.style import paper_style


def plot(
    table: pd.DataFrame, x: str | None = None, *, y: str = "accuracy", title: str | None = None
) -> Figure:
    """Draw test accuracy against the setting `x`, by default the swept one.

    Given `fdjax.load(DIR, rounds=True)` or `fdjax.run(config).rounds`, draw `y` by round: accuracy,
    loss, or a link's bits, kept, power or nmse, as in `y="nmse_up"`.

    Colour shows the protocol, marker and dashes the link, and bars the 95% t interval over seeds.
    Each combination of any other settings that vary has its own panel, up to twelve. A note under
    the axes counts the panels that are not shown, and the runs that diverged.
    """
    grid.require(table, [])
    by_round = "round" in table
    if by_round and x not in (None, "round"):
        raise InputError(
            f"x={x!r} needs a row a run, and this table has a row a round. "
            "Omit x, or pass fdjax.load(DIR) without rounds=True."
        )
    if not by_round and (x == "round" or y != "accuracy"):
        asked = "x='round'" if x == "round" else f"y={y!r}"
        raise InputError(
            f"{asked} needs a row a round, and this table has a row a run. "
            "Pass fdjax.load(DIR, rounds=True) or fdjax.run(config).rounds."
        )
    with paper_style():
        return plot_by_round(table, y, title) if by_round else plot_by_setting(table, x, title)
