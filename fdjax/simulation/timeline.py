"""What each device did when. The rounds are played by `step`, and their clock is read."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Int, PyTree

from fdjax.config.settings import Config
from fdjax.core import InputError
from fdjax.exchange.clock import Spent, Stopwatch
from fdjax.exchange.flow import Heard, Shift
from fdjax.links.base import Link
from fdjax.radio.timetable import Timing
from fdjax.simulation.building.start import initial_state
from fdjax.simulation.concluding import elapsed
from fdjax.simulation.executor import Executor, Stage
from fdjax.simulation.round import step
from fdjax.simulation.state import State
from fdjax.topology.hop import Hop

Spans = Float[np.ndarray, "*rounds devices 2"]  # from and to
Flags = Bool[np.ndarray, "*rounds devices"]

_ALMOST = 1 - 1e-5  # of a time, in single precision


class Timeline(NamedTuple):
    """In seconds since the run began. What did not happen ends where it begins."""

    rounds: Float[np.ndarray, "*rounds 2"]
    backhaul: Float[np.ndarray, "*rounds 2"]  # it begins where the devices' uplink ends
    downlink: Float[np.ndarray, "*rounds 2"]
    busy: Spans  # the round's part in which it computes, sends or waits
    computing: Spans
    sending: Spans
    arrived: Flags
    lost: Flags  # sent in time, and not received
    dropped: Flags  # late
    kept: Flags  # late, and at work in the next round


class _Seen(NamedTuple):
    """What the clock was told of a round, and what it made of that."""

    shift: Shift
    timing: Timing
    on_air: Flags
    up: Heard
    down: Heard
    spent: Spent


def timeline_of(config: Config, rounds: int) -> Timeline:
    """A run's first so many rounds, or all if it has fewer."""
    if isinstance(rounds, bool) or not isinstance(rounds, int | np.integer) or rounds < 1:
        raise InputError(f"rounds cannot be {rounds!r}. Give a whole number from 1.")
    state = initial_state(config)
    timer, uplink = state.timer, state.uplink
    if not (isinstance(timer, Stopwatch) and timer.has_clock):
        raise InputError(
            "This run has no clock, so its rounds take no time. Give cpu_hz, or for a protocol "
            "that sends something, bandwidth_hz or distances."
        )
    play, found, now = jax.jit(_watched), [], 0.0
    for _ in range(min(rounds, config.rounds)):
        state, seen = play(state)
        found.append(_of_a_round(timer, uplink, jax.device_get(seen), now))
        now = found[-1].rounds[1]
    return Timeline._make(map(np.stack, zip(*found, strict=True)))


def _watched(state: State) -> tuple[State, _Seen]:
    seen = []

    def watch(stage: Stage, apply: Stage, *arguments: PyTree) -> PyTree:
        if stage is elapsed:
            timer, *_, world, message, up, down = arguments
            spent = timer.spent(world, message, up, down)
            up, down = (
                Heard(energy=x.energy, end=x.end, needs=x.needs, backhaul=x.backhaul)
                for x in (up, down)
            )
            seen.append(_Seen(world.shift, world.up.timing, message.on_air, up, down, spent))
        return apply(*arguments)

    return step(state, Executor(watch=watch))[0], seen[0]


def _of_a_round(timer: Stopwatch, uplink: Link, seen: _Seen, start: float) -> Timeline:
    spent, rate = seen.spent, float(timer.bandwidth_hz)
    far_up, far_down = (float(way.backhaul or 0) / rate for way in (seen.up, seen.down))
    whole, down = float(spent.seconds), max(float(spent.down) - far_down, 0)
    end = whole - down - (far_up + far_down)  # of the devices' uplink
    arrived = np.asarray(spent.arrived)
    computed = np.maximum(seen.shift.seconds * (1 - spent.undone), 0)
    offers = seen.on_air if uplink else np.zeros_like(seen.on_air)
    if timer.is_paced:
        begins, takes, is_cut = _packets(timer, uplink, seen)
        begins = begins / rate
        takes = np.clip(end - begins, 0, takes / rate)  # the link is given slack for rounding
    else:
        is_silent = ~arrived & (seen.up.energy == 0)
        takes = (offers & ~is_silent) * max(float(spent.up) - far_up, 0)
        begins, is_cut = end - takes, np.zeros_like(offers)
    begins = np.where(takes > 0, begins, computed)
    late = ~arrived & np.where(offers, is_cut, seen.shift.unfinished)
    lost = ~arrived & ~late & (takes > 0)
    kept = late & timer.keeps
    works = offers | late | (computed > 0)
    stops = np.where(seen.shift.unfinished & timer.keeps, whole, end * works)

    def spans(first: ArrayLike, last: ArrayLike) -> np.ndarray:
        return start + np.stack(np.broadcast_arrays(first, last), -1).astype(float)

    shared = spans(0, whole), spans(end, whole - down), spans(whole - down, whole)
    own = spans(0, stops), spans(0, computed), spans(begins, begins + takes)
    return Timeline(*shared, *own, arrived, lost, late & ~kept, kept)


def _packets(timer: Stopwatch, uplink: Link, seen: _Seen) -> tuple[np.ndarray, np.ndarray, Flags]:
    """When each begins and how long it is sent, in channel uses, and whether time ran out."""
    timing, takes = seen.timing, np.nan_to_num(np.asarray(seen.up.needs, float))
    begins = np.maximum(np.asarray(timing.ready, float), 0)
    if uplink.takes_turns:
        for senders in _stars(uplink, len(takes)):
            turns = senders[takes[senders] > 0]
            turns = turns[begins[turns].argsort(kind="stable")]
            begins[turns] = begins[turns].max(initial=0) + takes[turns].cumsum() - takes[turns]
        return begins, takes, takes == 0
    if timer.races:  # a packet that is lost is owed in full again
        return begins, takes, (takes == 0) | (np.asarray(seen.shift.unsent) < 1)
    limit = np.where(timing.waited_for, timing.deadline, np.asarray(seen.up.end))
    return begins, takes, begins + takes >= _ALMOST * limit


def _stars(uplink: Link, devices: int) -> list[Int[np.ndarray, " senders"]]:
    """The devices that share each receiver's turns."""
    if not isinstance(uplink, Hop):
        return [np.arange(devices)]
    groups = jax.device_get([(stars.senders, stars.filled) for stars in uplink.stars])
    return [seats[filled] for group in groups for seats, filled in zip(*group, strict=True)]
