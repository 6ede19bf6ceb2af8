"""Print what an extra of fdjax requires, so that pip can add it without building fdjax again.

Asking pip for `fdjax[extra]` by name could fetch a stranger's package of that name.
"""

import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path

_PROJECT = Path(__file__).parents[1] / "pyproject.toml"


def requirements(extra: str) -> Iterator[str]:
    """Those of the extra, and of the other extras that it names."""
    extras = tomllib.loads(_PROJECT.read_text(encoding="utf-8"))["project"]["optional-dependencies"]
    if extra not in extras:
        sys.exit(f"fdjax has no extra {extra!r}. Give one of {', '.join(extras)}.")
    for requirement in extras[extra]:
        if requirement.startswith("fdjax["):
            for other in requirement.removeprefix("fdjax[").removesuffix("]").split(","):
                yield from requirements(other)
        else:
            yield requirement


if __name__ == "__main__":
    print(*requirements(sys.argv[1]), sep="\n")
