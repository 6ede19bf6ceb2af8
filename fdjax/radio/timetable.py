"""What a controller has decided for a round, and who is on the air when."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

_ROUNDING = 1 + 1e-6  # one who ends at the deadline is in time


class Decision(NamedTuple):
    """Who works in a round, and with what. Whatever is None stays as the settings have it.

    One value stands for all devices. A link finds the checked decision in `channel.plan`.

    >>> Decision(works=jnp.array([True, False]), power_w=0.1).cpu_hz is None
    True
    """

    works: Bool[ArrayLike, "*devices"] | None = None
    waited_for: Bool[ArrayLike, "*devices"] | None = None  # the others are late if they end later
    power_w: Float[ArrayLike, "*devices"] | None = None  # on the uplink
    share: Float[ArrayLike, "*devices"] | None = None  # of a digital uplink's band, or of its T
    subcarriers: Bool[ArrayLike, "devices subcarriers"] | None = None  # in place of a share
    cpu_hz: Float[ArrayLike, "*devices"] | None = None
    steps: Int[ArrayLike, "*devices"] | None = None
    own: PyTree = None  # for your fading law and link


class Timing(NamedTuple):
    """In channel uses since the round began."""

    ready: Float[Array, " devices"]  # when each has its payload; below 0 if it began to send before
    waited_for: Bool[Array, " devices"]
    deadline: Float[Array, " devices"]  # the same for all, and infinite if there is none

    @classmethod
    def at_leisure(cls, devices: int) -> Self:
        """Where there is no clock."""
        return cls(jnp.zeros(devices), jnp.ones(devices, bool), jnp.full(devices, jnp.inf))


class Timetable(NamedTuple):
    """How an uplink's round goes, in channel uses."""

    late: Bool[Array, " devices"]
    on_air: Float[Array, " devices"]  # how long each really sends
    end: Float[Array, ""]  # since the round began


def at_once(timing: Timing, sends: Bool[Array, " devices"], needs: ArrayLike) -> Timetable:
    """Each sends as soon as it is ready, and stops when it is done or the round is over."""
    done = timing.ready + needs
    end = jnp.minimum(_latest(done, sends, timing.waited_for), timing.deadline[0])
    late = sends & ~(done <= end * _ROUNDING)
    before = jnp.minimum(timing.ready, 0)
    on_air = jnp.where(late, jnp.maximum(end - timing.ready + before, 0), needs + before)
    return Timetable(late, jnp.where(sends, on_air, 0), end)


def in_turn(
    timing: Timing, sends: Bool[Array, " devices"], needs: Float[Array, " devices"]
) -> Timetable:
    """The turns begin when all who get one are ready, as in Tran et al. (INFOCOM 2019).

    They are given out in the order of readiness. One whose turn would pass the deadline gets none.
    """
    deadline, begin = timing.deadline[0], _latest(timing.ready, sends, timing.waited_for)

    def admit(taken: Array, device: Array) -> tuple[Array, Array]:
        ready, total = timing.ready[device], taken + needs[device]
        fits = sends[device] & (ready <= begin) & (ready + total <= deadline * _ROUNDING)
        return jnp.where(fits, total, taken), fits

    order = jnp.argsort(timing.ready, stable=True)
    taken, fits = jax.lax.scan(admit, jnp.zeros((), needs.dtype), order)
    has_turn = jnp.zeros_like(sends).at[order].set(fits)
    end = jnp.where(has_turn, timing.ready, 0).max() + taken
    is_missed = (sends & ~has_turn & (timing.ready <= begin)).any()
    return Timetable(
        sends & ~has_turn, jnp.where(has_turn, needs, 0), jnp.where(is_missed, deadline, end)
    )


def earliest(
    times: Float[Array, " devices"],
    among: Bool[Array, " devices"],
    count: ArrayLike,
    slack: ArrayLike = 0,
) -> Bool[Array, " devices"]:
    """So many devices, or all if there are fewer. Ties go to the lower number.

    Two times are tied if they differ by no more than the sum of their `slack`.
    """
    times = jnp.where(among, times, jnp.inf)
    last = jnp.sort(times)[jnp.clip(jnp.asarray(count) - 1, 0, len(times) - 1)]
    tolerance = slack + jnp.where(times == last, slack, 0).max()
    sooner = times < last - tolerance
    tied = among & ~sooner & (times <= last + tolerance)
    return sooner | tied & (tied.cumsum() <= count - sooner.sum())


def _latest(
    times: Float[Array, " devices"], sends: Bool[Array, " devices"], waited_for: Array
) -> Float[Array, ""]:
    """Of the senders that are waited for, or of all if none is."""
    counted = sends & (waited_for | ~(sends & waited_for).any())
    return jnp.where(counted, times, 0).max()
