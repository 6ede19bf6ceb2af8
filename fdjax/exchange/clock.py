"""The clock: how long a round takes, who is late, and what the devices spend."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from fdjax.core.parts import Absent, InputError, Node, RunInfo, static
from fdjax.exchange.flow import Heard, Message, Plan, Shift, World
from fdjax.radio.timetable import Decision, Timetable, Timing, at_once, earliest

_JITTER = 100  # folded into the round's key for choices, clear of the sender steps' numbers
_LEAST_HZ = 1000  # below which a frequency looks like one in MHz or GHz
_TIE = 1e-5  # of a device's work: how far single precision may have moved its end, over the rounds


class Foreseen(NamedTuple):
    """What the uplink would do with the longest payloads."""

    needs: Float[Array, " devices"]  # channel uses, if it paces itself
    lost: Bool[Array, " devices"]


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
    wait_for: int | None = static(default=None)  # if that is fewer than all
    # Whether only those who arrive are trained, and that depends on the link. It is then asked.
    foresees: bool = static(default=False)

    def start(self, world: World, plan: Plan) -> tuple[World, Plan]:
        """The world with the devices' times, and the plan without those who will be late."""
        return world, plan

    def settle(self, world: World, plan: Plan, uplink: Foreseen) -> tuple[World, Plan]:
        """The same, without those whom the uplink will lose or keep too long."""
        return world, plan

    def punctual(self, message: Message, plan: Plan) -> Message:
        """The message without those who have trained, and have no time left to send."""
        return message


class NoTimer(Absent, Timer):
    """Rounds take no time."""


