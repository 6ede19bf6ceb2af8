"""From the bytes of a text table to its lines, whatever their packing and encoding."""

import codecs
import io
import re
from collections.abc import Generator
from pathlib import Path

from fdjax.core import InputError
from fdjax.data.readers.content import decompressed, is_packed, refuse_stand_in
from fdjax.data.readers.files import reading

MAX_TEXT_BYTES = 2**29
"""A value takes two bytes or more, so as float32 the values stay within the limit for arrays."""

SAVE = "Save the table as CSV UTF-8."

Line = tuple[int, str]
"""A line's number, counted from 1, and its text."""

_MAX_LINE = 2**22


def read_lines(path: Path) -> Generator[Line, None, None]:
    """The lines of a file.

    Bytes of a legacy code page come through as surrogates. Numbers never contain any, so only
    the cells whose text matters need a code page.
    """
    refuse_stand_in(path)
    check_text_size(path, path.stat().st_size)
    with decompressed(path) as file:
        if is_packed(file):  # such a stream need not state its size, so it is measured first
            with reading(path, "a packed table"):
                check_text_size(path, file.seek(MAX_TEXT_BYTES + 1))
                file.seek(0)
        encoding = _encoding(file.read(8))
        file.seek(0)
        errors = "surrogateescape" if encoding == "utf-8-sig" else "strict"
        try:
            with io.TextIOWrapper(file, encoding, errors) as text:
                for number, line in enumerate(iter(lambda: text.readline(_MAX_LINE + 1), ""), 1):
                    _check_line(line, number, path)
                    yield number, line
        except UnicodeError as error:
            raise InputError(f"{path}: its {encoding} text is damaged. {SAVE}") from error


def check_text_size(path: Path, size: int) -> None:
    """Refuse more text than the limit."""
    if size > MAX_TEXT_BYTES:
        raise InputError(
            f"{path}: holds {size:,} bytes or more, over the limit of {MAX_TEXT_BYTES // 2**20} "
            "MiB for a table's text, unpacked. Save fewer examples, or save them as .npz."
        )


def western(text: str) -> str:
    """Text in which bytes that are not UTF-8 are read as Windows-1252."""
    if not re.search("[\udc80-\udcff]", text):
        return text
    return text.encode(errors="surrogateescape").decode("cp1252", "backslashreplace")


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start[1:4:2] == b"\0\0":
        return "utf-16-le"
    return "utf-16-be" if start[:4:2] == b"\0\0" else "utf-8-sig"


def _check_line(line: str, number: int, path: Path) -> None:
    if "\0" in line:
        raise InputError(f"{path}, row {number}: holds binary data and not text. {SAVE}")
    if len(line) > _MAX_LINE:
        raise InputError(
            f"{path}, row {number}: is over the limit of {_MAX_LINE:,} characters a row. "
            "Save examples this large as .npz."
        )
