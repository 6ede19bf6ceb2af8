"""What a stored run of an earlier release does not say, or says under another name."""

from typing import Any

from fdjax._compat import names
from fdjax._compat.uncharged import of_settings
from fdjax.config import catalogue
from fdjax.config.presets import defaults
from fdjax.core import uncharged

# Format 1 has a checksum of fdjax's maths in place of versions. This one is version 1 of each part.
CODE = "eb608bd8d9fe05912ad712ab9bb82bbd34ac2adc10c0e662a402cdc7e302fe91"


def from_format_1(fields: dict[str, Any]) -> dict[str, Any]:
    """The fields of a run that fdjax 0.1 stored. It did not say which settings were given."""
    settings = fields["settings"]
    by_preset = defaults(settings["preset"], settings["protocol"])
    following = {  # it wrote these out even where they followed the uplink
        "channel_uses_down": settings["channel_uses"],
        "snr_down_db": (settings["snr_up_db"] or 0) + 10,
    }
    given = [
        name
        for name, value in settings.items()
        if value is not None
        and (name in by_preset or value != catalogue.SETTINGS[name].default)
        and value != following.get(name)
    ]
    if "code" not in (fingerprint := dict(fields["fingerprint"])):
        raise ValueError("its fingerprint is wrong")
    if fingerprint["code"] == CODE:  # any other is that of an edited fdjax
        del fingerprint["code"]
    return fields | {"given": given, "fingerprint": fingerprint}


def completed(fields: dict[str, Any]) -> dict[str, Any]:
    """A run's fields as they would be stored today.

    A user's field that had a name before fdjax 0.3 took it moves to the column `table.name`.
    """
    settings, costs, own = dict(fields["settings"]), dict(fields["bill"]), fields.get("own", {})
    for name in own.keys() & (*names.SETTINGS, *names.LATER_COLUMNS):
        is_shared = name in fields["given"] and name in names.SETTINGS
        settings[f"{own[name]}.{name}"] = settings[name] if is_shared else settings.pop(name)
    if not costs.get(uncharged.COLUMN):
        parts, devices = fields["fingerprint"].get("parts", ()), fields.get("devices", {})
        items = of_settings(settings | costs, parts, devices.get("samples", ()))
        costs[uncharged.COLUMN] = uncharged.as_text(items)
    fingerprint = fields["fingerprint"]
    if costs.get("epsilon") is not None and "start" in fingerprint and "spent" not in fingerprint:
        text = (
            f"epsilon is left empty, because fdjax 0.3's {costs['epsilon']:.4g} left out what "
            "start had cost. It holds only if start never saw the devices' data."
        )
        costs["epsilon"], fields = None, fields | {"notices": fields["notices"] | {"leak": text}}
    return fields | {"settings": settings, "bill": costs}
