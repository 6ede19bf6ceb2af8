"""Which form of table a file holds, and the settings that say how it is read."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from fdjax.core import InputError
from fdjax.data.holdout import check_fraction
from fdjax.data.readers.content import form_of

PARQUET = (".parquet", ".pq")
WORKBOOKS = (".xlsx", ".xlsm")
OLD_WORKBOOKS = (".xls", ".xlsb", ".ods")
"""These count as tables so that they are refused with their own remedy."""

_TEXT = (".csv", ".tsv", ".txt")
_TABLES = (*_TEXT, *PARQUET, *WORKBOOKS, *OLD_WORKBOOKS)
_PACKINGS = (".gz", ".bz2", ".xz")
MISSING = ("refuse", "drop", "mean")


def suffix(path: Path) -> str:
    """The end of a name, in lower case: .csv.gz for train.CSV.gz."""
    inner, outer = Path(path.stem).suffix.lower(), path.suffix.lower()
    return inner + outer if outer in _PACKINGS and inner[1:].isalpha() else outer


def stem(path: Path) -> str:
    """A name without its `suffix`: train for train.csv.gz."""
    return path.name[: len(path.name) - len(suffix(path))]


def is_table(path: Path) -> bool:
    """Whether a file is named as a table is, which is how one is sought first in a folder."""
    return suffix(path) in (*_TABLES, *(text + end for text in _TEXT for end in _PACKINGS))


def table_form(path: Path) -> str | None:
    """The usual ending for the table in a file. Its name counts only where it is damaged."""
    found = form_of(path)
    if is_table(path) and (found is None or (found == ".zip" and suffix(path) in WORKBOOKS)):
        return suffix(path)
    return found if found in _TABLES else None


@dataclass(frozen=True)
class TableOptions:
    """Columns are given by name, or by number from 1. For regression, `label_column` may be a+b.

    `holdout_fraction` must be the one that the data set is loaded with. Under `missing="mean"` a
    table without test examples is split as it is read, so that the means see no test row.
    """

    label_column: str | int | None = None
    drop_columns: str | int | Sequence[str | int] | None = None
    device_column: str | int | None = None
    missing: str = "refuse"
    holdout_fraction: float = 0.2
    task: str | None = None

    def __post_init__(self) -> None:
        if self.missing not in MISSING:
            raise InputError(f"missing is {self.missing!r}. Give refuse, drop or mean.")
        check_fraction(self.holdout_fraction)
