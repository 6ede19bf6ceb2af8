"""Users' components in every table, and how their fields become settings."""

import dataclasses
import functools

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import fdjax
from fdjax.config.grid import expand, make_grid
from fdjax.core.settings.tables import TABLES
from fdjax.study.runs import Checker


class Protocol(fdjax.protocols.FederatedLearning):
    knob: float = 1.0

    def absorb(self, device, sent, reply, news):
        return super().absorb(device, sent, self.knob * reply, news)


class Model(nn.Module):
    num_classes: int
    knob: float = 1.0

    @nn.compact
    def __call__(self, inputs):
        return nn.Dense(self.num_classes)(self.knob * inputs.reshape(len(inputs), -1))


def optimizer(learning_rate, knob=1.0):
    return optax.sgd(knob * learning_rate)


def loss(logits, labels, knob=1.0):
    return knob * optax.softmax_cross_entropy_with_integer_labels(logits, labels)


def partition(num_devices, samples_per_device, knob=1.0):
    return np.arange(num_devices * samples_per_device).reshape(num_devices, -1) * int(knob)


class Averaging(fdjax.protocols.Averaging):
    knob: float = 1.0

    def included(self, heard, holds):
        return holds & (jnp.arange(len(holds))[:, None] <= self.knob)


class Step(fdjax.exchange.SenderStep):
    knob: float = 1.0

    def change(self, payload, device, key):
        return self.knob * payload


class Aggregator(fdjax.exchange.Aggregator):
    needs_each = False
    knob: float = 1.0

    def combine(self, received):
        return self, self.knob * received.mean


class Attack(fdjax.exchange.Attack):
    knob: float = 1.0

    def forge(self, payload, key):
        return self.knob * payload


class Beamformer(fdjax.radio.Beamformer):
    knob: float = 1.0

    def beam(self, gains, active):
        return self.knob + gains[0]


class Link(fdjax.links.Link):
    knob: float = 1.0

    def uplink(self, payloads, channel):
        return self, fdjax.links.Delivery(self.knob * payloads.mean(0), payloads, channel.active)


class Fading(fdjax.radio.Fading):
    knob: float = 1.0

    def draw(self, key):
        return jnp.full(self.num_devices, self.knob, jnp.complex64)


class Projection(fdjax.coding.Projection):
    knob: float = 1.0

    def drawn_from(self, key):
        return self

    def apply(self, vector):
        return self.knob * vector[: self.rows]

    def transpose(self, vector):
        return jnp.pad(vector, (0, self.columns - self.rows))


def decoder(y, matrix, iterations, knob=1.0):
    return knob * matrix.transpose(y)


class PowerControl(fdjax.radio.PowerControl):
    knob: float = 1.0

    def amplitudes(self, limit, magnitude, uncertainty, assumed):
        return limit / self.knob


class Scaling(fdjax.radio.Scaling):
    knob: float = 1.0

    def scale(self, *arguments):
        return self.knob * super().scale(*arguments)


def allocation(channel, knob=1.0):
    return channel.active / len(channel.active) / knob


class Compressor(fdjax.coding.Compressor):
    knob: float = 1.0

    def costs(self, shape, bits):
        return np.array([0.0, 1.0])

    def compress(self, values, q, bits, key, memory):
        return self.knob * values, memory


class Controller(fdjax.exchange.Controller):
    knob: float = 1.0

    def decide(self, view):
        return self, fdjax.exchange.Decision(works=view.snr > self.knob)


class Task(fdjax.tasks.Classification):
    knob: float = 1.0

    def loss(self, outputs, targets):
        return self.knob * super().loss(outputs, targets)


def augment(key, example, knob=1.0):
    return knob * example


def decay(round_, knob=1.0):
    return 1 / (knob + round_)


USERS = {
    "protocol": Protocol,
    "model": Model,
    "optimizer": optimizer,
    "loss": loss,
    "partition": partition,
    "averaging": Averaging,
    "sender_step": Step,
    "scheduling": Step,
    "attack": Attack,
    "aggregator": Aggregator,
    "server_optimizer": optimizer,
    "link": (Link, "I"),
    "fading": Fading,
    "projection": Projection,
    "decoder": decoder,
    "power_control": PowerControl,
    "beamformer": Beamformer,
    "scaling": Scaling,
    "allocation": allocation,
    "compressor": Compressor,
    "controller": Controller,
    "task": Task,
    "augment": augment,
    "learning_rate_decay": decay,
}