class Stopwatch(Timer):
    """A round lasts until those who are waited for have computed and sent, or until the deadline.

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
    keeps: bool = static(default=False)  # late work, which a `Backlog` then holds
    tells_staleness: bool = static(default=False)
    races: bool = static(default=False)  # whether all send at once, and the first to end arrive

    def start(self, world: World, plan: Plan) -> tuple[World, Plan]:
        decided, works, rate = world.up.plan or Decision(), plan.weight > 0, self.bandwidth_hz
        shift, window = self._shift(world, plan), jnp.asarray(self.windows)[0]
        # A controller cannot stop one that is busy, but can leave it nothing to send with.
        sends = works if decided.works is None else works & decided.works
        waited = jnp.asarray(True if decided.waited_for is None else decided.waited_for) & works
        ready = jnp.maximum(shift.seconds * rate, 0)  # LLVM aborts on the other order, in two runs
        timing = Timing(ready, waited, jnp.full(len(works), self.deadline_s * rate))
        table = at_once(timing, sends, window)
        if self.wait_for and not self.races:
            order, slack = shift.seconds * rate, shift.slack * rate
            table = self._enough(table, sends, order, slack, ready + window)
        late, end = table.late | works & ~sends, table.end
        shift = shift._replace(unfinished=late, end=end / rate)
        world = world._replace(up=world.up._replace(timing=timing), shift=shift)
        if not self.may_leave_out:
            return world, plan
        plan = plan.replace(most=min(plan.most or len(works), self.wait_for or len(works)))
        count = plan.count * ~late * (works if self.wait_for else 1)
        if self.wait_for or self.keeps:
            return world, plan.replace(weight=plan.weight * ~late, count=count)
        finishes = ~late | (ready <= end)
        return world, plan.replace(weight=plan.weight * finishes, count=count, in_time=~late)

    def settle(self, world: World, plan: Plan, uplink: Foreseen) -> tuple[World, Plan]:
        sends = plan.weight > 0
        in_vain = lost = sends & uplink.lost
        if self.races:
            world, late = self._raced(world, sends, uplink)
            in_vain |= late
        shift = world.shift
        assert shift is not None
        shift = shift._replace(unfinished=shift.unfinished | in_vain, lost=lost)
        weight, count = plan.weight * ~in_vain, plan.count * ~in_vain
        return world._replace(shift=shift), plan.replace(
            weight=weight, count=count, in_vain=in_vain
        )

    def punctual(self, message: Message, plan: Plan) -> Message:
        if plan.in_time is None:
            return message
        return message._replace(weight=message.weight * plan.in_time).silenced()

    def spent(self, world: World, message: Message, up: Heard, down: Heard) -> Spent:
        """A device that is late pays for what it did until the uplink ended, or it goes on."""
        assert world.shift is not None
        seconds, end, rate = world.shift.seconds, world.shift.end, self.bandwidth_hz
        sending, arrived = jnp.zeros_like(seconds), jnp.zeros_like(seconds, bool)
        air = backhaul = jnp.zeros(2, jnp.float32)
        if up.info and down.info:
            air = jnp.fmax(jnp.stack([up.info.uses, down.info.uses]), self.windows) / rate
            beyond = air[0] - jnp.asarray(self.windows)[0] / rate  # a link may take more than its T
            if not self.races:  # whose end was foreseen
                end = jnp.where(self.is_paced, jnp.fmax(end, up.end / rate), end + beyond)  # type: ignore[operator]
            air = jnp.stack([jnp.minimum(air[0] * message.on_air.any(), end), air[1]])
            used = (message.weight > 0) & up.by & ~jnp.asarray(up.lost)  # type: ignore[operator]
            energy, arrived = message.seats.spread((jnp.nan_to_num(jnp.asarray(up.energy)), used))
            sending = energy / self.full_power * self.watts / rate
        if up.backhaul is not None and down.backhaul is not None:
            backhaul = jnp.stack([up.backhaul, down.backhaul]) / rate
        whole = end + air[1] + backhaul.sum()
        until = whole if self.keeps else end
        done = jnp.where(seconds > until, until / jnp.where(seconds > 0, seconds, 1), 1)
        going_up, going_down = air + backhaul
        computing = world.shift.joules * done
        return Spent(whole, going_up, going_down, computing, sending, arrived, 1 - done)

    def measures(self, spent: Spent, staleness: Float[Array, ""]) -> dict[str, Float[Array, ""]]:
        """By column."""
        arrived = {"arrived": spent.arrived.sum(dtype=jnp.float32)} if self.has_links else {}
        arrived |= {"staleness": staleness} if self.tells_staleness else {}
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
        if computing * (not self.keeps) + window > self.deadline_s * (1 + 1e-6):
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
        if self.wait_for and self.races:  # the first few of many have a finite mean time
            found["endless uplink"] = ""
        elif self.wait_for and self._are_alike() and run.settings["controller"] == "none":
            found["ties"] = (
                f"With {run.given('wait_for')}, all devices take the same time, and a tie goes to "
                "the lower number, so that alone says who arrives. Give cpu_hz a value for each "
                "device, or give it with compute_jitter."
            )
        arrived = run.history.get("fdjax.arrived", run.history.get("arrived", np.ones(1)))
        if np.isfinite(self.deadline_s) and (arrived == 0).all():
            text = f"No payload ever arrived by {run.given('deadline_s')}, so no model was shared."
            found |= {"deadline": f"{text} Raise deadline_s.", "silence": "", "chance": ""}
        return found

    def _shift(self, world: World, plan: Plan) -> Shift:
        """The computing that begins in this round, and what is left of the last round's."""
        decided, works = world.up.plan or Decision(), plan.weight > 0
        steps = jnp.asarray(self.steps if plan.steps is None else plan.steps)
        seconds = joules = slack = jnp.zeros(len(works), jnp.float32)
        speed = unsent = jnp.ones(len(works), jnp.float32)
        if self.cpu_hz is not None:
            speed = jnp.asarray(self.cpu_hz if decided.cpu_hz is None else decided.cpu_hz)
            cycles = works * self.cycles_per_step * steps
            seconds, joules = cycles / speed, self.capacitance_e18 * cycles * (speed / 1e9) ** 2
        if self.compute_jitter is None:
            slack = _TIE * seconds
        else:  # no two times are equal
            key = jax.random.fold_in(world.scheduling, _JITTER)
            drawn = jax.random.exponential(key, works.shape, jnp.float32)
            seconds *= 1 - self.compute_jitter + self.compute_jitter * drawn
        if (old := world.shift) is not None:
            faster, busy = speed / old.cpu_hz, old.unfinished
            seconds = jnp.where(busy, old.seconds / jnp.where(old.seconds > 0, faster, 1), seconds)
            joules = jnp.where(busy, old.joules * faster**2, joules)
            unsent = jnp.where(busy, old.unsent, 1)
            for mark in (0, self.deadline_s - jnp.asarray(self.windows)[0] / self.bandwidth_hz):
                seconds = jnp.where(abs(seconds - mark) < slack, mark, seconds)
        lost, end = jnp.zeros_like(works), jnp.zeros((), jnp.float32)
        return Shift(seconds, slack, joules, speed, steps, unsent, works, lost, end)

    def _are_alike(self) -> bool:
        """Whether all take as long to compute."""
        if self.cpu_hz is None:
            return True
        seconds = np.asarray(self.cycles_per_step) * self.steps / self.cpu_hz
        return self.compute_jitter is None and bool(np.ptp(seconds) <= _TIE * seconds.max())

    def _raced(
        self, world: World, sends: Bool[Array, " devices"], uplink: Foreseen
    ) -> tuple[World, Bool[Array, " devices"]]:
        """The world once each has sent what it could, at its own rate, and who is late."""
        shift, timing, rate = world.shift, world.up.timing, self.bandwidth_hz
        assert shift is not None and timing is not None
        needs = jnp.where(sends, uplink.needs, 0)
        ready = timing.ready - (1 - shift.unsent) * needs
        done, slack = ready + needs, shift.slack * rate + _TIE * needs
        table = at_once(timing._replace(ready=ready), sends, needs)
        # One that is still computing at the deadline was waited for until then.
        table = table._replace(end=jnp.maximum(table.end, shift.end * rate))
        if self.wait_for:
            table = self._enough(table, sends & ~uplink.lost, done, slack, done)
        left = jnp.minimum((done - table.end) / jnp.where(needs > 0, needs, 1), shift.unsent)
        is_cut = (done > table.end + slack) & (needs > 0)
        unsent = jnp.where(is_cut, left, jnp.where(table.late & ~uplink.lost, 0, 1))
        shift = shift._replace(unsent=jnp.where(sends, unsent, shift.unsent), end=table.end / rate)
        until = table.end + _TIE * jnp.where(table.late | uplink.lost, 0, needs).max()
        timing = Timing(ready, sends, jnp.full(len(sends), until))
        return world._replace(up=world.up._replace(timing=timing), shift=shift), table.late

    def _enough(
        self,
        table: Timetable,
        senders: Bool[Array, " devices"],
        order: Float[Array, " devices"],
        slack: Float[Array, " devices"],
        done: Float[Array, " devices"],
    ) -> Timetable:
        """The timetable of a round that ends once `wait_for` of the senders are done."""
        assert self.wait_for
        first = earliest(order, senders & ~table.late, self.wait_for, slack)
        end = jnp.where(first.sum() == self.wait_for, jnp.where(first, done, 0).max(), table.end)
        return table._replace(late=table.late | senders & ~first, end=end)


def _least(value: object) -> float:
    """Of a setting's values by device."""
    return np.inf if value is None else min(map(float, str(value).split("/")))
