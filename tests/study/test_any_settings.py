"""Whatever the settings, a run keeps to its budget, is reported as diverged, or is refused."""

import collections
import math

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import fdjax
from fdjax.config.catalogue import SETTINGS
from fdjax.config.settings import resolve
from fdjax.core.measures import BUDGETS, WAYS
from fdjax.core.settings.tables import TABLES
from fdjax.data.reading import READING
from fdjax.study.runs import Checker

_INPUTS = np.random.default_rng(0).normal(size=(160, 4, 4, 1))
DATA = fdjax.data.from_arrays(_INPUTS, _INPUTS[:, 0, :3, 0].argmax(1))
TARGETS = fdjax.data.from_arrays(_INPUTS, _INPUTS[:, 0, :2, 0], task="regression")
SMALL = {"dataset": DATA, "model": "linear", "rounds": 3, "local_steps": 3, "learning_rate": 0.1}
SMALL |= {"num_devices": 6, "samples_per_device": 6, "channel_uses": 40, "snr_up_db": 15}


def parts(table):
    return list(TABLES[table].parts)


# Every example draws from these. A protocol's own settings come with it.
PROTOCOLS = [
    {"protocol": ["IL"]},
    {"protocol": ["FL"], "batch_stats": ["local", "shared"]},
    {"protocol": ["FL", "SCAFFOLD"], "server_optimizer": parts("server_optimizer")},
    {"protocol": ["FL"], "server_optimizer": ["adamw"], "server_eps": [1e-3], "server_b1": [0]}
    | {"server_b2": [0.5], "server_weight_decay": [0, 0.1]},
    {"protocol": ["FL"], "server_momentum": [0, 0.5]},
    {"protocol": ["SCAFFOLD"], "server_learning_rate": [0.5, 1]},
    {"protocol": ["FD"], "distill_weight": [0, 0.5, 1], "temperature": [0.01, 2]},
    {"protocol": ["HFD"], "hybrid_fraction": [0, 0.4, 1], "deviation_weight": [0, 1]},
    {"protocol": ["FLD"], "mixup_samples": [2, 4], "mixup_ratio": [0.1, 0.4]},
    {"protocol": ["SignSGD"], "sign_step": [0.01]},
    {"protocol": ["SignSGD"], "link": ["V-I", "V-D", "V-A"], "vote": ["coherent", "fsk"]},
    {"protocol": ["Sketch"], "link": ["A-A", "A-I"], "sketch_content": ["examples", "means"]},
    {"protocol": ["Slices"]},
    {"protocol": ["FedMD"], "public_samples": [1, 5], "public_fraction": [0, 0.4, 1]},
]
LINKS = {"link": [f"{up}-{down}" for up in "ADI" for down in "ADI"]}
# It draws some of these, each of which holds settings that need one another.
OPTIONS = [
    {"model": ["mlp", "linear+mlp", "cnn"]},
    {"model": ["resnet"], "resnet_blocks": [1], "resnet_width": [2], "resnet_norm": ["batch"]},
    {"model": ["lstm"], "lstm_units": [2], "lstm_layers": [1], "lstm_embedding": [0]},
    {"rounds": [1, 4], "eval_every": [0, 1], "seed": [0, 1, 2], "test_size": [None, 5]},
    {"preset": ["tuned"]},
    {"num_devices": [1, 2, 9]},
    {"samples_per_device": [1, "3/9", "all"], "local_steps": [1, "2/3"]},
    {"partition": ["dirichlet"], "dirichlet_alpha": [0.1, 10]},
    {"partition": ["shards"], "shards_per_device": [1, 2]},
    {"partition": ["scarce"], "scarce_labels": [1], "scarce_samples": [0, 1]},
    {"batch_size": [1, 4], "optimizer": parts("optimizer"), "loss": parts("loss")},
    {"batch_size": [4, "all"], "local_epochs": [1, "2/1"]},
    {"batch_size": ["all"], "augment": parts("augment")},
    {"momentum": [None, 0.9], "weight_decay": [0, 0.1], "optimizer_state": ["kept", "reset"]},
    {"learning_rate_decay": [0.5], "validation_fraction": [0, 0.3]},
    {"trainable": ["*kernel", "*bias"]},
    {"task": ["regression"], "dataset": [TARGETS]},
    {"learning_rate": [1e-6, 1e12]},
    {"proximal_weight": [0.5]},
    {"channel_uses": [1, 3, 16, 300], "channel_uses_down": [None, 2, 100]},
    {"snr_up_db": [-60, 0, 60], "snr_down_db": [None, -10]},
    {"fading": ["none"]},
    {"fading": ["rician"], "rician_factor": [0, 4]},
    {"fading_correlation": [0.9, 1]},
    {"path_loss_db": [12, 100]},
    {"csi_error": [0.1, 1]},
    {"participation": [0, 0.5]},
    {"averaging": ["heard"]},
    {"weighting": ["samples"], "sender_step": parts("sender_step")},
    {"subcarriers": [2, 7]},
    {"num_antennas": [2, 5]},
    {"num_antennas": [1, 3], "beamformer": parts("beamformer")},
    {"scheduling": parts("scheduling")[1:], "scheduled": [1, 3, 5, 6]},
    {"attackers": [1, 2], "attack": parts("attack"), "attack_scale": [1]},
    {"attackers": [1], "attack": ["sign_flip", "noise"], "attack_scale": [0, 1e12]},
    {"aggregator": parts("aggregator")[1:], "tolerated": [None, 1]},
    {"clip_norm": [1e-3, 1], "noise_multiplier": [0, 2], "privacy_delta": [1e-5, 0.1]},
    {"quantization_bits": [1, 8], "allocation": parts("allocation")},
    {"digital_q": ["least_distortion"]},
    {"analog_sparsity": [0, 0.3], "analog_sparsity_down": [None, 1]},
    {"projection": parts("projection"), "projection_seed": [0, 1], "decoder_iterations": [2]},
    {"projection_down": ["same"]},
    {"decoder": ["bayes"]},
    {"decoder": ["lasso"], "lasso_weight": [0.05]},
    {"power_control": parts("power_control"), "scaling": parts("scaling")},
    {"power_control": ["inversion", "truncated"], "inversion_threshold": [0, 0.1, 3]},
    {"channel_uses": ["needed"], "channel_uses_down": [None, 100], "keep_fraction": [0.01, 0.3, 1]},
    {"multiple_access": ["tdma"]},
    {"channel_code": ["outage"], "rate_bits": [0.5, 4]},
    {"channel_code": ["finite"], "block_error_rate": [1e-3, 0.5]},
    {"compressor": parts("compressor"), "quantization_bits": [1, 2, 8, 16, 32]},
    {"error_feedback": ["yes", "no"]},
    {"coherence_rounds": [2]},
    {"phase_error_deg": [10, 180]},
]
_CPU = {"cpu_hz": [1e6, 1e9], "compute_jitter": [0, 1], "capacitance": [1e-28, 1e-20]}
_CELL = {"cell_radius_m": [30, 140], "min_distance_m": [10, 20], "shadowing_db": [0, 8]}
_CELL |= {"power_up_dbm": [10, 23], "power_down_dbm": [30], "bandwidth_hz": [None, 1e5]}
_CELL |= {"noise_dbm_hz": [-174], "noise_figure_db": [0, 7], "interference_dbm": [None, -100]}
# And one of these.
CLOCKS = [
    *[{}] * 4,
    {"bandwidth_hz": [1e5], **_CPU, "deadline_s": [None, 2e-3], "cycles_per_example": [None, 500]},
    {"distances_m": [50], "reference_loss_db": [30, 40], "path_loss_exponent": [2, 3.5]} | _CPU,
    {"path_loss_model": ["uma", "umi", "inh"], "line_of_sight": ["random", "yes", "no"]}
    | {"carrier_ghz": [2, 28], "device_height_m": [1.5], "server_height_m": [None, 12]}
    | {"speed_kmh": [0, 30], "deadline_s": [None, 5e-3]}
    | _CELL,
    {"fading": ["tdl_a", "tdl_c"], "delay_spread_ns": [30, 1000], "subcarriers": [3]} | _CELL,
    {"controller": ["fedl"], "time_price": [1e-3, 10], "control_every": [1, 2], "link": ["D-D"]}
    | {"channel_uses": ["needed"], "multiple_access": ["tdma"], "min_power_up_dbm": [None, 0]}
    | {"min_cpu_hz": [None, 1e5], **_CELL, **_CPU},
]
_LATE = {"wait_for": [None, 1, 2, 5], "late": ["drop", "keep"], "staleness_exponent": [0, 0.5]}
_BIPARTITE = [[int((row < 2) != (column < 2)) for column in range(6)] for row in range(6)]
_GRAPHS = {"topology": ["ring", "grid", "complete", _BIPARTITE], "consensus_step": [0, 0.3, 1, 1]}
_TIERS = {"edge_servers": [1, 2, 4], "edge_rounds": [1, 1, 2]}
_TIERS |= {"backhaul": ["I-I", "I-I", "D-D", "A-D", "D-A"]}
# And one of these.
SHAPES = [
    *[{}] * 4,
    *[_LATE] * 2,
    _TIERS,
    _TIERS | _LATE,
    _GRAPHS,
    _GRAPHS | {"topology": ["random"], "edge_probability": [0, 0.3, 1]},
    _GRAPHS | {"topology": ["geometric"], "range_m": [5, 40, 150], "cell_radius_m": [30, 140]},
]
# Settings that are refused beside another, and so give way to it.
_REPLACES = dict.fromkeys(
    ["distances_m", "cell_radius_m"], ("snr_up_db", "snr_down_db", "path_loss_db")
) | {"local_epochs": ("local_steps",), "range_m": ("distances_m",)}


