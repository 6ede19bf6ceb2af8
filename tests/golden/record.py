"""Brings numbers.json up to date: `python -m tests.golden.record [CASE...]`.

New cases and new columns are added. A recorded number is replaced only if the version of a part
that its case uses was raised.
"""

import json
import re
import sys
from pathlib import Path

from tests.golden.cases import CASES, measure
from tests.golden.comparing import assert_close

FILE = Path(__file__).with_name("numbers.json")
COMMAND = "`python -m tests.golden.record`"


def read():
    return json.loads(FILE.read_text(encoding="utf-8"))


def raised(seen, recorded):
    """The parts whose versions are higher than those recorded. An unlisted one was at 1."""
    before = recorded["versions"]
    return [part for part, version in seen["versions"].items() if version > before.get(part, 1)]


def assert_unmoved(case, seen, recorded):
    try:
        assert_close(seen, {name: recorded[name] for name in recorded if name != "versions"}, case)
    except AssertionError as error:
        raise AssertionError(
            f"{str(error).splitlines()[0]}, though no version was raised, so stored runs would be "
            "reused with the old numbers. If the change is meant, raise the version of the part "
            f"that changed in fdjax/components/tables.py, and run {COMMAND}. This case uses: "
            f"{', '.join(seen['versions'])}."
        ) from None


def updated(case, seen, recorded):
    """What to record for a case."""
    if recorded is None or raised(seen, recorded):
        return seen
    assert_unmoved(case, seen, recorded)
    tables = {name: recorded[name] | _lacking(seen[name], recorded[name]) for name in _TABLES}
    return recorded | tables | {"versions": seen["versions"]}


_TABLES = ("bill", "rounds")


def _lacking(seen, recorded):
    return {name: values for name, values in seen.items() if name not in recorded}


def main(cases):
    before, problems = read(), []
    numbers = {case: before[case] for case in CASES if case in before}
    for case in cases or CASES:
        try:
            numbers[case] = updated(case, measure(case), before.get(case))
        except AssertionError as error:
            problems.append(f"{case}: {error}")
        if numbers.get(case) != before.get(case):
            print(f"Recorded {case}.")
    text = json.dumps(numbers, indent=2)
    text = re.sub(r"\[\s+(.*?)\s+\]", lambda m: f"[{' '.join(m[1].split())}]", text, flags=re.S)
    FILE.write_text(f"{text}\n", encoding="utf-8")
    return "\n".join(problems) or None


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
