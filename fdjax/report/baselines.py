"""Runs that lack the setting along x, or one that names the curves, as curves of their own."""

from collections.abc import Sequence

import pandas as pd

from fdjax.report import columns, grid
from fdjax.report.labels import short_names

FORMERLY = "fdjax.formerly"  # an attr: the plain name, by which a renamed curve can still be chosen


def name_the_rest(runs: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Give a run that lacks a setting of `by` the name of the component that does without it.

    So IL is a curve beside the power policies. It then has no protocol, and joins every panel.
    """
    named, owners = runs.copy(), grid.components(runs, columns.built_in_settings(runs))
    for setting in by if list(by) != grid.CURVE else ():
        left = (runs[setting] == grid.ABSENT).to_numpy(bool)
        having = runs[~left]
        for owner in owners:
            theirs = left & ~runs[owner].isin([*having[owner], grid.ABSENT]).to_numpy(bool)
            left = left & ~theirs
            if owner in by or not theirs.any():
                continue
            names, taken = short_names(runs[owner], owner), short_names(having[setting], setting)
            for value, name in names.items():
                cell = f"{owner} = {name}" if name in (*taken.values(), grid.UNSET) else name
                fresh = theirs & (named[owner] == value).to_numpy(bool)
                named.loc[fresh, setting] = cell
            named.loc[theirs, owner] = grid.ABSENT
        named.loc[left, setting] = grid.UNSET
    return named


def set_apart(runs: pd.DataFrame, x: str, by: Sequence[str]) -> pd.DataFrame:
    """Rename the runs that lack x, as in "HFD (model = cnn)", to make each a flat line.

    They would otherwise share a curve with the runs that they are a baseline for. Those are named
    after their component too, unless they have several, which then name the panels.
    """
    if x in (built_in := columns.built_in_settings(runs)):
        return runs
    lacks = (runs[x] == grid.ABSENT).to_numpy(bool)
    heads = short_names(runs[by[0]], by[0])
    apart, formerly = runs.copy(), {}
    for (head, *_), members in grid.groups(runs, by).items():
        without = [at for at in members if lacks[at]]
        others = [at for at in members if not lacks[at]]
        if not without or not others:
            continue
        for owner in grid.components(runs, built_in):
            theirs = runs[owner].iloc[without]
            if owner not in by and set(theirs).isdisjoint(runs[owner].iloc[others]):
                names = short_names(runs[owner], owner)
                labels = [f"{heads[head]} ({owner} = {names[value]})" for value in theirs]
                apart.loc[theirs.index, by[0]] = labels
                apart.loc[theirs.index, owner] = grid.ABSENT
                own, *more = set(runs[owner].iloc[others])
                if not more and own != grid.ABSENT:
                    formerly[label := f"{heads[head]} ({owner} = {names[own]})"] = heads[head]
                    apart.loc[runs.index[others], by[0]] = label
                break
    apart.attrs = runs.attrs | {FORMERLY: formerly}
    return apart
