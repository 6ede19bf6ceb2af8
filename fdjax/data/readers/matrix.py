"""One matrix of numbers, from a file of NumPy, of SciPy or of text. Nothing is unpickled."""

from pathlib import Path

import numpy as np
from jaxtyping import Shaped
from scipy import sparse

from fdjax.core import InputError, kinds
from fdjax.data.readers.files import check_size, reading
from fdjax.data.readers.tables.records import find_separator, read_records, split
from fdjax.data.readers.tables.text import read_lines

SUFFIXES = ".npy", ".npz", ".csv", ".tsv", ".txt"


def read_matrix(path: Path) -> Shaped[np.ndarray, "..."] | sparse.coo_array:
    """A .npz file is one of `scipy.sparse.save_npz`. Text may name its rows and columns alike."""
    try:
        check_size(path, path.stat().st_size)
        if path.suffix.lower() not in (".npy", ".npz"):
            return _from_text(path)
        with reading(path, "a matrix", "Save it with numpy.save or scipy.sparse.save_npz."):
            if path.suffix.lower() == ".npy":
                return np.lib.format.open_memmap(path, mode="r")
            if hasattr(matrix := sparse.load_npz(path), "check_format"):
                matrix.check_format()  # SciPy would follow a wrong index
            return sparse.coo_array(matrix)
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}). Check the path.") from error


def _from_text(path: Path) -> Shaped[np.ndarray, "rows columns"]:
    plain = (line for line in read_lines(path) if not line[1].startswith("# "))
    separator, lines = find_separator(plain, str(path))
    rows = {
        row.number: split([row.text], separator, row.number, str(path))[: row.filled]
        for row in read_records(lines, separator, str(path))
    }
    first, *others = rows.values() or [[]]
    names = [row[0] for row in others]
    if is_named := first == ["", *names] and len({*names}) == len(names):  # as pandas writes it
        rows = {number: row[1:] for number, row in list(rows.items())[1:]}
    found: list[np.ndarray] = []
    for number, cells in rows.items():
        values = {cell: kinds.plain(cell) for cell in dict.fromkeys(cells)}
        for cell in (cell for cell in values if not isinstance(values[cell], int | float)):
            raise InputError(
                f"{path}, row {number}, column {cells.index(cell) + 1 + is_named}: {cell[:40]!r} "
                "is not a number. Give a number in every cell, and no title. Rows and columns may "
                "have names, if those are the same, in the same order, with an empty corner."
            )
        if found and len(cells) != len(found[0]):
            raise InputError(
                f"{path}, row {number}: has {len(cells)} numbers, and the first has "
                f"{len(found[0])}. Give a number in every cell."
            )
        found.append(np.array([values[cell] for cell in cells], float))
    return np.array(found)