def checked(config, **axes):
    return Checker().check(expand(make_grid(config.given | axes)))


@pytest.mark.slow
@pytest.mark.parametrize("table", TABLES)
def test_every_table_takes_a_users_part_whose_field_is_a_setting(tiny, table):
    link = "D-I" if table in ("allocation", "compressor") else "A-I"
    config = tiny.replace(protocol="FL", link=link, channel_uses=100, decoder_iterations=1)
    needed = {"attack": {"attackers": 1}, "beamformer": {"num_antennas": 2}}.get(table, {})
    config = config.replace(**{table: USERS[table]}, **needed)
    (default,), (same, other) = checked(config), checked(config, knob=[1, 2])
    assert [run.settings["knob"] for run in (default, same, other)] == [1, 1, 2]
    assert default.id == same.id != other.id
    assert default.fingerprint == same.fingerprint != other.fingerprint  # it reached the part


def test_a_run_without_the_component_is_done_once_and_has_no_such_column(tiny):
    runs = checked(tiny, protocol=["IL", Protocol], link="I-I", knob=[2, 3])
    assert [run.settings.get("knob") for run in runs] == [None, 2, 3]


def test_a_librarys_defaults_are_settings_only_if_the_user_names_it(tiny):
    config = tiny.replace(protocol="IL")
    assert "nesterov" not in checked(config)[0].settings
    assert checked(config, optimizer="optax:sgd", momentum="0.9")[0].settings["momentum"] == 0.9


class Cold(fdjax.protocols.FederatedDistillation):
    temperature: float = 0.25
    scaling: float = 2.0  # fdjax's setting of this name is no number
    accuracy: float = 3.0  # and this is the name of a column


@pytest.mark.slow
def test_a_field_named_like_a_built_in_setting_takes_it_only_if_it_is_given(tiny):
    config = tiny.replace(protocol=Cold, link="I-I", scaling="mmse")
    (left,), (given,) = checked(config), checked(config, temperature=1)
    protocols = [run.blueprint.parts.protocol for run in (left, given)]
    assert [(p.temperature, p.scaling, p.accuracy) for p in protocols] == [(0.25, 2, 3), (1, 2, 3)]
    assert [run.settings["protocol.temperature"] for run in (left, given)] == [0.25, 1]
    assert left.id != given.id
    (copied,) = Checker().check([dataclasses.replace(config, rounds=config.rounds)])
    assert (copied.id, copied.blueprint.parts.protocol.temperature) == (left.id, 0.25)
    assert "protocol FD" in left.fingerprint["parts"]  # it inherits FD's code


@pytest.mark.slow
def test_a_partial_keeps_its_value_and_a_required_field_must_be_given(tiny):
    config = tiny.replace(
        protocol=functools.partial(Cold, temperature=4), temperature=2, link="I-I"
    )
    assert checked(config)[0].blueprint.parts.protocol.temperature == 4

    class Needy(Protocol):
        knob_two: float

    config = tiny.replace(protocol=Needy, link="I-I")
    assert checked(config, knob_two=5)[0].settings["knob_two"] == 5
    with pytest.raises(fdjax.InputError, match="needs 'knob_two'"):
        checked(config)


@pytest.mark.slow
def test_two_parts_share_a_given_value_and_else_keep_their_own_defaults(tiny):
    class Strong(Fading):
        knob: float = 3.0

    config = tiny.replace(protocol=Protocol, fading=Strong, link="I-I")
    for axes, values in (({}, (1, 3)), ({"knob": 1}, (1, 1)), ({"knob": 3}, (3, 3))):
        parts = checked(config, **axes)[0].blueprint.parts
        assert (parts.protocol.knob, parts.radio.fading.knob) == values
    assert len({checked(config, **axes)[0].id for axes in ({}, {"knob": 1}, {"knob": 3})}) == 3
