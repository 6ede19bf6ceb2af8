"""Users' parts answer for themselves as the built-in ones do, and declare what they keep to."""

import jax.numpy as jnp
import numpy as np
import optax
import pytest
from short_runs import besides_chance

import fdjax
from fdjax._compat.assumptions import assumptions, mention_compiling
from fdjax.exchange import SenderStep
from fdjax.links import Delivery, Link
from fdjax.protocols import FederatedLearning
from fdjax.protocols.averaging import OverAll
from fdjax.simulation.accounting import epsilon, uncharged_items
from fdjax.simulation.building.builder import build
from fdjax.simulation.building.filling import Filler
from fdjax.simulation.notices import notices

_INPUTS = np.random.default_rng(0).normal(size=(90, 6))
DATA = fdjax.data.from_arrays(_INPUTS[:70], np.arange(70) % 3, _INPUTS[70:], np.arange(20) % 3)
SMALL = fdjax.Config(
    protocol="FL", model="linear", link="I-I", num_devices=4, samples_per_device=8, local_steps=2
)
BIASES_ONLY = optax.selective_transform(
    optax.sgd(0.1), freeze_mask={"Dense_0": {"kernel": True, "bias": False}}
)
PRIVATE = {"clip_norm": 1, "noise_multiplier": 1}
UNEQUAL = {"samples_per_device": "5/6/7/8"}


def built(**settings):
    return build(SMALL.replace(**settings), DATA)


def calling_super(parent, method, **declared):
    """A subclass whose one method only calls its parent's."""

    def same(self, *arguments):
        return getattr(parent, method)(self, *arguments)

    return type("Mine", (parent,), {method: same, "__module__": __name__, **declared})


def facts(run):
    protocol = run.parts.protocol
    return len(run.parts.cohorts), protocol.uplink, epsilon(run), uncharged_items(run)


# The setting, its parent, the method, the declaration, a run in which that matters, and its cost.
CASES = [
    ("protocol", FederatedLearning, "train", "accepts_padding", UNEQUAL, "for 4 sizes"),
    (
        *("protocol", FederatedLearning, "absorb", "sends_frozen_weights"),
        *({"optimizer": BIASES_ONLY}, "All 21 weights are sent"),
    ),
    (
        *("protocol", FederatedLearning, "offline_upload", "shares_examples_offline"),
        *(PRIVATE, "has no epsilon"),
    ),
    (
        *("protocol", FederatedLearning, "holds", "rows_follow_labels"),
        *({"averaging": "heard"}, "† for held labels"),
    ),
    (
        *("protocol", FederatedLearning, "row_counts", "counts_follow_labels"),
        *({"weighting": "samples"}, "† for example counts"),
    ),
    ("averaging", OverAll, "included", "reads_holds", {"protocol": "FD"}, "† for held labels"),
    ("sender_step", SenderStep, "select", "selects_by_payload", {}, "† for a choice of senders"),
]


@pytest.mark.slow
@pytest.mark.parametrize(("table", "parent", "method", "name", "settings", "cost"), CASES)
def test_an_override_costs_something_until_it_declares_otherwise(
    table, parent, method, name, settings, cost, capsys
):
    def tried(component):
        mention_compiling([run := built(**settings | {table: component})])
        return facts(run), capsys.readouterr().err + " ".join(assumptions(run).values())

    expected = tried(parent)
    assert tried(type("Same", (parent,), {"__module__": __name__})) == expected == (expected[0], "")

    found, said = tried(calling_super(parent, method))
    assert found != expected[0]
    assert cost in said
    assert f"`{name} = {getattr(parent, name)}`" in said
    assert tried(calling_super(parent, method, **{name: getattr(parent, name)})) == expected


def test_an_assumption_that_costs_nothing_is_not_mentioned(capsys):
    mention_compiling([run := built(protocol=calling_super(FederatedLearning, "train"))])
    assert not capsys.readouterr().err and not assumptions(run)


