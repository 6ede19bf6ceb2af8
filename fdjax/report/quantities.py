"""What lies along an axis: any column of numbers, or what was spent, by run or by round."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from fdjax.core import InputError
from fdjax.core.measures import DIAGNOSTICS, GIVEN_BY, LOSS, WAYS, Measure
from fdjax.report import columns, grid, spending
from fdjax.report.labels import axis_label

# Each way to take one value from a run's rounds, with its words.
TAKES = {
    "last": "last round",
    "mean": "mean of rounds",
    "sum": "sum of rounds",
    "min": "least of rounds",
    "max": "most of rounds",
}
_BOTH_WAYS = {"uses", "bits", "energy"}


class Quantity(NamedTuple):
    """A measure, and its value in each row of a table, or NaN."""

    measure: Measure
    values: Float[np.ndarray, " rows"]
    is_spent: bool = False  # added up from the first round on


def find(table: pd.DataFrame, name: str, axis: str = "y") -> Quantity:
    """The quantity of this name. `uses_up` and the like are added up along x, and not along y."""
    has_rounds = "round" in table
    if has_rounds and name in list(
        spending.spendable(table) if axis == "x" else _BOTH_WAYS - {*table}
    ):
        measure = spending.so_far(table, name)
        return Quantity(measure, spending.spent(table, name).to_numpy(float), True)
    if not _is_numbers(table, name):
        raise _unknown(table, name, axis)
    measure = columns.measure(table, name)
    if measure.words == name and name not in columns.scores(table):
        measure = measure._replace(words=axis_label(table, name))
    hint = {"hint": ""} if has_rounds else {}
    return Quantity(measure, columns.numbers(table, name, **hint))


def follows_rounds(rounds: pd.DataFrame, x: str) -> bool:
    """Whether x changes from round to round. `loss` is the setting only if that is swept."""
    if x == LOSS.name and "loss_setting" in rounds and rounds["loss_setting"].nunique() > 1:
        return False
    return x in ("round", *spending.spendable(rounds), *columns.by_round(rounds))


def by_run_and_round(rounds: pd.DataFrame, quantity: Quantity) -> pd.DataFrame:
    """The quantity's values: a row a run, a column a round."""
    grid.require(rounds, ["run", "round"])
    cells = pd.DataFrame({"run": rounds["run"].astype(object).fillna("").to_numpy()})
    cells["round"], cells["value"] = columns.numbers(rounds, "round", hint=""), quantity.values
    cells = cells.drop_duplicates()
    if len(repeated := cells[cells.duplicated(["run", "round"])]):
        run, number, _ = repeated.iloc[0]
        raise InputError(
            f"The results give two values of {quantity.measure.name} for round {number:g} of run "
            f"{run}. Drop one, or give the runs different names in the run column."
        )
    return cells.pivot(index="run", columns="round", values="value")


def heads(rounds: pd.DataFrame, ids: pd.Index) -> pd.DataFrame:
    """A row for each of these runs, without the measures. One run's rounds need no settings."""
    first = columns.first_rows(rounds)
    first = first.iloc[pd.Index(first["run"].astype(object).fillna("")).get_indexer(ids)]
    unnamed = {"protocol": grid.ABSENT, "link": grid.ABSENT, "seed": 0}
    first = first.assign(**{k: v for k, v in unnamed.items() if k not in first})
    runs = grid.settings(first)
    if len(set(grid.rows(runs, list(runs)))) < len(runs):
        raise InputError(
            f"The table has {len(runs)} runs, but not the settings that tell them apart. "
            "Pass fdjax.load(DIR, rounds=True), or the rounds of one run."
        )
    return first


def is_taken(rounds: pd.DataFrame, quantity: Quantity) -> bool:
    """Whether `take` applies. A score, and all that was spent, are those of the run's end."""
    per_round = set(columns.by_round(rounds)).difference(columns.scores(rounds))
    return quantity.measure.name in per_round and not quantity.is_spent


