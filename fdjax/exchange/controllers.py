"""What a controller sees before a round, and the interface by which it decides."""

from typing import ClassVar, NamedTuple, Self

from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from fdjax.core.parts import Absent, Node, RunInfo, uncharged
from fdjax.radio.channel import Channel
from fdjax.radio.fading import Fading
from fdjax.radio.timetable import Decision

ByDevice = Float[Array, " devices"]


class LastRound(NamedTuple):
    """How each device's last round went. Before the first, all is zero."""

    arrived: Bool[Array, " devices"]
    joules: ByDevice | None  # if there is a clock
    norm: ByDevice  # of the last payload that it had to send, whenever that was
    age: Int[Array, " devices"]  # rounds since one of its payloads arrived
    work_left: ByDevice  # the share of its computing that it had not done when the round ended


class View(NamedTuple):
    """All that a controller sees. The limits are by device.

    >>> "snr" in View._fields
    True
    """

    round: Int[Array, ""]  # from 0
    key: PRNGKeyArray  # new in each round
    up: Channel  # at full power; `active` says who is there
    down: Channel
    snr: Float[Array, "devices *subcarriers"]  # known, at full power over the whole band, linear
    fading: Fading  # the law, with this round's state
    sizes: Int[Array, " devices"]  # examples
    steps: Int[Array, " devices"]  # the most
    cycles: ByDevice  # for so many steps
    cpu_hz: ByDevice | None  # the most
    min_cpu_hz: ByDevice
    power_w: ByDevice  # the most
    min_power_w: ByDevice
    last: LastRound


class Controller(Node):
    """Decides before each round who works, and with what power, band, clock speed and steps.

    A scheduler is the case that only says who works.

    >>> class Strongest(Controller):
    ...     def decide(self, view):
    ...         return self, Decision(works=view.snr == view.snr.max())
    """

    on_host: ClassVar[bool] = False  # whether `decide` gets NumPy arrays, and may run any Python
    wideband: ClassVar[bool] = False  # whether it takes gains by subcarrier and antenna

    def decide(self, view: View) -> tuple[Self, Decision]:
        """The controller with its new state, and its decision."""
        raise NotImplementedError

    def uncharged_items(self, run: RunInfo) -> set[str]:
        return {uncharged.CONTROL}


class NoController(Absent, Controller):
    """Every device does all that the settings say."""

    def uncharged_items(self, run: RunInfo) -> set[str]:
        return set()
