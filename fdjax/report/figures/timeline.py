"""A row for each device against time: who computed, waited, sent and was late."""

from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from fdjax.report.figures.single import Single
from fdjax.report.figures.style import Entry
from fdjax.simulation.timeline import Flags, Spans, Timeline

_ROW_INCHES, _MOST_INCHES, _MARGIN_INCHES = 0.2, 6.0, 0.8
_MARKED_POINTS = 2.5  # the lowest row that has room for a mark of arrival
_MOST_NUMBERED = 12  # rounds

# They differ in lightness, and so in grey.
_COMPUTES, _SENDS, _DROPPED, _LATE = "#004488", "#DDAA33", "#A6C2E0", "#BB3344"


def draw_timeline(times: Timeline, *, title: str | None = None, style: str = "default") -> Figure:
    """Each kind of bar or mark is one collection, with the label that the legend gives it."""
    sheet, devices = Single(style, 6.0), times.arrived.shape[1]
    scale = 0.7 if sheet.page else 1
    height = float(np.clip(devices * _ROW_INCHES, 0.8, _MOST_INCHES)) * scale
    points = 72 * min(height / devices, _ROW_INCHES * scale)
    with sheet.fonts():
        figure = sheet.figure()
        axes = figure.add_subplot()
        entries = [*_bars(axes, times, points), *_marks(axes, times, points), *_rounds(axes, times)]
        axes.set(xlabel="Time (s)", ylabel="Device", ylim=(devices - 0.4, -0.6))
        axes.set_xlim(0, 1.015 * times.rounds[-1, 1] or 1)
        ticks = MaxNLocator(int(7.5 * height), integer=True, min_n_ticks=1, steps=[1, 2, 5])
        axes.yaxis.set_major_locator(ticks)
        return sheet.finish(figure, height + _MARGIN_INCHES * scale, entries, title)


def _bars(axes: Axes, times: Timeline, points: float) -> list[Entry]:
    rows = np.broadcast_to(np.arange(times.arrived.shape[1]), times.arrived.shape)
    half = 0.32 if points > _MARKED_POINTS else 0.5
    (_, computed), (begins, sent), (_, stops) = (
        np.moveaxis(spans, -1, 0) for spans in (times.computing, times.sending, times.busy)
    )
    waits = np.stack([np.stack([computed, begins], -1), np.stack([sent, stops], -1)])
    least = 1e-5 * np.diff(times.rounds)  # what single precision may leave between equal times

    def lasting(spans: Spans) -> Flags:
        return spans[..., 1] - spans[..., 0] > least

    def bars(label: str, spans: Spans, among: Flags, colour: str) -> list[Entry]:
        shown = among & lasting(spans)
        look = {"facecolor": colour, "linewidth": 0}
        return _boxes(
            axes, label, spans[shown], rows[shown, None] + [-half, half], zorder=2, **look
        )

    entries = bars("Computes", times.computing, ~times.dropped, _COMPUTES)
    entries += bars("Computes, dropped", times.computing, times.dropped, _DROPPED)
    entries += bars("Sends", times.sending, np.True_, _SENDS)  # type: ignore[arg-type]
    if (shown := lasting(waits)).any():
        lines = np.stack([waits[shown], np.stack([rows, rows])[shown, None].repeat(2, 1)], -1)
        colour, width = ("0.45", 0.7) if points > _MARKED_POINTS else ("0.8", 0.6 * points)
        axes.add_collection(LineCollection(list(lines), colors=colour, lw=width, label="Waits"))
        entries.append(("Waits", Line2D([], [], color=colour, lw=0.7)))
    return entries


def _marks(axes: Axes, times: Timeline, points: float) -> list[Entry]:
    """How each device's round ended. Where rows are too low, the bars alone say who arrived."""
    sent, stops = times.sending[..., 1], times.busy[..., 1]
    kinds = [
        ("Arrives", times.arrived & (points > _MARKED_POINTS), sent, "o", "black", "white", 0.9),
        ("Lost", times.lost, sent, "o", "white", _LATE, 1),
        ("Late, dropped", times.dropped, stops, "X", _LATE, "white", 1.35),
        ("Late, kept", times.kept, stops, ">", "white", _LATE, 1.1),
    ]
    entries: list[Entry] = []
    for label, flags, at, marker, face, edge, scale in kinds:
        if flags.any():
            size = float(np.clip(0.45 * points, 1.2, 5))
            look: dict[str, Any] = {"marker": marker, "ls": "none", "mfc": face, "mec": edge}
            width = 0.08 if edge == "white" else 0.18
            own: dict[str, Any] = {"ms": scale * size, "mew": width * size, "clip_on": False}
            axes.plot(at[flags], flags.nonzero()[1], label=label, zorder=4, **look, **own)
            entries.append((label, Line2D([], [], ms=4.5 * scale, mew=4.5 * width, **look)))
    return entries


def _rounds(axes: Axes, times: Timeline) -> list[Entry]:
    """What all devices share, and the rounds' numbers along the top."""
    entries, everyone = [], (-0.6, times.arrived.shape[1] - 0.4)
    for label, spans, look in (
        ("Backhaul", times.backhaul, {"facecolor": "white", "edgecolor": "0.7", "hatch": "/////"}),
        ("Downlink", times.downlink, {"facecolor": "0.88"}),
    ):
        spans = spans[spans[:, 1] - spans[:, 0] > 1e-5 * np.diff(times.rounds)[:, 0]]
        sides = np.tile(everyone, (len(spans), 1))
        entries += _boxes(axes, label, spans, sides, zorder=0, linewidth=0, **look)
    line: dict[str, Any] = {"color": "black", "linewidth": 0.6, "linestyle": (0, (4, 2))}
    axes.vlines(times.rounds[:, 1], *everyone, label="Round ends", zorder=3, **line)

    # A round that is much shorter than the others has no room for its number.
    middles, numbered = times.rounds.mean(1), [0]
    for number, middle in enumerate(middles):
        if middle - middles[numbered[-1]] > times.rounds[-1, 1] / (2 * _MOST_NUMBERED):
            numbered.append(number)
    top = axes.secondary_xaxis("top")
    top.set_xticks(middles[numbered], [str(number + 1) for number in numbered])
    top.set_xlabel("Round")
    top.tick_params(length=0)
    top.spines[:].set_visible(False)
    return [*entries, ("Round ends", Line2D([], [], **line))]


def _boxes(
    axes: Axes,
    label: str,
    across: Float[np.ndarray, "boxes 2"],
    down: Float[np.ndarray, "boxes 2"],
    **look: Any,
) -> list[Entry]:
    if not len(across):
        return []
    corners = np.stack([across[:, [0, 1, 1, 0]], down[:, [0, 0, 1, 1]]], -1)
    axes.add_collection(PolyCollection(list(corners), label=label, **look))
    return [(label, Patch(**look))]
