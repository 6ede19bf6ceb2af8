"""Linear or logarithmic axes for what is measured."""

import math

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import (
    EngFormatter,
    LogFormatterSciNotation,
    LogLocator,
    MaxNLocator,
    NullLocator,
)

from fdjax.core import InputError
from fdjax.core.measures import Measure

SCALES = ("linear", "log")

_LOG_SPAN = 30  # y is logarithmic where its largest value is this many times its smallest
_LOG_SPAN_X = 10  # and so is a measured x
_ROUNDING = 1e-4  # a gap that has closed may be below zero by this share of its largest value


def is_log_x(places: Float[np.ndarray, " points"], asked: str | None, span: float) -> bool:
    """Whether x is logarithmic: as asked, or if its values span this factor."""
    if asked == "log" and places.min() <= 0:
        raise InputError(f"xscale='log' has no place for x = {places.min():g}. Omit it.")
    return asked == "log" if asked else bool(0 < span * places.min() <= places.max())


def mark_x(
    axes: Axes,
    places: Float[np.ndarray, " points"],
    asked: str | None,
    inches: float,
    is_spent: bool,
) -> None:
    """Span a measured x. Costs have ticks such as 10k and 1M, which need no small exponents."""
    if is_spent:  # what spends nothing is a flat line
        places = places[places > 0] if places.any() else np.ones(1)
    low, high = places.min(), places.max()
    if is_log_x(places, asked, _LOG_SPAN_X if is_spent else _LOG_SPAN):
        margin, decades = (high / low) ** 0.04 if high > low else 2, np.log10(high / low)
        axes.set_xscale("log", nonpositive="mask")
        axes.set_xlim(low / margin, high * margin)
        between = (1, 2, 5) if decades < 0.8 * inches else (1,)
        axes.xaxis.set_major_locator(LogLocator(subs=between, numticks=int(3 * inches) + 2))
        axes.xaxis.set_minor_locator(NullLocator())
        _label_ticks(axes.xaxis, low, high)
    else:
        axes.update_datalim([(low, 0), (high, 0)], updatey=False)
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5]))
    if is_spent and high >= 1000:  # below that, half a second would read 500m
        axes.xaxis.set_major_formatter(EngFormatter(sep="", usetex=False, useMathText=False))


def scale_y(
    axes: Axes,
    means: Float[np.ndarray, " points"],
    y: Measure,
    asked: str | None,
    is_score: bool,
    bars_pass_zero: bool = False,
) -> None:
    """Make y logarithmic if that is asked for, or if it spans decades and is no gain.

    A linear axis starts from zero, unless it shows a score. Where bars would take it below zero
    and no mean does, the means set its limits.
    """
    means = means[~np.isnan(means)]
    positive = means[means > 0]
    if asked == "log" and not positive.size:
        raise InputError(f"yscale='log' needs a value of {y.name} above zero. Omit it.")
    may_be_log = y.unit != "%" and (y.less_is_better or not is_score) and positive.size
    spans = may_be_log and positive.max() >= _LOG_SPAN * positive.min()
    is_above_zero = positive.size and means.min() >= -_ROUNDING * means.max()
    if asked == "log" or (not asked and spans and is_above_zero):
        _logarithmic(axes, means)
    elif bars_pass_zero and is_above_zero and y.unit != "%":
        axes.set_ylim(min(0, means.min()), 1.15 * means.max())
    elif not is_score and y.unit != "%" and means.size and means.min() >= 0:
        axes.set_ylim(0, max(axes.get_ylim()[1], 1.08 * means.max()) if positive.size else 1)


def _logarithmic(axes: Axes, means: Float[np.ndarray, " points"]) -> None:
    low, high = means[means > 0].min(), means.max()
    margin = max((high / low) ** 0.05, 1.5)
    if means.min() <= 0:
        # An exact link's error is zero, for which a logarithmic axis has no place.
        decade = 10.0 ** math.floor(math.log10(low))
        axes.set_yscale("symlog", linthresh=decade, linscale=max(math.log10(high / low) / 8, 0.5))
        axes.set_ylim(min(-0.2 * decade, margin * means.min()), high * margin)
    else:
        axes.set_yscale("log")
        axes.set_ylim(low / margin, high * margin)
        if high < 1000 * low:
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 3) if high > 10 * low else (1, 2, 5)))
    _label_ticks(axes.yaxis, low, high)
    axes.yaxis.set_minor_locator(NullLocator())


def _label_ticks(axis: Axis, low: float, high: float) -> None:
    """Plain numbers, or powers of ten where those would be written as 1e-05."""
    powers = LogFormatterSciNotation(minor_thresholds=(math.inf, math.inf))
    axis.set_major_formatter(powers if low < 1e-4 or high >= 1e6 else "{x:g}")
