"""Real units, as the settings of the cell and the clock take them."""

from collections.abc import Iterable

import numpy as np


def dbm(watts: float) -> float:
    """A power in dBm."""
    return float(10 * np.log10(watts) + 30)


def listed(values: Iterable[float]) -> str:
    """One value for each device or subcarrier."""
    return "/".join(f"{value:.10g}" for value in values)
