"""The clock: how long a round takes, who is late, and what the devices spend."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from fdjax.core.parts import Absent, Condition, InputError, Node, RunInfo, kinds, setting, static
from fdjax.core.settings.declaring import LEARNING
from fdjax.exchange.flow import Heard, Message, Plan, Shift, World
from fdjax.radio.timetable import Decision, Timing, at_once

_JITTER = 100  # folded into the round's key for choices, clear of the sender steps' numbers
_TIMED = Condition("cpu_hz", lambda given: given["cpu_hz"] is not None)
CONTROLLED = Condition("a controller", lambda given: given["controller"] != "none")
_LEAST_HZ = 1000  # below which a frequency looks like one in MHz or GHz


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


class Spent(NamedTuple):
    """What a round took."""

    seconds: Float[Array, ""]
    up: Float[Array, ""]  # of those
    down: Float[Array, ""]
    computing: Float[Array, " devices"]  # joules
    sending: Float[Array, " devices"]
    arrived: Bool[Array, " devices"]
    undone: Float[Array, " devices"]  # the share of its computing that each had left


class Timer(Node):
    """Says who is late. This one has no clock."""

    may_leave_out: bool = static(default=False)

    def start(self, world: World, plan: Plan) -> tuple[World, Plan]:
        """The world with the devices' times, and the plan without those who will be late."""
        return world, plan

    def punctual(self, message: Message, plan: Plan) -> Message:
        """The message without those who have trained, and have no time left to send."""
        return message


class NoTimer(Absent, Timer):
    """Rounds take no time."""


