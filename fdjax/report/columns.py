"""What a table's columns hold: settings, measures, or what a run cost.

The tables of `fdjax.sweep` and `fdjax.load` list their metrics and users' settings in `attrs`. A
listed name means what its list says, whatever else fdjax has of that name. `_compat` judges the
columns that nothing names: those of a table that has lost its `attrs`, and those a user has added.
"""

import math
from collections.abc import Collection

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from fdjax._compat import tables as unlisted
from fdjax._compat.uncharged import of_settings
from fdjax.config.catalogue import RELEASED, RELEASED_MEASURES, SETTINGS
from fdjax.core import InputError
from fdjax.core.measures import (
    DIAGNOSTICS,
    GIVEN_BY,
    LOSS,
    MEASURES,
    TIMED,
    WAYS,
    Measure,
    users_metric,
)
from fdjax.core.uncharged import COLUMN, as_items, as_text
from fdjax.study.records import FINGERPRINT


class _NotGiven(str):
    """A default that can be told from the same word when a user gives it."""


FIRST_SCORE: str = _NotGiven("accuracy")  # or, where no run has one, the task's own
COSTS = ("offline_values", "offline_uses", "online_uses")
# Only of runs whose other direction is ideal.
ONE_WAY_COSTS = tuple(f"{name}_{way}" for way in WAYS for name in COSTS[1:])

# The numbers that a run has once, beside its scores, with their words.
TOTALS = {
    "offline_values": "Values sent offline",
    **{
        f"{phase}_uses{ending}": f"{phase.capitalize()} {words}channel uses"
        for phase in ("offline", "online")
        for ending, words in [("", ""), *((f"_{way}", f"{way}link ") for way in WAYS)]
    },
    "epsilon": "Privacy loss, ε",
}

FOUND = "fdjax.built_in"  # the attr in which `grid.settings` keeps what its table told of that
_BOOKKEEPING = ("run", "status", *TOTALS, COLUMN, FINGERPRINT)


def has_devices(table: pd.DataFrame) -> bool:
    """Whether a row is a device. In a table of runs, `device` would be a user's setting."""
    of_runs = "protocol" in table and "seed" in table and "model_setting" not in table
    return "device" in table and "round" not in table and not of_runs


def _listed(table: pd.DataFrame) -> dict[str, list[str]]:
    """The table's lists of its metrics and users' settings."""
    return {kind: table.attrs.get(kind, []) for kind in ("metrics", "own_settings")}


def built_in_settings(table: pd.DataFrame) -> list[str]:
    """The table's columns that hold fdjax's own settings. A user may have appended a newer name."""
    if FOUND in table.attrs:
        return [name for name in table.attrs[FOUND] if name in table]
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


def timed(table: pd.DataFrame) -> dict[str, str]:
    """The name that each measure of `TIMED` has here, or would have, with its own."""
    beside = {f"fdjax.{name}": name for name in TIMED if f"fdjax.{name}" in table}
    return {name: name for name in built_in(table, TIMED) if name not in beside.values()} | beside


def known_scores(table: pd.DataFrame) -> list[str]:
    """The built-in scores that this table could have."""
    return [name for name in built_in(table, MEASURES) if name not in DIAGNOSTICS]


def scores(table: pd.DataFrame) -> list[str]:
    """The columns that hold the result of a test: the task's scores and the metrics."""
    others = {*RELEASED, *own_settings(table), "run", *table.attrs.get("logged", ())}
    if "round" in table:
        others |= {*_BOOKKEEPING, *built_in(table, DIAGNOSTICS), *timed(table)}
    placed = set(unlisted.metrics(table, has_devices(table))) - others
    found = {*known_scores(table), *_listed(table)["metrics"], *placed}
    return [name for name in table if name in found]


def first_score(table: pd.DataFrame) -> str:
    """The accuracy if any run has one, and else the score that the runs' task puts first."""
    if "accuracy" in table and table["accuracy"].notna().any():
        return "accuracy"
    found = [name for name in (*_listed(table)["metrics"], *scores(table)) if name in table]
    # Where every run diverged, a task's score is known by having a worst device's beside it.
    firsts = [name for name in found if table[name].notna().any() or f"worst_{name}" in found]
    others = (name for name in firsts if name.removeprefix("worst_") == name != "accuracy")
    return next(others, "accuracy")


def chosen(table: pd.DataFrame, y: str) -> str:
    """The column that `y` stands for."""
    return first_score(table) if y is FIRST_SCORE else y


def worst_of(table: pd.DataFrame, y: str) -> str:
    """The column that has the worst device's y."""
    if (name := f"worst_{y}") not in (*known_scores(table), *scores(table)):
        raise InputError(
            f"worst=True adds the worst device's {first_score(table)} to the mean, and y is "
            f"{y!r}. Omit one of them."
        )
    return name


def said_to_diverge(table: pd.DataFrame) -> Bool[np.ndarray, " rows"]:
    """Whether each row's status says that its run diverged."""
    return table.reindex(columns=["status"])["status"].isin(["diverged"]).to_numpy(bool, copy=True)


