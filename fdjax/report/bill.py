"""What offline phases would cost, beside the rounds."""

import pandas as pd


def bill_note(table: pd.DataFrame) -> str:
    """A line for each protocol whose offline phase has a price, and nothing if none has."""
    priced = table[(table["offline_values"] > 0) & table["online_uses"].notna()]
    return "\n".join(
        f"{protocol}'s offline phase is not charged to T. It would {_price(runs['offline_uses'])}. "
        f"Its rounds take {_span(runs['online_uses'])}."
        for protocol, runs in priced.groupby("protocol")
    )


def _price(counts: pd.Series) -> str:
    if counts.isna().all():
        return "never end"
    return f"take {_span(counts)}" + (", or never end" if counts.isna().any() else "")


def _span(counts: pd.Series) -> str:
    least, most = int(counts.min()), int(counts.max())
    return (f"{least:,}" if least == most else f"{least:,} to {most:,}") + " channel uses"
