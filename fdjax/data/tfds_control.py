"""Running TFDS quietly, away from cloud buckets, and with downloads that give up in time.

TFDS has no setting for a timeout or a mirror, so a few of its internals are replaced for the
length of a call. Should a release rename one, the call fails before anything is downloaded.
"""

import io
import logging
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path
from typing import Any
from unittest.mock import patch

import tensorflow_datasets as tfds
from filelock import FileLock, Timeout
from tensorflow_datasets.core.download import download_manager, downloader
from tensorflow_datasets.core.utils import gcs_utils, tqdm_utils

from fdjax.data.files import MAX_BYTES
from fdjax.errors import InputError
from fdjax.messages import tell

__all__ = ["OTHER_DATA", "data_dir", "locked", "mirrored", "prepare", "quiet"]

OTHER_DATA = "use --dataset=mnist-10k, which needs no download, or --dataset=PATH for your files"

_ANSWER_SECONDS = 6.0
_STALL_SECONDS = 10.0


def data_dir() -> Path:
    """TFDS's usual folder. TFDS itself reads the variable only when it is first imported."""
    folder = os.environ.get("TFDS_DATA_DIR") or "~/tensorflow_datasets"
    if "://" in folder:
        raise InputError(f"TFDS_DATA_DIR is {folder}, which is not local. Set it to a folder.")
    return Path(folder).expanduser().absolute()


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
def quiet() -> Iterator[None]:
    """No banners, bars or logs from TFDS, and no look-ups in its cloud bucket."""
    with ExitStack() as stack:
        stack.enter_context(patch.object(gcs_utils, "_is_gcs_disabled", True))
        stack.enter_context(patch.object(tqdm_utils, "_active", False))
        stack.enter_context(redirect_stdout(io.StringIO()))
        # absl configures the root logger if it finds no handler there.
        stack.enter_context(patch.object(logging.root, "handlers", [logging.NullHandler()]))
        yield


@contextmanager
def locked(name: str) -> Iterator[None]:
    """Let one process at a time prepare a data set, and explain a folder that takes no files."""
    folder = data_dir()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / f".{name}.lock")
        try:
            held = lock.acquire(timeout=0)
        except Timeout:
            tell(f"waiting for another process that is preparing {name}")
            held = lock.acquire()
        with held:
            yield
    except OSError as error:
        raise InputError(
            f"{name} cannot be prepared in {folder} ({error}). Check the free space and the "
            "permissions, or set TFDS_DATA_DIR to another folder."
        ) from error


def prepare(builder: Any, dataset: str, **options: Any) -> None:
    """Download and prepare with a TFDS builder. `dataset` names it in messages."""
    tell(f"downloading {dataset} to {builder.data_dir}")
    transfers = _Transfers(dataset, downloader._open_url)
    config = tfds.download.DownloadConfig(try_download_gcs=False)
    try:
        with patch.multiple(downloader, _open_url=transfers.open, MAX_RETRIES=0):
            builder.download_and_prepare(download_config=config, **options)
    except download_manager.NonMatchingChecksumError as error:
        raise InputError(
            f"{dataset}: a download has the wrong checksum ({str(error).partition(',')[0]}). "
            f"Try again or give another --mirror, or {OTHER_DATA}."
        ) from error
    finally:
        transfers.abandoned = True


class _Transfers:
    """The downloads of one data set, which TFDS runs in threads that Python waits for at exit."""

    def __init__(self, dataset: str, open_url: Callable[..., Any]) -> None:
        self.dataset = dataset
        self.open_url = open_url
        self.sizes: dict[str, int] = {}
        self.abandoned = False

    @contextmanager
    def open(self, url: str, **options: Any) -> Iterator[tuple[Any, Iterator[bytes]]]:
        address = mirrored(url)
        with ExitStack() as stack:
            try:
                request = self.open_url(address, timeout=_STALL_SECONDS, **options)
                response, blocks = _in_time(lambda: stack.enter_context(request))
            except Exception as error:
                raise self._failure(address, error) from error
            self._count(address, int(response.headers.get("Content-Length", 0)))
            yield response, self._receive(address, blocks)

    def _receive(self, address: str, blocks: Iterable[bytes]) -> Iterator[bytes]:
        received = 0
        try:
            for block in blocks:
                if self.abandoned:
                    raise InterruptedError("abandoned")
                received += len(block)
                self._count(address, received)
                yield block
        except OSError as error:
            raise self._failure(address, error) from error

    def _count(self, address: str, size: int) -> None:
        self.sizes[address] = max(size, self.sizes.get(address, 0))
        if sum(self.sizes.values()) > MAX_BYTES:
            raise InputError(
                f"{self.dataset}: its download is over the limit of {MAX_BYTES / 2**30:g} GiB. "
                "Choose a smaller set, or save a part of it and give --dataset=PATH."
            )

    def _failure(self, address: str, error: BaseException) -> InputError:
        while not error.__suppress_context__ or error.__cause__:
            if (deeper := error.__cause__ or error.__context__) is None:
                break
            error = deeper  # requests wraps the plain reason three times
        return InputError(
            f"{self.dataset} cannot be downloaded from {address} ({error}). Check the connection "
            f"or give --mirror=ADDRESS, or {OTHER_DATA}."
        )


def _in_time(connect: Callable[[], Any]) -> Any:
    """Bound the whole wait. A socket's timeout leaves out DNS, and restarts for each address."""
    answer: Future[Any] = Future()

    def attempt() -> None:
        try:
            answer.set_result(connect())
        except Exception as error:
            answer.set_exception(error)

    thread = threading.Thread(target=attempt, daemon=True)
    thread.start()
    thread.join(_ANSWER_SECONDS)
    if not answer.done():
        raise TimeoutError(f"no answer in {_ANSWER_SECONDS:g} s")
    return answer.result()
