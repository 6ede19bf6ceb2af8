"""The sweeps that are compiled. A new protocol or link joins them through its table."""

from typing import Any

from experiments.sweep_T import EXPERIMENT
from fdjax.core.settings.tables import TABLES

_EVERY_LINK = [f"{side}-{side}" for side in TABLES["link"].parts if side != "V"]  # it has a case
_ONLY = {"Sketch": ["A-A", "I-I"]}  # of the protocols that refuse some links
_LOGITS = {"protocol": "FD", "channel_uses": 500}
_WEIGHTS = {"protocol": "FL", "link": "I-I"}
_WIDEBAND = {"subcarriers": 16, "num_antennas": 4}
_SHORT = {"protocol": "FL", "link": "A-I", "local_steps": 1, "batch_size": 32, "rounds": 100}
_LINEAR = {**_SHORT, "model": "linear", "channel_uses": 3925, "num_devices": 20}
_CNN = {**_SHORT, "channel_uses": 10_920, "num_devices": 20}
_CELL = {"cell_radius_m": 200, "cpu_hz": 1e9}
_PACKETS = {**_WEIGHTS, **_CELL, "link": "D-D", "channel_uses": "needed"}
_LATE = {"wait_for": 4, "compute_jitter": 1}
_POOL = {"partition": "pool", "num_devices": 10_000, "scheduling": "random", "scheduled": 10}


def _later(table: str) -> list[str]:
    """A table's choices, but for the first, which every other case has."""
    return list(TABLES[table].parts)[1:]


WITH_METRICS = "metrics"  # this case's evaluation keeps its logits

# Their rounds are short, so many of them are one program.
WHOLE: dict[str, dict[str, Any]] = {
    "short-linear": {**_LINEAR, "seed": range(4)},
    "short-cnn": {**_CNN, "seed": range(4)},
    "short-pool": {**_CNN, **_POOL},
    "short-cell": {**_LINEAR, **_CELL, "deadline_s": 0.01, "compute_jitter": 0.5},
    "short-keep": {**_LINEAR, **_CELL, **_LATE, "late": "keep"},
    "short-ring": {**_LINEAR, "topology": "ring", "link": "I-I"},
}

# A name, and the settings of a sweep. These are compiled unless others are asked for.
USUAL: dict[str, dict[str, Any]] = {
    **{
        name: {"protocol": name, "link": _ONLY.get(name, _EVERY_LINK), "channel_uses": 500}
        for name in TABLES["protocol"].parts
    },
    "dct": {"protocol": "FL", "link": _EVERY_LINK, "channel_uses": 500, "projection": "dct"},
    "wideband": {**_LOGITS, **_WIDEBAND, "link": ["D-D", "A-A"]},
    "truncated": {**_LOGITS, "link": "A-I", "power_control": "truncated", "subcarriers": 16},
    "blind": {**_LOGITS, **_WIDEBAND, "link": "A-I", "beamformer": "blind"},
    "votes": {"protocol": "SignSGD", **_WIDEBAND, "link": "V-I", "vote": ["coherent", "fsk"]},
    "scheduling": {**_WEIGHTS, "scheduling": _later("scheduling"), "scheduled": 4},
    "FedProx": {**_WEIGHTS, "proximal_weight": 0.1},
    "server-optimizers": {**_WEIGHTS, "server_optimizer": _later("server_optimizer")},
    "attacks": {**_WEIGHTS, "attackers": 2, "attack": list(TABLES["attack"].parts)},
    "defences": {**_WEIGHTS, "attackers": 2, "aggregator": _later("aggregator")},
    "privacy": {**_WEIGHTS, "clip_norm": 1, "noise_multiplier": [0, 1]},
    "fedl": {**_PACKETS, "multiple_access": "tdma", "controller": "fedl"},
    "packets": {**_PACKETS, "channel_code": "outage", "compressor": ["top_k", "qsgd", "eden"]},
    "waiting": {**_PACKETS, **_LATE, "late": ["drop", "keep"]},
    "graphs": {**_LOGITS, "protocol": ["FL", "FD"], "topology": "grid", "link": ["D-I", "A-I"]},
    "tiers": {**_WEIGHTS, "link": "D-D", "edge_servers": 3, "edge_rounds": 2, "backhaul": "D-D"},
    "epochs": {**_WEIGHTS, "local_epochs": 2, "batch_size": 10, "augment": "crop_flip"},
    WITH_METRICS: {"protocol": "IL"},
    "210-devices": {"protocol": "IL", "num_devices": 210, "samples_per_device": 32},
    **WHOLE,
}

# These take minutes, or are of use only after a change to their own part.
ON_REQUEST: dict[str, dict[str, Any]] = {
    "fig2": dict(EXPERIMENT.grid),
    "batch-64": {"protocol": "IL", "batch_size": 64},
    **{name: {"protocol": "IL", "model": name} for name in TABLES["model"].parts if name != "cnn"},
    **{
        name: {"protocol": "FL", "link": "A-A", "channel_uses": 500, "decoder": name}
        for name in TABLES["decoder"].parts
    },
}

CASES = USUAL | ON_REQUEST
