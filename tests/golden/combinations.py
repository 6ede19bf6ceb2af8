"""Built-in parts together, on data so small that cases share most of their compiled programs."""

import itertools

from tests.golden.cases import FAINT_GAINS_FILE, owned_data

SMALL = {
    "dataset": owned_data(),  # a linear model has 28 weights and 16 logits
    "model": "linear",
    "num_devices": 6,
    "samples_per_device": "5/8/6",  # one padded cohort, in which some devices lack a label
    "rounds": 3,
    "local_steps": 4,
    "learning_rate": 0.2,
    "eval_every": 1,
}
FL, FD = {"protocol": "FL"}, {"protocol": "FD"}
IDEAL = {"link": "I-I"}
# So few bits that a device in a fade is not heard, or does not hear.
DIGITAL = {"link": "D-D", "channel_uses": 60, "channel_uses_down": 30, "quantization_bits": 6}
ANALOG = {"link": "A-A", "channel_uses": 30, "snr_up_db": 10}
INVERTED = ANALOG | {"power_control": "inversion", "inversion_threshold": 0.3}
COMPRESSED = ANALOG | {"channel_uses": 10, "snr_up_db": 20, "decoder_iterations": 4}
ABSENT = {"participation": 0.7}
WEIGHTED = {"weighting": "samples"}
HEARD = {"averaging": "heard"}
PRIVATE = {"clip_norm": 0.5, "noise_multiplier": 0.2}
_STRAGGLERS = {"cpu_hz": 1e6, "compute_jitter": 1, "wait_for": 3}
COHORTS = {"samples_per_device": "3/8/6", "local_steps": "4/4/3"}

_PROTOCOLS = {"fl": FL, "fd": FD}
_LINKS = {"digital": DIGITAL, "analog": INVERTED}
_FAINTER = {"fl": {"snr_up_db": -6}, "fd": {}}  # an update needs fewer bits than a table
_SCHEDULES = {
    "unscheduled": {},
    "random": {"scheduling": "random", "scheduled": 3},
    "best_update": {"scheduling": "best_update", "scheduled": 3},
}
_DEFENCES = {
    "median": {"attack": "sign_flip", "scheduling": "round_robin", "scheduled": 5},
    "trimmed_mean": {"attack": "noise", "attack_scale": 0.5},
    "krum": {"attack": "label_flip", "scheduling": "best_channel", "scheduled": 5},
}


def _who_counts():
    """Some devices are absent, unscheduled, unheard or lying, and the others differ in size."""
    for protocol, averaging in itertools.product(_PROTOCOLS, ("all", "heard")):
        name, common = f"counts_{protocol}_{averaging}", _PROTOCOLS[protocol] | ABSENT
        common |= {"averaging": averaging} | _FAINTER[protocol]
        for weighting, link, schedule in itertools.product(
            ("equal", "samples"), _LINKS, _SCHEDULES
        ):
            settings = common | {"weighting": weighting} | _LINKS[link] | _SCHEDULES[schedule]
            yield f"{name}_{weighting}_{link}_{schedule}", settings
        for aggregator, attack in _DEFENCES.items():
            settings = common | DIGITAL | attack | {"aggregator": aggregator, "attackers": 1}
            yield f"{name}_{aggregator}", settings
        yield f"{name}_attacked_over_the_air", common | INVERTED | WEIGHTED | {"attackers": 2}


