"""Asks the controller, on the accelerator or the host, and holds its decision to the limits."""

import re
from collections.abc import Mapping
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, ArrayLike, Float, Int, PyTree

from fdjax.core.errors import cause_of
from fdjax.core.gradients import no_gradient
from fdjax.core.measures import LIMITS
from fdjax.core.parts import Absent, InputError, Node, RunInfo, setting, static
from fdjax.exchange.clock import Spent, Stopwatch, Timer
from fdjax.exchange.controllers import Controller, LastRound, View
from fdjax.exchange.flow import Message, World
from fdjax.exchange.timing import CONTROLLED
from fdjax.radio.channel import energy
from fdjax.radio.propagation import Radio
from fdjax.radio.timetable import Decision
from fdjax.radio.wideband import unwrapped

_CONTROL = 101  # folded into the round's key for choices, clear of the sender steps' numbers
_ROUNDING = 1e-3  # by which a solver may pass a limit unmentioned
_TYPES = {"works": bool, "waited_for": bool, "subcarriers": bool, "steps": jnp.int32}
_LIMITED_BY = {
    "power_w": "from min_power_up_dbm to power_up_dbm",
    "share": "shares from 0 that add up to at most 1",
    "subcarriers": "one device on each",
    "cpu_hz": "above 0, and from min_cpu_hz to cpu_hz",
    "steps": "from 1 to the device's own",
}
_ON_THE_HOST = "a controller on the host. Write it in JAX, or differentiate what it does not see."
_FAILED = "On the host, "


def failure_on_the_host(error: Exception) -> str:
    """What a controller raised, if that is why a program has failed. JAX keeps only its text."""
    found = re.search(f"InputError: ({_FAILED}.*)", str(error))
    return found[1] if found else ""


def controlling(
    controller: Controller = setting("none", "What decides who works in a round, and with what"),
    control_every: int = setting(1, "Rounds for which its decision stands", low=1, when=CONTROLLED),
) -> tuple[Controller, int]:
    """The settings of control."""
    return controller, control_every


class Control(Node):
    """This one has no controller."""

    def decide(self, radio: Radio, timer: Timer, world: World) -> tuple[Self, World]:
        """This with its new state, and the world as the decision makes it."""
        return self, world

    def told(self, spent: Spent, message: Message) -> Self:
        """This once it knows how the round went."""
        return self

    @property
    def measures(self) -> dict[str, Float[Array, ""]]:
        """Whether the round's decision went beyond each limit."""
        return {}


class NoControl(Absent, Control):
    """The settings decide."""


