"""Named sets of defaults. Each lists what it changes from the declared ones, the paper's."""

from typing import Any, NamedTuple


class Preset(NamedTuple):
    """Changes for every protocol, and further ones for some."""

    common: dict[str, Any]
    by_protocol: dict[str, dict[str, Any]]


PRESETS = {
    "paper": Preset({}, {}),
}


def defaults(preset: str, protocol: Any) -> dict[str, Any]:
    """What a preset changes. A user's own protocol gets the common changes."""
    common, by_protocol = PRESETS[preset]
    return common | (by_protocol.get(protocol, {}) if isinstance(protocol, str) else {})
