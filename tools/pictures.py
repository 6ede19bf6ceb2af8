"""Draws the cell and the timeline in the manual, with the code that stands beside them."""

import contextlib
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"

if __name__ == "__main__":
    section = (DOCS / "output.md").read_text(encoding="utf-8").split("## The cell and the timeline")
    with contextlib.chdir(DOCS / "assets"):
        exec(section[1].split("```")[1].removeprefix("python"), {})
