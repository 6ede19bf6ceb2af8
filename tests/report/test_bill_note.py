import pandas as pd

from fdjax.report import bill_note

TABLE = pd.DataFrame(
    {
        "protocol": ["FL", "HFD", "HFD", "HFD", "FLD", "HFD"],
        "offline_values": [0, 7840, 7840, 7840, 7860, 7840],
        "offline_uses": pd.array([0, 475_000, 475_000, None, None, None], "Int64"),
        "online_uses": pd.array([2000, 2000, 50_000, None, 2000, 2000], "Int64"),
    }
)


def test_only_protocols_with_a_priced_offline_phase_get_a_line():
    assert bill_note(TABLE[:1]) == ""
    assert bill_note(TABLE[:4]) == (
        "HFD's offline phase is not charged to T. It would take 475,000 channel uses. "
        "Its rounds take 2,000 to 50,000 channel uses."
    )


def test_a_phase_that_never_ends_is_not_hidden():
    always, sometimes = bill_note(TABLE).splitlines()
    assert "It would never end." in always
    assert "475,000 channel uses, or never end." in sometimes


def test_a_direction_beside_an_ideal_one_has_a_line():
    assert bill_note(TABLE[3:4].assign(offline_uses_up=400, online_uses_up=30)) == (
        "HFD's offline phase is not charged to T. It would take 400 channel uses on the uplink "
        "alone. Its rounds take 30 channel uses there."
    )
