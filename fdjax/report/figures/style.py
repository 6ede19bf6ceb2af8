"""How figures look and are saved: colour for protocol, marker and dashes for link, the legend."""

import io
from collections import defaultdict
from collections.abc import Collection, Sequence
from contextlib import AbstractContextManager
from itertools import cycle
from pathlib import Path
from typing import Any, ClassVar, TypedDict

import matplotlib as mpl
import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.offsetbox import HPacker
from matplotlib.ticker import LogFormatterMathtext
from matplotlib.typing import LineStyleType

from fdjax.core import write_atomically
from fdjax.report import grid
from fdjax.report.labels import short_names
from fdjax.report.spending import MARK

Entry = tuple[str, Artist | None]  # a line of a legend
_UNDATED = {"png": {}, "pdf": {"CreationDate": None}}


class Look(TypedDict, total=False):
    """Keyword arguments for `Axes.plot`."""

    label: str
    color: str
    alpha: float | None
    linewidth: float
    linestyle: LineStyleType
    marker: str
    markersize: float
    markerfacecolor: str
    markevery: slice
    zorder: float


# Paul Tol's high-contrast scheme, which stays distinct in grey and to the colour-blind.
COLOURS = {"IL": "#000000", "FL": "#DDAA33", "FD": "#BB5566", "HFD": "#004488"}
_SPARE_COLOURS = ("#44AA99", "#88CCEE", "#116633")  # at lightnesses between those
# None of these is a protocol's.
MODEL_COLOURS = ("#4477AA", "#CCBB44", "#AA3377", "#66CCEE", "#228833", "#EE6677", "#BBBBBB")
_GREY = Look(color="0.25")  # for lines of a legend that stand for no protocol
_FAINT: Look = {"alpha": 0.6, "linewidth": 0.8, "markersize": 3}

# A hollow marker is a digital uplink.
_LINKS: dict[str, Look] = {
    "D-D": {"marker": "s", "linestyle": (0, (1, 1.5)), "markerfacecolor": "white"},
    "D-A": {"marker": "^", "linestyle": (0, (5, 1.5, 1, 1.5)), "markerfacecolor": "white"},
    "A-D": {"marker": "v", "linestyle": (0, (4, 2))},
    "A-A": {"marker": "o", "linestyle": "-"},
}
_SPARE_MARKERS = "DX*P<>ph"
_SPARE_DASHES = ((0, (9, 2)), (0, (2, 2)), (0, (5, 1.5, 1, 1.5, 1, 1.5)))


class PaperFigure(Figure):
    """A figure that pyplot does not track, so that a notebook shows it once, as a cell's value."""

    saving: ClassVar[dict[Any, Any]] = {"pdf.fonttype": 42, "ps.fonttype": 42}

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        """Save with TrueType fonts: publishers refuse matplotlib's default, Type 3."""
        with mpl.rc_context(self.saving):
            super().savefig(*args, **kwargs)

    def draw(self, renderer: RendererBase) -> None:
        """Draw, with mathtext for the powers of ten that matplotlib writes on a log axis."""
        for axis in (axis for axes in self.axes for axis in (axes.xaxis, axes.yaxis)):
            for scale, ticks in ((axis.major, axis.majorTicks), (axis.minor, axis.minorTicks)):
                for tick in ticks if isinstance(scale.formatter, LogFormatterMathtext) else ():
                    tick.label1.set_parse_math(True)
                    tick.label2.set_parse_math(True)
        with mpl.rc_context({"text.parse_math": True}):  # for the ticks that drawing adds
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        # IPython cannot show a plain Figure until pyplot has loaded its inline backend.
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=120)
        return image.getvalue()


