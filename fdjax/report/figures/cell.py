"""The devices and their servers or neighbours, with each one's slot."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from jaxtyping import Complex, Int
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator
from scipy.spatial import KDTree

from fdjax.core import unnamed
from fdjax.report.figures import ieee, layouts
from fdjax.report.figures.layouts import Places
from fdjax.report.figures.single import Single
from fdjax.report.figures.style import Entry
from fdjax.simulation.building.siting import Site

_MARKERS = "osDvPXp<>hd*"  # a triangle that points up is a server
_COLOURS = [*ieee.OKABE_ITO[1::-1], *ieee.OKABE_ITO[2:]]
_COLOURS += ["#F0E442", "#332288", "#882255", "#999933", "#FFFFFF"]
_MOST_LINES = 5000
_MOST_NUMBERED = 40  # devices


class _Scene(NamedTuple):
    """What there is to draw."""

    places: Places
    lines: Complex[np.ndarray, "lines 2"]
    groups: Int[np.ndarray, " devices"] | None  # each one's slot, or its edge server
    servers: Complex[np.ndarray, " servers"]


def draw_cell(
    site: Site, settings: Mapping[str, Any], *, title: str | None = None, style: str = "default"
) -> Figure:
    """Each kind of mark or line is one artist, with the label that the legend gives it."""
    scene = _scene(site, settings["num_devices"])
    radius = settings["cell_radius_m"] or 0
    has_cloud = site.edge_of is not None and not site.cell
    everything = np.r_[scene.places, scene.servers, [radius * (1 + 1j), -radius * (1 + 1j)]]
    everything = everything if radius else everything[:-2]
    low, high = (complex(f(everything.real), f(everything.imag)) for f in (np.min, np.max))
    extent = max((high - low).real, (high - low).imag) or 1
    low, high = low - 0.07 * extent * (1 + 1j), high + 0.07 * extent * (1 + 1j)

    inches = float(np.clip(2.2 + 0.35 * math.sqrt(len(scene.places)), 3, 6))
    sheet = Single(style, inches + 0.6 * bool(site.cell))
    inches = min(inches, sheet.width - 0.6 * bool(site.cell))
    per_unit = 72 * inches / (1.14 * extent)
    room = per_unit * _spacing(scene.places, extent)  # in points, as sizes are
    least = min(20 * inches / math.sqrt(len(scene.places)), 5)
    size = min(max(0.6 * room, least), 7)
    with sheet.fonts():
        figure = sheet.figure()
        axes = figure.add_subplot()
        axes.set(xlim=(low.real, high.real), ylim=(low.imag, high.imag), aspect="equal")
        group = "Slot" if site.graph else "Edge server"
        entries = _devices(axes, scene, group, size, room)
        if len(scene.places) <= _MOST_NUMBERED and not axes.texts:
            _number(axes, scene, size, per_unit)
        entries += _servers(axes, scene, has_cloud, size)
        entries += _lines(axes, scene.lines, "Edge" if site.graph else "Link")
        if radius:
            rim: dict[str, Any] = {"color": "0.5", "linestyle": (0, (1, 2)), "linewidth": 0.8}
            axes.add_patch(Circle((0, 0), radius, fill=False, label="Cell's rim", **rim))
            entries.append(("Cell's rim", Line2D([], [], **rim)))
        if site.cell:
            # Axes that are centred in just enough room push their labels off the page.
            anchor = "S" if sheet.page and sheet.page.columns > 1 else "SW"
            axes.set(xlabel="x (m)", ylabel="y (m)", anchor=anchor)
            for axis in axes.xaxis, axes.yaxis:
                axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5]))
        else:
            axes.set_axis_off()
        height = max(per_unit / 72 * (high - low).imag, 0.8) + 0.5 * bool(site.cell)
        return sheet.finish(figure, height + 0.1, entries, title)


def _scene(site: Site, devices: int) -> _Scene:
    cell, groups = site.cell, site.columns.get("slot", site.columns.get("edge_server"))
    if graph := site.graph:
        places = cell.places if cell else layouts.of_a_graph(graph, unnamed(site.topology.topology))
        ends = np.c_[graph.senders, graph.receivers][graph.senders < graph.receivers]
        return _Scene(places, places[ends], groups, np.zeros(0, complex))
    if cell:
        places, servers = cell.places, cell.servers
    elif groups is None:
        places, servers = (
            layouts.around(devices) * (1j if devices == 2 else 1),
            np.zeros(1, complex),
        )
    else:
        places, servers = layouts.of_tiers(groups)
    own = servers[np.zeros(devices, int) if groups is None else groups]
    return _Scene(places, np.c_[places, own], groups, servers)


def _spacing(places: Places, extent: float) -> float:
    """The median distance to the nearest other."""
    return min(float(np.median(KDTree(_xy(places)).query(_xy(places), [2])[0])), extent)


def _devices(axes: Axes, scene: _Scene, group: str, size: float, room: float) -> list[Entry]:
    """A colour and a shape for each group. Of many, a shade, and its number if there is room."""
    places, groups = scene.places, scene.groups
    outline: dict[str, Any] = {"edgecolors": "black", "linewidths": 0.07 * size, "zorder": 3}
    if groups is not None and groups.max() >= len(_MARKERS):
        is_written = room >= 8 and groups.max() < 100
        size = float(np.clip(room, 9, 11)) if is_written else size
        shades = mpl.colormaps["viridis"].resampled(count := int(groups.max()) + 1)
        scale: dict[str, Any] = {"c": groups, "cmap": shades, "vmin": -0.5, "vmax": count - 0.5}
        dots = axes.scatter(places.real, places.imag, size**2, label="Device", **scale, **outline)
        ticks = MaxNLocator(6, integer=True)
        axes.figure.colorbar(dots, label=group, ticks=ticks, shrink=0.7, aspect=25, pad=0.02)
        for place, number in zip(places, groups, strict=True) if is_written else ():
            look = {"ha": "center", "va": "center_baseline", "size": 0.55 * size, "zorder": 4}
            ink = "white" if number < 0.6 * count else "black"
            axes.text(place.real, place.imag, str(number), look, color=ink)
        return [("Device", _handle("o", shades(0.5)))]

    entries: list[Entry] = []
    for number in [0] if groups is None else np.unique(groups):
        own = places if groups is None else places[groups == number]
        name = "Device" if groups is None else f"{group} {number}".replace("Edge", "At edge")
        marker, colour = _MARKERS[number], _COLOURS[number]
        area = (size * _scale(marker)) ** 2
        axes.scatter(own.real, own.imag, area, colour, marker=marker, label=name, **outline)
        entries.append((name, _handle(marker, colour)))
    return entries


def _number(axes: Axes, scene: _Scene, size: float, per_unit: float) -> None:
    """Write each device's number on the side that is clearest of marks, numbers and its lines."""
    reach = 0.5 * size + 5.5  # in points
    sides = reach * np.exp(1j * np.pi * (np.arange(16) / 8 + 0.25))
    taken = per_unit * np.r_[scene.places, scene.servers]
    for number, place in enumerate(scene.places):
        ends = scene.lines[(scene.lines == place).any(1)].ravel() - place
        others = np.delete(taken, number) - per_unit * place
        clear = abs(sides[:, None] - others).min(1, initial=reach + 1)
        angles = abs(np.angle(sides[:, None] / ends[ends != 0])).min(1, initial=np.pi)
        side = sides[(clear + 4 * np.sqrt(angles)).round(3).argmax()]
        taken = np.append(taken, per_unit * place + side)
        look = {"ha": "center", "va": "center_baseline", "size": 7, "color": "0.2", "zorder": 5}
        beside = {"xytext": (side.real, side.imag), "textcoords": "offset points"}
        axes.annotate(str(number), (place.real, place.imag), **beside, **look)  # type: ignore[arg-type]


