"""Having TFDS prepare a set from files that fdjax downloads for it.

TFDS's own downloads have no mirror, time limit or size limit. But it takes any file whose checksum
it lists from a folder of manual downloads. A set may list more files than one of its configs uses,
so each starts as an empty file, and is downloaded when TFDS objects to it.
"""

import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from fdjax.core import InputError, tell
from fdjax.data.fetching.download_table import Digest
from fdjax.data.fetching.tfds_library import library
from fdjax.data.fetching.transfers import data_dir, download, mirrored
from fdjax.data.readers.files import MAX_BYTES


def prepare(builder: Any, source: str, file_format: str | None) -> None:
    """Download and prepare a set whose lock is held. `source` names it in messages."""
    tell(f"downloading {source} to {builder.data_dir}")
    scratch = data_dir() / f".{builder.name}.downloads"
    shutil.rmtree(scratch, ignore_errors=True)  # left by a process that was killed
    scratch.mkdir()
    arrived = scratch.with_suffix(".partial")  # outlives a failure, so that a download can go on
    arrived.mkdir(exist_ok=True)
    library().disable_progress_bar()
    try:
        _prepare_in(scratch, arrived, builder, source, file_format)
        shutil.rmtree(arrived, ignore_errors=True)
    finally:
        with suppress(OSError):
            arrived.rmdir()  # only if it is empty
        shutil.rmtree(scratch, ignore_errors=True)
        library().enable_progress_bar()


def command(source: str, file_format: str | None) -> str:
    """The Python with which TFDS downloads and prepares a set by itself."""
    name, option = source.partition(":")[2], f"file_format={file_format!r}" if file_format else ""
    return f"tfds.builder({name!r}, data_dir={str(data_dir())!r}).download_and_prepare({option})"


def _prepare_in(
    scratch: Path, arrived: Path, builder: Any, source: str, file_format: str | None
) -> None:
    users_own = data_dir() / "downloads" / "manual"
    manual = users_own if builder.MANUAL_DOWNLOAD_INSTRUCTIONS else scratch / ".manual"
    listed = {} if manual == users_own else _stand_ins(builder, manual)
    # TFDS makes this folder before it connects. With a file in its place, it never does connect.
    (blocker := scratch / builder.name).touch()
    config = library().download.DownloadConfig(manual_dir=manual, try_download_gcs=False)
    fetched: list[str] = []
    while True:
        try:
            builder.download_and_prepare(
                download_dir=scratch, download_config=config, file_format=file_format
            )
            return
        except Exception as error:
            if str(blocker) in str(error):
                raise InputError(
                    f"{source} needs a file that fdjax cannot download and check for it. Let TFDS "
                    f"prepare it once, in Python: {command(source, file_format)}"
                ) from error
            url = max((url for url in listed if url in str(error)), key=len, default=None)
            if url is None or url in fetched:
                raise
        fetched.append(url)
        if sum(listed[each].size for each in fetched) > MAX_BYTES:
            raise InputError(
                f"{source}: its download is over the limit of {MAX_BYTES / 2**30:g} GiB. "
                "Choose a smaller set, or save a part of it and give --dataset=PATH."
            )
        name, digest = listed[url].filename, Digest(int(listed[url].size), listed[url].checksum)
        if not (own := users_own / name).is_file():
            download(mirrored(url), arrived / name, digest.size, source, digest.matches)
        elif not digest.matches(own):
            raise InputError(f"{source}: {own} has the wrong checksum. Replace it, or delete it.")
        shutil.copyfile(own if own.is_file() else arrived / name, manual / name)


def _stand_ins(builder: Any, manual: Path) -> dict[str, Any]:
    """Put an empty file for each address that TFDS tells apart by a file name, and list those."""
    infos = builder.url_infos or {}
    names = [info.filename for info in infos.values()]
    listed = {
        url: info
        for url, info in infos.items()
        if info.filename
        and Path(info.filename).name == info.filename
        and names.count(info.filename) == 1
    }
    manual.mkdir()
    for info in listed.values():
        (manual / info.filename).touch()
    return listed
