"""The cache's folder, and downloads into it that go on from where they stopped."""

import dataclasses
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import sleep

import requests
import urllib3
from tqdm.auto import tqdm

from fdjax.core import InputError, tell
from fdjax.core.files import user_path
from fdjax.core.locks import lock_kind
from fdjax.data.fetching.connections import Client

OTHER_DATA = "use --dataset=mnist-10k, which needs no download, or --dataset=PATH for your files"

_PAUSES = (1, 2, 4, 8)  # seconds, after each of the tries in a row that get no further
_LONGEST_PAUSE = 60  # whatever a server asks for
_PASSING_STATUSES = (408, 429, *range(500, 600))
_BLOCK_BYTES = 2**16


class _TooLong(Exception):
    """More bytes than the file can have."""


def data_dir() -> Path:
    """TFDS's usual folder. TFDS itself reads the variable only when it is first imported."""
    folder = os.environ.get("TFDS_DATA_DIR") or "~/tensorflow_datasets"
    if "://" in folder:
        raise InputError(f"TFDS_DATA_DIR is {folder}, which is not local. Set it to a folder.")
    return user_path(folder).absolute()


def mirrored(url: str) -> str:
    """The address of the same file name under FDJAX_MIRROR, if that is set."""
    mirror = os.environ.get("FDJAX_MIRROR")
    if not mirror:
        return url
    if not mirror.startswith(("http://", "https://")):
        raise InputError(
            f"the mirror {mirror!r} is not a web address. Begin --mirror or FDJAX_MIRROR with "
            "http:// or https://, or give a folder as --dataset=PATH."
        )
    return f"{mirror.rstrip('/')}/{url.rpartition('/')[2]}"


@contextmanager
def locked(name: str) -> Iterator[None]:
    """Let one process at a time prepare a data set, and explain a folder that takes no files."""
    folder = data_dir()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = lock_kind(folder)(folder, f".{name}")
        try:
            if not lock.take(0):
                tell(f"waiting for another process that is preparing {name}")
                lock.take()
            yield
        finally:
            lock.release()
    except OSError as error:
        raise InputError(
            f"{name} cannot be prepared in {folder} ({error}). Check the free space and the "
            "permissions, or set TFDS_DATA_DIR to another folder."
        ) from error


def download(
    address: str,
    path: Path,
    limit: int,
    dataset: str,
    is_right: Callable[[Path], bool],
    *,
    decode: bool = False,
) -> None:
    """Complete the file at `path` from an address, with at most `limit` bytes, until it `is_right`.

    What has arrived stays there if the connection fails, and is deleted if it proves wrong.
    Some servers label a .gz file as compressed for the transfer. It stays packed unless `decode`.
    """
    if path.exists() and is_right(path):
        return
    decode = decode or not address.endswith((".gz", ".tgz"))
    bar = tqdm(desc=dataset, unit="B", unit_scale=True, leave=False, disable=None, delay=1)
    with bar, Client() as client:
        transfer = _Transfer(client, address, path, limit, decode, dataset, bar)
        for may_join in (True, False):  # the parts may have been those of two different files
            try:
                transfer.complete()
                if is_right(path):
                    return
                cause = "its SHA-256 is wrong"
            except _TooLong:
                cause = f"it is longer than {limit:,} bytes"
            path.unlink(missing_ok=True)
            if not (may_join and transfer.has_joined):
                raise InputError(
                    f"{dataset}: {address} is damaged or of another data set, as {cause}. "
                    f"Try again or give another --mirror, or {OTHER_DATA}."
                )


@dataclasses.dataclass
class _Transfer:
    client: Client
    address: str
    path: Path
    limit: int
    decode: bool
    dataset: str
    bar: tqdm
    has_joined: bool = False  # whether bytes were added to those of an earlier answer

    @property
    def size(self) -> int:
        return self.path.stat().st_size if self.path.exists() else 0

    def complete(self) -> None:
        """Try until the file has ended. With no network, there is only one try."""
        furthest, pauses = self.size, iter(_PAUSES)
        while True:
            try:
                return self._receive(self.size)
            except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
                if self.size > furthest:
                    furthest, pauses = self.size, iter(_PAUSES)
                pause = _pause(error, next(pauses, None)) if self.client.has_connected else None
                if pause is None:
                    raise self._failure(error) from error
                tell(f"{self.dataset}: {_reason(error)}. Trying again in {pause:.0f} s.")
            sleep(pause)

    def _receive(self, start: int) -> None:
        with self.client.bytes_from(self.address, start) as response:
            if start and response.status_code in (206, 416):
                if not self._goes_on(response, start):
                    response.close()
                    return self._receive(0)
                self.has_joined = True
            else:
                response.raise_for_status()
                start = 0
            length = response.raw.length_remaining
            if start + (length or 0) > self.limit:
                raise _TooLong
            self.bar.total, self.bar.n = length and start + length, start
            with self.path.open("ab" if start else "wb") as file:
                while block := response.raw.read1(_BLOCK_BYTES, decode_content=self.decode):
                    if file.tell() + len(block) > self.limit:
                        raise _TooLong
                    self.bar.update(file.write(block))

    def _goes_on(self, response: requests.Response, start: int) -> bool:
        """A range counts bytes as they are sent, and so not those that were decoded."""
        headers = response.headers
        is_decoded = self.decode and headers.get("Content-Encoding", "identity") != "identity"
        return not is_decoded and headers.get("Content-Range", "").startswith(f"bytes {start}-")

    def _failure(self, error: Exception) -> InputError:
        kept = f" The same command goes on after the {self.size:,} bytes that have arrived."
        return InputError(
            f"{self.dataset} cannot be downloaded from {self.address} ({_reason(error)}). Check "
            f"the connection or give --mirror=ADDRESS, or {OTHER_DATA}.{kept if self.size else ''}"
        )


def _pause(error: Exception, planned: float | None) -> float | None:
    """The seconds before the next try, or None if the server's answer is final."""
    if planned is None or (response := getattr(error, "response", None)) is None:
        return planned
    if response.status_code not in _PASSING_STATUSES:
        return None
    with suppress(urllib3.exceptions.InvalidHeader):
        planned = max(planned, urllib3.Retry().get_retry_after(response.raw) or 0)
    return min(planned, _LONGEST_PAUSE)


def _reason(error: BaseException) -> BaseException:
    """The plain reason, which requests wraps three times."""
    while not error.__suppress_context__ or error.__cause__:
        if (deeper := error.__cause__ or error.__context__) is None:
            break
        error = deeper
    return error
