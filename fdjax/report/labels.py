"""The words on figures: what settings and measures are called, and how long text is fitted."""

import re
import textwrap
from collections import Counter
from collections.abc import Iterable

import pandas as pd

from fdjax.config.catalogue import SETTINGS
from fdjax.core.measures import Measure
from fdjax.report import columns, grid

LETTERS_AN_INCH = 13

_NAMES = ("Dirichlet", "Rician")
_REFERENCE = r"(?:.+?:)?([A-Za-z_][\w.]*)"  # the name, with or without its module or file


def axis_label(table: pd.DataFrame, setting: str) -> str:
    """A setting's name in words, with its unit."""
    words = str(setting).replace("_", " ").capitalize()
    if setting in columns.built_in_settings(table):
        declared = SETTINGS[setting].label
    else:
        declared = table.attrs.get("labels", {}).get(setting)
    return declared or (words[:-3] + " (dB)" if words.endswith(" db") else words)


def measure_label(measure: Measure) -> str:
    """A measure's name in words, with its unit. A user's metric keeps the name that it has."""
    return elide(str(measure.name), 40) if measure.label == measure.name else measure.label


def short_names(values: Iterable[grid.Value], setting: str) -> dict[grid.Value, str]:
    """Each value without its `module:` parts, unless it could then be taken for another."""
    pattern = f"{_REFERENCE}-{_REFERENCE}" if setting == "link" else _REFERENCE
    short = {}
    for value in set(values):
        parts = str(value).split("+") if setting == "model" else [grid.spelt(setting, value)]
        matches = [(part, re.fullmatch(pattern, part)) for part in parts]
        short[value] = "+".join("-".join(m.groups()) if m else part for part, m in matches)
    uses = Counter([*short.values(), *grid.PROTOCOLS, *grid.LINKS])
    return {value: name if uses[name] == 1 else str(value) for value, name in short.items()}


def joined(names: Iterable[str]) -> str:
    """A list of names, which may have commas of their own."""
    names = list(names)
    return ("; " if any("," in name for name in names) else ", ").join(names)


def mid_sentence(label: str) -> str:
    """A label without the capital of its first word, unless that is a symbol or a name."""
    is_word = re.match(r"[A-Z][a-z]+\b", label) and not label.startswith(_NAMES)
    return label[0].lower() + label[1:] if is_word else label


def file_stem(name: str) -> str:
    """A column's name as part of a file's."""
    return re.sub(r"[^\w-]", "_", name)


def wrap(text: str, inches: float) -> str:
    """Text in lines of about this width."""
    letters = max(int(inches * LETTERS_AN_INCH), 4)
    return "\n".join(textwrap.fill(line, letters) for line in text.splitlines())


def elide(text: str, letters: int) -> str:
    """One line of at most this length. Names tend to differ at their ends, so the middle goes."""
    text = " ".join(text.split())
    half = (letters - 1) // 2
    return text if len(text) <= letters else f"{text[:half]}…{text[-half:]}"
