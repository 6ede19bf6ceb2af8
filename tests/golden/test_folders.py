"""Folders that version 0.1.0 wrote open whole, with the same ids and values."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import fdjax

FOLDERS = Path(__file__).with_name("folders")


def cells(table, names):
    """Those columns by run id, with None for an empty cell."""
    table = table.sort_values([name for name in ("run", "round") if name in names])
    return {name: [None if pd.isna(cell) else cell for cell in table[name]] for name in names}


def to_nine_digits(cell):
    return pytest.approx(cell, rel=1e-8) if isinstance(cell, float) else cell


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(("name", "runs"), [("built_in", 10), ("own_code", 2)])
def test_a_released_folder_opens_whole(name, runs, tmp_path):
    folder = shutil.copytree(FOLDERS / name, tmp_path / name)
    before = files(folder)
    for file, rounds in (("results.csv", False), ("rounds.csv", True)):
        written = pd.read_csv(folder / file)
        assert written["run"].nunique() == runs
        loaded = cells(fdjax.load(folder, rounds=rounds), written.columns)
        for column, expected in cells(written, written.columns).items():
            assert loaded[column] == [to_nine_digits(cell) for cell in expected], column
    assert files(folder) == before