class Controlled(Control):
    """A controller, with what it is shown and the decision that stands."""

    controller: Controller
    control_every: int = static()
    sizes: Int[ArrayLike, " devices"]
    min_cpu_hz: Float[ArrayLike, " devices"]
    min_power_w: Float[ArrayLike, " devices"]
    last: LastRound
    standing: Decision = Decision()  # as it was asked for
    beyond: Float[ArrayLike, " limits"] = None  # type: ignore[assignment]

    def primed(self, view: View) -> Self:
        """With room for decisions like the first. A controller on the host is tried on it."""

        def first(controller: Controller, seen: View) -> Decision:
            return _asked(controller, seen)[1]

        name = type(self.controller).__name__
        try:
            tried = jax.tree.map(np.array, (self.controller, view))
            like = first(*tried) if self.controller.on_host else jax.eval_shape(first, *tried)
        except InputError:
            raise
        except Exception as error:
            cause = cause_of(error)
            raise InputError(
                f"controller {name} fails in `decide` ({cause}). Check it "
                "against docs/control.md. For NumPy, SciPy or CVXPY, set `on_host = True`."
                + " It sees joules only with bandwidth_hz or distances."
                * ("NoneType" in cause)
            ) from error
        blank = jax.tree.map(
            lambda x: np.zeros(x.shape, jax.dtypes.canonicalize_dtype(x.dtype)), like
        )
        return self.replace(standing=blank, beyond=np.zeros(len(LIMITS), np.float32))

    def view(self, radio: Radio, timer: Stopwatch, world: World) -> View:
        """What the controller is shown."""
        up, down, law = world.up, world.down, unwrapped(radio.fading)
        snr = up.power * energy(up.estimate)
        if up.is_narrowband and not self.controller.wideband:
            up, down, snr = up.narrowband(), down.narrowband(), snr[:, 0]
        key, cycles = (
            jax.random.fold_in(world.scheduling, _CONTROL),
            timer.steps * timer.cycles_per_step,
        )  # type: ignore[operator]
        limits = timer.cpu_hz, self.min_cpu_hz, timer.watts, self.min_power_w
        seen = world.round, key, up, down, snr, law, self.sizes, timer.steps, cycles
        last = self.last if timer.has_clock else self.last._replace(joules=None)
        return View._make([*seen, *limits, last])

    def decide(self, radio: Radio, timer: Timer, world: World) -> tuple[Self, World]:
        assert isinstance(timer, Stopwatch)
        view = self.view(radio, timer, world)
        controller, asked = self._when_due(view)
        works = asked.works
        if works is not None and world.shift is not None:  # those who are busy go on
            works |= world.shift.unfinished
        decided, beyond = _within_limits(asked._replace(works=works), view)
        up, down, plan = world.up, world.down, world.present
        if decided.own is not None and world.raw:
            up, down = radio.channels(*world.raw, decided.own)
        if decided.power_w is not None:  # a weaker signal is as good as a weaker gain
            plan = plan.replace(power=(share := decided.power_w / view.power_w))
            gain, estimate = (x * jnp.sqrt(share)[:, None, None] for x in (up.gain, up.estimate))
            up = up._replace(gain=gain, estimate=estimate, uncertainty=up.uncertainty * share)
        works = jnp.asarray(decided.works)
        weight, count = plan.weight * works, plan.count * works
        plan = plan.replace(weight=weight, count=count, most=len(weight), steps=decided.steps)
        up, down = up._replace(plan=decided), down._replace(plan=decided)
        new = self.replace(controller=controller, standing=asked, beyond=beyond)
        return new, world._replace(up=up, down=down, present=plan)

    def told(self, spent: Spent, message: Message) -> Self:
        norms = jax.vmap(optax.tree.norm)(message.values)
        has_sent, norms = message.seats.spread((message.weight > 0, norms))
        norms = jnp.where(has_sent, norms, self.last.norm)
        age = jnp.where(spent.arrived, 0, self.last.age + 1)
        joules = spent.computing + spent.sending
        return self.replace(last=LastRound(spent.arrived, joules, norms, age, spent.undone))

    @property
    def measures(self) -> dict[str, Float[Array, ""]]:
        return {f"beyond_{name}": jnp.asarray(self.beyond)[n] for n, name in enumerate(LIMITS)}

    def run_notices(self, run: RunInfo) -> Mapping[str, str]:
        counts = {name: np.nansum(run.history.get(f"beyond_{name}", 0)) for name in LIMITS}
        return {
            f"beyond {name}": f"controller {run.name('controller')} went beyond the limits of "
            f"{name} in {count:,.0f} of {run.settings['rounds']:,} rounds, and was held to them. "
            f"Keep it within them: {_LIMITED_BY[name]}."
            for name, count in counts.items()
            if count
        }

    def _when_due(self, view: View) -> tuple[Controller, Decision]:
        is_due, standing = view.round % self.control_every == 0, (self.controller, self.standing)

        def as_standing(answer: tuple[Controller, Decision], convert: PyTree) -> PyTree:
            if len({jax.tree.structure(answer), jax.tree.structure(standing)}) > 1:
                raise InputError(
                    f"controller {type(self.controller).__name__} changes which fields it sets or "
                    "keeps. Return the same ones in every round, and keep state in fdjax.state."
                )
            return jax.tree.map(
                lambda old, new: convert(new, jnp.result_type(old)), standing, answer
            )

        def on_host(due: Array, old: PyTree, seen: View) -> PyTree:
            """Mapped runs cannot skip a call, so the host does."""
            old, seen = jax.tree.map(np.array, (old, seen))
            try:
                return as_standing(_asked(old[0], seen), np.asarray) if due else old
            except Exception as error:
                cause = cause_of(error)
                name = type(old[0]).__name__
                raise InputError(
                    f"{_FAILED}controller {name} fails in round {seen.round + 1} ({cause}). Let it "
                    "return a decision for any channel, also where its solver finds none."
                ) from error

        def traced() -> PyTree:
            return as_standing(_asked(self.controller, view), jnp.asarray)

        if self.controller.on_host:
            given = is_due, jax.tree.map(jnp.asarray, standing), view
            fixed = jax.lax.stop_gradient(given)
            answer = jax.pure_callback(on_host, fixed[1], *fixed, vmap_method="sequential")
            return no_gradient(answer, given, _ON_THE_HOST)
        return (
            traced() if self.control_every == 1 else jax.lax.cond(is_due, traced, lambda: standing)
        )


