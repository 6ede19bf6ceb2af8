"""The cell: places, powers and noise in real units, and the SNRs that they make."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int

from fdjax.core import Condition, InputError, kinds, setting
from fdjax.core.settings.declaring import built_in
from fdjax.radio.attenuation import SCENARIOS, Each, Layout, Slope, check_range

MOST_DB = 150  # of an SNR or a path loss, which single precision must hold
_BANDWIDTH_HZ = 1e6
_METRES = kinds.real(0, 1e9)
_DBM = kinds.real(-300, 100)


def is_cell(settings: Mapping[str, Any]) -> bool:
    """Whether a run is in real units."""
    return settings["distances_m"] is not None or settings["cell_radius_m"] is not None


def power_setting(settings: Mapping[str, Any], way: str) -> str:
    """The setting by which a user raises the power that goes up or down."""
    return f"power_{way}_dbm" if is_cell(settings) else f"snr_{way}_db"


def _is_3gpp(settings: Mapping[str, Any]) -> bool:
    return is_cell(settings) and settings["path_loss_model"] in SCENARIOS


_CELL = Condition("distances_m or cell_radius_m", is_cell)
_DISC = Condition("cell_radius_m", lambda given: given["cell_radius_m"] is not None)
_EXPONENT = Condition(
    "distances with path_loss_model exponent", lambda given: is_cell(given) and not _is_3gpp(given)
)
_3GPP = Condition("distances with path_loss_model uma, umi or inh", _is_3gpp)

CARRIER = setting(
    3.5,
    "The carrier frequency, f",
    low=1e-6,
    high=1e4,
    label="Carrier (GHz)",
    when=Condition(
        f"speed_kmh, or {_3GPP.text}",
        lambda given: _is_3gpp(given) or given["speed_kmh"] is not None,
    ),
)


Ends = Int[np.ndarray, " edges"]


class Cell(NamedTuple):
    """The link budget."""

    bandwidth_hz: float
    distance_m: Each
    attenuation_db: Each  # path loss and shadowing
    snr_db: Float[np.ndarray, "2 devices"]  # the mean, up and down
    subcarrier_gain: Float[np.ndarray, " subcarriers"] | None  # noise over noise and interference
    places: Complex[np.ndarray, " devices"]  # x + jy, in metres from the centre
    servers: Complex[np.ndarray, " servers"]
    nearest: Int[np.ndarray, " devices"]  # of those
    between: Callable[[Ends, Ends], Float[np.ndarray, " edges"]]  # devices' mean SNRs, in dB


def cell(
    num_devices: int,
    num_servers: int,
    rng: np.random.Generator,
    bandwidth_hz: float | None = built_in(),
    power_up_dbm: float | str = built_in(),
    distances_m: float | str | None = setting(
        None,
        "The devices' ground distances from the server; they switch a run to real units",
        kind=kinds.optional(kinds.by_device(_METRES, "50/100/200"), "none"),
        label="Distance (m)",
    ),
    cell_radius_m: float | None = setting(
        None,
        "Or the radius of a disc, over which each seed places them evenly",
        kind=kinds.optional(_METRES, "none"),
        label="Cell radius (m)",
    ),
    min_distance_m: float = setting(
        10.0, "The nearest place in that disc", kind=_METRES, label="Least distance (m)", when=_DISC
    ),
    power_down_dbm: float = setting(
        30.0, "The server's power", low=-100, high=100, label="Server power (dBm)", when=_CELL
    ),
    noise_dbm_hz: float = setting(
        -174.0, "The noise's density", kind=_DBM, label="Noise density (dBm/Hz)", when=_CELL
    ),
    noise_figure_db: float = setting(
        0.0, "What each receiver adds to it", low=0, high=100, label="Noise figure (dB)", when=_CELL
    ),
    interference_dbm: float | str | None = setting(
        None,
        "Added to the noise at the server: over the whole band, or on each subcarrier",
        kind=kinds.optional(
            kinds.by_device(_DBM, "-100/-110")._replace(
                expected=f"{_DBM.expected}, or one for each subcarrier as in -100/-110"
            ),
            "none",
        ),
        label="Interference (dBm)",
        when=_CELL,
    ),
    path_loss_model: str = setting(
        "exponent",
        "A power law, or a scenario of 3GPP TR 38.901",
        choices=["exponent", *SCENARIOS],
        when=_CELL,
    ),
    reference_loss_db: float = setting(
        30.0, "The loss at 1 m", low=-100, high=300, label="Loss at 1 m (dB)", when=_EXPONENT
    ),
    path_loss_exponent: float = setting(
        3.0, "The power of the distance by which it grows", low=0, high=10, when=_EXPONENT
    ),
    carrier_ghz: float = CARRIER,
    line_of_sight: str = setting(
        "random",
        "Whether devices see the server; random is by distance",
        kind=kinds.yes_or_no("random"),
        when=_3GPP,
    ),
    device_height_m: float = setting(
        1.5, "The devices' height", kind=_METRES, label="Device height (m)", when=_CELL
    ),
    server_height_m: float | None = setting(
        None,
        "The server's; auto is 25 for uma, 10 for umi, 3 for inh, and else the devices'",
        kind=kinds.optional(_METRES, "auto"),
        label="Server height (m)",
        when=_CELL,
    ),
    shadowing_db: float = setting(
        0.0,
        "Standard deviation of a loss that each seed draws for each device",
        low=0,
        high=30,
        label="Shadowing (dB)",
        when=_CELL,
    ),
) -> Cell:
    """Each kind of draw has its own stream, so that one setting leaves the others' as they were."""
    radii, sights, shadows, roofs, angles, shadows_between = rng.spawn(6)
    scenario = SCENARIOS.get(path_loss_model)
    if server_height_m is None:
        server_height_m = scenario.server_height if scenario else device_height_m
    heights = float(device_height_m), float(server_height_m)
    if cell_radius_m is None:
        ground = span = for_each_device("distances_m", distances_m, num_devices)
    else:
        span = _ring(min_distance_m, cell_radius_m, distances_m)
        ground = np.sqrt(radii.uniform(min_distance_m**2, cell_radius_m**2, num_devices))
    source = "distances_m" if cell_radius_m is None else "min_distance_m or cell_radius_m"
    check_range(path_loss_model, Layout(span, *heights), carrier_ghz, source)
    places = ground * np.exp(2j * np.pi * angles.random(num_devices))
    servers, nearest = np.zeros(1, complex), np.zeros(num_devices, int)
    if num_servers > 1:  # each at the centroid of its sector
        around = np.exp(2j * np.pi * np.arange(num_servers) / num_servers)
        servers = 2 / 3 * span.max() * np.sinc(1 / num_servers) * around
        nearest = abs(places[:, None] - servers).argmin(1)
        ground = np.maximum(abs(places - servers[nearest]), min(min_distance_m, span.min()))
        check_range(path_loss_model, Layout(ground, *heights), carrier_ghz, source)

    layout, slope = Layout(ground, *heights), Slope(reference_loss_db, 10 * path_loss_exponent)
    if scenario:
        chance = {"yes": 1, "no": 0}.get(line_of_sight, scenario.chance_of_sight(layout))
        sees = sights.random(num_devices) < chance
        loss = np.where(sees, *scenario.losses(layout, carrier_ghz, roofs))
    else:
        loss = slope.loss(layout, carrier_ghz)
    loss = loss + shadowing_db * shadows.standard_normal(num_devices)

    bandwidth_hz = bandwidth_hz or _BANDWIDTH_HZ
    noise = noise_dbm_hz + 10 * np.log10(bandwidth_hz) + noise_figure_db
    up = for_each_device("power_up_dbm", power_up_dbm, num_devices) - loss - noise
    clear = None
    if interference_dbm is not None:
        levels = np.array(str(interference_dbm).split("/"), float)
        clear = 1 / (1 + len(levels) * 10 ** ((levels - noise) / 10))
        if len(levels) == 1:
            up, clear = up + 10 * np.log10(clear), None
    snr_db = np.stack([up, power_down_dbm - loss - noise])
    _check_budget(snr_db)

    def between(senders: Ends, receivers: Ends) -> Float[np.ndarray, " edges"]:
        if scenario:
            raise InputError(
                f"path_loss_model={path_loss_model} is for a server on a mast, and on a graph "
                "devices send to each other. Give path_loss_model=exponent."
            )
        apart = Layout(np.maximum(abs(places[senders] - places[receivers]), 1), 0, 0)
        pairs = np.minimum(senders, receivers) * num_devices + np.maximum(senders, receivers)
        shadow = shadows_between.standard_normal(len(pairs))[np.unique_inverse(pairs)[1]]
        found = (up + loss)[senders] - slope.loss(apart, carrier_ghz) - shadowing_db * shadow
        _check_budget(np.stack([found, found]))
        return found

    return Cell(bandwidth_hz, ground, loss, snr_db, clear, places, servers, nearest, between)


