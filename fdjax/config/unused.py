"""Settings that belong to one choice of another setting, and do nothing without it."""

from collections.abc import Sequence
from typing import Any

from fdjax.components import TABLES, unnamed
from fdjax.config.custom import is_gains_file
from fdjax.config.settings import SETTINGS, Config
from fdjax.errors import InputError

OWNERS = {
    "dirichlet_alpha": ("partition", "dirichlet"),
    "shards_per_device": ("partition", "shards"),
    "scarce_labels": ("partition", "scarce"),
    "scarce_samples": ("partition", "scarce"),
    "hybrid_fraction": ("protocol", "HFD"),
    "deviation_weight": ("protocol", "HFD"),
    "mixup_samples": ("protocol", "FLD"),
    "mixup_ratio": ("protocol", "FLD"),
    "rician_factor": ("fading", "rician"),
    "lasso_weight": ("decoder", "lasso"),
    "inversion_threshold": ("power_control", "inversion"),
}


def refuse_unused(configs: Sequence[Config]) -> None:
    """Refuse a value that would label runs as different while no run of the sweep reads it."""
    for name, (owner, choice) in OWNERS.items():
        changed = [config for config in configs if getattr(config, name) != SETTINGS[name].default]
        if changed and not any(_may_be(getattr(c, owner), owner, choice) for c in changed):
            raise InputError(
                f"{name} has no effect unless {owner} is {choice}. "
                f"Give {owner}={choice}, or leave {name} out."
            )


def _may_be(value: Any, owner: str, choice: str) -> bool:
    """A user's own component can ask for any setting."""
    value = unnamed(value)
    built_in = isinstance(value, str) and (value in TABLES[owner] or is_gains_file(value))
    return value == choice or not built_in
