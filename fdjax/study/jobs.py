"""Several jobs that fill one folder at the same time.

They take turns only to read and write it. Each says in `jobs/` which runs it is computing, and
holds a lock beside that for as long as it lives.
"""

import contextlib
import functools
import json
import secrets
from collections.abc import Iterator, Sequence
from pathlib import Path

from fdjax.core import tell, write_atomically
from fdjax.core.files import writing
from fdjax.core.locks import lock_kind
from fdjax.runtime.hardware import Hardware

_PATIENCE = 10  # seconds


class Job:
    """One command's work in a folder. Of several hosts, the leader acts for all."""

    def __init__(self, directory: Path, hardware: Hardware) -> None:
        self._directory, self._hardware, self._has_locks = directory, hardware, hardware.leads
        with writing(directory):
            kind = lock_kind(directory)
        self._folder, self._own = kind(directory, ""), directory / "jobs" / secrets.token_hex(8)
        # Each is kept, since a lease remembers when it last saw a sign of life.
        self._lock_of = functools.cache(lambda job: kind(job.parent, job.name))

    @contextlib.contextmanager
    def alone(self) -> Iterator[None]:
        """Have the folder to oneself, for a moment."""
        self._lock()
        try:
            yield
        finally:
            self._folder.release()

    @contextlib.contextmanager
    def turn(self) -> Iterator[None]:
        """The same for all its hosts together, which then find the same files."""
        with self.alone():
            self._hardware.wait_for_all()
            yield
            self._hardware.wait_for_all()

    def claim(self, runs: Sequence[str]) -> list[str]:
        """In its turn: those runs that no other job is computing. It gives up its earlier ones."""
        if self._has_locks:
            taken = {run for job in self._others() for run in self._runs_of(job)}
            runs = [run for run in runs if run not in taken]
            write_atomically(self._own.with_suffix(".json"), json.dumps(runs).encode())
            with writing(self._own):
                self._lock_of(self._own).take()
        return self._hardware.from_the_leader(list(runs))

    def outlives_another(self) -> bool:
        """Whether a job that has runs in hand turns out to be dead."""
        dead = [self._is_dead(job, wait_to_know=True) for job in self._others()]
        return self._hardware.as_on_the_leader(any(dead))

    def close(self) -> None:
        """Give up its runs, and leave no trace if it is the last."""
        self._lock_of(self._own).release()
        if self._own.with_suffix(".json").exists():
            with self.alone(), contextlib.suppress(OSError):
                self._remove(self._own)
                self._own.parent.rmdir()

    def _lock(self) -> None:
        try:
            if self._has_locks and not self._folder.take(_PATIENCE):
                tell(f"Another command is using {self._directory}. Waiting for it to end.")
                self._folder.take()
        except OSError as error:
            tell(f"{self._directory} cannot be locked ({error}). Run one command at a time on it.")
            self._has_locks = False

    def _others(self) -> set[Path]:
        claims = self._own.parent.glob("*.json") if self._has_locks else ()
        return {path.with_suffix("") for path in claims} - {self._own}

    def _is_dead(self, job: Path, wait_to_know: bool = False) -> bool:
        with contextlib.suppress(OSError):  # its lock may be another user's
            return self._lock_of(job).is_free(wait_to_know=wait_to_know)
        return False

    def _runs_of(self, job: Path) -> list[str]:
        """Another job's runs. If that job has died, what it left is removed."""
        if not self._is_dead(job):
            with contextlib.suppress(OSError, ValueError):
                return json.loads(job.with_suffix(".json").read_bytes())
        self._remove(job)
        return []

    def _remove(self, job: Path) -> None:
        for path in (job.with_suffix(".json"), self._lock_of(job).path):
            with contextlib.suppress(OSError):
                path.unlink()