def _asked(controller: Controller, view: View) -> tuple[Controller, Decision]:
    """Its answer, with arrays of the right types and a row for every device."""
    name, arrays = type(controller).__name__, np if controller.on_host else jnp
    answer = controller.decide(view)
    if not isinstance(answer, tuple) or len(answer) != 2 or not isinstance(answer[1], Decision):
        raise InputError(f"{name}.decide returns {answer!r:.60}. Return self, Decision(...).")
    found, devices = {"own": jax.tree.map(arrays.asarray, answer[1].own)}, len(view.sizes)
    for field, value in answer[1]._asdict().items():
        if value is None or field == "own":
            continue
        shape = (devices, view.snr.size // devices)[: 1 + (field == "subcarriers")]
        array = arrays.asarray(value)
        if array.shape not in ((), shape) or (_TYPES.get(field) is bool and array.dtype != bool):
            kind = "True or False" if _TYPES.get(field) is bool else "numbers"
            raise InputError(
                f"controller {name} sets {field} to {array.dtype} of shape {array.shape}. Give "
                f"{kind} in the shape {shape}."
            )
        found[field] = arrays.broadcast_to(array.astype(_TYPES.get(field, jnp.float32)), shape)
    return answer[0], Decision(**found)


def _within_limits(asked: Decision, view: View) -> tuple[Decision, Float[Array, " limits"]]:
    """The nearest decision that can be carried out, and which limits were passed.

    A device that gets no power or no part of the band does not work.
    """
    works = jnp.asarray(True if asked.works is None else asked.works) & jnp.ones_like(
        view.up.active
    )
    decided, slowest = asked._asdict(), jnp.maximum(view.min_cpu_hz, 1)
    for name in ("power_w", "share", "subcarriers"):
        if (value := decided[name]) is not None:
            works &= (value != 0).reshape(len(works), -1).any(1)
    bounds: dict[str, tuple[PyTree, PyTree]] = {
        "power_w": (view.min_power_w, view.power_w),
        "cpu_hz": (slowest, view.cpu_hz),
        "steps": (1, view.steps),
        "share": (0, 1),
    }
    for name, (least, most) in bounds.items():
        if (value := decided[name]) is not None:
            decided[name] = jnp.fmax(jnp.fmin(value, most), least)
    if asked.share is not None:
        decided["share"] = (share := decided["share"] * works) / jnp.maximum(share.sum(), 1)
    if asked.subcarriers is not None:  # one that several claim goes to the first
        claims = asked.subcarriers & works[:, None]
        decided["subcarriers"] = claims & (claims.cumsum(0) == 1)

    def is_passed(name: str) -> Array:
        if (value := getattr(asked, name)) is None:
            return jnp.array(False)
        kept = jnp.isclose(value * 1.0, decided[name] * 1.0, rtol=_ROUNDING, atol=0)
        return (works & ~kept.reshape(len(works), -1).all(1)).any()

    beyond = jnp.stack(list(map(is_passed, LIMITS)), dtype=jnp.float32)
    for name in ("power_w", "share", "subcarriers"):
        if (value := decided[name]) is not None:
            works &= (value > 0).reshape(len(works), -1).any(1)
    return Decision(**decided | {"works": works}), beyond
