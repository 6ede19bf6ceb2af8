"""The examples in the lines of a text table, which pandas parses."""

import io
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np
import pandas as pd
from jaxtyping import Float

from fdjax.core import InputError
from fdjax.data.part import Part
from fdjax.data.readers.files import check_size
from fdjax.data.readers.tables import header as headers
from fdjax.data.readers.tables import records as splitting
from fdjax.data.readers.tables.cells import Numbers, decoded
from fdjax.data.readers.tables.columns import Columns, choose_columns, matched
from fdjax.data.readers.tables.doubts import tell_of_thousands
from fdjax.data.readers.tables.forms import TableOptions
from fdjax.data.readers.tables.header import Row, find_header, header_names, usual_width
from fdjax.data.readers.tables.records import ROWS_SAMPLED, Record, read_records, split
from fdjax.data.readers.tables.text import Line

Values = Float[np.ndarray, "rows _columns"]

_CELLS_AT_ONCE = 2**21
_ROWS_AT_ONCE = 2**16
_NO_MARK = "\r"  # no line holds one, so pandas leaves a number with a point or a comma as text
_COMMON_GAPS = ["", "NA", "NaN", "nan", "?"]
# From 3.1, pandas rounds every number correctly, and no longer takes the option that asks for it.
_ROUNDS_CORRECTLY = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_EXACT = {} if _ROUNDS_CORRECTLY else {"float_precision": "round_trip"}


def read_delimited(
    lines: Iterator[Line],
    source: str,
    options: TableOptions,
    like: Columns | None,
    is_sheet: bool = False,
) -> tuple[Part, Columns]:
    """A table's examples and columns. A sheet has commas, and no cells after a row's last value."""
    separator, lines = (",", lines) if is_sheet else splitting.find_separator(lines, source)
    records = read_records(lines, separator, source)
    first = list(islice(records, ROWS_SAMPLED))
    head = [Row(x.number, split([x.text], separator, x.number, source)[: x.filled]) for x in first]
    header, start = find_header(head, options.label_column, source)
    names, sample = header_names(header) if header else [], head[start:]
    samples = [
        [row.cells[c].strip() for row in sample if c < len(row.cells)]
        for c in range(len(names) or usual_width(sample))
    ]
    place = f"{source}, row {(header or sample[0]).number}"
    columns = matched(choose_columns(names, samples, options, place, like), like, source)
    body: Iterable[Record] = chain(first[start:], records)
    if is_sheet:
        body = (record._replace(width=columns.width) for record in body)
    numbers = Numbers(source, columns, options.missing, "," if separator == ";" else ".")
    inputs, labels, rows, words = read_body(body, separator, numbers)
    if not columns.are_real:
        if not names:
            headers.refuse_hidden_header(words[columns.labels[0]], place)
        labels = np.array(decoded(words[columns.labels[0]], "label", rows, source), object)
    owners = None
    if columns.device is not None:
        owners = np.array(decoded(words[columns.device], "device id", rows, source), object)
    part = Part(inputs, labels, source, rows, owners, target_names=columns.target_names)
    if numbers.mark == "," and not like:
        tell_of_thousands(part, columns)
    return part, columns


def read_body(
    records: Iterable[Record], separator: str, numbers: Numbers
) -> tuple[Values, Values, list[int], dict[int, list[str]]]:
    """The features, any targets, the numbers of the rows, and the text of classes and ids."""
    columns, source = numbers.columns, numbers.source
    worded = {*columns.labels, columns.device} - {*columns.targets}
    words: dict[int, list[str]] = {c: [] for c in worded if c is not None}
    texts = (_checked(record, separator, columns, source) for record in records)
    blocks, targets, rows = [], [], []
    size = ROWS_SAMPLED  # a short first block usually settles the mark
    while block := list(islice(texts, size)):
        at = [number for number, _ in block]
        rows += at
        check_size(source, 4 * len(rows) * len(columns.features))
        frame = _parse("".join(text for _, text in block), separator, numbers)
        for column in columns.blank:
            if filled := [row for row, x in zip(at, frame[column], strict=True) if x.strip()]:
                raise InputError(
                    f"{source}, row {filled[0]}: has a value in column {column + 1}, which is "
                    f"empty in the rows above. Fill it in, or set drop_columns={column + 1}."
                )
        blocks.append(numbers.read(frame[columns.features].to_numpy(), at, columns.features))
        targets.append(numbers.read(frame[columns.targets].to_numpy(), at, columns.targets))
        for column, cells in words.items():
            cells += frame[column].tolist()
        size = min(max(_CELLS_AT_ONCE // columns.width, ROWS_SAMPLED), _ROWS_AT_ONCE)
    inputs = numbers.finish(np.concatenate(blocks), rows, columns.features)
    return inputs, np.concatenate(targets), rows, words


def _checked(record: Record, separator: str, columns: Columns, source: str) -> Line:
    """A short row is never one with gaps, as any of its separators may be the one that was lost."""
    if not record.filled <= columns.width <= record.width:
        raise InputError(
            f"{source}, row {record.number}: ends at column {record.filled}, but the table has "
            f"{columns.width} columns. Give every row a cell for each, quote cells that hold the "
            "separator, or remove the row."
        )
    return record.number, record.text + separator * (columns.width - record.filled) + "\n"


def _parse(text: str, separator: str, numbers: Numbers) -> pd.DataFrame:
    """Rows with their features and targets as numbers or, if pandas cannot read one, as text."""
    every = range(numbers.columns.width)
    numeric = numbers.columns.features + numbers.columns.targets

    def parse(**how: object) -> pd.DataFrame:
        return pd.read_csv(
            io.BytesIO(text.encode(errors="surrogateescape")),
            encoding_errors="surrogateescape",
            sep=separator,
            header=None,
            usecols=every,
            skipinitialspace=True,
            skip_blank_lines=False,
            keep_default_na=False,
            low_memory=False,
            **how,
        )

    try:
        return parse(
            dtype=dict.fromkeys(every, object) | dict.fromkeys(numeric, np.float64),
            na_values=dict.fromkeys(() if numbers.missing == "refuse" else numeric, _COMMON_GAPS),
            decimal=numbers.mark or _NO_MARK,
            **_EXACT,
        )
    except ValueError:
        return parse(dtype=object, na_filter=False)
