"""Every built-in part gives the numbers that were recorded for its version."""

import re

import pytest
from short_runs import besides_chance

import fdjax
from tests.golden import record
from tests.golden.cases import CASES as EVERY_PART
from tests.golden.measuring import measure
from tests.golden.record import CASES
from tests.golden.recorded import read, slow_but

NUMBERS = read("numbers")
QUICK = (
    "counts_fl_heard_samples_digital_random",
    "counts_fd_all_equal_analog_best_update",
)
NO_STEP = {"sender_step none": 1, "scheduling all": 1}  # they compute nothing
CHOSEN_BY = (
    *("protocol", "model", "optimizer", "loss", "partition", "averaging", "sender_step"),
    *("scheduling", "attack", "aggregator", "server_optimizer", "link", "fading", "projection"),
    *("decoder", "power_control", "beamformer", "scaling", "allocation", "task", "augment"),
    *("compressor", "controller"),
)
LATER = {"augment none": 1, "task classification": 1}  # defaults that older cases do not list


def between_them_every_part():
    """A few built-in cases, each chosen for the most parts that those before it do not use."""
    parts = {case: set(NUMBERS[case]["versions"]) for case in EVERY_PART if case in NUMBERS}
    unused = set().union(*parts.values())
    while unused:
        case = max(parts, key=lambda case: len(parts[case] & unused))
        unused -= parts[case]
        yield case


def test_every_case_is_recorded():
    assert set(NUMBERS) == set(CASES), f"Run {record.COMMAND}."


@pytest.mark.parametrize("setting", CHOSEN_BY)
def test_the_cases_use_every_part(setting):
    with pytest.raises(fdjax.InputError) as refusal:
        fdjax.Config(**{setting: "?"})
    choices = re.search(r"one of (.*?), or your own", str(refusal.value))[1].split(", ")
    unused = {f"{setting} {choice}" for choice in choices}
    unused = unused.difference(*(case["versions"] for case in NUMBERS.values()))
    unused -= {"scheduling all", "controller none", "compressor auto"}  # they stand for no part
    assert not unused, f"Add a case to tests/golden/cases.py, and run {record.COMMAND}."


@pytest.mark.parametrize("case", slow_but(QUICK, CASES))
def test_a_case_gives_its_recorded_numbers(case):
    seen, recorded = measure(CASES[case]), NUMBERS[case]
    now, then = (each["versions"] | NO_STEP | LATER for each in (seen, recorded))
    assert now == then, f"A version changed. Run {record.COMMAND}."
    record.assert_unmoved(case, seen, recorded)
    if case in EVERY_PART:
        assert not besides_chance(seen["notices"]), "a built-in link keeps to its budget"


@pytest.mark.slow
@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("case", list(between_them_every_part()))
@pytest.mark.exhaustive
def test_a_user_who_has_turned_on_float64_gets_those_numbers_too(case):
    record.assert_unmoved(case, measure(CASES[case]), NUMBERS[case])


def test_numbers_are_recorded_anew_only_with_a_raised_version():
    recorded = NUMBERS["fd_digital"]

    def seen(factor, **columns):
        losses = [factor * loss for loss in recorded["rounds"]["loss"]]
        return recorded | {"rounds": recorded["rounds"] | {"loss": losses} | columns}

    kept = record.updated("fd_digital", seen(1 + 1e-6, new=[1.0]), recorded)
    assert kept == seen(1, new=[1.0])
    with pytest.raises(AssertionError, match=r"loss\.0 is .* raise the version .* protocol FD"):
        record.updated("fd_digital", seen(1.01), recorded)
    higher = {part: version + 1 for part, version in recorded["versions"].items()}
    moved = seen(1.01) | {"versions": higher}
    assert record.updated("fd_digital", moved, recorded) == moved
    assert record.updated("fd_digital", moved, None) == moved
