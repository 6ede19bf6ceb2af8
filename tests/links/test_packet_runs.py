"""Packets in whole runs: users' compressors, populations, notices and refusals."""

import functools
from pathlib import Path

import jax
import numpy as np
import pytest

import fdjax
from fdjax.simulation.building.builder import build
from fdjax.simulation.notices import notices
from fdjax.study.idle_settings import mention_idle_settings
from tests.links.helper import make_channel, make_link, send
from tests.study.test_populations import assert_is_its_steps, planned

slow = pytest.mark.slow
EXAMPLE = Path(__file__).parents[2] / "examples" / "low_rank.py"
LOW_RANK = f"{EXAMPLE}:LowRank"
NEEDED = {"channel_uses": "needed"}


@functools.cache
def points():
    inputs = np.random.default_rng(0).normal(size=(80, 8))
    labels = inputs[:, :4].argmax(1)
    return fdjax.data.from_arrays(inputs[:60], labels[:60], inputs[60:], labels[60:])


def config(**given):
    """Its model has 36 weights."""
    small = {"dataset": points(), "model": "linear", "num_devices": 3, "samples_per_device": 4}
    work = {"protocol": "FL", "link": "D-I", "rounds": 4, "local_steps": 1, "learning_rate": 0.1}
    return fdjax.Config(**small | work | given)


def built(**given):
    return build(config(**given), points())


@slow
def test_the_example_converges_on_the_best_matrix_of_its_rank():
    assert len(EXAMPLE.read_text(encoding="utf-8").splitlines()) <= 40
    given = {"compressor": LOW_RANK, "rank": 2, "error_feedback": "no"} | NEEDED
    link = make_link("D", "down", fdjax.Payload("update", (36,)), **given)
    left, _, right = np.linalg.svd(np.random.default_rng(0).normal(size=(6, 6)))
    matrix, best = ((left * s) @ right for s in ([9, 4, 1, 1, 1, 1], [9, 4, 0, 0, 0, 0]))
    for _ in range(10):
        link, delivery = send(link, "down", np.float32(matrix.ravel()), make_channel())
    np.testing.assert_allclose(delivery.sent, best.ravel(), atol=1e-4)
    assert delivery.bits == 2 * (6 + 6) * 32


@slow
@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "given", [{"compressor": LOW_RANK, "rank": 1}, {"compressor": "eden", "link": "D-D"}]
)
def test_keys_losses_and_memories_do_not_depend_on_who_has_a_row(given):
    few = {"scheduling": "random", "scheduled": 4, "num_devices": 40, "partition": "pool"}
    crowd = config(**few, rounds=6, **NEEDED, channel_code="finite", block_error_rate=0.3, **given)
    assert planned(crowd).parts.population.is_seated
    assert_is_its_steps(crowd)


@slow
def test_lost_packets_are_in_neither_the_sum_nor_the_divisor():
    """The third device's capacity is below the rate, so it might as well not be there."""
    radio = {"fading": "none", "path_loss_db": "0/0/30", "channel_code": "outage"} | NEEDED
    state = fdjax.simulation.initial_state(config(**radio, compressor="dense"))
    alone = fdjax.simulation.initial_state(config(protocol="IL"))
    averaged, apart = (
        jax.tree.leaves(jax.jit(fdjax.simulation.step)(each)[0].devices.model.weights)
        for each in (state, alone)
    )
    for shared, own in zip(averaged, apart, strict=True):
        np.testing.assert_allclose(shared[2], own[:2].mean(0), atol=1e-5)


@pytest.mark.parametrize(
    ("given", "topics"),
    [
        (NEEDED, {"endless uplink"}),
        (NEEDED | {"link": "D-D", "channel_code": "outage"}, {"endless downlink"}),
        (NEEDED | {"bandwidth_hz": 1e6, "deadline_s": 1}, set()),
        (NEEDED | {"num_antennas": 2}, set()),
        (NEEDED | {"fading": "none"}, set()),
        (
            NEEDED | {"fading": "none", "multiple_access": "tdma", "allocation": "quality"},
            {"idle by multiple_access"},
        ),
        ({"compressor": "dense", "channel_uses": 101}, {"too long for the uplink"}),
        ({"compressor": "dense", "channel_uses": 103}, set()),  # 2 bits a use, for 36 + 32
    ],
)
def test_the_notices_before_a_run(given, topics):
    assert notices(built(**given)).keys() - notices(built()).keys() == topics


@slow
@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("given", "remedy"),
    [
        ({"channel_code": "outage", "rate_bits": 30}, "Lower rate_bits."),
        ({"channel_code": "finite", "csi_error": 1} | NEEDED, "csi_error=1."),
    ],
)
def test_the_cause_is_named_if_nothing_arrives(given, remedy):
    result = fdjax.run(config(**given))
    assert (result.rounds.arrived == 0).all()
    assert np.isfinite(result.rounds[["uses_up", "energy_up", "loss"]]).all(axis=None)
    assert [notice for notice in result.notices if notice.endswith(remedy)]


@pytest.mark.parametrize(
    ("given", "idle"),
    [
        ({"keep_fraction": 0.5}, "keep_fraction"),
        (NEEDED | {"keep_fraction": 0.5, "compressor": "dense"}, "keep_fraction"),
        (NEEDED | {"keep_fraction": 0.5, "compressor": "top_k"}, None),
        ({"rate_bits": 2}, "rate_bits"),
        ({"block_error_rate": 0.1, "channel_code": "outage"}, "block_error_rate"),
        ({"link": "I-D", "channel_code": "outage"}, "channel_code"),
        ({"link": "A-I", "compressor": "qsgd"}, "compressor"),
        ({"link": "I-I", "error_feedback": "no"}, "error_feedback"),
    ],
)
def test_a_setting_that_cannot_act_is_mentioned(given, idle, monkeypatch):
    monkeypatch.setattr("fdjax.study.idle_settings.tell", (told := []).append)
    mention_idle_settings([built(**given)])
    assert [text.split(", so ")[1] for text in told] == [f"{idle} will have no effect."] * bool(
        idle
    )


class Free(fdjax.coding.Compressor):
    def costs(self, shape, bits):
        return [0, 0]


class Forgetful(fdjax.coding.Compressor):
    def costs(self, shape, bits):
        return [0, 1]

    def compress(self, values, q, bits, key, memory):
        return values


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"compressor": "qsgd", "quantization_bits": 1}, "Give 2 or more"),
        ({"compressor": "eden", "quantization_bits": 9}, "takes 1 to 8 bits"),
        ({"compressor": "top_k", "digital_q": "least_distortion"}, "Give digital_q=largest"),
        ({"compressor": Free}, "is positive from then on"),
        pytest.param({"compressor": Forgetful}, "Return the message and the memory", marks=slow),
    ],
)
def test_it_is_refused_when_the_run_is_checked(given, message):
    with pytest.raises(fdjax.InputError, match=message):
        planned(config(**given))
