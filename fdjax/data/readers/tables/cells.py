"""What the cells that are not plain numbers mean: gaps, categories, decimal marks or mistakes."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped

from fdjax.core import InputError, tell
from fdjax.data.categories import GAP, TRUTHS, category
from fdjax.data.labels import BLANK, PLACEHOLDER, is_number
from fdjax.data.readers.tables.columns import Columns
from fdjax.data.readers.tables.gaps import are_bytes
from fdjax.data.readers.tables.text import SAVE, western

_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
# Dates, times, and numbers with a unit, a currency or separators.
_MEASUREMENT = re.compile(
    r".*\d([-/.]\w+[-/.]|:\d)\d.*|[-+−]?inf(inity)?|"
    r"[-+−$€£¥ ]*\d[\d.,'_ ]*(e[-+]?\d+)?"
    r"( [a-zμ/]{1,3}| ?[%$€£°].?|[kmcμnG]?(g|m|s|hz|w|v|b)|dbm?)?|"
    r"[<>≤≥~]=? ?[-+−]?\d*[.,]\d+",
    re.IGNORECASE,
)
_MOST_CATEGORIES, _MOST_SPELLINGS = 100, 1000
_MOST_NUMBERS, _FEWEST_REPEATS, _LEAST_WORDS = 10, 3, 0.1  # where words and numbers mix


@dataclass
class Numbers:
    """Turns one file's features into floats, with NaN for gaps.

    Points and commas are both read as decimal marks, and `finish` makes sure that they were. Only
    a whole column tells categories from mistakes, so `words` and `faults` are kept until then.
    """

    source: str
    columns: Columns
    missing: str
    usual_mark: str = "."
    first: dict[str, tuple[int, str]] = field(default_factory=dict)
    proven: set[str] = field(default_factory=set)
    words: dict[int, list[pd.Series]] = field(default_factory=dict)
    faults: dict[int, tuple[int, int, str]] = field(default_factory=dict)

    @property
    def mark(self) -> str | None:
        """The decimal mark, once the cells so far have settled it."""
        return next((x for x in self.first if x == self.usual_mark or x in self.proven), None)

    def read(
        self, cells: Shaped[np.ndarray, "rows cells"], rows: Sequence[int], at: Sequence[int]
    ) -> Float[np.ndarray, "rows cells"]:
        """The values of numbers or of text, which lie in those `rows` and `at` those columns.

        They are float64 where it may hold digits that `input_scale` needs, which pixels never have.
        """
        values = cells
        if cells.dtype == object:
            texts = cells.ravel().tolist()
            readings = {text: _number(text) for text in dict.fromkeys(texts)}
            self._note_marks(readings, texts, rows)
            values = np.array([readings[text] for text in texts]).reshape(cells.shape)
        with np.errstate(over="ignore"):
            narrow = values.astype(np.float32)
        # A row with no target is dealt with later, as one with no class is.
        is_strict = self.missing == "refuse" and set(at).isdisjoint(self.columns.targets)
        wrong = ~np.isfinite(narrow) if is_strict else np.isinf(narrow)
        for place in np.flatnonzero(wrong.any(0)).tolist():
            row = int(wrong[:, place].argmax())
            self.faults.setdefault(at[place], (rows[row], at[place], str(cells[row, place])))
        odd = ~np.isfinite(narrow)
        for place in np.flatnonzero(odd.any(0)).tolist() if cells.dtype == object else ():
            found = pd.Series(cells[:, place], rows, object)[odd[:, place]]
            self.words.setdefault(at[place], []).append(found)
        is_exact = np.can_cast(values.dtype, np.float32) or are_bytes(narrow)
        return narrow if is_exact else values.astype(np.float64, copy=False)

    def finish(
        self, values: Float[np.ndarray, "rows cells"], rows: Sequence[int], at: Sequence[int]
    ) -> Float[np.ndarray, "rows cells"]:
        """All that was read, with codes in categorical columns. Any other fault is refused."""
        categories, is_first = self.columns.categories, self.columns.is_first
        for place, column in enumerate(at):
            may_be_new = is_first and column in self.words and at.count(column) == 1
            if not (may_be_new or place in categories):
                continue
            cells = pd.Series(values[:, place], rows).astype(object)
            for words in self.words.get(column, ()):
                cells.loc[words.index] = words
            distinct = cells.dropna().unique()
            if may_be_new and len(distinct) > _MOST_SPELLINGS:
                continue
            cells = cells.map({cell: category(western(str(cell))) for cell in distinct}).fillna(GAP)
            if may_be_new and _are_categories(cells[cells != GAP].value_counts()):
                categories[place] = self.columns.describe(column), {}
            if place in categories:
                codes = categories[place][1]
                known = cells[cells != GAP] if self.missing == "drop" else cells
                values[:, place] = cells.map(
                    {x: codes.setdefault(x, len(codes)) for x in known.unique()}
                )
                self.faults.pop(column, None)
        if self.faults:
            raise self._refusal(*min(self.faults.values()))
        self._check_marks()
        return values

    def _check_marks(self) -> None:
        """Refuse a mark that may separate thousands."""
        remedy = "Save the numbers with one decimal mark and no thousands separator"
        if len(self.first) == 2:
            (early_row, early), (row, cell) = sorted(self.first.values())
            raise InputError(
                f"{self.source}, row {row}: {cell!r} is ambiguous, as row {early_row} has "
                f"{early!r}. {remedy}."
            )
        if self.first and not self.mark:
            ((mark, (row, cell)),) = self.first.items()
            raise InputError(
                f"{self.source}, row {row}: {cell!r} is ambiguous, as {mark!r} may mark decimals "
                f"or thousands. {remedy}, with commas between cells and points in numbers."
            )

    def _note_marks(self, values: dict[str, float], texts: list[str], rows: Sequence[int]) -> None:
        for mark in {".", ","} - self.proven:
            if marked := [x for x, value in values.items() if mark in x and math.isfinite(value)]:
                row = rows[texts.index(marked[0]) * len(rows) // len(texts)]
                self.first.setdefault(mark, (row, marked[0].strip()))
                if not all(_GROUPED.fullmatch(text.strip()) for text in marked):
                    self.proven.add(mark)

    def _refusal(self, row: int, column: int, cell: str) -> InputError:
        holds = f"{self.source}, row {row}: {self.columns.describe(column)} holds "
        holds += repr(western(cell)[:40])
        if column in self.columns.targets:
            return InputError(
                f"{holds}, but task=regression needs a finite float32 number, with no unit or "
                "thousands separator. If the labels are classes, leave task out. If this row is "
                "the header, give label_column by name."
            )
        if math.isnan(_number(cell)):
            return InputError(
                f"{holds}, a gap where a finite number belongs. Fill it in, or set missing=drop "
                "to leave out such rows or missing=mean to fill them."
            )
        return InputError(
            f"{holds}, which is not a finite float32 number. Write a plain number with no unit or "
            f"thousands separator. A column counts as categories only if its training rows "
            f"have up to {_MOST_CATEGORIES} different words, which recur. Leave out a column of "
            f"ids, free text or dates with drop_columns={column + 1}. If it holds the labels, set "
            f"label_column={column + 1}."
        )


def _are_categories(counts: pd.Series) -> bool:
    """Whether these values, the commonest first, are a few words that recur.

    A few numbers may be among them, as in 2, 3, 4 and 5more, if the words are too many for typos.
    """
    if len(counts) > min(_MOST_CATEGORIES, counts.sum() / 2):
        return False
    words = counts[np.array([not is_number(x) for x in counts.index], bool)]
    if all(map(PLACEHOLDER.fullmatch, words.index)) or any(
        map(_MEASUREMENT.fullmatch, words.index)
    ):
        return False
    return len(words) == len(counts) or (
        len(counts) - len(words) <= _MOST_NUMBERS
        and words.iloc[0] >= _FEWEST_REPEATS
        and words.sum() >= _LEAST_WORDS * counts.sum()
    )


def decoded(cells: list[str], what: str, rows: Sequence[int], source: str) -> list[str]:
    """Words in a legacy code page are read if they look Western: Latin letters, a few accented."""
    readings = {cell: western(cell) for cell in dict.fromkeys(cells) if western(cell) != cell}
    for cell, reading in readings.items():
        odd = [letter for letter in reading if not letter.isascii()]
        if len(odd) > len(reading) / 2 or not all(map(str.isalpha, odd)) or "\\x" in reading:
            raise InputError(
                f"{source}, row {rows[cells.index(cell)]}: the {what} {reading[:40]!r} is in a "
                f"legacy code page, and it is ambiguous which. {SAVE}"
            )
    if readings:
        cell, reading = next(iter(readings.items()))
        tell(
            f"{source}, row {rows[cells.index(cell)]}: is not UTF-8, so the {what} is read as "
            f"Windows-1252: {reading[:40]!r}. If that is wrong, save the table as CSV UTF-8."
        )
    return [readings.get(cell, cell) for cell in cells]


def _number(text: str) -> float:
    """A cell's value: NaN for a gap, and infinity for what is no number."""
    try:  # Python would take _ for a thousands separator
        return math.inf if "_" in text else float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        text = text.strip()
        is_gap = BLANK.fullmatch(text) or PLACEHOLDER.fullmatch(text)
        return math.nan if is_gap else TRUTHS.get(text.lower(), math.inf)
