"""What is said of a run that failed, and of settings that could not act. Histories are made up."""

import flax.linen as nn
import jax
import numpy as np
import optax
import pytest

import fdjax
from fdjax.core.measures import DIAGNOSTICS
from fdjax.simulation.building.builder import build
from fdjax.simulation.notices import notices
from fdjax.study.idle_settings import mention_idle_settings

NAN = float("nan")


def built(**settings):
    config = fdjax.Config(protocol="FL", model="linear", link="I-I", rounds=2).replace(**settings)
    return build(config, fdjax.data.load("mnist-10k"))


def told(turns=None, measures=(), **settings):
    history = dict.fromkeys(DIAGNOSTICS, (0, 0)) | dict.fromkeys(
        ("arrived_up", "arrived_down"), (1, 1)
    )
    history |= {"loss": (2, 1), "accuracy": (NAN, 0.8)} | dict(measures)
    rounds = {name: np.array(values, float) for name, values in history.items()}
    return notices(built(**settings), rounds, None if turns is None else np.array(turns))


@pytest.mark.parametrize(
    ("measures", "topic", "words"),
    [
        ({"accuracy": (NAN, NAN), "loss": (2, NAN)}, "diverged", "diverged"),
        ({"accuracy": (NAN, 0.11)}, "chance", "of 11.0%, where always giving the commonest"),
        ({"accuracy": (0.8, 0.6)}, "worse", "of 60.0%, and had 80.0% before"),
        ({"loss": (2, 9)}, "worse", "loss of 9, and began with 2"),
    ],
)
def test_each_way_of_failing_is_told(measures, topic, words):
    assert words in told(measures=measures)[topic]


@pytest.mark.parametrize("measures", [{}, {"loss": (0.01, 0.5)}, {"accuracy": (0.8, 0.75)}])
def test_a_run_that_learnt_is_left_alone(measures):
    assert told(measures=measures) == {}


@pytest.mark.parametrize(
    ("settings", "measures", "first", "unnamed"),
    [
        ({}, {}, "Lower learning_rate=0.001", "snr"),
        ({"server_optimizer": "adam"}, {}, "Lower server_learning_rate=1,", "snr"),
        ({"optimizer": optax.sgd(0.1)}, {}, "Lower the step size inside optimizer", "rate="),
        ({"link": "A-A"}, {"nmse_down": (50, NAN)}, "Raise snr_down_db=10", "snr_up"),
        ({"link": "A-A"}, {"nmse_up": (0.1, NAN)}, "Lower learning_rate", "snr"),
        ({"clip_norm": 1, "noise_multiplier": 9}, {}, "Lower noise_multiplier=9", "attack"),
        ({"link": "D-D"}, {"nmse_up": (1.2, NAN)}, "Lower learning_rate", "snr"),
        (
            {"link": "D-D"},
            {"nmse_up": (1, 1), "loss": (2, 2.1), "accuracy": (0, 0)},
            "Raise snr_up_db=0",
            "snr_down",
        ),
        ({"protocol": "SignSGD"}, {}, "Change sign_step=0.001", "snr"),
        ({"loss": lambda logits, labels: -logits[:, 0]}, {}, "Look at your own loss.", "snr"),
        ({"attackers": 3}, {}, "Lower attackers=3", "noise"),
        ({"proximal_weight": 1e4}, {}, "Lower proximal_weight=10000", "input_scale"),
    ],
)
def test_the_remedy_names_what_this_run_has(settings, measures, first, unnamed):
    measures = {"accuracy": (NAN, NAN), "loss": (2, NAN)} | measures
    said = told(measures=measures, **settings)
    remedies = (said.get("diverged") or said["chance"]).split("first: ")[1]
    assert remedies.startswith(first) and unnamed not in remedies


@pytest.mark.parametrize(
    ("way", "settings", "cause"),
    [
        ("down", {"link": "D-I", "aggregator": "median"}, "aggregator=median, and a digital"),
        ("up", {"link": "D-D", "optimizer": optax.set_to_zero()}, "Change optimizer"),
    ],
)
def test_a_link_is_not_blamed_for_the_zeros_that_it_was_given(way, settings, cause):
    said = told(measures={f"arrived_{way}": (0, 0), f"nmse_{way}": (NAN, NAN)}, **settings)
    assert cause in said["silence"] and "snr" not in said["silence"]


