"""Each run's state between rounds, as a NumPy archive, so that it can go on in any batch."""

import contextlib
import copy
import hashlib
import json
import shutil
import time
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import jax
import numpy as np
from jaxtyping import PyTree

from fdjax.core import Teller, tell
from fdjax.core.files import WriteError, replacing
from fdjax.runtime.hardware import Hardware

FORMAT = 4


class Checkpoints:
    """Keeps the latest checkpoint of each run of a batch, if there is a directory for them.

    A run's folder is named after its identity, which is all that its rounds so far depend on. A run
    that has a checkpoint also keeps its last state, from which a longer one goes on.
    """

    def __init__(
        self,
        directory: Path | None,
        identities: Sequence[object],
        rounds: int,
        seconds: float,
        hardware: Hardware,
        teller: Teller | None = None,
    ) -> None:
        names = (hashlib.sha256(json.dumps([FORMAT, each]).encode()) for each in identities)
        self._folders = [directory / "checkpoints" / n.hexdigest()[:16] for n in names if directory]
        self._rounds, self._seconds, self.hardware = rounds, seconds, hardware
        self._saved_at, self._teller = time.monotonic(), teller or Teller(hardware.leads)

    def of_one(self, run: int) -> Self:
        """For one of the runs alone."""
        own = copy.copy(self)
        own._folders = self._folders[run : run + 1]
        return own

    def latest(self) -> int:
        """The last round after which all the runs have one, or 0."""
        saved = [set(_saved(folder)) for folder in self._folders] or [set()]
        found = max((n for n in set.intersection(*saved) if n <= self._rounds), default=0)
        return self.hardware.from_the_leader(found)

    def restore(self, number: int, like: Sequence[PyTree]) -> list[PyTree]:
        """Each run's tree as it was saved after that round. None at all if one cannot be read."""
        restored = []
        for folder, tree in zip(self._folders, like, strict=True):
            try:
                restored.append(_read(path := folder / f"{number}.npz", tree))
            except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
                tell(f"{path} cannot be read ({type(error).__name__}). Starting from round 1.")
                with contextlib.suppress(OSError):  # another job may have gone on from it
                    path.unlink()
                return []
        tell(f"Resuming after round {number}.")
        return restored

    def is_due(self, has_ended: bool) -> bool:
        """Whether enough time has passed, or runs that have a checkpoint have ended."""
        if not self._folders:
            return False
        is_time = self.hardware.as_on_the_leader(time.monotonic() - self._saved_at >= self._seconds)
        return is_time or (has_ended and self.latest() > 0)

    def save(self, number: int, trees: Sequence[PyTree]) -> None:
        """The earlier ones go only once all of these are whole."""
        folders = self._folders if self.hardware.leads else []
        try:
            for folder, tree in zip(folders, trees, strict=False):
                with replacing(folder / f"{number}.npz") as file:
                    np.savez(file, *map(np.asarray, jax.tree.leaves(tree)))
        except WriteError as error:  # the results are far smaller, and may still be stored
            self._go_without("unwritten", f"A run goes on without a checkpoint. {error}")
            return
        for folder in folders:
            for older in (n for n in _saved(folder) if n < number):
                with contextlib.suppress(OSError):
                    (folder / f"{older}.npz").unlink()
        self._saved_at = time.monotonic()

    def pass_over(self) -> None:
        """In place of `save`, for states that could not be restored."""
        self._go_without(
            "changing",
            "A run has no checkpoints, because a part of yours changes the shape of its state or a "
            "static field between rounds. If it is stopped, it starts again from round 1.",
        )

    def clear(self) -> None:
        """Remove the runs' checkpoints."""
        for folder in self._folders if self.hardware.leads else ():
            shutil.rmtree(folder, ignore_errors=True)

    def _go_without(self, topic: str, reason: str) -> None:
        self._teller({f"checkpoints {topic}": reason})
        self._saved_at = time.monotonic()


def _saved(folder: Path) -> list[int]:
    return [int(path.stem) for path in folder.glob("*.npz") if path.stem.isdigit()]


def _read(path: Path, like: PyTree) -> PyTree:
    """NumPy gives a type that it does not know, such as bfloat16, back as raw bytes."""
    leaves, definition = jax.tree.flatten(like)
    with path.open("rb") as file, np.load(file) as archive:
        arrays = [archive[f"arr_{place}"] for place in range(len(archive))]
    pairs = list(zip(arrays, leaves, strict=True))
    if any(array.shape != np.shape(leaf) for array, leaf in pairs):
        raise ValueError("its shapes are not those of the first round")
    typed = (array.view(leaf.dtype) if array.dtype.kind == "V" else array for array, leaf in pairs)
    return jax.tree.unflatten(definition, typed)
