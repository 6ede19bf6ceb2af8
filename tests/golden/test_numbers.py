"""Every built-in part gives the numbers that were recorded for its version."""

import pytest

from fdjax.components.tables import versions
from tests.golden import record
from tests.golden.cases import CASES, measure

NUMBERS = record.read()


def test_every_case_is_recorded():
    assert set(NUMBERS) == set(CASES), f"Run {record.COMMAND}."


def test_the_cases_use_every_part():
    unused = set(versions()).difference(*(case["versions"] for case in NUMBERS.values()))
    unused.remove("scheduling all")  # it stands for having no schedule, and computes nothing
    assert not unused, f"Add a case to tests/golden/cases.py, and run {record.COMMAND}."


@pytest.mark.parametrize("case", CASES)
def test_a_case_gives_the_numbers_that_were_recorded_for_its_versions(case):
    seen, recorded = measure(case), NUMBERS[case]
    assert seen["versions"] == recorded["versions"], f"A version changed. Run {record.COMMAND}."
    record.assert_unmoved(case, seen, recorded)


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("case", CASES)
def test_a_user_who_has_turned_on_float64_gets_those_numbers_too(case):
    record.assert_unmoved(case, measure(case), NUMBERS[case])


def test_numbers_are_recorded_anew_only_with_a_raised_version():
    recorded = NUMBERS["fd_digital"]

    def seen(factor, **columns):
        losses = [factor * loss for loss in recorded["rounds"]["loss"]]
        return recorded | {"rounds": recorded["rounds"] | {"loss": losses} | columns}

    kept = record.updated("fd_digital", seen(1 + 1e-5, new=[1.0]), recorded)
    assert kept == seen(1, new=[1.0])
    with pytest.raises(AssertionError, match=r"loss\.0 is .* raise the version .* protocol FD"):
        record.updated("fd_digital", seen(1.01), recorded)
    higher = {part: version + 1 for part, version in recorded["versions"].items()}
    moved = seen(1.01) | {"versions": higher}
    assert record.updated("fd_digital", moved, recorded) == moved
    assert record.updated("fd_digital", moved, None) == moved
