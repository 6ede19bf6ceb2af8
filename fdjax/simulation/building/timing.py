"""The builder's part for the clock and the controller."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from fdjax.core.compiling import COMPILE_SOON, jit_with
from fdjax.core.measures import BUDGETS, WAYS
from fdjax.core.parts import InputError, described, label, link_sides, nodes_in, parts_in
from fdjax.core.settings.tables import is_built_in
from fdjax.exchange.backlog import Kept
from fdjax.exchange.clock import Stopwatch
from fdjax.exchange.control import Controlled, controlling
from fdjax.exchange.controllers import LastRound, View
from fdjax.exchange.timing import timing
from fdjax.models.network import Network
from fdjax.models.operations import operations
from fdjax.radio.cell import for_each_device
from fdjax.radio.propagation import GoesByStatistics, Radio
from fdjax.simulation.building.blueprint import Parts
from fdjax.simulation.building.filling import Filler
from fdjax.simulation.cohorts import Workload
from fdjax.simulation.stages import draw
from fdjax.simulation.state import Clock
from fdjax.topology.hop import Hop


def with_clock(
    filler: Filler, parts: Parts, networks: Sequence[Network], sizes: Sequence[int], work: Workload
) -> Parts:
    """The parts with a timer and a controller, if the settings ask for either."""
    settings, has_links = filler.settings, bool(parts.uplink)
    asked = ("bandwidth_hz", "deadline_s") if has_links else ()
    has_clock = any(settings[name] is not None for name in (*asked, "cpu_hz"))
    is_controlled = has_links and settings["controller"] != "none"
    may_lose = (
        has_links and "channel_code" in filler.usage.read and settings["channel_code"] != "capacity"
    )
    keeps = has_links and settings["late"] == "keep"
    waits = keeps or (has_links and settings["wait_for"] is not None)
    if not (has_clock or is_controlled or may_lose or waits):
        return parts
    given, sides = filler.call(timing), link_sides(settings["link"]) if has_links else ("I", "I")
    for name in ("link", "backhaul")[: has_links * (1 + bool(settings["edge_servers"]))]:
        if has_clock and given["bandwidth_hz"] is None and set(link_sides(settings[name])) != {"I"}:
            raise InputError(
                f"With a clock, {name} {label(settings[name])} takes time, and only bandwidth_hz "
                f"says how much. Give it, or distances, or {name}=I-I."
            )

    def each(name: str, otherwise: float = 0) -> Float[np.ndarray, " devices"]:
        return for_each_device(name, otherwise if given[name] is None else given[name], len(sizes))

    cycles = each("cycles_per_example")
    if given["cpu_hz"] is not None and given["cycles_per_example"] is None:
        cycles = np.array([operations(network) for network in networks], float)
    links = zip(WAYS, sides, (parts.uplink, parts.downlink), strict=True)
    deadline = given["deadline_s"] if has_links else None
    enough = _enough(given["wait_for"], parts, settings) if waits else None
    is_paced, is_exact = parts.uplink.paces_itself, keeps or enough is not None
    timer = Stopwatch(
        has_clock=has_clock,
        has_links=has_links,
        may_leave_out=is_controlled or deadline is not None or is_exact,
        wait_for=enough,
        foresees=is_exact and (is_paced or may_lose),
        races=is_exact and is_paced and not parts.uplink.takes_turns,
        keeps=keeps,
        tells_staleness=waits,
        bandwidth_hz=given["bandwidth_hz"] or 1.0,
        windows=np.array(
            [
                0 if side == "I" or link.paces_itself else settings[BUDGETS[way]]
                for way, side, link in links
            ],
            float,
        ),
        is_paced=is_paced,
        watts=_watts(each("power_up_dbm")),
        full_power=float(parts.radio.power_up),  # type: ignore[arg-type]
        steps=np.array(work.steps),
        cycles_per_step=cycles * _examples_a_step(sizes, work),
        cpu_hz=None if given["cpu_hz"] is None else each("cpu_hz"),
        capacitance_e18=given["capacitance"] * 1e18,
        compute_jitter=given["compute_jitter"] or None if given["cpu_hz"] else None,
        deadline_s=deadline or np.inf,
    )
    filler.usage.parts.update(["clock", "waiting"] if waits else ["clock"])
    if keeps:
        parts = parts._replace(
            backlog=_backlog(filler, parts, given["staleness_exponent"]),
            receiver=parts.receiver.replace(follows=parts.protocol.moves_only_by_reply),
        )
    may_get_nothing = timer.may_leave_out or may_lose or parts.receiver.may_get_nothing
    parts = parts._replace(
        timer=timer, receiver=parts.receiver.replace(may_get_nothing=may_get_nothing)
    )
    if not is_controlled:
        return parts
    controller, every = filler.call(controlling)
    least: dict[str, Any] = {
        "min_cpu_hz": each("min_cpu_hz"),
        "min_power_w": _watts(each("min_power_up_dbm", -np.inf)),
    }
    for name, low, high in (
        ("cpu_hz", least["min_cpu_hz"], timer.cpu_hz),
        ("power_up_dbm", least["min_power_w"], timer.watts),
    ):
        if high is not None and (low > high).any():
            raise InputError(f"min_{name} is above {name} for a device. Lower the first.")
    zeros = np.zeros(len(sizes), np.float32)
    last = LastRound(zeros.astype(bool), zeros, zeros, zeros.astype(np.int32), zeros)  # type: ignore[arg-type]
    control = Controlled(
        controller=controller, control_every=every, sizes=np.array(sizes), last=last, **least
    )
    return parts._replace(control=control)


def _enough(wait_for: int | None, parts: Parts, settings: Mapping[str, Any]) -> int | None:
    """The payloads that end a round, if they are fewer than can come."""
    scheduling, devices = parts.senders.scheduling, settings["num_devices"]
    scheduled = scheduling.most_devices_sending
    for name, most in (("num_devices", devices), ("scheduled", scheduled or devices)):
        if (wait_for or 0) > most:
            raise InputError(
                f"wait_for is {wait_for}, and {name} is {most}, so no round would ever have that "
                f"many payloads. Lower wait_for, or raise {name}."
            )
    if wait_for in (None, scheduled or devices):
        return None
    if scheduled and not scheduling.most_devices_training:
        raise InputError(
            f"scheduling {label(settings['scheduling'])} chooses once all have trained, and with "
            "wait_for only those who arrive are. Give deadline_s in its place, or another "
            "scheduling."
        )
    return wait_for


def _backlog(filler: Filler, parts: Parts, exponent: float) -> Kept:
    protocol, settings = parts.protocol, filler.settings
    if protocol.needs_every_reply:
        raise InputError(
            f"protocol {label(settings['protocol'])} needs all devices to take in every reply as "
            "it comes, and with late=keep a late one does not. Give late=drop."
        )
    if protocol.sends_signs and protocol.learner.tuning.round is not None:
        raise InputError(
            f"With learning_rate_decay, protocol {label(settings['protocol'])} scales each reply "
            "by its round's step size, and with late=keep a device takes in several rounds' at "
            "once. Give late=drop, or learning_rate_decay=1."
        )
    if exponent and not parts.uplink.divides_by_rows:
        raise InputError(
            "staleness_exponent shrinks an update, and a vote sends only its signs. Leave it at 0, "
            "or give another uplink."
        )
    sent, replied = (described(each)[0] for each in (protocol.uplink, protocol.downlink))
    places = parts.senders.scheduling.most_devices_training
    kept = Kept.empty(settings["num_devices"], sent, replied, places, exponent)
    return kept.replace(only_teaches=protocol.only_teaches and not protocol.needs_a_server)


def primed(parts: Parts, seed: int, link: object) -> Parts:
    """The parts with a controller that has been tried on the first round."""
    if not (found := nodes_in(parts.control, Controlled)):
        return parts
    seen = found[0], parts.radio, parts.timer, Clock(np.int32(seed), np.int32(0))
    if found[0].controller.on_host:
        view = jit_with(COMPILE_SOON, _first_view)(*seen)
    else:
        view = jax.tree.map(
            lambda x: np.zeros(x.shape, x.dtype), jax.eval_shape(_first_view, *seen)
        )
    control, uplink = found[0].primed(view), link_sides(link)[0]
    sets = {name for name, value in control.standing._asdict().items() if value is not None}
    cannot = {
        "cpu_hz": view.cpu_hz is None and "the devices have no clock speed. Give cpu_hz",
        "steps": not parts.protocol.accepts_padding
        and "the protocol does not allow for them. Declare `accepts_padding = True` if it does",
        "power_w": any(isinstance(part, GoesByStatistics) for part in parts_in(parts.uplink))
        and "truncated inversion, a coherent vote and the blind combiner go by fixed powers. Give "
        "another power_control, vote or beamformer",
        "subcarriers": "share" in sets and "also a share. Set only one of them",
    }
    if is_built_in("link", uplink) and uplink != "D":
        cannot |= dict.fromkeys(
            ["share", "subcarriers"], f"the uplink {uplink} is not divided. Give D"
        )
    if isinstance(parts.uplink, Hop):
        cannot |= dict.fromkeys(
            ["share", "subcarriers"],
            "each edge server divides its own slot. Leave edge_servers out",
        )
    for name in sorted(sets & {name for name in cannot if cannot[name]}):
        raise InputError(
            f"controller {type(control.controller).__name__} sets {name}, and {cannot[name]}."
        )
    return parts._replace(control=control)


def _first_view(control: Controlled, radio: Radio, timer: Stopwatch, clock: Clock) -> View:
    _, radio, world = draw(clock, radio)
    return control.view(radio, timer, world)


def _watts(dbm: np.ndarray) -> np.ndarray:
    return 10 ** (dbm / 10) / 1000


def _examples_a_step(sizes: Sequence[int], work: Workload) -> np.ndarray:
    """On average, where a pass ends in a short batch."""
    size, batch = np.array(sizes, float), work.batch or np.array(sizes)
    return size / np.ceil(size / batch) if work.has_epochs else np.full(len(sizes), batch, float)
