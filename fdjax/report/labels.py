"""The words on figures: what settings and measures are called, and how long text is fitted."""

import re
import textwrap
from collections import Counter
from collections.abc import Iterable

from fdjax.report import grid

LETTERS_AN_INCH = 13

_LINK_MEASURES = {
    "bits": "payload (bits per sender)",
    "kept": "entries kept per sender, q",
    "power": "power per channel use (linear)",
    "nmse": "normalised MSE (linear)",
}
MEASURES = {
    "accuracy": "Test accuracy (%)",
    "loss": "Training loss (nats)",
    **{
        f"{measure}_{way}": f"{way.capitalize()}link {words}"
        for way in ("up", "down")
        for measure, words in _LINK_MEASURES.items()
    },
}

_SETTINGS = {
    "channel_uses": "Channel uses per round, T",
    "channel_uses_down": "Downlink channel uses per round",
    "snr_up_db": "Uplink SNR (dB)",
    "snr_down_db": "Downlink SNR (dB)",
    "num_devices": "Number of devices, K",
    "samples_per_device": "Training examples per device",
    "local_steps": "Local steps per round",
    "batch_size": "Batch size (examples)",
    "test_size": "Test set size (examples)",
    "dirichlet_alpha": "Dirichlet concentration, α",
    "rician_factor": "Rician factor, κ (linear)",
    "fading_correlation": "Correlation between rounds, ρ",
    "csi_error": "Channel estimation error, ε",
    "link": "Link (uplink-downlink)",
}

_REFERENCE = r"(?:.+?:)?([A-Za-z_][\w.]*)"  # the name, with or without its module or file


def axis_label(setting: str) -> str:
    """A setting's name in words, with its unit."""
    words = str(setting).replace("_", " ").capitalize()
    return _SETTINGS.get(setting, words[:-3] + " (dB)" if words.endswith(" db") else words)


def short_names(values: Iterable[grid.Value], setting: str) -> dict[grid.Value, str]:
    """Each value without its `module:` parts, unless it could then be taken for another."""
    pattern = f"{_REFERENCE}-{_REFERENCE}" if setting == "link" else _REFERENCE
    short = {}
    for value in set(values):
        match = re.fullmatch(pattern, str(value))
        short[value] = "-".join(match.groups()) if match else str(value)
    uses = Counter([*short.values(), *grid.PROTOCOLS, *grid.LINKS])
    return {value: name if uses[name] == 1 else str(value) for value, name in short.items()}


def wrap(text: str, inches: float) -> str:
    """Text in lines of about this width."""
    letters = max(int(inches * LETTERS_AN_INCH), 4)
    return "\n".join(textwrap.fill(line, letters) for line in text.splitlines())


def elide(text: str, letters: int) -> str:
    """One line of at most this length. Names tend to differ at their ends, so the middle goes."""
    text = " ".join(text.split())
    half = (letters - 1) // 2
    return text if len(text) <= letters else f"{text[:half]}…{text[-half:]}"
