"""Columns of words as one-hot features, for a table as it is read and for new rows alike."""

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Shaped

from fdjax.core import tell
from fdjax.data.labels import BLANK, is_number, tidy
from fdjax.data.part import Categorical

GAP = "?"
TRUTHS = {"true": 1.0, "false": 0.0}
_LONGEST_SYMBOL = 1


def category(cell: object) -> str:
    """One spelling for each category. Letter case counts only in symbols, such as a and A.

    >>> [category(cell) for cell in (" Red.", "A", 2.0, "2,0", None, "NA")]
    ['red', 'A', '2', '2', '?', '?']
    """
    text = "" if cell is None else tidy(str(cell))
    text = str(TRUTHS.get(text.lower(), text))
    if is_number(text):
        return f"{float(text.replace(',', '.').replace('−', '-')):.7g}"
    if BLANK.fullmatch(text):
        return GAP
    text = text.rstrip(".") or text
    return text if len(text) <= _LONGEST_SYMBOL else text.casefold()


def one_hot(
    rows: Shaped[np.ndarray, "count columns"],
    words: Mapping[int, Shaped[np.ndarray, " count"]],
    columns: Sequence[Categorical],
    source: str,
) -> Shaped[np.ndarray, "count features"]:
    """The rows with a feature for each category in place of its column, whose `words` are given."""
    import pandas as pd  # slow to import

    pieces, start = [], 0
    for name, place, categories in columns:
        dummies = pd.get_dummies(words[place])
        if unseen := [word for word in dummies if word not in categories]:
            tell(
                f"{source}: {name} holds {', '.join(map(repr, unseen[:5]))}, which no training "
                "example has. All of that column's features are 0 in such rows."
            )
        known = dummies.reindex(columns=list(categories), fill_value=False)
        pieces += [rows[:, start:place], known.to_numpy(np.float32)]
        start = place + 1
    return np.hstack([*pieces, rows[:, start:]])