def test_a_declaration_that_is_added_later_holds():
    parent = calling_super(FederatedLearning, "train")
    child = type("Child", (parent,), {"__module__": __name__})
    assert len(built(protocol=child, **UNEQUAL).parts.cohorts) == 4
    parent.accepts_padding = True
    assert len(built(protocol=child, **UNEQUAL).parts.cohorts) == 1


class Telling(Link):
    """Says all that a part can, and holds a part that does too."""

    payload: fdjax.Payload = fdjax.static()
    power_control: fdjax.radio.PowerControl

    def uplink(self, payloads, channel):
        return self, Delivery(payloads.mean(0), payloads, channel.active)

    def check_run(self, run):
        if run.settings["rounds"] > 10:
            raise fdjax.InputError(f"The {run.way}link takes at most 10 rounds.")

    def run_notices(self, run):
        ended = f" after {len(run.history['loss'])} rounds" if run.history else ""
        return {"mine": f"{run.sizes} go {run.way}{ended}", "shrunk mean": ""}

    def uncharged_items(self, run):
        return {f"a pilot going {run.way}"}


@pytest.mark.slow
def test_a_users_part_checks_and_comments_on_a_run_and_names_what_it_takes_free():
    config = SMALL.replace(dataset=DATA, link=(Telling, "I"), power_control="inversion", rounds=2)
    with pytest.raises(fdjax.InputError, match="The uplink takes at most 10 rounds"):
        build(config.replace(rounds=11), DATA)
    assert "shrunk mean" in notices(built(participation=0.5))
    assert notices(build(config.replace(participation=0.5), DATA)) == {"mine": "(8, 8, 8, 8) go up"}
    assert uncharged_items(build(config, DATA)) == {"a pilot going up", "an agreed power level"}
    assert besides_chance(fdjax.run(config).notices) == ["(8, 8, 8, 8) go up after 2 rounds"]


def test_values_do_not_accumulate_and_reach_a_users_link_as_the_kind_that_it_knows():
    ours, theirs = (built(protocol="SCAFFOLD", link=(up, "I")).parts for up in ("D", Telling))
    assert [each.accumulates for each in ours.protocol.uplink] == [True, False]
    assert [link.accumulator.error is None for link in ours.uplink.links] == [False, True]
    assert [link.payload.kind for link in theirs.uplink.links] == ["update", "logits"]


@pytest.mark.slow
def test_the_message_says_who_counts():
    state = fdjax.simulation.initial_state(SMALL.replace(dataset=DATA, participation=0.5, seed=1))
    *_, world = fdjax.simulation.stages.draw(state.clock, state.radio)
    absent = state.senders.schedule(world)
    assert 0 < absent.weight.sum() < 4
    assert absent.count.tolist() == [1] * 4

    one = Filler(SMALL.replace(scheduling="round_robin", scheduled=1)).part("scheduling")
    plan = state.senders.replace(scheduling=one).schedule(world)
    first = jnp.arange(4) == absent.weight.argmax()
    assert plan.weight.tolist() == plan.count.tolist() == first.tolist()
    assert plan.most == 1


def test_a_childs_declaration_leaves_its_parent_as_cautious_as_it_was():
    leaky = calling_super(FederatedLearning, "offline_upload")
    safe = type("Safe", (leaky,), {"__module__": __name__, "shares_examples_offline": False})
    runs = [built(protocol=each, **PRIVATE) for each in (leaky, safe)]
    assert [epsilon(run) is None for run in runs] == [True, False]


def test_a_part_that_no_builder_made_is_treated_as_one_that_was():
    made = built(optimizer=BIASES_ONLY).parts.protocol
    by_hand = calling_super(FederatedLearning, "absorb")(**vars(made))
    assert (made.uplink.size, by_hand.uplink.size) == (3, 21)


def test_the_bare_sender_step_is_no_step():
    assert not built(sender_step=SenderStep).parts.senders
