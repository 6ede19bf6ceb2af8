"""What a table's settings only name: two names may be one file, and one name two files.

The column of fingerprints tells. It travels with the rows, so this also holds for tables that
were joined, or read from results.csv. Here a table is a list of plain values for each setting.
"""

import reprlib
from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd

from fdjax.config.catalogue import SETTINGS
from fdjax.core import tell
from fdjax.core.files import one_spelling
from fdjax.data.reading import READING
from fdjax.study.records import FINGERPRINT, MAY_BE_PATHS

Columns = dict[str, list[Any]]

# Each column that sets runs apart where it is needed, and what those runs differ in.
_VARIANTS = {
    "data_variant": "data of the same name",
    "start_variant": "starts of the same name",
    "code_variant": "code of yours, or gains, of the same name",
    "parts_variant": "versions of fdjax's parts",
}


def reconciled(settings: Columns, table: pd.DataFrame) -> pd.DataFrame:
    """The table's settings, which now differ just where its runs do.

    A run that only repeats an earlier one, under another spelling of a path, is left out.
    """
    alike = _respelt(settings, table)
    alike |= _variants(alike, table)
    first: dict[Hashable, Hashable] = {}
    rows = zip(zip(*alike.values(), strict=True), zip(*settings.values(), strict=True), strict=True)
    is_kept = [first.setdefault(run, spelling) == spelling for run, spelling in rows]
    return pd.DataFrame(alike, dtype=object)[is_kept]


def mention_variants(runs: pd.DataFrame) -> None:
    """Say what `reconciled` has set apart."""
    for name in filter(runs.__contains__, _VARIANTS):
        seeds = runs[runs[name] != ""].groupby(name)["seed"].unique()
        listed = "; ".join(f"{n} in seeds {reprlib.repr(sorted(seeds[n]))}" for n in seeds.index)
        tell(
            f"These runs were made with different {_VARIANTS[name]}: {listed}. Tables and figures "
            f"keep them apart, by {name}. To have one kind, sweep them again into one folder."
        )


def _respelt(settings: Columns, table: pd.DataFrame) -> Columns:
    """The settings, with the shortest spelling of each path. The folder ./mnist is not mnist."""
    changed, prints = {}, _fingerprints(table)
    for name in settings.keys() & set(MAY_BE_PATHS):
        paths = {
            each: one_spelling(each) for each in set(settings[name]) if each and type(each) is str
        }
        if len(set(paths.values())) < len(paths):
            contents = [each.get("data") if name == "dataset" else None for each in prints]
            keys = [(paths.get(v, v), c) for v, c in zip(settings[name], contents, strict=True)]
            spellings = defaultdict(set)
            for key, value in zip(keys, settings[name], strict=True):
                spellings[key].add(value)
            changed[name] = [min(spellings[key], key=lambda v: (len(str(v)), v)) for key in keys]
    return settings | changed


def _variants(settings: Columns, table: pd.DataFrame) -> Columns:
    """Further settings for runs that only seem alike: #1, #2 and so on, from the lowest seed up.

    They are empty for the runs that are not concerned.
    """
    if FINGERPRINT not in table or "seed" not in settings:
        return {}
    prints, count = _fingerprints(table), len(table)
    # A column that the user has added may already tell the runs apart.
    added = settings.keys() - SETTINGS.keys() - set(table.attrs.get("own_settings", ()))

    def subjects(names: Iterable[str]) -> list[Hashable]:
        columns = [settings[name] for name in names if name in settings]
        gaps = {"unset": ""}  # which is how a run with a link leaves a setting empty
        return [tuple(gaps.get(each[row], each[row]) for each in columns) for row in range(count)]

    found: Columns = {}
    for kind, names in ("data", READING), ("start", ["start"]):
        checksums = [each.get(kind) for each in prints]
        found[kind] = _numbered(subjects([*names, *added]), checksums, settings["seed"])
    but_for_seed = subjects(settings.keys() - {"seed"})
    parts = [each.get("parts", "") for each in prints]
    found["parts"] = _numbered(but_for_seed, parts, settings["seed"])
    codes = [next((item for item in p.items() if "@" in item[0]), (None, None)) for p in prints]
    conditions, programs = zip(*codes, strict=True)
    alike = list(zip(but_for_seed, conditions, *found.values(), strict=True))
    found["code"] = _numbered(alike, programs, settings["seed"], may_follow_seed=True)
    return {f"{kind}_variant": column for kind, column in found.items() if any(column)}


def _numbered(
    subjects: Iterable[Hashable],
    values: Iterable[str | None],
    seeds: list[Any],
    may_follow_seed: bool = False,
) -> list[str]:
    """Number the values of each subject that has several. None is a value that is not known."""
    rows = list(zip(subjects, values, seeds, strict=True))
    by_subject: dict[Hashable, dict[str, set[Any]]] = defaultdict(lambda: defaultdict(set))
    for subject, value, seed in sorted(rows, key=lambda row: (len(str(row[2])), str(row[2]))):
        if value is not None:
            by_subject[subject][value].add(seed)
    numbers: dict[Hashable, str] = {}
    for subject, having in by_subject.items():
        all_seeds = set().union(*having.values())
        follows_seed = len(having) == len(all_seeds) == sum(map(len, having.values()))
        if len(having) > 1 and not (may_follow_seed and follows_seed):
            numbers |= {(subject, value): f"#{n}" for n, value in enumerate(having, 1)}
    return [numbers.get((subject, value), "") for subject, value, _ in rows]


def _fingerprints(table: pd.DataFrame) -> list[dict[str, str]]:
    cells = table[FINGERPRINT].tolist() if FINGERPRINT in table else [None] * len(table)
    items = (cell.split(", ") if isinstance(cell, str) else () for cell in cells)
    return [dict(item.partition("=")[::2] for item in each) for each in items]
