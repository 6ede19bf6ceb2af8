"""What a table's columns hold: settings, measures, or what a run cost.

The tables of `fdjax.sweep` and `fdjax.load` list their metrics and users' settings in `attrs`. A
listed name means what its list says, whatever else fdjax has of that name. `_compat` judges the
columns that nothing names: those of a table that has lost its `attrs`, and those a user has added.
"""

import math

import numpy as np
import pandas as pd
from jaxtyping import Float

from fdjax._compat import tables as unlisted
from fdjax._compat.uncharged import of_settings
from fdjax.config.catalogue import RELEASED, RELEASED_MEASURES, SETTINGS
from fdjax.core import InputError
from fdjax.core.measures import DIAGNOSTICS, MEASURES, METRICS, SCORES, WAYS, Measure, users_metric
from fdjax.core.uncharged import COLUMN, as_items, as_text
from fdjax.study.records import FINGERPRINT

WORST = "worst_accuracy"
COSTS = ("offline_values", "offline_uses", "online_uses")
# Only of runs whose other direction is ideal.
ONE_WAY_COSTS = tuple(f"{name}_{way}" for way in WAYS for name in COSTS[1:])

_BOOKKEEPING = ("run", "status", *COSTS, *ONE_WAY_COSTS, "epsilon", COLUMN, FINGERPRINT)


def has_devices(table: pd.DataFrame) -> bool:
    """Whether a row is a device. In a table of runs, `device` would be a user's setting."""
    of_runs = "protocol" in table and "seed" in table and "model_setting" not in table
    return "device" in table and "round" not in table and not of_runs


def _listed(table: pd.DataFrame) -> dict[str, list[str]]:
    """The table's lists of its metrics and users' settings."""
    return {kind: table.attrs.get(kind, []) for kind in ("metrics", "own_settings")}


def built_in_settings(table: pd.DataFrame) -> list[str]:
    """The table's columns that hold fdjax's own settings. A user may have appended a newer name."""
    users = [name for names in _listed(table).values() for name in names]
    ours = {*RELEASED, *unlisted.settings(table)}.difference(users)
    return [name for name in SETTINGS if name in table and name in ours]


def own_settings(table: pd.DataFrame) -> list[str]:
    """The columns that hold settings of users' components."""
    metrics, own = _listed(table).values()
    # Beside a measure of the same name, a setting has a suffix.
    own = [n for n in own if f"{n}_setting" not in table or f"{n}_setting" in own]
    own += [n for n in unlisted.settings(table) if n not in SETTINGS and n not in _BOOKKEEPING]
    return [name for name in table if name in own and name not in metrics]


def built_in(table: pd.DataFrame, measures: dict[str, Measure]) -> list[str]:
    """Those of these measures that can be columns, and whose names no user has taken here."""
    newer = table.attrs.get("newer_measures", unlisted.measures(table))
    users = {*own_settings(table), *set(table).difference(RELEASED_MEASURES, newer)}
    return [name for name, each in measures.items() if each.is_column and name not in users]


def scores(table: pd.DataFrame) -> list[str]:
    """The columns that hold a result on the test set: the accuracies and the metrics."""
    others = {*RELEASED, *own_settings(table), "run"}
    if "round" in table:
        others |= {*_BOOKKEEPING, *built_in(table, DIAGNOSTICS)}
    placed = set(unlisted.metrics(table, has_devices(table))) - others
    found = {*built_in(table, SCORES | METRICS), *_listed(table)["metrics"], *placed}
    return [name for name in table if name in found]


def settings(table: pd.DataFrame) -> list[str]:
    """The columns of a table of runs that hold settings."""
    outcomes = {*_BOOKKEEPING, *scores(table)}.difference(own_settings(table))
    return [name for name in table if name not in outcomes]


def first_rows(rounds: pd.DataFrame) -> pd.DataFrame:
    """A table of runs from one of rounds: each run's first row, without the measures."""
    measures = ["round", *built_in(rounds, DIAGNOSTICS), *scores(rounds)]
    runs = rounds.drop(columns=measures, errors="ignore").drop_duplicates("run")
    return runs.rename(columns={"loss_setting": "loss"})


def measure(table: pd.DataFrame, name: str) -> Measure:
    """The measure that a column of this name holds."""
    return MEASURES[name] if name in built_in(table, MEASURES) else users_metric(name)


def scale(measure: Measure) -> int:
    """What a measure is multiplied by to be shown."""
    return 100 if measure.unit == "%" else 1


def floats(column: pd.Series) -> pd.Series:
    """A column's numbers, with NaN for any other cell."""
    return pd.to_numeric(column, errors="coerce").astype(float)


def numbers(
    table: pd.DataFrame, name: str, hint: str = ", or leave it empty for a run that diverged"
) -> Float[np.ndarray, " rows"]:
    """A measure's values or the rounds' numbers, checked, with NaN where a measure has none."""
    least, most, wanted = -math.inf, math.inf, "a finite number"
    if measure(table, name).unit == "%":
        least, most, wanted = 0, 1, "a fraction from 0 to 1"
    elif "round" in table and name in ("round", *unlisted.NEVER_NEGATIVE):
        least, wanted = 0, "a finite number from 0"
    values = floats(table[name]).to_numpy()
    right = np.isfinite(values) & (values >= least) & (values <= most)
    if name != "round":
        right |= table[name].isna().to_numpy()
    if not right.all():
        found = table[name][~right].iloc[0]
        raise InputError(f"The results hold the {name} {found}. Give {wanted}{hint}.")
    return values


def uncharged(runs: pd.DataFrame) -> pd.Series:
    """For each row, a phrase for what its run uses that is not charged to T, or else nothing.

    A row that does not say, as in the results.csv of an older fdjax, is judged by its settings.
    """
    stated = runs[COLUMN].tolist() if COLUMN in runs else [None] * len(runs)
    silent = [at for at, text in enumerate(stated) if not isinstance(text, str)]
    for at, row in zip(silent, runs.iloc[silent].to_numpy(object), strict=True):
        cells = zip(runs.columns, row, strict=True)
        stated[at] = as_text(of_settings({n: v for n, v in cells if pd.isna(v) is not True}))
    return pd.Series([", ".join(as_items(str(text))) for text in stated], runs.index, object)


def no_value(name: str) -> InputError:
    """The error for a score that no run has."""
    if name == WORST:
        remedy = "A run that diverged has none, nor has one that an older fdjax stored."
    else:
        remedy = "A run has it only if it was asked for, with metrics=, and did not diverge."
    return InputError(f"None of these runs has a value of {name}. {remedy}")
