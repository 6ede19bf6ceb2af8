"""Users' parts, and all ways to play a round, are the same on a star, a graph and tiers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fdjax
from fdjax.coding.compressors import Compressor
from fdjax.core import marks
from fdjax.core.node import nodes_in
from fdjax.exchange import Aggregator
from fdjax.links import Delivery, Link
from fdjax.links.digital import Digital
from fdjax.simulation import step, with_fields
from fdjax.simulation.building.start import outline
from tests.simulation import harness
from tests.topology import small_runs as small
from tests.topology.small_runs import begun, built, close, played, weights

pytestmark = pytest.mark.slow
exhaustive = pytest.mark.exhaustive

SHAPES = [pytest.param({}, marks=exhaustive), {"topology": "grid"}, {"edge_servers": 3}]


class Counting(Link):
    """A perfect sum over the air."""

    used: jax.Array = fdjax.state(lambda self: 0.0)

    def uplink(self, payloads, channel):
        fdjax.log("used", self.used)
        fdjax.log("present", channel.active)
        delivery = Delivery(payloads.mean(0), payloads, channel.active)
        return self.replace(used=self.used + 1), delivery


class Weighing(Aggregator):
    """The mean, from each payload."""

    pooled: jax.Array = fdjax.state(lambda self: 0.0)

    def combine(self, received):
        fdjax.log("pooled", self.pooled)
        mean = (received.weights * received.each).sum(0) / received.weights.sum()
        return self.replace(pooled=self.pooled + 2), mean


class Tallying(Compressor):
    """It loses nothing."""

    def costs(self, shape, bits):
        return np.arange(2.0)

    def first_memory(self, shape):
        return 0.0

    def compress(self, values, q, bits, key, memory):
        fdjax.log("tally", memory)
        return values, memory + 3


@pytest.mark.parametrize("shape", SHAPES)
def test_users_parts_keep_their_state_and_log_at_every_receiver(shape):
    ideal = weights(played(begun(built(**shape)), 3)[0])
    state, infos = played(begun(built(link=(Counting, "I"), **shape)), 3)
    close(weights(state), ideal)
    assert infos[-1].logged == {"used": 2, "present": 1}
    assert small.step(with_fields(state, used=10))[1].logged["used"] == 10

    given = {"compressor": Tallying, "aggregator": Weighing, "fading": "none"}
    state, infos = played(begun(built(link="D-I", **given, **shape)), 3)
    close(weights(state), ideal)
    assert infos[-1].logged == {"pooled": 4, "tally": 6}
    (link,) = nodes_in(state.uplink, Digital)
    assert np.count_nonzero(link.memory == 9) == 7


@pytest.mark.parametrize(
    "changes",
    [
        {"topology": "grid", "link": "D-D", "scheduling": "random", "scheduled": 4},
        pytest.param({"topology": "grid", "link": "A-A", "channel_uses": 20}, marks=exhaustive),
        pytest.param({"topology": "ring", "link": "A-A", "protocol": "FD"}, marks=exhaustive),
        pytest.param(
            {"edge_servers": 3, "edge_rounds": 2, "link": "D-A", "backhaul": "D-D"},
            marks=exhaustive,
        ),
    ],
)
def test_a_run_ends_with_the_models_that_step_gives(changes):
    config = small.config(**{"channel_uses": 300, "snr_up_db": 20} | changes)
    state, infos = played(fdjax.simulation.initial_state(config), 3)
    result = fdjax.run(config)
    close([harness.flat(each) for each in result.variables], weights(state), 1e-4)
    close(result.rounds["disagreement"], [info.timed["disagreement"] for info in infos], 1e-4)


def _sizes(program):
    for equation in program.eqns:
        yield from (getattr(each.aval, "size", 0) for each in equation.outvars)
        for inner in marks._programs(equation):
            yield from _sizes(inner)


@pytest.mark.parametrize(
    "changes",
    [
        {"link": "D-I", "aggregator": "median"},
        {"link": "A-I"},
        pytest.param({"link": "A-I", "protocol": "FD"}, marks=exhaustive),
    ],
)
def test_no_array_of_a_rings_round_grows_faster_than_the_devices(changes):
    def sizes(devices):
        given = {"num_devices": devices, "samples_per_device": 2, "channel_uses": 30}
        state = outline(built(topology="ring", **given, **changes))
        return jnp.array(list(_sizes(jax.make_jaxpr(step)(state).jaxpr)))

    assert (sizes(198) <= 3 * sizes(66)).all()
