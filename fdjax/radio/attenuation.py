"""Path loss by distance: a power law, and the scenarios of 3GPP TR 38.901 (Section 7.4)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from fdjax.core import InputError

Each = Float[np.ndarray, " devices"]

_CARRIERS_GHZ = 0.5, 100.0
_URBAN_HEIGHTS_M = 1.5, 22.5
_URBAN_M, _INDOOR_M = (10.0, 5000.0), (1.0, 150.0)
_IN_SIGHT_M = 18  # within which an urban device always has a line of sight


class Layout(NamedTuple):
    """Where the antennas are, in metres."""

    ground: Each  # distances from the server
    device_height: float
    server_height: float

    @property
    def direct(self) -> Each:
        """The 3-D distances."""
        return np.hypot(self.ground, self.server_height - self.device_height)


class Slope(NamedTuple):
    """A loss in dB that is linear in lg d, lg f and the device's height above 1.5 m."""

    constant: float
    distance: float
    carrier: float = 0
    height: float = 0

    def loss(self, layout: Layout, carrier_ghz: float) -> Each:
        """At each device."""
        fixed = self.constant + self.height * (layout.device_height - 1.5)
        return (
            fixed + self.distance * np.log10(layout.direct) + self.carrier * np.log10(carrier_ghz)
        )


class Scenario(NamedTuple):
    """A row of Tables 7.4.1-1 and 7.4.2-1."""

    server_height: float
    in_sight: Slope
    hidden: Slope
    chance_of_sight: Callable[[Layout], Each]
    # The height of the surroundings, where the loss in sight steepens beyond a breakpoint.
    clutter: Callable[[Layout, np.random.Generator], Each | float] | None = None

    def losses(
        self, layout: Layout, carrier_ghz: float, rng: np.random.Generator
    ) -> tuple[Each, Each]:
        """With a line of sight and without, in dB."""
        seen = self.in_sight.loss(layout, carrier_ghz)
        if self.clutter:
            _, device, server = layout
            clutter = self.clutter(layout, rng)
            bend = 4 * (server - clutter) * (device - clutter) * carrier_ghz / 0.3
            beyond = np.log10(layout.direct / np.hypot(bend, server - device))
            seen = seen + (40 - self.in_sight.distance) * np.maximum(beyond, 0)
        return seen, np.maximum(seen, self.hidden.loss(layout, carrier_ghz))


def _urban_sight(layout: Layout, decay_m: float) -> Each:
    near = _IN_SIGHT_M / np.maximum(layout.ground, _IN_SIGHT_M)
    return near + (1 - near) * np.exp(-layout.ground / decay_m)


def _elevation(layout: Layout) -> Each:
    """The report's C(d, h), which is 0 for devices up to 13 m high."""
    ground, height = layout.ground, max(layout.device_height - 13, 0)
    by_distance = 1.25 * (ground / 100) ** 3 * np.exp(-ground / 150) * (ground > _IN_SIGHT_M)
    return (height / 10) ** 1.5 * by_distance


def _macro_sight(layout: Layout) -> Each:
    return np.minimum(_urban_sight(layout, 63.0) * (1 + _elevation(layout)), 1)


def _macro_clutter(layout: Layout, rng: np.random.Generator) -> Each:
    """1 m with the chance 1 / (1 + C), or else one of 12, 15, ... to 1.5 m below the device."""
    chance, which = rng.random((len(layout.ground), 2)).T
    roofs = max((layout.device_height - 1.5 - 12) // 3, 0) + 1
    return np.where(chance < 1 / (1 + _elevation(layout)), 1, 12 + 3 * np.floor(which * roofs))


def _open_office_sight(layout: Layout) -> Each:
    ground = layout.ground
    near = np.exp(-np.maximum(ground - 5, 0) / 70.8)
    return np.where(ground <= 49, near, 0.54 * np.exp(-(ground - 49) / 211.7))


SCENARIOS = {
    "uma": Scenario(
        25, Slope(28, 22, 20), Slope(13.54, 39.08, 20, -0.6), _macro_sight, _macro_clutter
    ),
    "umi": Scenario(
        10,
        Slope(32.4, 21, 20),
        Slope(22.4, 35.3, 21.3, -0.3),
        lambda layout: _urban_sight(layout, 36.0),
        lambda layout, rng: 1.0,
    ),
    "inh": Scenario(3, Slope(32.4, 17.3, 20), Slope(17.3, 38.3, 24.9), _open_office_sight),
}


def check_range(model: str, layout: Layout, carrier_ghz: float, source: str) -> None:
    """Refuse what a model was not made for. `source` names the settings behind the distances."""

    def check(name: str, values: Each | float, low: float, high: float, unit: str) -> None:
        for value in (np.min(values), np.max(values)):
            if not low <= value <= high:
                span = f"from {low:g}" + f" to {high:,g}" * (high < np.inf)
                raise InputError(
                    f"path_loss_model={model} holds {span} {unit}, and {value:,.6g} comes of "
                    f"{name}. Give a value in that range, or another path_loss_model."
                )

    if model not in SCENARIOS:
        return check(source, layout.direct, 1.0, np.inf, "m")
    check("carrier_ghz", carrier_ghz, *_CARRIERS_GHZ, "GHz")
    if model == "inh":
        return check(source, layout.direct, *_INDOOR_M, "m in 3-D")
    check(source, layout.ground, *_URBAN_M, "m on the ground")
    check("device_height_m", layout.device_height, *_URBAN_HEIGHTS_M, "m of height")
    lowest = layout.device_height if model == "uma" else _URBAN_HEIGHTS_M[0]
    return check("server_height_m", layout.server_height, lowest, np.inf, "m of height")
