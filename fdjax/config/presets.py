"""Named sets of defaults. Each lists what it changes from the declared ones, the paper's."""

from typing import Any

PRESETS: dict[str, dict[str, Any]] = {
    "paper": {},
}
