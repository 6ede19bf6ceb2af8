"""The settings of the clock, and of rounds that do not wait."""

from typing import Any

from fdjax.core.parts import Condition, kinds, setting
from fdjax.core.settings.declaring import LEARNING

_TIMED = Condition("cpu_hz", lambda given: given["cpu_hz"] is not None)
CONTROLLED = Condition("a controller", lambda given: given["controller"] != "none")


def _by_device(low: float, high: float, example: str, unset: str | None = None) -> kinds.Kind:
    kind = kinds.by_device(kinds.real(low, high), example)
    return kinds.optional(kind, unset) if unset else kind


def timing(
    bandwidth_hz: float | None = setting(
        None,
        "B, so that a channel use takes 1/B seconds; 1e6 with distances",
        kind=kinds.optional(kinds.real(1e-3, 1e15), "none"),
        label="Bandwidth (Hz)",
    ),
    power_up_dbm: float | str = setting(
        23.0,
        "The devices' power",
        kind=_by_device(-100, 100, "23/10"),
        label="Device power (dBm)",
        when=Condition(
            "bandwidth_hz or distances",
            lambda given: given["bandwidth_hz"] is not None or CONTROLLED.holds(given),
        ),
    ),
    cpu_hz: float | str | None = setting(
        None,
        "The devices' clock speed, f; with none, computing takes no time",
        kind=_by_device(1e-3, 1e18, "2e9/5e8", "none"),
        label="Clock speed (Hz)",
        group=LEARNING,
    ),
    cycles_per_example: float | str | None = setting(
        None,
        "Cycles for an example in a step; auto counts the model's operations",
        kind=_by_device(1e-6, 1e18, "1e6/2e6", "auto"),
        label="Cycles per example",
        group=LEARNING,
        when=_TIMED,
    ),
    capacitance: float = setting(
        1e-28, "C cycles cost this × C f² joules", low=0, high=1, group=LEARNING, when=_TIMED
    ),
    compute_jitter: float = setting(
        0.0,
        "s: each computing time is multiplied by 1 − s + s Exp(1)",
        low=0,
        high=1,
        label="Jitter of computing times, s",
        group=LEARNING,
        when=_TIMED,
    ),
    deadline_s: float | None = setting(
        None,
        "Devices that have not computed and sent by then are late",
        kind=kinds.optional(kinds.real(1e-12, 1e12), "none"),
        label="Deadline (s)",
    ),
    wait_for: int | None = setting(
        None,
        "The payloads after which a round ends",
        kind=kinds.optional(kinds.integer(1), "all"),
        label="Payloads waited for",
    ),
    late: str = setting(
        "drop",
        "Whether late devices lose their work, or go on with it",
        choices=["drop", "keep"],
        label="Late work",
    ),
    staleness_exponent: float = setting(
        0.0,
        "a: an update that is τ server steps old is multiplied by (1 + τ)^−a",
        low=0,
        high=100,
        label="Staleness exponent, a",
        when=Condition("late=keep", lambda given: given["late"] == "keep"),
    ),
    min_power_up_dbm: float | str | None = setting(
        None,
        "The least power that a controller may set",
        kind=_by_device(-100, 100, "0/10", "none"),
        when=CONTROLLED,
    ),
    min_cpu_hz: float | str | None = setting(
        None,
        "The least clock speed that it may set",
        kind=_by_device(1e-3, 1e18, "3e8/1e8", "none"),
        when=CONTROLLED,
    ),
) -> dict[str, Any]:
    """The clock's settings, as they were given."""
    return dict(locals())
