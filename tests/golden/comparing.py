"""Compares what was measured with what was recorded, to within float32 rounding.

With FDJAX_GOLDEN_EXACT=1 all seven digits must agree, as they do on the kind of CPU that recorded.
"""

import os

import pytest

from tests.golden.cases import BASE

ROUNDING = {"rel": 1e-3, "abs": 1e-6}
# The search for a beam is chaotic, and ends in steps of 1e-3. Gains that differ in their last bit
# spread an error's energy over four parts in a thousand.
SEARCHED = {"rel": 5e-3, "abs": 1e-6}
ONE_EXAMPLE = {"abs": 1.01 / BASE["test_size"]}  # on every device
LAST_DIGIT = {"rel": 2e-6, "abs": 1e-12}
_COUNTED = {"accuracy", "worst_accuracy", "top5", "macro_f1"}
_UNROUNDED = {"offline_values", "online_uses", "epsilon", "samples"}
_UNROUNDED |= {"kept_up", "kept_down", "uses_up", "uses_down"}


def _tolerance(place, rounding):
    names = set(place.split("."))
    if names & _UNROUNDED or os.environ.get("FDJAX_GOLDEN_EXACT"):
        return LAST_DIGIT
    return ONE_EXAMPLE if names & _COUNTED else rounding


def assert_close(seen, recorded, place, rounding=ROUNDING):
    """Whatever `seen` has besides the recorded keys, notices or order of columns is ignored."""
    if place.endswith(".notices"):
        for notice in recorded:
            assert notice in seen, f"{place} are {seen}, and had {notice!r}"
    elif ".order." in place:
        assert [name for name in seen if name in recorded] == recorded, f"{place} is {seen}"
    elif isinstance(recorded, dict):
        for name in recorded:
            assert name in seen, f"{place} has lost {name}"
            assert_close(seen[name], recorded[name], f"{place}.{name}", rounding)
    elif isinstance(recorded, list):
        assert len(seen) == len(recorded), f"{place} is {seen}, and was {recorded}"
        for index, pair in enumerate(zip(seen, recorded, strict=True)):
            assert_close(*pair, f"{place}.{index}", rounding)
    else:
        expected = recorded
        if isinstance(recorded, float):
            expected = pytest.approx(recorded, **_tolerance(place, rounding))
        assert seen == expected, f"{place} is {seen}, and was {recorded}"
