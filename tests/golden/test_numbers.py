"""Every built-in part gives the numbers that were recorded for it."""

import json
from pathlib import Path

import pytest

from tests.golden.cases import CASES, measure
from tests.golden.comparing import assert_close

NUMBERS = json.loads(Path(__file__).with_name("numbers.json").read_text(encoding="utf-8"))


def test_every_case_is_recorded():
    assert set(NUMBERS) == set(CASES)


@pytest.mark.parametrize("case", CASES)
def test_a_case_gives_its_recorded_numbers(case):
    recorded = {name: value for name, value in NUMBERS[case].items() if name != "versions"}
    assert_close(measure(case), recorded, case)
