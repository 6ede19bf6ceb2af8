"""Small runs that between them use every built-in part."""

import numpy as np

import fdjax

GAINS_FILE = "gains.npy"  # relative, because a run's id is made from the path
FAINT_GAINS_FILE = "faint.npy"

BASE = {
    "model": "linear",
    "num_devices": 3,
    "samples_per_device": 16,
    "rounds": 3,
    "local_steps": 8,
    "learning_rate": 0.02,
    "test_size": 200,
    "eval_every": 1,
}
# The linear model has 7,850 weights and 100 logits. An analog link repeats what fits in 2T.
_COMPRESSED = {"channel_uses": 400, "snr_up_db": 10, "decoder_iterations": 4}
_REPEATED = {"protocol": "FD", "link": "A-A", "channel_uses": 100}
_DIGITAL = {"protocol": "FD", "link": "D-D", "channel_uses": 400}
_AVERAGED = {"protocol": "FL", "link": "I-I", "num_devices": 5}
_VOTED = {"protocol": "SignSGD", "link": "V-I", "sign_step": 0.01, "subcarriers": 50}
_NEEDED = {"protocol": "FL", "link": "D-D", "channel_uses": "needed", "fading": "none"}
_CELL = {"cell_radius_m": 200, "shadowing_db": 4, "cpu_hz": 1e9}
_UNLIKE = {"num_devices": 4, "samples_per_device": "12/16/40", "local_steps": "8/6"}


def owned_data(scale=1):
    """Four classes of six features, held in unequal parts by three owners."""
    rng = np.random.RandomState(0)
    labels = rng.randint(4, size=260)
    inputs = (rng.randint(-8, 9, size=(260, 6)) + 8 * (labels[:, None] == np.arange(6))) / 8
    inputs *= scale
    owners = np.repeat(["b", "c", "a"], [9, 13, 38])
    return fdjax.data.from_arrays(
        inputs[:60], labels[:60], inputs[60:], labels[60:], devices=owners
    )


