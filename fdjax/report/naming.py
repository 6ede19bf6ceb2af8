"""What a report calls its curves, values and headings, and their order. Users can change both."""

import copy
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import pandas as pd

from fdjax.core import InputError, label
from fdjax.core.measures import Measure
from fdjax.core.settings.tables import TABLES
from fdjax.report import grid
from fdjax.report.baselines import FORMERLY
from fdjax.report.labels import axis_label, short_names

Renaming = Sequence[Any] | Mapping[Any, str]

_LABEL = re.compile(r"(?P<words>.*?)(, (?P<symbol>\S))?( \((?P<unit>[^()]*)\))?", re.DOTALL)
_SAY_NOTHING_ALONE = (grid.UNSET, "True", "False", "none", "all", "auto")


class Names:
    """The names for a report on `runs`, whose curves are `by` some settings.

    `given` has a user's names, in the user's order, for any of: a curve, a value of a setting that
    is shown, and such a setting or a measure itself. Unless `in_words`, a table has identifiers.
    """

    def __init__(
        self,
        runs: pd.DataFrame,
        by: Sequence[str],
        given: Renaming | None,
        settings: Iterable[str] = (),
        measures: Iterable[Measure] = (),
    ) -> None:
        self.by, self.in_words, self._runs = list(by), False, runs
        self.given = {} if given is None else pairs(given, "names")
        self._short = {name: short_names(runs[name], name) for name in (*by, *settings)}
        self._ranks = {name: rank for rank, name in enumerate(self.given)}
        plain = {curve: self.plain(curve) for curve in grid.groups(runs, by)}
        values = [(s, value) for s in self._short for value in grid.levels(runs[s])]
        known = [*plain.values(), *(self._short[s][value] for s, value in values)]
        headings = [*self._short, *(measure.name for measure in measures)]
        spellings = {*known, *headings, *(str(value) for _, value in values)}
        for name in (name for name in self.given if name not in spellings):
            raise InputError(
                f"names has {name!r}, which is no curve here. Choose from "
                f"{', '.join(dict.fromkeys(known))}, or the headings {', '.join(headings)}."
            )
        self.curves = {curve: self._shown(curve) for curve in sorted(plain, key=self._rank)}
        if self.given and len(set(self.curves.values())) < len(set(plain.values())):
            raise InputError("names gives two curves one name. Give each a name of its own.")
        # A table has a column for each setting, unless a curve has one name for several.
        self.is_whole = any(
            name in self.given and sum(value != grid.ABSENT for value in curve) > 1
            for curve, name in plain.items()
        )

    def worded(self) -> Self:
        """The same, with labels in place of identifiers."""
        other = copy.copy(self)
        other.in_words = True
        return other

    def plain(self, curve: grid.Curve) -> str:
        """The name by which a user chooses a curve, such as "HFD A-A"."""
        parts = (self._short[name][value] for name, value in zip(self.by, curve, strict=True))
        return " ".join(filter(None, parts))

    def value(self, setting: str, value: grid.Value) -> str:
        """A setting's value."""
        if key := self._key(setting, value):
            return self.given[key]
        short = self._short.get(setting, {}) if self.in_words or setting in TABLES else {}
        return short.get(value, grid.spelt(setting, value))

    def cell(self, setting: str, value: grid.Value) -> str:
        """A value that stands with no heading, where a bare number would say nothing."""
        is_bare = not isinstance(value, str) or value in _SAY_NOTHING_ALONE
        is_bare &= setting not in grid.CURVE and not self._key(setting, value)
        return self._equation(setting, value) if is_bare else self.value(setting, value)

    def ordered(self, setting: str, values: Iterable[grid.Value]) -> list[grid.Value]:
        """A setting's values: first those that the user has named."""
        return sorted(values, key=lambda value: self.rank(setting, value))

    def rank(self, setting: str, value: grid.Value) -> float:
        """A value's place in that order."""
        return self._ranks.get(self._key(setting, value), math.inf)

    def word(self, text: str) -> str:
        """A heading of the report's own."""
        return text[0].upper() + text[1:] if self.in_words else text

    def heading(self, name: str) -> str:
        """A setting's name."""
        return self.given.get(name) or (axis_label(self._runs, name) if self.in_words else name)

    def measure(self, measure: Measure) -> Measure:
        """The measure, with the user's words for it. Those are all its label."""
        if (words := self.given.get(measure.name)) is None:
            return measure
        unit = "%" * (measure.unit == "%")
        return measure._replace(words=words.removesuffix(" (%)") if unit else words, unit=unit)

    def describe(self, where: Mapping[str, grid.Value]) -> str:
        """Settings, as in "num_devices = 10", or in words "K = 10"."""
        return ", ".join(self._equation(s, v) for s, v in where.items() if v != grid.ABSENT)

    def row_headings(self) -> list[str]:
        """The headings of the columns that name a table's rows."""
        return [self.word("scheme")] if self.is_whole else [*map(self.heading, self.by)]

    def row(self, curve: grid.Curve) -> list[str]:
        """A curve's cells in those columns."""
        if self.is_whole:
            return [self.curves[curve]]
        return [self.value(name, value) for name, value in zip(self.by, curve, strict=True)]

    def in_footnote(self, runs: pd.DataFrame) -> list[str]:
        """What a footnote calls each run: its protocol, or the curve that the user has chosen."""
        if self.by == grid.CURVE and not self.is_whole:
            return [self.value("protocol", name) for name in runs["protocol"]]
        return [self.curves[curve] for curve in grid.rows(runs, self.by)]

    def _key(self, setting: str, value: grid.Value) -> str:
        spellings = (str(value), self._short.get(setting, {}).get(value, ""))
        return next((each for each in spellings if each in self.given), "")

    def _rank(self, curve: grid.Curve) -> list[float]:
        keys = [self.plain(curve), *map(self._key, self.by, curve)]
        ranks = [self._ranks.get(key, math.inf) for key in keys]
        return [ranks[0] if keys[0] in self.given else min(ranks), *ranks]

    def _shown(self, curve: grid.Curve) -> str:
        """A curve's name in a legend."""
        if (plain := self.plain(curve)) in self.given:
            return self.given[plain]
        parts = map(self.worded().cell, self.by, curve)
        return (" " if self.by == grid.CURVE else ", ").join(filter(None, parts))

    def _equation(self, setting: str, value: grid.Value) -> str:
        name, shown = self.heading(setting), self.value(setting, value)
        if self.in_words and setting not in self.given and (parts := _LABEL.fullmatch(name)):
            name, shown = parts["symbol"] or parts["words"], shown + " dB" * (parts["unit"] == "dB")
        return f"{name} = {shown}"


