"""A table as a report sees it: a row a run, with its curve, its place along x, and its values."""

import difflib
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdjax.core import InputError
from fdjax.core.measures import DIAGNOSTICS, LOSS, Measure
from fdjax.report import baselines, columns, grid, quantities
from fdjax.report.intervals import Estimate, estimate
from fdjax.report.spending import offline_note, one_way_notes, spendable

By = str | Sequence[str] | None

# The columns of a view's runs that hold what is measured. No setting can have these names.
X, Y, WORST = "fdjax.x", "fdjax.y", "fdjax.worst"


class View(NamedTuple):
    """`runs` are as `grid.tidy` gives them, and their index is their position in `table`."""

    table: pd.DataFrame
    runs: pd.DataFrame
    by: list[str]
    measures: dict[str, Measure]  # for Y, and for X and WORST if there are such
    along: str = ""  # the setting that makes a curve's points, which is x unless x is measured
    note: str = ""  # on what the values count

    def panels(self) -> list[grid.Panel]:
        """The runs that can be compared."""
        return grid.panels(self.runs, self.along, self.by)

    def lacking(self, runs: pd.DataFrame, column: str = Y) -> pd.Series:
        """Which runs did not diverge, and yet have no point to give."""
        return grid.lacking(runs, column) | grid.lacking(runs, X if X in runs else column)

    def having(self, panels: Iterable[grid.Panel]) -> list[grid.Panel]:
        """The panels without such runs, and without those panels that this empties."""
        kept = [panel._replace(runs=panel.runs[~self.lacking(panel.runs)]) for panel in panels]
        return [panel for panel in kept if len(panel.runs)]

    def points(
        self, runs: pd.DataFrame, column: str = Y
    ) -> dict[grid.Curve, dict[grid.Value, Estimate]]:
        """A panel's values as they are shown, by curve and then by place, in the paper's order.

        A curve to which the setting does not apply has one entry, at ABSENT.
        """
        shown = columns.scale(self.measures[column]) * runs[column].to_numpy()
        without = self.lacking(runs, Y if column == X else column).to_numpy()
        found: dict[grid.Curve, dict[grid.Value, Estimate]] = {}
        for (*curve, at), members in grid.groups(runs, [*self.by, self.along]).items():
            samples = [shown[member] for member in members if not without[member]]
            found.setdefault(tuple(curve), {})[at] = estimate(samples)
        return found


def of_runs(
    table: pd.DataFrame, x: str | None, y: str, by: By, take: str | None, worst: bool = False
) -> View:
    """The runs of a table of runs, or of rounds, with one value of y each, and of a measured x."""
    grid.require(table, [])
    if take not in (None, *quantities.TAKES):
        raise InputError(f"There is no take={take!r}. Choose {', '.join(quantities.TAKES)}.")
    if not (has_rounds := "round" in table):
        grid.require_runs(table)
        if take is not None:
            raise grid.needs_rounds(f"take={take!r}")
    y, names = columns.chosen(table, y), listed(by)
    found = {Y: quantities.find(table, y)}
    if worst:
        found[WORST] = quantities.find(table, columns.worst_of(table, y))
    heads = table
    if has_rounds:
        heads = quantities.heads(table, quantities.by_run_and_round(table, found[Y]).index)
    heads = heads.drop(columns=columns.added_measures(heads, x, y, names))
    if x is not None and _is_measured(table, heads, x):
        found[X] = quantities.find(table, x, "x")

    each_run = found
    if has_rounds:
        each_run = {key: quantities.taken(table, q, take or "last") for key, q in found.items()}
        is_used = any(quantities.is_taken(table, each) for each in found.values())
        if take not in (None, "last") and not is_used:
            raise InputError(f"take={take!r} has no effect: {y} is that of a run's end. Omit it.")
    diverged = columns.said_to_diverge(heads) if has_rounds else columns.diverged(table)
    outcomes = {key: (each.measure.name, each.values) for key, each in each_run.items()}
    if not has_rounds:  # two copies of a run must agree in this, whatever is shown
        first = columns.first_score(table)
        outcomes = {"fdjax.first": (first, columns.numbers(table, first))} | outcomes
    runs = grid.with_outcomes(heads, diverged, outcomes)
    for key, each in found.items():
        if runs[key].isna().all() and each.measure.name != columns.first_score(table):
            raise quantities.no_value(table, each)
    spent = [each.measure.name for each in found.values() if each.is_spent]
    note = offline_note(heads, spent)
    note += "".join(f" {text}." for text in one_way_notes(heads, spent))
    note += "".join(quantities.price_note(table, each) for each in found.values())
    measures = {key: each.measure for key, each in each_run.items()}
    return View(heads, runs, checked(runs, by), measures, note=note)


