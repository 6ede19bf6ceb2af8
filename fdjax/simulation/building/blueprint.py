"""A checked run, and how its parts are asked about it."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from fdjax.config.catalogue import SETTINGS
from fdjax.config.settings import Config, resolve
from fdjax.core.parts import Node, Rounds, RunInfo, described, parts_in
from fdjax.data.dataset import Dataset
from fdjax.data.splits import sample
from fdjax.exchange.backlog import Backlog, NoBacklog
from fdjax.exchange.clock import NoTimer, Timer
from fdjax.exchange.control import Control, NoControl
from fdjax.exchange.receiver import NoReceiver, Receiver
from fdjax.exchange.senders import Senders
from fdjax.links.base import Link, NoLink
from fdjax.models.start import Start
from fdjax.protocols.base import Protocol
from fdjax.radio.propagation import Radio
from fdjax.simulation.building.filling import Usage
from fdjax.simulation.building.siting import Site
from fdjax.simulation.cohorts import Cohort
from fdjax.simulation.population import Population
from fdjax.tasks import Task


class Parts(NamedTuple):
    """What lives inside the jitted step, as in `State`. By default nothing is exchanged."""

    protocol: Protocol
    radio: Radio
    senders: Senders = Senders()
    uplink: Link = NoLink()
    receiver: Receiver = NoReceiver()
    downlink: Link = NoLink()
    cohorts: tuple[Cohort, ...] = ()
    population: Population = Population()
    timer: Timer = NoTimer()
    control: Control = NoControl()
    backlog: Backlog = NoBacklog()


class Blueprint(NamedTuple):
    """A checked run. Making one draws nothing large."""

    config: Config
    dataset: Dataset
    parts: Parts
    sizes: tuple[int, ...]  # each device's examples
    dealt: str  # a checksum of which those are, if a user's partition chose them
    start: Start | None
    usage: Usage
    site: Site = Site()
    derived: Mapping[str, object] = {}  # settings that follow from others, as a cell's SNR does
    logged: tuple[str, ...] = ()  # the names that its parts log, once it has been traced

    @property
    def task(self) -> Task:
        return self.parts.protocol.learner.task

    @property
    def honest(self) -> int:
        """How many devices do not attack. They come first, and the scores are over them."""
        return len(self.sizes) - self.parts.senders.attack.attackers

    @property
    def training(self) -> int:
        """The most devices that train in a round."""
        limits = self.parts.senders.scheduling.most_devices_training, self.parts.timer.wait_for
        return min(most or len(self.sizes) for most in limits)

    @property
    def tests(self) -> int:
        """How many test examples it uses."""
        return self.config.test_size or len(self.dataset.test_labels)

    def info(self, history: Rounds | None = None, turns: np.ndarray | None = None) -> RunInfo:
        """What its parts are told of it. The arguments are known once it has ended."""
        inputs, order = self.dataset.train_inputs, self.dataset.train_order
        return RunInfo(
            settings=(settings := resolve(self.config)) | dict(self.derived),
            sizes=self.sizes,
            read=self.usage.read,
            has_links=bool(self.parts.uplink),
            separates=self.parts.uplink.separates,
            sends_signs=self.parts.protocol.sends_signs,
            scheduled=self.parts.senders.scheduling.most_devices_sending,
            inputs=lambda: self.dataset.features(inputs[sample(inputs, order)]),
            history=history or {},
            training=self.training,
            rows=self.training if self.parts.population.is_seated else len(self.sizes),
            payloads=described(self.parts.protocol.uplink)[0] if self.parts.uplink else (),
            turns=turns,
            changed={name for name in SETTINGS if settings[name] != SETTINGS[name].default},
            start_spread=self.start.spread if self.start else 0,
            fewest_steps=min(cohort.fewest_steps for cohort in self.parts.cohorts),
            paced=(self.parts.uplink.paces_itself, self.parts.downlink.paces_itself),
            score=next(iter(self.task.scores)),
        )

    def asked(self, info: RunInfo | None = None) -> Iterator[tuple[Node, RunInfo]]:
        """Every part, with what it is told. A protocol answers for any that it wraps."""
        protocol, radio, senders, uplink, receiver, downlink, *_ = self.parts
        info = info or self.info()
        timed = self.parts.timer, self.parts.control, self.parts.backlog
        others = protocol, radio, senders, receiver, *timed
        down = info._replace(
            way="down",
            rows=1 if self.parts.population.one_copy else len(self.sizes),
            payloads=described(protocol.downlink)[0] if downlink else (),
        )
        for told, tree in ((info._replace(way="up"), uplink), (down, downlink), (info, others)):
            for part in parts_in(tree):
                if part is protocol or not isinstance(part, Protocol):
                    yield part, told
