"""How figures look: colour for protocol, marker and dashes for link, and the legend of both."""

import io
from collections.abc import Sequence
from contextlib import AbstractContextManager
from itertools import cycle
from typing import Any

import matplotlib as mpl
import matplotlib.style
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.offsetbox import HPacker
from matplotlib.text import Text

from fdjax.report import grid
from fdjax.report.labels import short_names

# Paul Tol's high-contrast scheme, which stays distinct in grey and to the colour-blind.
_COLOURS = {"IL": "#000000", "FL": "#DDAA33", "FD": "#BB5566", "HFD": "#004488"}
_SPARE_COLOURS = ("#44AA99", "#88CCEE", "#116633")  # at lightnesses between those

# A hollow marker is a digital uplink.
_LINKS: dict[str, dict[str, Any]] = {
    "D-D": {"marker": "s", "linestyle": (0, (1, 1.5)), "markerfacecolor": "white"},
    "D-A": {"marker": "^", "linestyle": (0, (5, 1.5, 1, 1.5)), "markerfacecolor": "white"},
    "A-D": {"marker": "v", "linestyle": (0, (4, 2))},
    "A-A": {"marker": "o", "linestyle": "-"},
}
_SPARE_MARKERS = "DX*P<>ph"
_SPARE_DASHES = ((0, (9, 2)), (0, (2, 2)), (0, (5, 1.5, 1, 1.5, 1, 1.5)))

_TRUETYPE: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42}
_PARAMETERS = {
    "font.size": 9,
    "axes.titlesize": 9,
    "figure.titlesize": 10,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.fontsize": 8,
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.2,
    "lines.markersize": 4.5,
    "lines.markeredgewidth": 0.9,
}


class PaperFigure(Figure):
    """A figure that pyplot does not track, so that a notebook shows it once, as a cell's value."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        """Save with TrueType fonts: publishers refuse matplotlib's default, Type 3."""
        with mpl.rc_context(_TRUETYPE):
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> bytes:
        # IPython cannot show a plain Figure until pyplot has loaded its inline backend.
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=120)
        return image.getvalue()


class Looks:
    """The line properties of each curve. The paper's names look the same in every figure."""

    def __init__(self, curves: Sequence[grid.Curve]) -> None:
        protocols = grid.levels(protocol for protocol, _ in curves)
        links = grid.levels(link for _, link in curves)
        self._linked = {protocol for protocol, link in curves if link != grid.ABSENT}

        others = [name for name in protocols if name not in _COLOURS]
        spare: Sequence[str] = _SPARE_COLOURS
        if len(others) > len(spare):
            shades = mpl.colormaps["viridis"]
            spare = [to_hex(shades(0.9 * (i + 1) / len(others))) for i in range(len(others))]
        colours = _COLOURS | dict(zip(others, spare, strict=False))
        self._colours = {name: colours[name] for name in protocols}

        shapes = zip(cycle(_SPARE_MARKERS), cycle(_SPARE_DASHES))
        self._links = {
            name: _LINKS.get(name) or dict(zip(("marker", "linestyle"), next(shapes), strict=True))
            for name in links
        }

    def line(self, protocol: str, link: str) -> dict[str, Any]:
        """Keyword arguments for `Axes.plot`."""
        return {
            "label": f"{protocol} {link}".strip(),
            "color": self._colours.get(protocol, "black"),
            **self._links.get(link, {"marker": "_"}),
        }

    def add_legend(self, figure: Figure) -> list[str]:
        """Put the protocols and then the links to the right of the data. Returns its lines."""
        if not self._colours:
            return []
        protocols, links = short_names(self._colours, "protocol"), short_names(self._links, "link")
        heading = Line2D([], [], linestyle="none")
        entries = [("Protocol", heading)]
        for name, colour in self._colours.items():
            width = 3.5 if name in self._linked else 1.2
            handle = Line2D([], [], color=colour, lw=width, solid_capstyle="butt")
            entries.append((protocols[name], handle))
        if self._links:
            entries += [("", heading), ("Link (up-down)", heading)]
            for name, look in self._links.items():
                entries.append((links[name], Line2D([], [], color="0.25", **look)))
        legend = figure.legend(
            [handle for _, handle in entries],
            [" "] * len(entries),  # set below, since a legend may drop "_name"
            loc="outside right center",
            frameon=False,
            handlelength=3.6,
        )
        for text, (name, handle) in zip(legend.get_texts(), entries, strict=True):
            text.set_text(name)
            if handle is heading:
                text.set_fontweight("bold")
                # A heading starts where the handles do, not where their labels do.
                row = next(row for row in legend.findobj(HPacker) if _holds(row, text))
                row.get_children()[0].set_visible(False)
        return [name for name, _ in entries]


def paper_style() -> AbstractContextManager[None]:
    """Matplotlib's defaults and the report's own, whatever the user's, until the block ends."""
    return matplotlib.style.context(["default", _PARAMETERS])


def _holds(row: HPacker, text: Text) -> bool:
    return any(text in child.get_children() for child in row.get_children())