@pytest.mark.parametrize(
    ("settings", "acting", "words"),
    [
        ({"protocol": "FedMD", "local_steps": 1}, {"local_steps": 2}, "public_fraction=0.4"),
        ({"protocol": "HFD", "local_steps": "9/1"}, {"local_steps": "9/2"}, "hybrid_fraction=0.4"),
        ({"protocol": "FD", "distill_weight": 0}, {"distill_weight": 0.1}, "never used"),
        ({"protocol": "FD", "rounds": 1}, {"protocol": "FL"}, "no training follows"),
        ({"protocol": "Sketch", "rounds": 1}, {"rounds": 2}, "no training follows"),
        ({"proximal_weight": 1, "local_steps": 1}, {"local_steps": 2}, "proximal term"),
        ({"scheduling": "random", "scheduled": 10}, {"scheduled": 9}, "no one to leave out"),
        ({"aggregator": "trimmed_mean"}, {"tolerated": 1}, "tolerated=auto and attackers=0"),
        ({"fading": "none", "fading_correlation": 0.5}, {"fading": "rician"}, "to correlate"),
        ({"protocol": "Slices", "averaging": "all"}, {"averaging": "heard"}, "arrive shrunk"),
        ({"weighting": "samples"}, {"samples_per_device": "8/9"}, "weigh the same"),
        ({"protocol": "Sketch", "samples_per_device": 640}, {"samples_per_device": 64}, "alone"),
        ({"attackers": 2, "link": "A-I", "path_loss_db": 40}, {"path_loss_db": 3}, "weaker"),
        ({"attackers": 1, "samples_per_device": "80/8"}, {"attackers": 2}, "times the examples"),
    ],
)
def test_what_cannot_act_as_meant_is_named_before_the_run(settings, acting, words):
    (notice,) = notices(built(**settings)).values()
    assert words in notice
    assert notices(built(**settings | acting)) == {}


@pytest.mark.parametrize(
    ("name", "value", "link"),
    [("snr_up_db", 5, "A-I"), ("snr_down_db", 5, "I-D"), ("csi_error", 0.1, "I-A")],
)
def test_the_channels_settings_have_no_effect_on_ideal_links(name, value, link, capsys):
    mention_idle_settings([built(**{name: value}), built(**{name: value}, link=link)])
    assert capsys.readouterr().err == ""
    mention_idle_settings([built(**{name: value})])
    assert f"{name} will have no effect" in capsys.readouterr().err


@pytest.mark.parametrize(
    "optimizer",
    [
        optax.adam(optax.cosine_decay_schedule(0.1, 9)),
        optax.inject_hyperparams(optax.sgd)(optax.linear_schedule(0.1, 0, 9)),
    ],
)
def test_a_schedule_that_stands_still_for_absent_devices_is_named(optimizer):
    absent = {"participation": 0.5, "averaging": "heard"}
    assert list(notices(built(optimizer=optimizer, **absent))) == ["own steps"]
    assert notices(built(optimizer=optimizer)) == notices(built(optimizer="adam", **absent)) == {}


class Normed(nn.Module):
    num_classes: int

    @nn.compact
    def __call__(self, x, train):
        x = nn.BatchNorm(use_running_average=not train)(x.reshape(len(x), -1))
        return nn.Dense(self.num_classes)(x)


def test_devices_that_never_trained_are_named_where_that_matters():
    few, turns = {"scheduling": "random", "scheduled": 2}, [1] * 4 + [0] * 6
    assert "6 of the 10 devices never" in told(turns, protocol="FD", **few)["untrained"]
    assert told(turns, **few) == {}  # they have the server's model, and chance left them out
    assert "never trained" in told([50, 50] + [0] * 8, rounds=50, **few)["untrained"]
    normed = {"model": Normed, "batch_size": 4}
    assert "batch_stats=shared" in told(turns, **normed, **few)["untrained"]
    assert told(turns, **normed, **few, batch_stats="shared") == {}


@pytest.mark.slow
@pytest.mark.parametrize("devices", [5, 40])  # the second is compacted, and played in one loop
def test_a_run_counts_who_trained(devices):
    config = built(protocol="FD", num_devices=devices, local_steps=1, test_size=50).config
    config = config.replace(
        scheduling="best_channel", scheduled=2, fading="none", rounds=2 * devices
    )
    assert any(
        f"{devices - 2} of the {devices} devices never" in n for n in fdjax.run(config).notices
    )


@pytest.mark.parametrize(("size", "link", "said"), [(0.1, "I-A", True), (1.2, "A-A", False)])
def test_a_users_fading_law_is_judged_by_what_it_draws(size, link, said):
    class Scaled(fdjax.radio.Fading):
        def draw(self, key):
            return size * jax.random.normal(key, (self.num_devices,), "complex64")

    found = notices(built(fading=Scaled, link=link))
    assert ("downlink's gains" in found.get("unnormalised gains", "")) == said
    assert "unnormalised gains" not in notices(built(fading=Scaled))
