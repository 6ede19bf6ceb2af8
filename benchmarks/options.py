"""What the command line chooses."""

from pathlib import Path
from typing import NamedTuple


class Options(NamedTuple):
    """The flags that the sections read."""

    accelerator: str
    seed: int
    out: Path | None
    mnist: str
