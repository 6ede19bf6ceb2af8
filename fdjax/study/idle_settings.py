"""Settings of a sweep that do nothing, or more than their user may think."""

import collections
from collections.abc import Iterator, Sequence

from fdjax.config.catalogue import OWNERS, RELEASED, SETTINGS, owner_text, users_parts
from fdjax.config.settings import Config, resolve
from fdjax.core import InputError, tell
from fdjax.core.settings.declaring import parameters
from fdjax.core.settings.loading import find
from fdjax.core.settings.naming import is_gains_file, label, unnamed
from fdjax.core.settings.tables import is_built_in
from fdjax.simulation.building.blueprint import Blueprint
from fdjax.simulation.building.filling import OwnValue

# Of the settings that several choices share, those whose study would be void without one.
_SHARED_BUT_REFUSED = ("scheduled", "tolerated", "inversion_threshold")
# What a user's component with a field of the name may well do itself.
_ACTIONS = {"proximal_weight", "server_learning_rate", "subcarriers", "num_antennas"}
_ACTIONS |= {"attackers", "clip_norm", "noise_multiplier"}


def refuse_unused(configs: Sequence[Config]) -> None:
    """Refuse a setting that belongs to one choice, if no run of the sweep makes that choice.

    Links are left to `mention_idle_settings`, since the same flags may extend a study to others.
    """
    resolved = [(config, resolve(config)) for config in configs]
    for name, owners in OWNERS.items():
        others = [(table, choice) for table, choice in owners if table != "link"]
        if not others or (len(owners) > 1 and name not in _SHARED_BUT_REFUSED):
            continue
        changed = [c for c, values in resolved if values[name] != SETTINGS[name].default]
        if changed and not any(_may_read(config, name) for config in changed):
            table, choices = others[0][0], [choice for _, choice in others]
            raise InputError(
                f"{name} has no effect unless {table} is {' or '.join(choices)}. "
                f"Give {table}={choices[0]}, or leave {name} out."
            )


def _may_read(config: Config, name: str) -> bool:
    """Whether a run has an owner of the setting, or a user's component that may be one."""
    for table, owner in OWNERS[name]:
        for chosen in map(unnamed, SETTINGS[table].kind.entries(getattr(config, table))):
            is_known = is_built_in(table, chosen) or is_gains_file(chosen)
            if not is_known or chosen == owner:
                return True
    theirs = (find(*part) for part in users_parts(config.given) if not is_gains_file(part[1]))
    return any(name in parameters(component) for component in theirs)


def mention_idle_settings(runs: Sequence[Blueprint]) -> None:
    """Name the components' settings that were given, and that no run reads, or that two read."""
    read = set().union(*(run.usage.read for run in runs))
    given = {(name, label(value)): None for r in runs for name, value in r.config.given.items()}
    idle: dict[str, dict[str, None]] = collections.defaultdict(dict)
    for name, value in given:
        if name in read:
            continue
        if name not in SETTINGS:
            idle["a component that reads it"][name] = None
        elif owner_text(name) and value != SETTINGS[name].default:
            idle[owner_text(name)][name] = None
    # Where every run's optimiser has such an argument, that is just what the setting would reach.
    meant = {"momentum", "weight_decay"}.intersection(
        *({own.name for own in run.usage.own if own.table == "optimizer"} for run in runs)
    )
    fields = ((own, r.config) for r in runs for own in r.usage.own if own.name not in meant)
    said = (text for own, config in fields for text in _of_a_field(own, config))
    for text in dict.fromkeys(said):
        tell(text)
    for reader, names in idle.items():
        tell(f"No run here uses {reader}, so {' and '.join(names)} will have no effect.")


def _of_a_field(own: OwnValue, config: Config) -> Iterator[str]:
    """What there is to say of a user's field that is named like a setting."""
    field = f"Your {own.table} has a field {own.name}"
    if own.name in SETTINGS and own.name not in RELEASED:
        yield (
            f"{field}, so fdjax's setting of that name stays at its default in this sweep. To use "
            "that setting, rename the field, or give it the default fdjax.built_in()."
        )
    if own.name in RELEASED and label(own.value) != label(own.default):
        yield (
            f"{field}, which takes the setting of that name in place of its default, "
            f"{label(own.default)}. To keep that, rename it or fix it with functools.partial."
        )
    if own.name in _ACTIONS and getattr(config, own.name) != SETTINGS[own.name].default:
        yield (
            f"{field}, and fdjax acts on the setting of that name too. If that should not happen "
            "twice, rename the field."
        )
