"""A scheme, as a user names it, and the runs that the name stands for."""

import contextlib
import difflib
from collections.abc import Mapping, Sequence
from itertools import repeat
from typing import NamedTuple

import pandas as pd

from fdjax.core import InputError, label
from fdjax.report import columns, grid
from fdjax.report.labels import short_names
from fdjax.report.naming import Names

_SELF_EVIDENT = ("protocol", "preset", "link")  # settings whose values may be given alone


class Scheme(NamedTuple):
    """The settings that make a scheme, and its runs."""

    settings: dict[str, grid.Value]
    runs: pd.DataFrame

    @property
    def name(self) -> str:
        """Such as "HFD (link = A-A)"."""
        others = dict(self.settings)
        protocol, rest = others.pop("protocol", ""), grid.describe(others)
        return f"{protocol} ({rest})" if protocol and rest else f"{protocol}{rest}"

    def called(self, names: Names) -> tuple[str, str]:
        """Its values of the settings that name a curve, and its whole name, in a report's words."""
        own = ["protocol"] if names.by == grid.CURVE else names.by
        own = [name for name in own if name in self.settings] or ["protocol"]
        head = ", ".join(names.cell(n, self.settings[n]) for n in own if n in self.settings)
        rest = names.describe({n: v for n, v in self.settings.items() if n not in own})
        whole = f"{head} ({rest})" if head and rest else f"{head}{rest}"
        curves = {names.plain(curve) for curve in grid.rows(self.runs, names.by)}
        if len(curves) == 1 and (new := names.given.get(*curves)) and new != head:
            rest = names.describe({n: v for n, v in self.settings.items() if n not in names.by})
            return new, f"{new} ({rest})" if rest else new
        return head, whole


def find_scheme(runs: pd.DataFrame, named: object, by: Sequence[str] = ()) -> Scheme:
    """The scheme that is named as "HFD", "HFD,link=A-A" or {"protocol": "HFD", "link": "A-A"}.

    The values of the settings in `by` may be given alone, or in their order.
    """
    wanted = named
    if isinstance(named, str):
        wanted = _parsed(runs, named, by)
    elif by and not isinstance(named, Mapping):
        values = named if isinstance(named, list | tuple) else [named]
        wanted = dict(zip(by, values, strict=True)) if len(values) == len(by) else None
    if not isinstance(wanted, Mapping) or not wanted:
        raise InputError(
            f"A scheme cannot be {named!r}. "
            "Give a protocol's name, or settings such as 'protocol=FL,link=A-A'."
        )
    scheme = Scheme({}, runs)
    for name in sorted(wanted, key=lambda name: name != "protocol"):
        scheme = _narrowed(scheme, _setting(runs, name), wanted[name])
    return scheme


def listed(runs: pd.DataFrame, name: str) -> str:
    """The values that a setting takes in these runs, as text."""
    return ", ".join(grid.spelt(name, value) for value in grid.levels(runs[name]))


def _parsed(runs: pd.DataFrame, text: str, by: Sequence[str]) -> dict[str, str]:
    for name in (*by, "protocol"):
        if match(runs, name, text) is not None:  # its name may hold any character
            return {name: text}
    words = text.split()  # a curve's name has its values in order
    if len(words) == len(by) and None not in map(match, repeat(runs), by, words):
        return dict(zip(by, words, strict=True))
    wanted: dict[str, str] = {}
    for part in filter(None, map(str.strip, text.split(","))):
        name, equals, value = map(str.strip, part.partition("="))
        if not equals:
            name, value = _owner(runs, part, [name for name in by if name not in wanted]), part
        if name in wanted:
            raise InputError(f"The scheme {text!r} gives {name} twice. Give it one value.")
        wanted[name] = value
    return wanted


def _owner(runs: pd.DataFrame, value: str, by: Sequence[str]) -> str:
    """The setting that a value given alone belongs to."""
    names = [n for n in dict.fromkeys([*by, *_SELF_EVIDENT]) if n in runs and grid.levels(runs[n])]
    # A run to which `by` does not apply is named after a component.
    others = grid.components(runs, columns.built_in_settings(runs)) if by else []
    for name in names + others:
        if match(runs, name, value) is not None:
            return name
    for name in grid.followers(runs, None):
        if match(runs, name, value) is not None:
            raise InputError(
                f"{value!r} is a value of {name}, which does not name a scheme by itself. "
                f"Add by={name!r} (--by={name}), or write {name}={value}."
            )
    there = "; ".join(f"{name} {listed(runs, name)}" for name in names)
    raise InputError(
        f"These results have no scheme {value!r}. They have {there}. "
        "Give one of those, or settings as NAME=VALUE,NAME=VALUE."
    )


def _setting(runs: pd.DataFrame, name: str) -> str:
    if name == "seed":
        raise InputError("seed is no part of a scheme: runs are paired by it. Leave it out.")
    name, known = "channel_uses" if name == "T" else name, grid.setting_names(runs)
    if name not in known:
        close = difflib.get_close_matches(str(name), known, n=1)
        varying = ", ".join([*grid.CURVE, *grid.swept(runs)])
        hint = f"Did you mean {close[0]}?" if close else f"Choose from {varying}."
        raise InputError(f"{name!r} is not a setting of these results. {hint}")
    return name


def _narrowed(scheme: Scheme, name: str, wanted: object) -> Scheme:
    runs = scheme.runs
    if not grid.levels(runs[name]):
        if scheme.settings:  # it does not apply, like a link to IL
            return scheme
        raise InputError(f"{name} applies to none of these runs. Name the scheme by its protocol.")
    if (value := match(runs, name, wanted)) is None:
        among = f"runs of {scheme.name}" if scheme.settings else "results"
        raise InputError(
            f"The {among} have no {name} = {label(wanted)}. Choose {listed(runs, name)}."
        )
    return Scheme(scheme.settings | {name: value}, runs[runs[name] == value])


def match(runs: pd.DataFrame, name: str, wanted: object) -> grid.Value | None:
    """The setting's value that is meant. Its case and its file's name may be left out."""
    text = grid.UNSET if wanted is None else str(label(wanted))
    short = short_names(grid.levels(runs[name]), name)
    with contextlib.suppress(ValueError):
        if equal := [value for value in short if value == float(text)]:
            return equal[0]
    if text in short:
        return text
    alike = [v for v in short if text.casefold() in (str(v).casefold(), short[v].casefold())]
    return alike[0] if len(alike) == 1 else None