def for_each_device(name: str, value: object, devices: int) -> Each:
    """A setting of the cell or the clock, which has one number for all devices or one for each."""
    values = np.array(str(value).split("/"), float)
    if len(values) not in (1, devices):
        raise InputError(
            f"{name} has {len(values)} values, and num_devices is {devices}. Give one for each "
            "device, or one for all."
        )
    return np.broadcast_to(values, devices)


def _ring(nearest: float, radius: float, distances: object) -> Float[np.ndarray, "2"]:
    if distances is not None:
        raise InputError("distances_m and cell_radius_m both place the devices. Give one of them.")
    if nearest > radius:
        raise InputError(
            f"cell_radius_m is {radius:g}, and min_distance_m is {nearest:g}, which leaves no room "
            "for devices. Both are in metres. Raise the first, or lower the second."
        )
    return np.array([nearest, radius], float)


def _check_budget(snr_db: Float[np.ndarray, "2 devices"]) -> None:
    for way, each in zip(("up", "down"), snr_db, strict=True):
        if max(abs(each.max()), np.ptp(each)) > MOST_DB:
            raise InputError(
                f"The {way}link's mean SNRs are from {each.min():.0f} to {each.max():.0f} dB. The "
                f"best must be within ±{MOST_DB} dB, and the others within {MOST_DB} dB of it. "
                f"Check the distances, which are in metres, power_{way}_dbm, bandwidth_hz, "
                "noise_dbm_hz and the path loss."
            )