def diverged(runs: pd.DataFrame) -> Bool[np.ndarray, " runs"]:
    """Whether each run's status says so, or it lacks its task's first score."""
    found = said_to_diverge(runs)
    tasks = runs.reindex(columns=["task", "fdjax.task"]).map(str).sum(axis=1).to_numpy()
    for task in set(tasks):
        alike = runs[tasks == task]
        found[tasks == task] |= np.isnan(numbers(alike, first_score(alike)))
    return found


def by_round(rounds: pd.DataFrame) -> list[str]:
    """The columns that have a value for each round: measures, logged ones, and users' additions."""
    known = {*built_in(rounds, DIAGNOSTICS), *scores(rounds), *rounds.attrs.get("logged", ())}
    known |= timed(rounds).keys()
    if "run" in rounds and (added := _added(rounds, {"round", *known})):
        counts = rounds[added].map(str).groupby(rounds["run"].to_numpy()).nunique()
        known |= {name for name in added if (counts[name] > 1).any()}
    return [name for name in rounds if name in known]


def added_measures(runs: pd.DataFrame, x: str | None, y: str, by: Collection[str]) -> list[str]:
    """The columns that a user has added and that hold outcomes. Any others are settings.

    An outcome is never what tells two runs apart. It is y, or else most runs have a value of their
    own: along x one that differs between seeds, and otherwise one that is no whole number.
    """
    added = _added(runs, {*scores(runs), *by})
    if y in own_settings(runs) and y not in (*_listed(runs)["own_settings"], *by):
        added.append(y)  # which only its place took for a setting
    if not (cells := {name: floats(runs[name]).dropna() for name in added}):
        return []
    texts = runs.reindex(columns=[*settings(runs), FINGERPRINT]).map(str)

    def kinds(without: Collection[str]) -> int:
        return len(texts.drop(columns=list(without), errors="ignore").drop_duplicates())

    found: list[str] = []
    for name in sorted(cells, key=lambda name: (name == x, -cells[name].nunique())):
        is_outcome = 2 * cells[name].nunique() > len(cells[name])
        if name == x:
            is_outcome &= kinds([*found, "seed", x]) < kinds([*found, "seed"])
        else:
            is_outcome &= bool((cells[name] % 1).any())
        if (is_outcome or name == y) and kinds([*found, name]) == kinds([]):
            found.append(name)
    return found


def _added(table: pd.DataFrame, known: Collection[str]) -> list[str]:
    """The columns that fdjax does not know, but for these."""
    ours = {*known, *_BOOKKEEPING, *timed(table), *built_in_settings(table), *own_settings(table)}
    return [name for name in table if name not in ours]


def settings(table: pd.DataFrame) -> list[str]:
    """The columns of a table of runs that hold settings."""
    outcomes = {*_BOOKKEEPING, *timed(table), *scores(table)}.difference(own_settings(table))
    return [name for name in table if name not in outcomes]


def first_rows(rounds: pd.DataFrame) -> pd.DataFrame:
    """A table of runs from one of rounds: each run's first row, without the measures."""
    runs = rounds.drop(columns=["round", *by_round(rounds)], errors="ignore").drop_duplicates("run")
    return runs.rename(columns={"loss_setting": "loss"})


def measure(table: pd.DataFrame, name: str) -> Measure:
    """The measure that a column of this name holds."""
    if base := timed(table).get(name):
        words = TIMED[base].words
        words = words if "round" in table else words.replace("a round", "all rounds")
        return TIMED[base]._replace(name=name, words=words, less_is_better=base != "arrived")
    if name in built_in(table, MEASURES):
        has_unit = name != LOSS.name or first_score(table) == "accuracy"  # a cross-entropy's
        return MEASURES[name] if has_unit else LOSS._replace(unit="")
    label = TOTALS.get(name) if name not in scores(table) else None
    label = label or table.attrs.get("labels", {}).get(name, name)
    words = label.removesuffix(" (%)") if label != name else name
    is_error = name in table.attrs.get("less_is_better", ())
    unit = "%" * (words != label)
    return users_metric(name)._replace(words=words, unit=unit, less_is_better=is_error)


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


def no_value(table: pd.DataFrame, name: str) -> InputError:
    """The error for a measure that no run has."""
    if cause := GIVEN_BY.get(timed(table).get(name, "")):
        remedy = f"Sweep with {cause}."
    elif name in timed(table):
        remedy = "It needs a clock. Sweep with bandwidth_hz and cpu_hz, or in a cell."
    elif name in built_in(table, DIAGNOSTICS) and name.startswith(("uses", "energy")):
        remedy = (
            "It needs a link that uses the channel, "
            "and runs that an older fdjax stored do not have it."
        )
    elif name in built_in(table, DIAGNOSTICS):
        remedy = (
            "Choose another y: bits need a digital link, power an analog one, kept a sparse code, "
            "and nmse a protocol that transmits."
        )
    elif name not in (*known_scores(table), *scores(table)):
        remedy = "Choose another column, or add runs that have this one."
    elif name.removeprefix("worst_") == "accuracy" != first_score(table):
        remedy = f"Their task is scored by {first_score(table)}. Choose that, or omit y."
    elif name.startswith("worst_"):
        remedy = "A run that diverged has none, nor has one that an older fdjax stored."
    else:
        remedy = "A run has it only if it was asked for, with metrics=, and did not diverge."
    return InputError(f"None of these runs has a value of {name}. {remedy}")