def taken(rounds: pd.DataFrame, quantity: Quantity, take: str) -> Quantity:
    """One value for each run, in the order of `by_run_and_round`, and words that say which."""
    cells, measure = by_run_and_round(rounds, quantity), quantity.measure
    if is_taken(rounds, quantity):
        measure = measure._replace(words=f"{measure.words}, {TAKES[take]}")
    else:
        take = "last"
    if quantity.is_spent:
        measure = measure._replace(words="Total " + measure.words.replace(" so far", "").lower())
    values = cells.ffill(axis=1).iloc[:, -1] if take == "last" else getattr(cells, take)(axis=1)
    values = values.where(cells.notna().any(axis=1))
    return quantity._replace(measure=measure, values=values.to_numpy(float))


def price_note(table: pd.DataFrame, quantity: Quantity) -> str:
    """A sentence on the one direction that has a price, in runs where this cost has none."""
    name, others = quantity.measure.name, []
    if quantity.is_spent:
        others = spending.with_a_price(table, name)
    elif name in columns.COSTS:
        lacking = table[np.isnan(quantity.values)]
        others = [f"{name}_{way}" for way in WAYS if f"{name}_{way}" in table]
        others = [other for other in others if lacking[other].notna().any()]
    return f" Some runs with no price in {name} have one in {' or '.join(others)}." * bool(others)


def no_value(table: pd.DataFrame, quantity: Quantity) -> InputError:
    """The error for a quantity that no run has."""
    name, instead = quantity.measure.name, price_note(table, quantity)
    has_rounds = "round" in table and name in table and table[name].notna().any()
    is_unpriced = quantity.is_spent and has_rounds and pd.isna(quantity.values).all()
    if is_unpriced and name in columns.timed(table):
        return InputError(
            f"These runs have no total of {name}, since their offline phase has no price, as on a "
            "graph. Draw x='round', or choose a protocol without one."
        )
    if name in columns.timed(table) and not (quantity.values == 0).all():
        return columns.no_value(table, name)
    if not quantity.is_spent:
        return InputError(f"{columns.no_value(table, name)}{instead}")
    return InputError(
        f"None of these runs has any {name} to draw: IL spends nothing, an ideal link has no "
        "price, and bits need a digital one." + (instead or " Add such runs, or draw x='round'.")
    )


def _is_numbers(table: pd.DataFrame, name: str) -> bool:
    """Whether it is a measure, whose cells are checked later, or any other column of numbers."""
    if name not in list(table) or name in ("run", "seed"):
        return False
    cells = table[name]
    measures = ("round", *columns.scores(table), *columns.built_in(table, DIAGNOSTICS))
    if name == LOSS.name and "round" not in table:  # there it is the setting
        return False
    return name in measures or cells.isna().all() or columns.floats(cells).notna().any()


def _with_values(table: pd.DataFrame, names: list[str]) -> str:
    """Those of these columns that are not empty, as text. A worst device's goes with its mean."""
    means = {name: str(name).removeprefix("worst_") for name in names if name in table}
    filled = [name for name, mean in means.items() if table.get(mean, table[name]).notna().any()]
    return ", ".join(dict.fromkeys(filled or names))


def _unknown(table: pd.DataFrame, name: str, axis: str) -> InputError:
    diagnostics, scores = columns.built_in(table, DIAGNOSTICS), columns.scores(table)
    clock = columns.timed(table)
    if name in [*clock] and clock[name] in GIVEN_BY:
        is_by_round = "round" in table
        return (
            columns.no_value(table, name) if is_by_round else grid.needs_rounds(f"{axis}={name!r}")
        )
    if name in [*clock] and not any(each in table for each in clock):
        return columns.no_value(table, name)
    if "round" in table:
        known = ["accuracy", LOSS.name, *columns.by_round(table), *diagnostics]
        if name in (*known, *columns.known_scores(table)):
            grid.require(table, [name])
        choices = _with_values(table, known)
        return InputError(f"{axis}={name!r} is not measured by round. Choose {choices}.")
    if name in columns.known_scores(table):
        return columns.no_value(table, name)
    if name in ("round", *diagnostics, *spending.spendable(table), *table.attrs.get("logged", ())):
        return grid.needs_rounds(f"{axis}={name!r}")
    choices = _with_values(table, scores)
    return InputError(f"{axis}={name!r} is not measured in these results. Choose {choices}.")
