"""The names of what may reach a device or the server outside the channel, free of charge.

The paper's side information is not listed: the channel gains, the transmit scalings γ and the
quantiser's range. Nor is what a receiver can work out from those, such as who was heard.
"""

from collections.abc import Iterable

COLUMN = "uncharged"
NOTHING = "nothing"  # a word, since an empty cell is that of a table from before the column

OFFLINE = "an offline phase"
PUBLIC = "public examples"
START = "given starting weights"
STATISTICS = "pooled input statistics"
COUNTS = "example counts"
LABELS = "held labels"
LOSSES = "training losses"
NORMS = "payload norms"
CONTROL = "a controller's knowledge and orders"
SELECTION = "a choice of senders by payload"
LEVEL = "an agreed power level"
BACKHAUL = "a backhaul"
LENGTHS = "message lengths"


def as_text(items: Iterable[str]) -> str:
    """What a run's row of a table holds."""
    return ", ".join(sorted(items)) or NOTHING


def as_items(text: str) -> list[str]:
    """The inverse of `as_text`."""
    return [item for item in text.split(", ") if item not in ("", NOTHING)]
