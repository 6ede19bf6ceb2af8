"""What it costs each scheme to reach an accuracy, or another score."""

import math
from collections.abc import Sequence
from numbers import Real

import pandas as pd

from fdjax.core import InputError
from fdjax.core.measures import Measure
from fdjax.core.settings.arrays import scalar
from fdjax.report import baselines, columns, grid, quantities, view
from fdjax.report.labels import mid_sentence
from fdjax.report.naming import Names, Renaming
from fdjax.report.spending import MARK, SPENT, footnote, one_way_notes, spendable, spent
from fdjax.report.tables.writing import Sheet, Table
from fdjax.report.view import By

_ROUNDING = 1e-9  # a mean over devices may miss a score that it equals by this share


def cost_to_reach(
    rounds: pd.DataFrame,
    accuracy: float,
    units: Sequence[str] = ("uses", "energy"),
    *,
    y: str = columns.FIRST_SCORE,
    by: By = None,
    names: Renaming | None = None,
    less_is_better: bool | None = None,
) -> Table:
    """The rounds, channel uses and energy that each scheme takes to reach an accuracy.

    `rounds` is from `fdjax.load(DIR, rounds=True)`, and `accuracy` is a fraction. A run reaches
    it in the first evaluated round that is at or above it. Uses and energy add the uplink and the
    downlink, and include the offline phase. They are means over the seeds that reached it. An
    ideal direction adds nothing. `units` are any of uses, bits and energy, or one direction's, as
    in `uses_up`. Runs with a clock also have seconds and joules, and their parts.

    With `y`, or for a task with another score, `accuracy` is the value to reach. An error or a loss
    reaches it by falling to it. For a quantity of your own, say so with `less_is_better=True`.
    `by` and `names` are as in `plot`.

    Print the result, or take its `text("markdown")` or `text("latex", caption=..., label=...)`.
    Its `numbers` are a DataFrame.

    >>> import fdjax
    >>> config = fdjax.Config(protocol="FD", model="linear", rounds=2, eval_every=1, test_size=200)
    >>> runs = fdjax.sweep(config, channel_uses=[500], out="study")
    >>> cost = fdjax.cost_to_reach(fdjax.load("study", rounds=True), 0.2)
    >>> cost.numbers[["protocol", "round", "uses", "reached", "seeds"]]
      protocol  round    uses  reached  seeds
    0       FD    1.0  1000.0        1      1
    """
    units = [units] if isinstance(units, str) else [*dict.fromkeys(units)]
    if isinstance(rounds, pd.DataFrame) and "round" not in rounds:
        raise InputError(
            "The cost of reaching an accuracy needs a row a round. "
            "Pass fdjax.load(DIR, rounds=True)."
        )
    grid.require(rounds, ["run", *grid.CURVE, "seed"])
    rounds = rounds.reset_index(drop=True)
    score = quantities.find(rounds, y := columns.chosen(rounds, y))
    measure, target = score.measure, _target(accuracy, score.measure)
    if y != columns.first_score(rounds) and rounds.reindex(columns=[y])[y].isna().all():
        raise columns.no_value(rounds, y)
    falls = measure.less_is_better if less_is_better is None else less_is_better
    progress = rounds[["run", "round"]].assign(
        value=score.values, **{unit: spent(rounds, unit) for unit in units}
    )
    lead = (target - progress["value"]) * (1 if falls else -1)
    arrivals = progress[lead >= -_ROUNDING * abs(target)].sort_values("round")

    heads = columns.first_rows(rounds)
    heads = heads.drop(columns=columns.added_measures(heads, None, y, view.listed(by)))
    ways = " up and down," * all(unit in SPENT and "_" not in unit for unit in units)
    notes = _evaluations_note(progress, measure)
    notes += "".join(f" {text}." for text in one_way_notes(heads, units))
    for unit in units if ways else ():
        notes += quantities.price_note(rounds, quantities.find(rounds, unit, "x"))
    costs = (
        arrivals.drop_duplicates("run").set_index("run").reindex(heads["run"])[["round", *units]]
    )
    runs = grid.settings(heads)
    runs = baselines.name_the_rest(runs, by := view.checked(runs, by))
    heads, costs = heads.iloc[runs.index], costs.iloc[runs.index]
    if diverged := columns.said_to_diverge(heads).sum():
        notes += f" Counted only until they diverged: {diverged} of {len(heads)} runs."

    swept, free = grid.swept(runs, by=by), columns.uncharged(heads).to_numpy()
    words = Names(runs, by, names, swept, [measure])
    groups, order = grid.groups(runs, [*by, *swept]), list(words.curves)
    rows, texts = [], {}
    for key in sorted(
        groups,
        key=lambda key: [order.index(key[: len(by)]), *map(words.rank, swept, key[len(by) :])],
    ):
        reached = costs.iloc[members := groups[key]].dropna(subset="round")
        round_, *amounts = reached.astype(float).mean(skipna=False)
        rows.append([*key, round_, *amounts, len(reached), len(members)])
        figures = [f"{round_:.1f}", *map(_amount, amounts)]
        figures = figures if len(reached) else ["-"] * len(figures)
        texts[key] = [*figures, f"{len(reached)} of {len(members)}"]

    def sheet(names: Names) -> Sheet:
        top = [*names.row_headings(), *map(names.heading, swept)]
        ends = ["round", *map(spendable(rounds).__getitem__, units), "seeds that reached it"]
        cells = [[*top, *map(names.word, ends)]]
        for key, figures in texts.items():
            first, *rest = names.row(key[: len(names.by)])
            at = map(names.value, swept, key[len(names.by) :])
            cells.append([first + MARK * any(free[groups[key]]), *rest, *at, *figures])
        caption = (
            f"Cost of reaching {_goal(names.measure(measure), target, falls)},{ways} with any "
            f"offline phase. Means over the seeds that reached it.{notes}"
        )
        return Sheet(caption, cells, len(top), footnote(names.in_footnote(runs), free))

    numbers = pd.DataFrame(rows, columns=[*by, *swept, "round", *units, "reached", "seeds"])
    return Table(numbers, sheet(words), sheet(words.worded()))


def _target(given: object, y: Measure) -> float:
    """The value to reach, checked."""
    given = scalar(given)
    value = float(given) if isinstance(given, Real) and not isinstance(given, bool) else math.nan
    if not (0 <= value <= 1 if y.unit == "%" else math.isfinite(value)):
        wanted = "a fraction, such as 0.8 for 80%" if y.unit == "%" else "a finite number"
        raise InputError(f"The {y.name} to reach cannot be {given!r}. Give {wanted}.")
    return value


def _goal(y: Measure, target: float, falls: bool) -> str:
    if y.unit == "%":
        return f"{100 * target:g}% {mid_sentence(y.words)}" + " or less" * falls
    return f"{mid_sentence(y.words)} {'≤' if falls else '≥'} {target:g}"


def _evaluations_note(progress: pd.DataFrame, y: Measure) -> str:
    """What to say if some rounds were not evaluated, so that a run may have arrived unseen."""
    evaluated = progress.dropna(subset="value").drop_duplicates(["run", "round"])
    by_run = evaluated.groupby("run")["round"]
    sparse = by_run.max() > by_run.count()
    last = progress.groupby("run")["round"].max().reindex(sparse.index)
    at_the_end = sparse & (by_run.min() == last)
    if at_the_end.any() and at_the_end.all():
        raise InputError(
            "These runs were evaluated only after their last round, so it is not known when they "
            f"reached {'an accuracy' if y.unit == '%' else 'a value'}. Sweep with eval_every=1."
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