def select(runs: pd.DataFrame, names: Names, curves: Renaming | None) -> pd.DataFrame:
    """The runs of the curves that a user has chosen. `names` takes their order and new names."""
    if curves is None:
        return runs
    known = {names.plain(curve): curve for curve in grid.groups(runs, names.by)}
    choices, chosen = ", ".join(known), pairs(curves, "curves")
    for head, bare in runs.attrs.get(FORMERLY, {}).items():
        known = {n.replace(head, bare, 1): c for n, c in known.items() if c[0] == head} | known
    for name in (name for name in chosen if name not in known):
        raise InputError(f"There is no curve {name!r}. Choose from {choices}.")
    if twice := [new for new, count in Counter(chosen.values()).items() if count > 1]:
        raise InputError(f"curves has {twice[0]!r} twice. Give each curve a name of its own.")
    names.curves = {
        known[name]: names.curves[known[name]] if new == name else new
        for name, new in chosen.items()
    }
    names.is_whole |= any(new != name for name, new in chosen.items())
    return runs[[curve in names.curves for curve in grid.rows(runs, names.by)]]


def pairs(given: Renaming, argument: str) -> dict[str, str]:
    """Each name in a user's list or dict, with the one to show for it."""
    found: list[tuple[Any, Any]] = []
    if isinstance(given, Mapping):
        found = [(_text(name), shown) for name, shown in given.items()]
    elif not isinstance(given, str) and pd.api.types.is_list_like(given):
        found = [(_text(name), _text(name)) for name in given]
    if not found or not all(isinstance(n, str) and n.strip() for pair in found for n in pair):
        raise InputError(
            f"{argument}={given!r} is not a list of names, or a dict from names to new ones. "
            f"Write {argument}=['IL', 'HFD A-A'] or {argument}={{'HFD A-A': 'Ours'}}."
        )
    if twice := [name for name, count in Counter(n for n, _ in found).items() if count > 1]:
        raise InputError(f"{argument} has {twice[0]!r} twice. Give each name once.")
    return dict(found)


def _text(name: object) -> str | None:
    """A value as a table holds it, so that 5.0 and a class both name their curves."""
    if isinstance(name, float) and name.is_integer():
        return str(int(name))
    return None if name is None else str(label(name))
