"""What it costs each scheme to reach an accuracy."""

import math
from collections.abc import Sequence
from numbers import Real

import pandas as pd

from fdjax.core import InputError
from fdjax.core.settings.arrays import scalar
from fdjax.report import columns, grid
from fdjax.report.spending import MARK, SPENT, footnote, one_way_notes, spent
from fdjax.report.tables.writing import Sheet, Table

_ROUNDING = 1e-9  # a mean over devices may miss an accuracy that it equals by this much


def cost_to_reach(
    rounds: pd.DataFrame, accuracy: float, units: Sequence[str] = ("uses", "energy")
) -> Table:
    """The rounds, channel uses and energy that each scheme takes to reach an accuracy.

    `rounds` is from `fdjax.load(DIR, rounds=True)`, and `accuracy` is a fraction. A run reaches
    it in the first evaluated round that is at or above it. Uses and energy add the uplink and the
    downlink, and include the offline phase. They are means over the seeds that reached it. An
    ideal direction adds nothing. `units` are any of uses, bits and energy, or one direction's, as
    in `uses_up`.

    Print the result, or take its `text("markdown")` or `text("latex")`. Its `numbers` are a
    DataFrame.

    >>> import fdjax
    >>> config = fdjax.Config(protocol="FD", model="linear", rounds=2, eval_every=1, test_size=200)
    >>> runs = fdjax.sweep(config, channel_uses=[500], out="study")
    >>> cost = fdjax.cost_to_reach(fdjax.load("study", rounds=True), 0.2)
    >>> cost.numbers[["protocol", "round", "uses", "reached", "seeds"]]
      protocol  round    uses  reached  seeds
    0       FD    1.0  1000.0        1      1
    """
    accuracy, units = (
        scalar(accuracy),
        [units] if isinstance(units, str) else [*dict.fromkeys(units)],
    )
    if (
        isinstance(accuracy, bool)
        or not isinstance(accuracy, Real)
        or not 0 <= float(accuracy) <= 1
    ):
        raise InputError(
            f"The accuracy to reach cannot be {accuracy!r}. Give a fraction, such as 0.8 for 80%."
        )
    if isinstance(rounds, pd.DataFrame) and "round" not in rounds:
        raise InputError(
            "The cost of reaching an accuracy needs a row a round. "
            "Pass fdjax.load(DIR, rounds=True)."
        )
    grid.require(rounds, ["run", *grid.CURVE, "seed", "accuracy"])
    rounds = rounds.reset_index(drop=True)
    progress = rounds[["run", "round"]].assign(
        accuracy=columns.numbers(rounds, "accuracy"),
        **{unit: spent(rounds, unit) for unit in units},
    )
    ways = " up and down," * all("_" not in unit for unit in units)
    caption = (
        f"Cost of reaching {100 * accuracy:g}% test accuracy,{ways} with any offline phase. "
        f"Means over the seeds that reached it.{_evaluations_note(progress)}"
    )
    heads = columns.first_rows(rounds)
    caption += "".join(f" {text}." for text in one_way_notes(heads, units))
    arrivals = progress[progress["accuracy"] >= accuracy - _ROUNDING].sort_values("round")
    costs = (
        arrivals.drop_duplicates("run").set_index("run").reindex(heads["run"])[["round", *units]]
    )

    runs = grid.settings(heads)
    heads, costs = heads.iloc[runs.index], costs.iloc[runs.index]
    free = columns.uncharged(heads).to_numpy()
    names = [*grid.CURVE, *grid.swept(runs)]
    rows, cells = [], [[*names, "round", *map(SPENT.__getitem__, units), "seeds that reached it"]]
    for (protocol, *at), members in grid.groups(runs, names).items():
        reached = costs.iloc[members].dropna(subset="round")
        round_, *amounts = reached.astype(float).mean(skipna=False)
        rows.append([protocol, *at, round_, *amounts, len(reached), len(members)])
        figures = [f"{round_:.1f}", *map(_amount, amounts)]
        figures = figures if len(reached) else ["-"] * len(figures)
        name = protocol + MARK * any(free[members])
        cells.append([name, *map(str, at), *figures, f"{len(reached)} of {len(members)}"])
    if "status" in heads and (diverged := heads["status"].isin(["diverged"]).sum()):
        caption += f" Counted only until they diverged: {diverged} of {len(heads)} runs."
    numbers = pd.DataFrame(rows, columns=[*names, "round", *units, "reached", "seeds"])
    return Table(numbers, Sheet(caption, cells, len(names), footnote(runs["protocol"], free)))


def _evaluations_note(progress: pd.DataFrame) -> str:
    """What to say if some rounds were not evaluated, so that a run may have arrived unseen."""
    evaluated = progress.dropna(subset="accuracy").drop_duplicates(["run", "round"])
    by_run = evaluated.groupby("run")["round"]
    sparse = by_run.max() > by_run.count()
    last = progress.groupby("run")["round"].max().reindex(sparse.index)
    at_the_end = sparse & (by_run.min() == last)
    if at_the_end.any() and at_the_end.all():
        raise InputError(
            "These runs were evaluated only after their last round, so it is not known when they "
            "reached an accuracy. Sweep with eval_every=1."
        )
    if not sparse.any():
        return ""
    ending = f", {at_the_end.sum()} of them only after the last" if at_the_end.any() else ""
    return (
        f" Costs may be too high: {sparse.sum()} of {progress['run'].nunique()} runs were not "
        f"evaluated in every round{ending} (see eval_every)."
    )


def _amount(value: float) -> str:
    if math.isnan(value):
        return "no price"
    return f"{value:,.0f}" if 100 <= value < 1e12 else f"{value:.3g}"
