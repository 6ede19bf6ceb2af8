import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdjax import InputError
from fdjax.config.grid import make_grid


@given(st.integers(-40, 40), st.integers(-8, 8).filter(bool), st.integers(0, 9))
def test_a_range_has_both_ends_and_no_rounding_error(first, step, count):
    text = f"{first / 10}:{(first + count * step) / 10}:{step / 10}"
    expected = [(first + index * step) / 10 for index in range(count + 1)]
    assert make_grid({"snr_up_db": text})["snr_up_db"] == expected


def test_ranges_mix_with_values_and_leave_text_alone():
    grid = make_grid({"seed": ["0:2", "7", "1e2:2e2:50"], "dataset": "1:3"})
    assert grid == {"seed": [0, 1, 2, 7, 100, 150, 200], "dataset": ["1:3"]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *((text, "does not land on") for text in ("0:10:3", "0:10:0", "10:0:5")),
        ("0:2e9", "over 1,000,000 values"),
        ("0:1:0.5", "seed cannot be '0.5'"),
    ],
)
def test_a_wrong_range_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        make_grid({"seed": text})