_CHANGES = {
    "fl_nobody_comes": FL | DIGITAL | HEARD | {"participation": 0.1, "server_optimizer": "adam"},
    "fd_nobody_comes": FD | INVERTED | HEARD | {"participation": 0.1},
    "fl_diverged": FL | IDEAL | {"dataset": owned_data(scale=1e20), "learning_rate": 1e12},
    "fl_cohorts_scheduled_weighted": FL | DIGITAL | COHORTS | ABSENT | WEIGHTED | HEARD
    | _SCHEDULES["random"] | {"server_optimizer": "momentum"},
    "fd_cohorts_of_models_label_flip": FD | DIGITAL | ABSENT | WEIGHTED | HEARD
    | {"model": "linear+linear+mlp", "attackers": 2, "attack": "label_flip"},
    "hfd_cohorts_absent_weighted": {"protocol": "HFD"} | INVERTED | COHORTS | ABSENT | WEIGHTED
    | HEARD,
    "fld_absent_weighted": {"protocol": "FLD", "mixup_samples": 3} | DIGITAL | ABSENT | WEIGHTED
    | HEARD,
    "fedmd_absent_attacked_median": {"protocol": "FedMD", "public_samples": 5} | IDEAL | ABSENT
    | {"attackers": 1, "aggregator": "median", "public_fraction": 0.5, "temperature": 2},
    "scaffold_digital_scheduled_adam": {"protocol": "SCAFFOLD"} | DIGITAL | ABSENT | HEARD
    | _SCHEDULES["random"] | {"server_optimizer": "adam", "server_learning_rate": 0.05},
    "scaffold_analog_weighted": {"protocol": "SCAFFOLD"} | INVERTED | ABSENT | WEIGHTED,
    "signsgd_vote_private_attacked": {"protocol": "SignSGD", "link": "V-D", "sign_step": 0.05}
    | {"channel_uses": 10, "attackers": 1, "subcarriers": 5} | ABSENT | PRIVATE,
    "signsgd_digital_heard": {"protocol": "SignSGD", "sign_step": 0.05} | DIGITAL | HEARD,
    "sketch_means_absent": {"protocol": "Sketch", "sketch_content": "means"} | ANALOG | ABSENT,
    "sketch_large_inputs": {"protocol": "Sketch", "dataset": owned_data(scale=100)} | ANALOG
    | {"sketch_content": "means", "learning_rate": 1e-5} | ABSENT,
    "fl_standardised_inputs": FL | DIGITAL | {"input_scale": "standard"},
    "fl_faint_gains": FL | ANALOG | {"fading": FAINT_GAINS_FILE, "num_devices": 3},
    "fl_clipped": FL | IDEAL | {"clip_norm": 0.2},
    "fl_private_absent_scheduled": FL | INVERTED | PRIVATE | ABSENT | HEARD | _SCHEDULES["random"]
    | {"privacy_delta": 1e-3},
    "fl_private_best_update": FL | DIGITAL | PRIVATE | _SCHEDULES["best_update"],
    "fl_private_weighted": FL | DIGITAL | PRIVATE | WEIGHTED,
    "fd_private": FD | DIGITAL | PRIVATE,
    "fd_private_heard": FD | DIGITAL | PRIVATE | HEARD,
    "hfd_private": {"protocol": "HFD"} | DIGITAL | PRIVATE,
    "fl_trimmed_too_little": FL | IDEAL
    | {"attackers": 2, "aggregator": "trimmed_mean", "tolerated": 1},
    "fl_weighted_at_full_power": FL | ANALOG | WEIGHTED,
    "fl_same_projection_bayes_optimal": FL | COMPRESSED | ABSENT | HEARD
    | {"projection_down": "same", "decoder": "bayes", "power_control": "optimal"}
    | {"scaling": "mmse"},
    "fd_compressed_dct": FD | COMPRESSED | {"channel_uses": 6, "projection": "dct"},
    "fl_stale_updates_kept": FL | IDEAL | _STRAGGLERS | {"late": "keep", "staleness_exponent": 0.5},
    "fd_first_packets": FD | _STRAGGLERS
    | {"link": "D-I", "channel_uses": "needed", "bandwidth_hz": 1e5},
    "fl_digital_gossip": FL | DIGITAL | {"topology": "random", "consensus_step": 0.5},
    "fl_analog_gossip": FL | INVERTED | {"topology": "ring", "channel_uses": 60},
    "fd_among_neighbours_in_a_cell": FD
    | {"link": "A-I", "topology": "geometric", "cell_radius_m": 100, "range_m": 120},
    "fl_edge_servers": FL | ANALOG | {"edge_servers": 2, "edge_rounds": 2, "backhaul": "A-D"},
    "fl_truncated_antennas": FL | ANALOG | ABSENT
    | {"power_control": "truncated", "num_antennas": 2, "subcarriers": 3, "csi_error": 0.1},
    "fl_blind_weighted_rician": FL | ANALOG | WEIGHTED
    | {"beamformer": "blind", "num_antennas": 3, "fading": "rician", "scaling": "mmse"},
    "fl_truncated_in_one_fade": FL | ANALOG
    | {"power_control": "truncated", "fading_correlation": 1, "inversion_threshold": 0.05},
    "fl_digital_by_quality_scheduled": FL | DIGITAL | ABSENT | _SCHEDULES["random"]
    | {"allocation": "quality", "path_loss_db": 10, "digital_q": "least_distortion"},
    "fl_silent_digital_uplink": FL | DIGITAL | {"snr_up_db": -40},
    "fl_silent_digital_downlink": FL | DIGITAL | {"snr_down_db": -40},
    "fl_silent_analog_uplink": FL | INVERTED | {"inversion_threshold": 1000},
    "fl_drowned_analog_uplink": FL | ANALOG | {"snr_up_db": -40},
    "fl_no_participation": FL | DIGITAL | {"participation": 0},
    "fl_no_statistics_to_share": FL | IDEAL | {"batch_stats": "shared"},
}  # fmt: skip
COMBINATIONS = {name: SMALL | changes for name, changes in (*_who_counts(), *_CHANGES.items())}