class Stopwatch(Timer):
    """A round lasts until all who are waited for have computed and sent, or until the deadline.

    The downlink follows. A link with a fixed T takes all of it, once its senders are ready.
    """

    has_clock: bool = static()  # or else it only counts who arrives
    has_links: bool = static()
    bandwidth_hz: float
    windows: Float[ArrayLike, " 2"]  # each way's T, or 0 for a link that takes none or its own time
    is_paced: bool  # whether the uplink paces itself
    watts: Float[ArrayLike, " devices"]  # at full power
    full_power: float  # the same, in the channel's units
    steps: Int[ArrayLike, " devices"]
    cycles_per_step: Float[ArrayLike, " devices"]
    cpu_hz: Float[ArrayLike, " devices"] | None
    capacitance_e18: float  # so that it, and its product with f², fit in single precision
    compute_jitter: float | None
    deadline_s: float  # infinite if there is none

    def start(self, world: World, plan: Plan) -> tuple[World, Plan]:
        decided, works, rate = world.up.plan or Decision(), plan.weight > 0, self.bandwidth_hz
        seconds = joules = jnp.zeros(len(works))
        if self.cpu_hz is not None:
            speed = jnp.asarray(self.cpu_hz if decided.cpu_hz is None else decided.cpu_hz)
            cycles = (
                works * self.cycles_per_step * (self.steps if plan.steps is None else plan.steps)
            )
            seconds, joules = cycles / speed, self.capacitance_e18 * cycles * (speed / 1e9) ** 2
        if self.compute_jitter is not None:
            drawn = jax.random.exponential(
                jax.random.fold_in(world.scheduling, _JITTER), works.shape
            )
            seconds *= 1 - self.compute_jitter + self.compute_jitter * drawn
        waited = jnp.asarray(True if decided.waited_for is None else decided.waited_for) & works
        timing = Timing(seconds * rate, waited, jnp.full(len(works), self.deadline_s * rate))
        late, _, end = at_once(timing, works, jnp.asarray(self.windows)[0])
        shift = Shift(seconds, joules, end / rate)
        world = world._replace(up=world.up._replace(timing=timing), shift=shift)
        if not self.may_leave_out:
            return world, plan
        finishes = ~late | (timing.ready <= end)
        plan = plan.replace(weight=plan.weight * finishes, count=plan.count * ~late, in_time=~late)
        return world, plan.replace(most=plan.most or len(works))

    def punctual(self, message: Message, plan: Plan) -> Message:
        if plan.in_time is None:
            return message
        return message._replace(weight=message.weight * plan.in_time).silenced()

    def spent(self, world: World, message: Message, up: Heard, down: Heard) -> Spent:
        """A device that is late pays for what it did until the uplink ended."""
        assert world.shift is not None
        (seconds, joules, end), rate = world.shift, self.bandwidth_hz
        sending, arrived, air = jnp.zeros_like(seconds), jnp.zeros_like(seconds, bool), jnp.zeros(2)
        if up.info and down.info:
            air = jnp.fmax(jnp.stack([up.info.uses, down.info.uses]), self.windows) / rate
            beyond = air[0] - jnp.asarray(self.windows)[0] / rate  # a link may take more than its T
            end = jnp.where(self.is_paced, jnp.fmax(end, up.end / rate), end + beyond)  # type: ignore[operator]
            air = air.at[0].multiply(message.weight.any())
            used = (message.weight > 0) & up.by & ~jnp.asarray(up.lost)  # type: ignore[operator]
            energy, arrived = message.seats.spread((jnp.nan_to_num(jnp.asarray(up.energy)), used))
            sending = energy / self.full_power * self.watts / rate
        done = jnp.where(seconds > end, end / seconds, 1)
        return Spent(
            end + air[1],
            jnp.minimum(air[0], end),
            air[1],
            joules * done,
            sending,
            arrived,
            1 - done,
        )

    def measures(self, spent: Spent) -> dict[str, Float[Array, ""]]:
        """By column."""
        arrived = {"arrived": spent.arrived.sum(dtype=jnp.float32)} if self.has_links else {}
        computing, sending = spent.computing.sum(), spent.sending.sum()
        timed = {
            "seconds": spent.seconds,
            "seconds_compute": jnp.maximum(spent.seconds - spent.up - spent.down, 0),
            "seconds_up": spent.up,
            "seconds_down": spent.down,
            "joules": computing + sending,
            "joules_compute": computing,
            "joules_up": sending,
        }
        return arrived | timed if self.has_clock else arrived

    def check_run(self, run: RunInfo) -> None:
        window = float(np.asarray(self.windows)[0]) / self.bandwidth_hz
        is_free = run.settings["controller"] != "none"  # to take fewer steps
        computing = 0.0
        if self.cpu_hz is not None:
            cycles = np.asarray(self.cycles_per_step) * (1 if is_free else np.asarray(self.steps))
            computing = np.min(cycles / np.asarray(self.cpu_hz)) * (1 - (self.compute_jitter or 0))
        if computing + window > self.deadline_s * (1 + 1e-6):
            raise InputError(
                f"No device can meet deadline_s={self.deadline_s:g}. The fastest computes for "
                f"{computing:.3g} s, and the uplink then takes at least {window:.3g} s. Raise "
                f"deadline_s, cpu_hz or bandwidth_hz, or lower {run.local_work} or channel_uses."
            )

    def run_notices(self, run: RunInfo) -> Mapping[str, str]:
        found = {}
        for name, unit, factor in (("bandwidth_hz", "MHz", "e6"), ("cpu_hz", "GHz", "e9")):
            if (value := _least(run.settings[name])) < _LEAST_HZ:
                found[name] = (
                    f"{name}={value:g} is in Hz. For {unit}, give {name}={value:g}{factor}."
                )
        for name in ("power_up_dbm", "min_power_up_dbm", "power_down_dbm"):
            if self.has_clock and run.has_links and 0 < (value := _least(run.settings[name])) <= 2:
                found[name] = (
                    f"{name}={value:g} is in dBm, and so {10 ** (value / 10):.2g} mW. If you meant "
                    f"watts, give {name}={10 * np.log10(value) + 30:.4g}."
                )
        arrived = run.history.get("fdjax.arrived", run.history.get("arrived", np.ones(1)))
        if np.isfinite(self.deadline_s) and (arrived == 0).all():
            text = f"No payload ever arrived by {run.given('deadline_s')}, so no model was shared."
            found |= {"deadline": f"{text} Raise deadline_s.", "silence": "", "chance": ""}
        return found


def _least(value: object) -> float:
    """Of a setting's values by device."""
    return np.inf if value is None else min(map(float, str(value).split("/")))
