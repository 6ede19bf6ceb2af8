"""What a table may hold by mistake. It is refused where that is plain, and else gets a notice."""

import numpy as np

from fdjax.core import InputError, tell
from fdjax.data.part import Part
from fdjax.data.readers.tables.columns import LABEL_LIKE, Columns

_TOTALS = ("total", "totals", "grand total", "sum", "mean", "average")
_FEWEST_TO_JUDGE = 5
_ROWS_SAMPLED = 1000
_WHOLE_BY_CHANCE = 0.05  # of numbers with three decimals, one in a thousand is whole


def check_totals(part: Part) -> None:
    """A last row of totals shows by its label, its targets or else its features."""
    last, place = str(part.labels[-1]), part.place(len(part.labels) - 1)
    if last.strip().casefold() in _TOTALS and part.labels.tolist().count(last) == 1:
        raise InputError(f"{place}: holds totals and no example. Remove it.")
    values, fewest = (part.labels, 1) if part.target_names else (part.inputs, 2)
    if values.dtype != object and np.count_nonzero(values[-1]) >= fewest:
        sums = values[:-1].sum(0, dtype=np.float64)
        if len(values) > _FEWEST_TO_JUDGE and np.allclose(sums, values[-1], 1e-4, 0):
            tell(f"{place}: is the sum of the rows above. If it is no example, remove it.")


def tell_of_thousands(part: Part, columns: Columns) -> None:
    """Beside decimal commas, a column such as 512, 4,321 and 87 may hold whole numbers."""
    sampled = [
        *part.inputs[:_ROWS_SAMPLED].T,
        *part.labels[:_ROWS_SAMPLED].T[: len(columns.targets)],
    ]
    for column, values in zip(
        columns.features + columns.targets, map(np.abs, sampled), strict=True
    ):
        whole = int(np.count_nonzero(values[values % 1 == 0]))
        others = values[values % 1 > 0]
        if (
            min(whole, len(others)) >= _FEWEST_TO_JUDGE
            and whole > _WHOLE_BY_CHANCE * len(others)
            and others.min() > 1
            and not (values >= 1000).any()
            and np.array_equal(others, others.round(3))
            and np.mean(others != others.round(2)) > 0.6
        ):
            example = f"{others[0]:.3f}".replace(".", ",")
            tell(
                f"{part.source}: {example} in {columns.describe(column)} is read as "
                f"{others[0]:g}. If the comma separates thousands, save the column without it."
            )
            return


def tell_of_other_labels(columns: Columns, source: str) -> None:
    """A second column of labels among the features gives the answer away."""
    names = [columns.names[column] for column in columns.features if columns.names]
    if not columns.are_real and (other := next(filter(LABEL_LIKE.fullmatch, names), None)):
        tell(
            f"{source}: {other!r} is read as a feature. If it holds labels, they give the answer "
            "away: leave it out with drop_columns."
        )