def along(view: View, x: str | None) -> View:
    """The view with its runs placed along x, or if that is measured, along the swept setting."""
    runs = baselines.name_the_rest(view.runs, view.by)
    x = grid.choose_x(runs, None if X in view.measures else x, view.by)
    return view._replace(runs=baselines.set_apart(runs, x, view.by), along=x)


def along_rounds(view: View, rounds: pd.DataFrame) -> View:
    """The view with a row for each run and round that has a value."""
    quantity = quantities.find(rounds, view.measures[Y].name)
    cells = quantities.by_run_and_round(rounds, quantity).dropna(axis=1, how="all")
    runs = baselines.name_the_rest(view.runs, view.by)
    each = runs.loc[runs.index.repeat(cells.shape[1])].copy()
    each.insert(0, "round", np.tile(cells.columns.astype(int), len(runs)))
    each[Y] = cells.to_numpy(float)[runs.index].ravel()
    each[grid.DIVERGED] &= each[Y].isna().to_numpy()
    return view._replace(runs=each, measures={Y: quantity.measure}, along="round")


def listed(by: By) -> list[str]:
    """The settings in `by`: one name, a list, or "a,b"."""
    if by is None:
        return grid.CURVE
    names = by.split(",") if isinstance(by, str) else by if pd.api.types.is_list_like(by) else []
    if not (names := list(names)) or not all(isinstance(n, str) and n.strip() for n in names):
        raise InputError(f"by cannot be {by!r}. Name settings, as in by='protocol,power_control'.")
    return list(dict.fromkeys("channel_uses" if n.strip() == "T" else n.strip() for n in names))


def checked(runs: pd.DataFrame, by: By) -> list[str]:
    """Those settings, if these runs have them."""
    known = grid.setting_names(runs)
    for name in () if (names := listed(by)) == grid.CURVE else names:
        if name not in known or not grid.levels(runs[name]):
            close = difflib.get_close_matches(name, set(known) - {name}, n=1, cutoff=0.75)
            varying = ", ".join([*grid.CURVE, *grid.swept(runs)])
            hint = f"Did you mean {close[0]}?" if close else f"Choose from {varying}."
            raise InputError(f"by={name!r} is not a setting of these runs. {hint}")
    return names


def seeds_note(panels: Iterable[grid.Panel], keys: Sequence[str], intervals: bool = True) -> str:
    """A sentence on how many seeds were run for each combination of these settings."""
    counts = [count for panel in panels for count in Counter(grid.rows(panel.runs, keys)).values()]
    fewest, most = min(counts), max(counts)
    if most == 1:
        return "One seed."
    count = most if fewest == most else f"{fewest} to {most}"
    return f"Means{' and 95% t intervals' * intervals} over {count} seeds."


def _is_measured(table: pd.DataFrame, heads: pd.DataFrame, x: str) -> bool:
    """Whether x is meant as a measure. For a name that is unknown, settings are suggested."""
    if x in columns.settings(heads):
        return x == LOSS.name and "round" in table and quantities.follows_rounds(table, x)
    measures = (*spendable(table), *columns.built_in(table, DIAGNOSTICS))
    return x in (*table, "round", *measures, *table.attrs.get("logged", ()))