class Looks:
    """The line properties of each curve. The paper's names look the same in every figure."""

    def __init__(self, curves: Sequence[tuple[str, str]]) -> None:
        protocols = grid.levels(protocol for protocol, _ in curves)
        links = grid.levels(link for _, link in curves)
        self._linked = {protocol for protocol, link in curves if link != grid.ABSENT}

        others = [name for name in protocols if name not in COLOURS]
        colours = COLOURS | palette(others, _SPARE_COLOURS)
        self._colours = {name: colours[name] for name in protocols}

        shapes = zip(cycle(_SPARE_MARKERS), cycle(_SPARE_DASHES))
        spare = (Look(marker=marker, linestyle=dashes) for marker, dashes in shapes)
        self._links = {name: _LINKS.get(name) or next(spare) for name in links}

    def line(self, protocol: str, link: str) -> Look:
        """The look of one curve."""
        look = Look(label=f"{protocol} {link}".strip(), color=self._colours.get(protocol, "black"))
        return look | self._links.get(link, Look(marker="_"))

    def add_legend(self, figure: Figure, worst: bool, marked: Collection[str]) -> list[str]:
        """List the protocols, some `marked`, and then the links. Returns the legend's lines."""
        protocols, links = short_names(self._colours, "protocol"), short_names(self._links, "link")
        sections: dict[str, list[Entry]] = defaultdict(list)
        for name, colour in self._colours.items():
            width = 3.5 if name in self._linked else 1.2
            handle = Line2D([], [], color=colour, lw=width, solid_capstyle="butt")
            sections["Protocol"].append((protocols[name] + MARK * (name in marked), handle))
        for name, look in self._links.items() if self._colours else ():
            sections["Link (up-down)"].append((links[name], Line2D([], [], **_GREY | look)))
        if worst:
            sections["Devices"] += worst_entries()
        entries: list[Entry] = []
        for heading, rows in sections.items():
            entries += [("", None), (heading, None), *rows]
        if entries:
            text_legend(figure, entries[1:], handlelength=3.6)
        return [name for name, _ in entries[1:]]


def faint(look: Look) -> Look:
    """The look of the worst device's line, from that of the mean's."""
    return look | _FAINT | {"label": f"{look['label']} worst".strip(), "zorder": 1.7}


def worst_entries() -> list[Entry]:
    """The lines of a legend that tell the mean over devices from the worst device."""
    mean = _GREY | Look(marker="o")
    # As pale as the faint lines, without their transparency, which EPS does not have.
    worst = mean | _FAINT | Look(color="0.55", alpha=None)
    return [("mean", Line2D([], [], **mean)), ("worst", Line2D([], [], **worst))]


def palette(names: Sequence[str], colours: Sequence[str]) -> dict[str, str]:
    """One of these colours for each name, or if they are too few, a shade of one scale."""
    if (count := len(names)) > len(colours):
        colours = [to_hex(mpl.colormaps["viridis"](0.9 * (i + 1) / count)) for i in range(count)]
    return dict(zip(names, colours, strict=False))


def text_legend(parent: Figure | Axes, entries: Sequence[Entry], **options: Any) -> Legend:
    """A legend with each name as it is. No handle makes a heading."""
    options.setdefault("loc", "outside right center")
    legend = parent.legend(
        [handle or Line2D([], [], linestyle="none") for _, handle in entries],
        [" "] * len(entries),  # set below, since a legend may drop "_name"
        frameon=isinstance(parent, Axes),
        **options,
    )
    for text, (name, handle) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=name, parse_math=False)
        if handle is None:
            text.set_fontweight("bold")
            # A heading starts where the handles do, not where their labels do.
            rows = (row.get_children() for row in legend.findobj(HPacker))
            next(row for row in rows if text in row[-1].get_children())[0].set_visible(False)
    return legend


def paper_style(*further: str) -> AbstractContextManager[None]:
    """Matplotlib's defaults and the report's style sheets, whatever the user's, for a block."""
    sheets = [Path(__file__).with_name(f"{name}.mplstyle") for name in ("paper", *further)]
    return matplotlib.style.context(["default", *sheets])


def save_figure(figure: Figure, stem: Path) -> None:
    """Write stem.png and stem.pdf, each whole or not at all, and neither until both are rendered.

    The figure's layout is fixed from here on, so the same figure always gives the same bytes.
    """
    images = {kind: io.BytesIO() for kind in _UNDATED}
    with paper_style():
        for kind, image in images.items():
            figure.savefig(image, format=kind, dpi=200, metadata=_UNDATED[kind])
            figure.set_layout_engine("none")
    for kind, image in images.items():
        write_atomically(Path(f"{stem}.{kind}"), image.getvalue())