def _servers(axes: Axes, scene: _Scene, has_cloud: bool, size: float) -> list[Entry]:
    if not (count := len(scene.servers)):
        return []
    name, size = (
        "Server" if scene.groups is None else "Edge server",
        11 if count <= len(_MARKERS) else size,
    )
    look: dict[str, Any] = {"color": "black", "edgecolors": "white", "linewidths": 0.6, "zorder": 4}
    axes.scatter(scene.servers.real, scene.servers.imag, size**2, marker="^", label=name, **look)
    entries: list[Entry] = [(name, _handle("^", "black"))]
    if has_cloud:
        axes.scatter(0, 0, 17**2, marker="*", label="Cloud", **look)
        line: dict[str, Any] = {"color": "black", "linewidth": 0.9, "linestyle": (0, (4, 2))}
        ends = _xy(np.c_[scene.servers, np.zeros(count)])
        axes.add_collection(LineCollection(list(ends), label="Backhaul", zorder=2, **line))
        entries += [("Cloud", _handle("*", "black")), ("Backhaul", Line2D([], [], **line))]
    return entries


def _lines(axes: Axes, lines: Complex[np.ndarray, "lines 2"], name: str) -> list[Entry]:
    """The more there are, the finer they are. Of very many, the legend says how many are shown."""
    if not (count := len(lines)):
        return []
    if count > _MOST_LINES:
        lines = np.random.default_rng(0).choice(lines, _MOST_LINES, replace=False)
        name = f"{_MOST_LINES:,} of {count:,} {name.lower()}s"
    crowding = float(np.clip(math.log10(len(lines) / 30) / 2, 0, 1))
    look: dict[str, Any] = {"color": str(0.55 + 0.2 * crowding), "linewidth": 0.7 - 0.45 * crowding}
    axes.add_collection(LineCollection(list(_xy(lines)), label=name, zorder=1, **look))
    return [(name, Line2D([], [], color=look["color"], linewidth=0.7))]


def _handle(marker: str, colour: Any) -> Line2D:
    size = 6 * _scale(marker)
    return Line2D([], [], ls="none", marker=marker, ms=size, mfc=colour, mec="black", mew=0.45)


def _scale(marker: str) -> float:
    """Which makes the shapes look equally large."""
    return {"s": 0.88, "D": 0.8, "P": 1.15, "X": 1.15, "p": 1.1, "*": 1.5}.get(marker, 1)


def _xy(places: Complex[np.ndarray, "*shape"]) -> np.ndarray:
    return np.stack([places.real, places.imag], -1)
