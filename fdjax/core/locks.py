"""Locks between processes, which one that is killed does not keep on any file system or host.

Without `flock`, filelock would leave a lock file behind. Its own leases are newer than the version
that Colab has.
"""

import contextlib
import itertools
import math
import secrets
import sys
import tempfile
import threading
import time
from pathlib import Path

import filelock

BEAT = 1.0  # seconds between the signs of life of a lease's holder
LAPSE = 30.0  # seconds without one, after which it counts as dead


class SystemLock:
    """A lock that the system frees however the process ends."""

    def __init__(self, folder: Path, name: str) -> None:
        self.path = folder / f"{name}.lock"
        self._lock = filelock.FileLock(self.path)

    def take(self, seconds: float = math.inf) -> bool:
        """Whether it was had within that time."""
        with contextlib.suppress(filelock.Timeout):
            self._lock.acquire(-1 if seconds == math.inf else seconds)
        return self._lock.is_locked

    def release(self) -> None:
        """Let it go, if it is held."""
        self._lock.release(force=True)

    def is_free(self, *, wait_to_know: bool = False) -> bool:
        """Whether no living process holds it."""
        try:
            return self.take(0)
        finally:
            self.release()


class Lease:
    """The same as a file that its holder keeps changing. Hosts' clocks need not agree."""

    def __init__(self, folder: Path, name: str) -> None:
        self.path = folder / f"{name}.lease"
        self._name, self._ended = secrets.token_hex(8).encode(), threading.Event()
        self._beating: threading.Thread | None = None
        self._seen: bytes | None = None
        self._seen_at = 0.0

    def take(self, seconds: float = math.inf) -> bool:
        """Whether it was had within that time."""
        deadline = time.monotonic() + seconds
        while not self._beating:
            try:
                self._create()
            except FileExistsError:
                if self._has_lapsed(self._read()):
                    self.path.unlink(missing_ok=True)
                elif time.monotonic() >= deadline:
                    return False
                else:
                    time.sleep(BEAT / 10)
        return True

    def release(self) -> None:
        """Let it go, unless another has taken it over."""
        if self._beating:
            self._ended.set()
            self._beating.join()
            self._beating = None
            with contextlib.suppress(OSError):
                if self.path.read_bytes().startswith(self._name):
                    self.path.unlink()

    def is_free(self, *, wait_to_know: bool = False) -> bool:
        """Whether no living process holds it. To be sure of that takes a beat, or the lapse."""
        first = now = self._read()
        while wait_to_know and now is not None and now == first and not self._has_lapsed(now):
            time.sleep(BEAT / 10)
            now = self._read()
        return now is None or self._has_lapsed(now)

    def _create(self) -> None:
        file = self.path.open("xb")
        try:
            with file:
                file.write(self._name)
        except OSError:
            self.path.unlink()
            raise
        self._ended.clear()
        self._beating = threading.Thread(target=self._beat, daemon=True)
        self._beating.start()

    def _beat(self) -> None:
        for count in itertools.count():
            if self._ended.wait(BEAT):
                return
            with contextlib.suppress(OSError), self.path.open("r+b", buffering=0) as file:
                if file.read(len(self._name)) == self._name:
                    file.write(b" %d" % count)

    def _read(self) -> bytes | None:
        try:
            return self.path.read_bytes()
        except FileNotFoundError:
            return None

    def _has_lapsed(self, content: bytes | None) -> bool:
        if content != self._seen:
            self._seen, self._seen_at = content, time.monotonic()
        return content is not None and time.monotonic() - self._seen_at > LAPSE


def lock_kind(folder: Path) -> type[SystemLock | Lease]:
    """The lock that works in this folder."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as trial:
            try:
                fcntl.flock(trial.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return Lease
    return SystemLock