_CHANGES = {
    "il_cnn": {"protocol": "IL", "model": "cnn", "eval_every": 2},
    "il_mlp_adam_batches": {
        "protocol": "IL",
        "model": "mlp",
        "optimizer": "adam",
        "learning_rate": 0.002,
        "batch_size": 4,
    },
    "il_crop_flip_momentum": {
        "protocol": "IL",
        "batch_size": 6,
        "augment": "crop_flip",
        "momentum": 0.5,
        "validation_fraction": 0.25,
    },
    "fl_regression": {**_AVERAGED, "task": "regression", "dataset": "least_squares"},
    "fl_top_k_outage": _NEEDED
    | {"compressor": "top_k", "keep_fraction": 0.05, "channel_code": "outage", "rate_bits": 1}
    | {"fading": "rayleigh", "link": "D-I"},
    "fl_random_k_feedback": _NEEDED
    | {"compressor": "random_k", "keep_fraction": 0.25, "error_feedback": "yes"},
    "fl_qsgd_finite": _NEEDED
    | {"compressor": "qsgd", "quantization_bits": 8, "channel_code": "finite"}
    | {"block_error_rate": 0.2},
    "fd_eden": {**_DIGITAL, "channel_uses": 200, "snr_up_db": 10, "compressor": "eden"},
    "fd_fedl": {**_DIGITAL, **_CELL, "channel_uses": "needed", "multiple_access": "tdma"}
    | {"compressor": "dense", "controller": "fedl", "time_price": 0.01, "fading": "none"},
    "fd_tdl_a_deadline": {**_REPEATED, **_CELL, "fading": "tdl_a", "subcarriers": 4}
    | {"compute_jitter": 1, "deadline_s": 5e-4},
    "fd_tdl_c_moving": {**_REPEATED, **_CELL, "fading": "tdl_c", "subcarriers": 4}
    | {"path_loss_model": "umi", "speed_kmh": 60},
    "il_adamw": {"protocol": "IL", "optimizer": "adamw", "learning_rate": 0.005},
    "il_rmsprop": {"protocol": "IL", "optimizer": "rmsprop", "learning_rate": 0.001},
    "il_optax_adagrad": {"protocol": "IL", "optimizer": "optax:adagrad"},
    "il_dirichlet": {"protocol": "IL", "partition": "dirichlet", "dirichlet_alpha": 0.3},
    "il_shards": {"protocol": "IL", "partition": "shards", "shards_per_device": 4},
    "il_scarce": {"protocol": "IL", "partition": "scarce", "scarce_labels": 4, "seed": 1},
    "fl_pool_more_draws_than_examples": {
        **_AVERAGED,
        "dataset": owned_data(),
        "partition": "pool",
        "num_devices": 20,
        "scheduling": "random",
        "scheduled": 4,
        "learning_rate": 0.2,
    },
    "fl_ideal": {"protocol": "FL", "link": "I-I"},
    "fl_digital": {"protocol": "FL", "link": "D-D", "channel_uses": 400, "snr_up_db": 10},
    "fl_amp_gaussian": {"protocol": "FL", "link": "A-A", **_COMPRESSED},
    "fl_lasso_dct": {
        "protocol": "FL",
        "link": "A-I",
        **_COMPRESSED,
        "decoder": "lasso",
        "lasso_weight": 0.2,
        "projection": "dct",
        "projection_seed": 1,
        "analog_sparsity": 0.3,
    },
    "fl_tuned": {"protocol": "FL", "link": "A-D", **_COMPRESSED, "preset": "tuned"},
    "fd_digital": _DIGITAL,
    "fd_quality_least_distortion_heard": {
        **_DIGITAL,
        "allocation": "quality",
        "digital_q": "least_distortion",
        "averaging": "heard",
        "quantization_bits": 4,
        "participation": 0.7,
        "csi_error": 0.1,
    },
    "fd_repeated": _REPEATED,
    "fd_no_fading": {**_REPEATED, "fading": "none", "distill_weight": 0.8, "temperature": 2},
    "fd_inversion_unbiased_rician": {
        **_REPEATED,
        "power_control": "inversion",
        "inversion_threshold": 0.5,
        "scaling": "unbiased",
        "fading": "rician",
        "rician_factor": 2,
    },
    "fd_correlation_path_loss_csi_error": {
        **_REPEATED,
        "fading_correlation": 0.8,
        "path_loss_db": 6,
        "csi_error": 0.2,
        "snr_down_db": 3,
    },
    "fd_measured_gains": {**_REPEATED, "fading": GAINS_FILE, "path_loss_db": "0/3/9"},
    "hfd_digital_analog": {
        "protocol": "HFD",
        "link": "D-A",
        "channel_uses": 400,
        "channel_uses_down": 100,
    },
    "hfd_tuned": {**_REPEATED, "protocol": "HFD", "preset": "tuned", "deviation_weight": 0.5},
    "fld_bayes_gaussian": {
        "protocol": "FLD",
        "link": "I-A",
        **_COMPRESSED,
        "decoder": "bayes",
        "analog_sparsity_down": 0.4,
        "mixup_samples": 6,
        "mixup_ratio": 0.3,
    },
    "fl_natural_weighted_over_the_air": {
        "protocol": "FL",
        "link": "A-I",
        "channel_uses": 30,
        "snr_up_db": 20,
        "power_control": "inversion",
        "dataset": owned_data(),
        "partition": "natural",
        "samples_per_device": "all",
        "weighting": "samples",
        "learning_rate": 0.2,
    },
    "il_dirichlet_all": {
        "protocol": "IL",
        "dataset": owned_data(),
        "partition": "dirichlet",
        "samples_per_device": "all",
        "learning_rate": 0.2,
    },
    "fd_unequal_sizes_and_steps_weighted": {**_DIGITAL, **_UNLIKE, "weighting": "samples"},
    "il_lstm": {"protocol": "IL", "model": "lstm", "lstm_units": 8, "learning_rate": 0.1},
    "fl_resnet_shared_statistics": {
        "protocol": "FL",
        "link": "I-I",
        "model": "resnet",
        "resnet_width": 2,
        "resnet_norm": "batch",
        "batch_stats": "shared",
        "batch_size": 4,
        "local_steps": 2,
        "rounds": 2,
        "test_size": 50,
    },
    "hfd_mixed_models": {**_REPEATED, "protocol": "HFD", "model": "linear+mlp"},
    "fedprox_random_momentum_sign_flip_median": {
        **_AVERAGED,
        "proximal_weight": 1,
        "scheduling": "random",
        "scheduled": 4,
        "server_optimizer": "momentum",
        "attackers": 1,
        "aggregator": "median",
    },
    "fl_round_robin_adam_noise_trimmed_mean": {
        **_AVERAGED,
        "scheduling": "round_robin",
        "scheduled": 4,
        "server_optimizer": "adam",
        "server_learning_rate": 0.01,
        "attackers": 1,
        "attack": "noise",
        "aggregator": "trimmed_mean",
    },
    "fl_best_update_adamw": {
        **_AVERAGED,
        "scheduling": "best_update",
        "scheduled": 3,
        "server_optimizer": "adamw",
        "server_learning_rate": 0.01,
    },
    "fl_private": {**_AVERAGED, "clip_norm": 0.2, "noise_multiplier": 0.01},
    "fl_rmsprop_label_flip_krum": {
        **_AVERAGED,
        "server_optimizer": "rmsprop",
        "server_learning_rate": 0.002,
        "attackers": 1,
        "attack": "label_flip",
        "aggregator": "krum",
    },
    "scaffold_server_step": {**_AVERAGED, "protocol": "SCAFFOLD", "server_learning_rate": 1.5},
    "fedmd_best_channel_subcarriers_antennas": {
        **_DIGITAL,
        "protocol": "FedMD",
        "link": "D-A",
        "public_samples": 8,
        "scheduling": "best_channel",
        "scheduled": 2,
        "subcarriers": 3,
        "num_antennas": 2,
    },
    "fd_truncated_subcarriers": {**_REPEATED, "power_control": "truncated", "subcarriers": 50},
    "fd_blind": {**_REPEATED, "link": "A-D", "beamformer": "blind", "num_antennas": 4},
    "fair": {"preset": "fair", "channel_uses": 600, "snr_up_db": 10},
    "slices": {"protocol": "Slices", "channel_uses": 100, "snr_up_db": 10},
    "signsgd_coherent_vote": _VOTED,
    "signsgd_fsk_vote": {**_VOTED, "vote": "fsk"},
}
CASES = {name: BASE | changes for name, changes in _CHANGES.items()}


def gains():
    """Complex gains by direction, round and device, for `GAINS_FILE`."""
    index = np.arange(18).reshape(2, 3, 3)
    return (0.4 + index % 5 / 4) * np.exp(1j * index)
