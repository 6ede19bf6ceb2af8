"""Tables that do not say what their columns hold: read from results.csv, or built by hand.

They are read as fdjax 0.3 read all tables, by where a column stands. The names here never change.
"""

import pandas as pd

_SCORES = ("accuracy", "worst_accuracy", "top5", "macro_f1", "test_loss")

# A negative value of one of these is refused. A later measure may have any sign.
NEVER_NEGATIVE = tuple(
    f"{name}_{way}"
    for name in ("bits", "kept", "power", "nmse", "uses", "energy")
    for way in ("up", "down")
)


def metrics(table: pd.DataFrame, by_device: bool) -> list[str]:
    """The columns of numbers that stand where metrics do: right after the accuracy."""
    names, end = list(table), "bits_up" if "round" in table else "status"
    if "accuracy" not in names or not (by_device or end in names):
        return []
    placed = names[names.index("accuracy") + 1 : None if by_device else names.index(end)]
    return [name for name in placed if _holds_numbers(table[name])]


def settings(table: pd.DataFrame) -> list[str]:
    """The columns that stand where settings do: before the outcomes, unlike an appended one."""
    names = list(table)
    first = min((names.index(name) for name in ("accuracy", "status") if name in names), default=0)
    measures = (*_SCORES, "round", *NEVER_NEGATIVE) if "round" in table else _SCORES
    return [name for name in names[:first] if name not in measures]


def measures(table: pd.DataFrame) -> list[str]:
    """The columns that could be later measures. A user's of such a name has fdjax's beside it."""
    names = list(table)
    end = names.index("status") if "status" in names and "round" not in names else len(names)
    found = names[:end]
    if "round" not in names and {"seconds", "joules"} <= {*names[end:]}:
        found += ["seconds", "joules"]  # a clock's totals, which come together
    elif "joules_compute" not in names:  # without a clock, these names are a user's
        found = [name for name in found if not str(name).startswith(("seconds", "joules"))]
    return [name for name in found if f"fdjax.{name}" not in names]


def _holds_numbers(column: pd.Series) -> bool:
    kind = pd.api.types.infer_dtype(column.dropna().astype(object))
    return kind in ("floating", "integer", "mixed-integer-float", "empty")
