"""Runs a case, and reads all its numbers from the folder that it writes."""

import contextlib
import json
import math
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import fdjax
from tests.golden.cases import FAINT_GAINS_FILE, GAINS_FILE, gains

METRICS = ("top5", "macro_f1", "test_loss")
BILL = ("offline_values", "offline_uses", "online_uses", "epsilon", "uncharged")


def number(value):
    """A cell to seven digits, or None if it is empty. Text stays as it is."""
    if isinstance(value, str):
        return value
    return None if value is None or math.isnan(value) else float(f"{value:.7g}")


def by_column(table):
    return {name: [number(cell) for cell in table[name]] for name in table if name != "run"}


def without_pictures():
    """Rendering a folder's figure takes longer than a small run."""
    return mock.patch.object(Figure, "savefig")


@contextlib.contextmanager
def in_an_empty_folder():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        yield


def measure(settings):
    """A run's versions, id, bill, rounds, devices and notices, as JSON would hold them."""
    with in_an_empty_folder(), without_pictures():
        np.save(GAINS_FILE, gains())
        np.save(FAINT_GAINS_FILE, gains() / 4)
        metrics = ["optimality_gap"] if settings.get("task") == "regression" else METRICS
        table = fdjax.sweep(fdjax.Config(**settings), out="out", metrics=metrics, progress=False)
        (row,) = table.to_dict("records")
        stored = json.loads(Path(f"out/runs/{row['run']}.json").read_text(encoding="utf-8"))
        return {
            "versions": stored["fingerprint"]["parts"],
            "run": row["run"],
            "status": row["status"],
            "accuracy": number(row["accuracy"]),
            "bill": {name: number(row[name]) for name in BILL},
            "rounds": by_column(pd.read_csv("out/rounds.csv")),
            "devices": by_column(pd.read_csv("out/devices.csv")),
            "notices": list(stored["notices"].values()),
        }
