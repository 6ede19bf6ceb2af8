import jax
import numpy as np
import pytest

import fdjax
from fdjax.runtime.batch import run_batch
from fdjax.runtime.checkpoints import Checkpoints
from fdjax.runtime.engine import Engine
from fdjax.runtime.hardware import Hardware
from fdjax.simulation import stages
from fdjax.simulation.building.builder import build

ARRAY = type(jax.numpy.zeros(()))


class Noting(Engine):
    """Notes when a round is started, and when the host asks for one's results."""

    def __init__(self):
        super().__init__(jax.devices()[:1])
        self.events, self.rounds, self.may_wait = [], 0, True

    def call(self, function, stage, *arguments):
        self.may_wait = False
        self.rounds += stage is stages.draw
        if stage is stages.summarise:
            self.events.append(f"started {self.rounds}")
        return super().call(function, stage, *arguments)

    def fetch(self, stacked):
        number, arrival = self.rounds, super().fetch(stacked)

        def wait():
            self.events.append(f"read {number}")
            self.may_wait = True
            return arrival()

        return wait


@pytest.mark.slow
@pytest.mark.parametrize("eval_every", [0, 1])
def test_the_host_waits_for_a_round_only_once_the_next_is_under_way(tiny, monkeypatch, eval_every):
    config = tiny.replace(protocol="FL", link="I-I", rounds=3, eval_every=eval_every)
    engine = Noting()
    for name in ("__array__", "__bool__", "__int__", "__float__", "block_until_ready"):

        def guarded(array, *arguments, wait=getattr(ARRAY, name), **keywords):
            assert engine.may_wait, "the host waits for an array between stages"
            return wait(array, *arguments, **keywords)

        monkeypatch.setattr(ARRAY, name, guarded)
    hardware = Hardware(tuple(engine.devices), 10**10)
    runs = [build(config, fdjax.data.load("mnist-10k"))]
    (outcome,) = run_batch(runs, engine, Checkpoints(None, [], config.rounds, 0, hardware), int)
    assert engine.events == ["started 1", "started 2", "read 1", "started 3", "read 2", "read 3"]
    assert np.all(np.diff(outcome.rounds["loss"]) < 0)
    assert np.isfinite(outcome.rounds["accuracy"]).tolist() == [eval_every, eval_every, True]

    engine.may_wait = False
    with pytest.raises(AssertionError, match="between stages"):
        jax.device_get(engine.share(np.ones(3)))
