"""One run as a sweep would hold it, a stage at a time."""

from collections import defaultdict

from benchmarks.ours.clocks import CompileClock, stage_clock
from fdjax import Config
from fdjax.runtime.hardware import find_hardware
from fdjax.runtime.staged import Staged, loaded
from fdjax.simulation import step
from fdjax.simulation.building.dealing import held_out
from fdjax.simulation.building.start import start
from fdjax.simulation.executor import Stage
from fdjax.simulation.state import State
from fdjax.simulation.testing import tested
from fdjax.study.runs import Checker


class StagedRun:
    """A run before its first round, with clocks."""

    def __init__(self, config: Config, accelerator: str) -> None:
        self.compiling = CompileClock()
        self.seconds: defaultdict[Stage, float] = defaultdict(float)
        self.engine = find_hardware(accelerator).engine()
        self._on = Staged(engine=self.engine, watch=stage_clock(self.seconds))
        blueprint = Checker().check([config])[0].blueprint
        self.start = start(blueprint)
        self.test = held_out(config, blueprint.dataset)
        self.loaded = loaded(self.engine, [self.start])
        self._shared_test = self.engine.share(self.test)

    def step(self, state: State) -> State:
        """One round."""
        return step(state, self._on)[0]

    def accuracy(self, state: State) -> float:
        """The mean over devices."""
        (correct,) = tested(self._on, state, self._shared_test, keeps_logits=False)
        return float(self.engine.get(correct)[0].mean()) / len(self.test.labels)
