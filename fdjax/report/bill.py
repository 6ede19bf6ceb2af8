"""What offline phases would cost, beside the rounds."""

import pandas as pd


def bill_note(table: pd.DataFrame) -> str:
    """A line for each protocol whose offline phase has a price, and nothing if none has."""
    priced = table[table["offline_uses"].fillna(0) > 0]
    return "\n".join(
        f"{protocol}'s offline phase is not charged to T. It would take "
        f"{_span(runs['offline_uses'])} channel uses, and its rounds take "
        f"{_span(runs['online_uses'])}."
        for protocol, runs in priced.groupby("protocol")
    )


def _span(counts: pd.Series) -> str:
    least, most = int(counts.min()), int(counts.max())
    return f"{least:,}" if least == most else f"{least:,} to {most:,}"
