"""The sweeps that are compiled. A new protocol or link joins them through its table."""

from typing import Any

from experiments.sweep_T import EXPERIMENT
from fdjax.components.tables import TABLES

_EVERY_LINK = [f"{side}-{side}" for side in TABLES["link"].parts]

WITH_METRICS = "metrics"  # this case's evaluation keeps its logits

# A name, and the settings of a sweep. These are compiled unless others are asked for.
USUAL: dict[str, dict[str, Any]] = {
    **{
        name: {"protocol": name, "link": _EVERY_LINK, "channel_uses": 500}
        for name in TABLES["protocol"].parts
    },
    "dct": {"protocol": "FL", "link": _EVERY_LINK, "channel_uses": 500, "projection": "dct"},
    WITH_METRICS: {"protocol": "IL"},
    "210-devices": {"protocol": "IL", "num_devices": 210, "samples_per_device": 32},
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