def combination(seed):
    """Uniform draws from a seed, since Hypothesis would favour the defaults."""
    rng = np.random.default_rng(seed)
    options = [OPTIONS[i] for i in rng.permutation(len(OPTIONS))[: rng.integers(3, 9)]]
    chosen = (each[rng.integers(len(each))] for each in (PROTOCOLS, CLOCKS, SHAPES))
    groups = [LINKS, *chosen, *options]
    drawn = {n: values[rng.integers(len(values))] for g in groups for n, values in g.items()}
    replaced = {other for name in drawn for other in _REPLACES.get(name, ())}
    return {name: value for name, value in (SMALL | drawn).items() if name not in replaced}


def test_every_setting_is_drawn():
    """But for those that say how to read files, and `start`, which needs a model that fits."""
    groups = SMALL, LINKS, *PROTOCOLS, *OPTIONS, *CLOCKS, *SHAPES
    drawn = {name for group in groups for name in group}
    assert drawn | {*READING, "start"} == SETTINGS.keys()


def outcome(given_settings):
    try:
        config = fdjax.Config(**given_settings)
        (run,) = Checker().check([config])
        settings = run.blueprint.info().settings  # with those that follow from a cell
    except fdjax.InputError:
        return "refused"
    result = fdjax.run(config)  # by now it is too late to refuse
    if result.status == "diverged":
        assert math.isnan(result.accuracy)
        assert any("diverged" in notice for notice in result.notices)
        extremes = (
            config.learning_rate,
            config.attack_scale * config.attackers,
            -settings["snr_up_db"],
        )
        assert max(extremes) >= 60 or config.path_loss_db >= 60, "it had no cause to"
        return "diverged"
    if config.task == "regression":
        assert 0 < result.metrics["mse"] <= result.metrics["worst_mse"] * (1 + 1e-9)
    else:
        assert 0 <= result.rounds.worst_accuracy.iloc[-1] <= result.accuracy + 1e-9 <= 1 + 1e-9
    assert not np.isinf(result.rounds.select_dtypes("number").to_numpy(float)).any()
    if config.protocol != "IL":
        assert_within_budget(config, settings, result)
    if "seconds" in result.rounds:
        assert_on_the_clock(config, run.blueprint.parts.timer, result.rounds)
    return "ok"


