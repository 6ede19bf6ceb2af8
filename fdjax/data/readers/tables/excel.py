"""An Excel workbook's sheets, which openpyxl parses, as the lines that their CSV would have."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from fdjax.core import InputError, need
from fdjax.data.part import Part
from fdjax.data.readers.files import reading, split_name
from fdjax.data.readers.tables.columns import Columns
from fdjax.data.readers.tables.delimited import read_delimited
from fdjax.data.readers.tables.forms import OLD_WORKBOOKS, TableOptions, table_form
from fdjax.data.readers.tables.text import Line, check_text_size

_SAVE = "Open it in a spreadsheet program, and save it as .xlsx with no password, or as CSV UTF-8."


def read_workbook(
    path: Path, options: TableOptions, like: Columns | None, may_hold_both: bool
) -> list[tuple[Part, Columns]]:
    """The table in a workbook's only sheet, or the tables in its training and test sheets."""
    if (form := table_form(path)) in OLD_WORKBOOKS:
        raise InputError(f"{path}: fdjax does not read {form} workbooks. {_SAVE}")
    openpyxl = need("openpyxl", "Reading an Excel workbook")
    tables: list[tuple[Part, Columns]] = []
    with reading(path, "an .xlsx workbook", _SAVE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it would not save
        book = openpyxl.load_workbook(
            _unpacked(path), read_only=True, data_only=True, keep_links=False
        )
        with closing(book):
            for sheet in _sheets(book, path, may_hold_both):
                source = f"{path}, sheet {sheet.title!r}"
                lines = _lines(sheet, path)
                tables.append(read_delimited(lines, source, options, like, is_sheet=True))
                like = tables[0][1]
    return tables


def _unpacked(path: Path) -> io.BytesIO:
    """A copy of the workbook in which no member is larger than it states.

    openpyxl reads -0 as the whole number 0, so it is respelt to keep the sign that CSV keeps.
    """
    with zipfile.ZipFile(path) as packed, zipfile.ZipFile(copy := io.BytesIO(), "w") as plain:
        check_text_size(path, sum(member.file_size for member in packed.infolist()))
        for member in packed.infolist():
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(f"{path}: is not packed as a workbook is. {_SAVE}")
            with packed.open(member) as file:
                content = file.read(member.file_size)
            plain.writestr(member.filename, content.replace(b"<v>-0</v>", b"<v>-0.0</v>"))
    return copy


def _sheets(book: Any, path: Path, may_hold_both: bool) -> list[Any]:
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    sheets = [sheet for sheet in visible if any(_lines(sheet, path))]
    if not sheets:
        raise InputError(f"{path}: holds no table, as its visible sheets are empty. Add one.")
    if len(sheets) == 1:
        return sheets
    train, test = (
        [sheet for sheet in sheets if split_name(sheet.title)[0] == split]
        for split in ("train", "test")
    )
    if may_hold_both and len(train) == len(test) == 1:
        return train + test
    pair = ", or call two of them train and test" if may_hold_both else ""
    raise InputError(
        f"{path}: is ambiguous, as the sheets {', '.join(repr(x.title) for x in sheets[:8])} all "
        f"hold something. Hide or delete all but the one with the examples{pair}."
    )


def _lines(sheet: Any, path: Path) -> Iterator[Line]:
    sheet.reset_dimensions()  # the extent that a sheet states may be wrong either way
    size = 0
    for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
        check_text_size(path, size := size + 2 * len(cells) + 2)
        if cells.count(None) < len(cells):
            csv.writer(line := io.StringIO()).writerow(cells)
            check_text_size(path, size := size + line.tell() - len(cells))  # shared text repeats
            yield number, line.getvalue()
