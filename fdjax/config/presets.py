"""Named sets of defaults. Each lists what it changes from the declared ones, the paper's."""

from typing import Any, NamedTuple


class Preset(NamedTuple):
    """Changes for every protocol, and further ones for some."""

    common: dict[str, Any]
    by_protocol: dict[str, dict[str, Any]]


_WEIGHTS = {"scaling": "unbiased", "analog_sparsity": 0.25, "analog_sparsity_down": 0.4}
_LOGITS = {"scaling": "mmse", "power_control": "optimal", "quantization_bits": 8}
_MEAN_INPUTS = {"deviation_weight": 1.0, "hybrid_fraction": 0.8, "distill_weight": 0.2}
_UNBIASED = {"scaling": "unbiased"}  # for a protocol that weighs the noise itself
_OURS = {"Sketch": _UNBIASED, "Slices": _UNBIASED | {"averaging": "heard"}}

PRESETS = {
    "paper": Preset({}, _OURS),
    "tuned": Preset(
        {
            "averaging": "heard",
            "digital_q": "least_distortion",
            "projection": "dct",
            "decoder": "bayes",
        },
        {"FL": _WEIGHTS, "FD": _LOGITS, "HFD": _LOGITS | _MEAN_INPUTS, "FLD": _WEIGHTS} | _OURS,
    ),
    "fair": Preset({"protocol": "Sketch", **_UNBIASED}, _OURS),
}


def defaults(preset: str, protocol: Any) -> dict[str, Any]:
    """What a preset changes. A user's own protocol gets the common changes."""
    common, by_protocol = PRESETS[preset]
    return common | (by_protocol.get(protocol, {}) if isinstance(protocol, str) else {})