def assert_on_the_clock(config, timer, rounds):
    for whole, parts in (("seconds", ["compute", "up", "down"]), ("joules", ["compute", "up"])):
        columns = rounds[[f"{whole}_{part}" for part in parts]]
        assert (columns >= 0).all(axis=None)
        np.testing.assert_allclose(columns.sum(axis=1), rounds[whole], rtol=1e-5)
    limit = timer.deadline_s + rounds.get("uses_backhaul", 0) / timer.bandwidth_hz
    assert (rounds.seconds - rounds.seconds_down <= limit + 1e-5 * rounds.seconds).all()
    cycles = (timer.steps * timer.cycles_per_step).sum()
    most = config.capacitance * cycles * (config.cpu_hz or 0) ** 2
    assert (rounds.joules_compute <= 1.001 * most).all()
    if config.power_control != "truncated" and "V" not in config.link:
        watts = config.num_devices * 10 ** (config.power_up_dbm / 10) / 1000
        assert (rounds.joules_up <= 1.001 * watts * rounds.seconds_up).all()


def assert_within_budget(config, settings, result):
    decibels = {way: settings[f"snr_{way}_db"] for way in WAYS}
    for way, side in zip(WAYS, settings["link"].split("-"), strict=True):
        taken, energy = result.rounds[f"uses_{way}"], result.rounds[f"energy_{way}"]
        if side == "I":
            continue
        is_paced = side == "D" and resolve(config)[BUDGETS[way]] == "needed"
        uses = {way: taken if is_paced else settings[BUDGETS[way]]}
        assert (taken <= uses[way]).all()
        assert (energy >= 0).all()
        truncates = {"A": config.power_control == "truncated", "V": config.vote == "coherent"}
        if way == "down" or not truncates.get(side):  # else the limit is on the mean over fading
            assert (energy <= 1.001 * uses[way] * 10 ** (decibels[way] / 10)).all()
    assert not [notice for notice in result.notices if "times the power" in notice]


@pytest.mark.slow
@pytest.mark.exhaustive
def test_any_combination_runs_within_its_budget_diverges_or_is_refused(request):
    outcomes = collections.Counter()

    @settings(
        max_examples=request.config.getoption("combinations"),
        suppress_health_check=list(HealthCheck),
        phases=["generate"],  # a seed does not shrink
    )
    @given(st.integers(0, 2**32).map(combination))
    def check(given_settings):
        outcomes[outcome(given_settings)] += 1

    check()
    assert outcomes["ok"] > outcomes["refused"] > 0, outcomes


@pytest.mark.slow
def test_two_runs_with_a_clock_compile_together():
    """With AVX-512, LLVM has ended the process over one of the clock's loops in this shape."""
    config = fdjax.Config(**SMALL, protocol="FL", link="D-I", wait_for=1, late="keep")
    assert fdjax.sweep(config, seed=[0, 1], progress=False).status.tolist() == ["ok", "ok"]


@pytest.mark.slow
def test_runs_with_unlike_edge_servers_share_a_sweep():
    config = fdjax.Config(**SMALL, protocol="FD", link="I-I", edge_rounds=2)
    assert fdjax.sweep(config, edge_servers=[2, 3], progress=False).status.tolist() == ["ok", "ok"]
