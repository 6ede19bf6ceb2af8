"""Google Drive in Colab. Until it is mounted, its path is a folder on a disk that gets wiped."""

import os
from pathlib import Path

from fdjax.core.errors import InputError

_PLACES = (Path("/content/drive"), Path("/content/gdrive"))


def refuse_unmounted_drive(out: Path) -> None:
    """Call this before the folder is made, since Colab does not mount over one that has files."""
    path = Path(os.path.realpath(out))
    for place in filter(path.is_relative_to, _PLACES):
        levels = (level for level in (path, *path.parents) if level.is_relative_to(place))
        if not any(map(os.path.ismount, levels)):
            raise InputError(
                f"out cannot be {out}: Google Drive is not mounted there, so the results would be "
                "lost with Colab's disk. First run `from google.colab import drive; "
                f'drive.mount("{place}")`, or give another folder.'
            )
