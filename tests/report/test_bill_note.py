import pandas as pd

from fdjax.report import bill_note


def test_only_protocols_with_a_priced_offline_phase_get_a_line():
    table = pd.DataFrame(
        {
            "protocol": ["FL", "HFD", "HFD", "HFD", "FLD"],
            "offline_uses": pd.array([0, 475_000, 475_000, None, None], "Int64"),
            "online_uses": pd.array([2000, 2000, 50_000, None, 2000], "Int64"),
        }
    )
    assert bill_note(table) == (
        "HFD's offline phase is not charged to T. It would take 475,000 channel uses, and its "
        "rounds take 2,000 to 50,000."
    )
    assert bill_note(table[:1]) == ""
