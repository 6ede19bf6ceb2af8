"""Figures at the size at which IEEE prints them, with curves that can be told apart in grey."""

import math
from collections.abc import Sequence
from itertools import cycle, islice
from typing import NamedTuple

from matplotlib.colors import to_hex, to_rgb

from fdjax.core import InputError
from fdjax.report import grid
from fdjax.report.figures.style import COLOURS, Entry, Look, PaperFigure, text_legend
from fdjax.report.labels import wrap


class Page(NamedTuple):
    """The room that a figure has. Lengths are in inches."""

    width: float
    columns: int  # of panels, at most
    panel_height: float


PAGES = {"ieee": Page(3.5, 1, 2.1), "ieee-wide": Page(7.16, 3, 2.3)}
NARROWER = 1.3  # this style fits so many times the default style's letters into an inch
HATCHES = ("", "////", "\\\\\\\\", "xxxx", "....", "----", "||||", "++++")

_POINTS = 8  # as in ieee.mplstyle
_LINE_INCHES = 0.135

_COLOURS = COLOURS | {"FL": "#B8860B"}  # darker, since thin pale lines fade in grey
_SPARE_COLOURS = ("#117733", "#882255", "#44AA99", "#CC6600", "#7766CC", "#777777")
OKABE_ITO = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
# The counts of markers and dashes have no common factor, so no pair recurs within 210 curves.
_MARKERS = "os^Dv*XP<>phd8H"
_DASHES = (
    (),
    (4, 1.5),
    (1, 1.2),
    (5, 1.2, 1, 1.2),
    (8, 1.5),
    (2.2, 1.2),
    (4, 1, 1, 1, 1, 1),
    (1, 2.8),
    (7, 1.2, 2.5, 1.2),
    (3.5, 3.5),
    (1, 1, 1, 3.5),
    (3, 1, 3, 1, 1, 1),
    (6, 1, 1, 1, 1, 1, 1, 1),
    (2.5, 1, 2.5, 4),
)


class ColumnFigure(PaperFigure):
    """A figure that keeps its width when saved, also where the user's matplotlib crops figures."""

    saving = PaperFigure.saving | {"savefig.bbox": "standard", "savefig.dpi": 600}


def page_of(style: str) -> Page | None:
    """The room in an IEEE style, or none in the default."""
    if style not in (styles := ("default", *PAGES)):
        raise InputError(f"There is no style {style!r}. Choose {', '.join(styles)}.")
    return PAGES.get(style)


def looks(curves: Sequence[grid.Curve], taken: int, by_protocol: bool) -> dict[grid.Curve, Look]:
    """For each curve in turn a marker and dashes of its own, and a colour for its first setting.

    The first `taken` markers and dashes are left to lines that the axes already hold. With other
    settings than protocol and link, each curve has its own colour if they are few or all alike.
    """
    hues = {curve: str(curve[0]) for curve in curves}
    kinds = set(hues.values())
    if not by_protocol and (len(kinds - {"IL"}) == 1 or len(kinds) < len(hues) <= len(OKABE_ITO)):
        hues = {curve: hue if hue == "IL" else str(curve) for curve, hue in hues.items()}
    order = grid.levels(hues.values()) if by_protocol else dict.fromkeys(hues.values())
    others = [name for name in order if name not in _COLOURS]
    colours = _COLOURS | dict(zip(others, cycle(_SPARE_COLOURS if by_protocol else OKABE_ITO)))
    found: dict[grid.Curve, Look] = {}
    shapes = zip(cycle(_MARKERS), cycle(_DASHES), cycle([True, False]))
    free = islice(shapes, taken, None)
    for curve, (marker, dashes, filled) in zip(hues, free, strict=False):
        colour = colours.get(hues[curve], "black")
        found[curve] = {
            "color": colour,
            "linestyle": (0, dashes) if dashes else "-",
            "marker": marker,
            "markerfacecolor": colour if filled else "white",
        }
    return found


def pale(colour: str, alpha: float) -> str:
    """A paler colour in place of transparency, which EPS does not have."""
    red, green, blue = (1 - alpha * (1 - part) for part in to_rgb(colour))
    return to_hex((red, green, blue))


def finish(
    figure: PaperFigure,
    page: Page,
    height: float,
    entries: Sequence[Entry],
    title: str,
    note: str,
    handlelength: float = 3.6,
) -> None:
    """Put the title and legend above axes of this height, and the note below. Fix the size."""
    figure.set_size_inches(page.width, height)
    room = NARROWER * page.width
    entries = [(wrap(name, 0.75 * room), handle) for name, handle in entries]
    for rows in range(1, len(entries) + 1):
        legend = text_legend(
            figure,
            entries,
            handlelength=handlelength,
            loc="outside upper center",
            ncols=math.ceil(len(entries) / rows),
            title=wrap(title, 0.9 * room),
        )
        box = legend.get_window_extent().transformed(figure.dpi_scale_trans.inverted())
        if box.width <= page.width - 0.1 or rows == len(entries):
            break
        legend.remove()
    if note := wrap(note, room):
        figure.supxlabel(note, x=0.01, ha="left", fontsize=_POINTS, linespacing=1.15)
    figure.set_size_inches(page.width, height + box.height + _LINE_INCHES * len(note.splitlines()))
