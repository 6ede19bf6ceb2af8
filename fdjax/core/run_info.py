"""What a part is told of a run, so that it can answer for itself."""

from collections.abc import Callable, Mapping, Sequence, Set
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from fdjax.core.measures import WAYS
from fdjax.core.payload import Payload
from fdjax.core.settings.naming import label, link_sides

Rounds = Mapping[str, Float[np.ndarray, " rounds"]]  # by measure


class Footprint(NamedTuple):
    """The memory that one cause takes. A plain tuple of the first two will do."""

    size: int  # bytes
    settings: Sequence[str]  # that it grows with; a component's name stands for its own counts
    otherwise: str = ""  # a remedy besides lowering those

    def times(self, factor: float) -> "Footprint":
        """So many times as large."""
        return self._replace(size=int(factor * self.size))


class RunInfo(NamedTuple):
    """The argument of a part's `check_run`, `run_notices`, `run_suspects` and the like.

    >>> import fdjax
    >>> class Pairs(fdjax.protocols.FederatedLearning):
    ...     def check_run(self, run):
    ...         if len(run.sizes) % 2:
    ...             raise fdjax.InputError("Pairs needs an even num_devices.")
    """

    settings: Mapping[str, Any]  # every setting, by name
    sizes: tuple[int, ...]  # each device's examples
    read: Set[str]  # the settings that have an effect
    has_links: bool
    separates: bool  # whether the server receives each device's payload, and not only their sum
    sends_signs: bool
    scheduled: int | None  # the most devices that send in a round, if a scheduler says
    inputs: Callable[[], Float[np.ndarray, "count ..."]]  # a sample of the scaled training inputs
    way: str | None = None  # up or down, for a link and the parts inside it
    history: Rounds = MappingProxyType({})  # empty until the run has ended
    training: int = 0  # the most devices that train in a round
    rows: int = 0  # the payloads held at once going this `way`, or going up if there is none
    payloads: Sequence[Payload] = ()  # what one of those rows holds
    turns: Int[np.ndarray, " devices"] | None = None  # rounds trained, once ended, if not in all
    changed: Set[str] = frozenset()  # the settings that are not at their defaults
    start_spread: float = 0  # how far the devices' first weights are from their mean, relatively
    fewest_steps: int = 0  # of any device in a round
    paced: tuple[bool, bool] = (False, False)  # by way: whether the link takes what it needs
    score: str = "accuracy"  # the task's main one

    @property
    def local_work(self) -> str:
        """The setting that says how long a local phase is."""
        return "local_steps" if self.settings["local_epochs"] is None else "local_epochs"

    def name(self, setting: str) -> str:
        """A setting's value, as tables and messages show it."""
        return str(label(self.settings[setting]))

    def given(self, *settings: str) -> str:
        """Settings with their values, as in "rounds=1 and seed=0"."""
        values = (self.settings[name] for name in settings)
        texts = (f"{value:g}" if isinstance(value, float) else label(value) for value in values)
        texts = ("auto" if text is None else text for text in texts)
        return " and ".join(f"{name}={text}" for name, text in zip(settings, texts, strict=True))

    def no_effect(self, what: str, *settings: str) -> dict[str, str]:
        """The notice for something that cannot act in this run, because of these settings."""
        names = " or ".join(settings)
        return {f"idle by {names}": f"With {self.given(*settings)}, {what}. Change {names}."}

    @property
    def losses(self) -> tuple[float, float]:
        """The first and the last training loss that there was. The last is NaN after diverging."""
        known = [*self.history["loss"][np.isfinite(self.history["loss"])]] or [np.nan]
        return known[0], known[-1] if np.isfinite(self.history[self.score][-1]) else np.nan

    @property
    def loss_held(self) -> bool:
        """Whether the training loss ended at no more than twice what it began with."""
        first, last = self.losses
        return bool(last <= first + abs(first))

    @property
    def untrained(self) -> int:
        """How many devices never trained."""
        return 0 if self.turns is None else int((self.turns == 0).sum())

    def counted_by(self, devices: int) -> str:
        """The setting behind a number of devices, such as `rows` or `training`."""
        limit = "wait_for" if devices == self.settings["wait_for"] else "scheduled"
        return "num_devices" if devices == len(self.sizes) else limit

    @property
    def link(self) -> str:
        """The name of the link that goes this `way`."""
        return str(label(link_sides(self.settings["link"])[WAYS.index(str(self.way))]))
