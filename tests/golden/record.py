"""Brings numbers.json up to date: `python -m tests.golden.record [CASE...]`.

New cases and new columns are added. A recorded number is replaced only if the version of a part
that its case uses was raised.
"""

import sys

from tests.golden import cases, combinations
from tests.golden.comparing import ROUNDING, SEARCHED, assert_close
from tests.golden.measuring import measure
from tests.golden.own.cases import OWN_CASES
from tests.golden.recorded import completed, read, write

CASES = cases.CASES | combinations.COMBINATIONS | OWN_CASES
COMMAND = "`python -m tests.golden.record`"


def raised(seen, recorded):
    """The parts whose versions are higher than those recorded. An unlisted one was at 1."""
    before = recorded["versions"]
    return [part for part, version in seen["versions"].items() if version > before.get(part, 1)]


def assert_unmoved(case, seen, recorded):
    numbers = {name: recorded[name] for name in recorded if name != "versions"}
    rounding = SEARCHED if "beamformer optimized" in seen["versions"] else ROUNDING
    try:
        assert_close(seen, numbers, case, rounding)
    except AssertionError as error:
        raise AssertionError(
            f"{str(error).splitlines()[0]}, though no version was raised, so stored runs would be "
            "reused with the old numbers. If the change is meant, raise the version of the part "
            f"that changed, and run {COMMAND}. This case uses: "
            f"{', '.join(seen['versions'])}."
        ) from None


def updated(case, seen, recorded):
    """What to record for a case."""
    if recorded is None or raised(seen, recorded):
        return seen
    assert_unmoved(case, seen, recorded)
    return completed(recorded, seen) | {"versions": seen["versions"]}


def main(chosen):
    before, problems = read("numbers"), []
    numbers = {case: before[case] for case in CASES if case in before}
    for case in chosen or CASES:
        try:
            numbers[case] = updated(case, measure(CASES[case]), before.get(case))
        except AssertionError as error:
            problems.append(f"{case}: {error}")
        if numbers.get(case) != before.get(case):
            print(f"Recorded {case}.")
    write("numbers", numbers)
    return "\n".join(problems) or None


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
