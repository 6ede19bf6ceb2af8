"""Compares what was measured with what was recorded, to within float32 rounding."""

import pytest

from tests.golden.cases import BASE

ROUNDING = {"rel": 1e-3, "abs": 1e-6}
ONE_EXAMPLE = {"abs": 1.01 / BASE["test_size"]}  # on every device
_COUNTED = {"accuracy", "worst_accuracy", "top5", "macro_f1"}


def assert_close(seen, recorded, place):
    """Whatever `seen` has besides the recorded keys is ignored."""
    if isinstance(recorded, dict):
        for name in recorded:
            assert_close(seen[name], recorded[name], f"{place}.{name}")
    elif isinstance(recorded, list):
        assert len(seen) == len(recorded), f"{place} is {seen}, and was {recorded}"
        for index, pair in enumerate(zip(seen, recorded, strict=True)):
            assert_close(*pair, f"{place}.{index}")
    else:
        expected = recorded
        if isinstance(recorded, float):
            tolerance = ROUNDING if _COUNTED.isdisjoint(place.split(".")) else ONE_EXAMPLE
            expected = pytest.approx(recorded, **tolerance)
        assert seen == expected, f"{place} is {seen}, and was {recorded}"
