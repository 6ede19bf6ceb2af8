"""Draws Sketch against the paper's schemes, from the results that the manual keeps."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import fdjax

RESULTS = Path(__file__).parents[1] / "docs" / "results"


def figure() -> Figure:
    """Sketch and IL at 0 dB, with each of the paper's curves that is the best at some T."""
    paper, fair = (pd.read_csv(RESULTS / name / "results.csv") for name in ("fig2", "fair"))
    ours = fair[(fair["protocol"] == "Sketch") & (fair["snr_up_db"] == 0)]
    means = paper.groupby(["channel_uses", paper["protocol"] + " " + paper["link"]])["accuracy"]
    best = means.mean().unstack().idxmax(axis="columns").unique()
    curves = {"Sketch A-A": "Sketch A-A (sends examples)"} | {name: name for name in [*best, "IL"]}
    drawn = fdjax.plot(pd.concat([paper, ours]), x="channel_uses", curves=curves)
    drawn.axes[0].set_ylim(60, 90)
    return drawn


if __name__ == "__main__":
    figure().savefig(RESULTS / "fair" / "accuracy.png", dpi=150)
