"""Accuracy against seconds under stragglers: waiting for all, dropping the late, keeping them.

Every second device is five times as slow. All schemes get the same simulated seconds.
"""

import itertools
import math
import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from matplotlib.figure import Figure

import fdjax
from experiments.reproducing import (
    COLOURS,
    GUESS,
    PACKAGED,
    Findings,
    Reproduction,
    Request,
    Table,
    plot_mean,
    swept,
)
from experiments.units import listed
from fdjax.report.figures.style import PaperFigure
from fdjax.report.intervals import estimate

DEVICES, STEPS, BATCH, CYCLES = 16, 16, 8, 1e9
COMPUTING_S = np.resize([1.0, 5.0], DEVICES)  # the mean time of each
OWN_SHARE = 0.9  # of a device's examples that are of its half of the classes, in the skewed split
BUDGET_S, QUICK_BUDGET_S = 100, 15

CONFIG = fdjax.Config(
    dataset=PACKAGED,
    model="linear",
    num_devices=DEVICES,
    samples_per_device=200,
    local_steps=STEPS,
    batch_size=BATCH,
    learning_rate=0.05,
    eval_every=1,
    test_size=1000,
    cpu_hz=listed(CYCLES / COMPUTING_S),
    cycles_per_example=CYCLES / (STEPS * BATCH),
    compute_jitter=0.5,
    link="D-D",
    channel_uses="needed",
    compressor="dense",
    fading="none",
    snr_up_db=10,
    bandwidth_hz=1e6,
)


class Scheme(NamedTuple):
    """The settings that differ."""

    wait_for: int = DEVICES
    late: str = "drop"
    staleness_exponent: float = 0

    def __str__(self) -> str:
        if self.wait_for == DEVICES:
            return "wait for all"
        discount = f", a = {self.staleness_exponent}" if self.staleness_exponent else ""
        return f"{self.wait_for} of {DEVICES}, {self.late}{discount}"

    def rounds(self, seconds: float) -> int:
        """Enough to outlast them: a fifth more than if no device ever sent or stood idle."""
        payloads = np.sum(seconds / COMPUTING_S)
        return math.ceil(1.2 * payloads / self.wait_for)


WAITING = Scheme()
WAITS, RULES = [12, 4], [("drop", 0), ("keep", 0), ("keep", 0.5)]
SCHEMES = [WAITING, *(Scheme(wait, *rule) for wait in WAITS for rule in RULES)]
SCORES = ["accuracy", "slow_classes", "worst_accuracy"]
KEYS = ["split", "protocol", "scheme"]


def skewed(
    labels: Int[np.ndarray, " examples"],
    num_devices: int,
    samples_per_device: int,
    rng: np.random.Generator,
) -> list[Int[np.ndarray, " samples"]]:
    """Even devices hold mostly the digits 0 to 4, and odd ones mostly 5 to 9."""
    low, high = (
        rng.choice(np.flatnonzero(half), (num_devices, samples_per_device), replace=False)
        for half in (labels < 5, labels >= 5)
    )
    own = round(OWN_SHARE * samples_per_device)
    cuts = itertools.cycle([own, samples_per_device - own])
    return [np.r_[a[:cut], b[cut:]] for a, b, cut in zip(low, high, cuts, strict=False)]


def slow_classes(
    logits: Float[np.ndarray, "examples classes"], labels: Int[np.ndarray, " examples"]
) -> float:
    """The accuracy on the digits 5 to 9."""
    return float(np.mean((logits.argmax(1) == labels)[labels >= 5]))


SPLITS = {"iid": "iid", "skewed": skewed}


def simulated(
    request: Request, split: str, protocol: str, scheme: Scheme, budget: float
) -> pd.DataFrame:
    """A row a seed and round, with the seconds since the start, and scores in percent."""
    settings = {n: v for n, v in scheme._asdict().items() if v != getattr(WAITING, n)}
    config = CONFIG.replace(
        protocol=protocol, partition=SPLITS[split], rounds=scheme.rounds(budget), **settings
    )
    name = "_".join(map(str, [split, protocol, *scheme]))
    metrics = {"slow_classes": slow_classes}
    rounds = swept(request, name, config, seed=request.seeds, metrics=metrics)
    return rounds.reindex(columns=["seed", "round", "staleness"]).assign(
        split=split,
        protocol=protocol,
        scheme=str(scheme),
        elapsed=rounds.groupby("seed").seconds.cumsum(),
        **(100 * rounds[SCORES]).fillna(GUESS),
    )


def at(rounds: pd.DataFrame, score: str, budgets: Float[np.ndarray, " budgets"]) -> pd.DataFrame:
    """By seed and budget, the score after the last round that has ended. NaN once a run is over."""
    rows = {}
    for seed, run in rounds.sort_values("round").groupby("seed"):
        ended = np.searchsorted(run.elapsed, budgets, "right")
        rows[seed] = np.r_[GUESS, run[score].iloc[:-1], np.nan][ended]
    return pd.DataFrame.from_dict(rows, orient="index", columns=budgets)


def summarised(rounds: pd.DataFrame, budgets: list[float]) -> pd.DataFrame:
    """At each budget, the scores and the lead over waiting for all, which is paired by seed."""
    groups, rows = dict(list(rounds.groupby(KEYS, sort=False))), []
    for budget, (key, own) in itertools.product(budgets, groups.items()):
        found = {score: at(own, score, np.array([budget]))[budget] for score in SCORES}
        waiting = at(groups[*key[:2], str(WAITING)], "accuracy", np.array([budget]))[budget]
        ended = own[own.elapsed <= budget]
        row = {"seconds": budget, **dict(zip(KEYS, key, strict=True))}
        row |= {"rounds": len(ended) / len(waiting), "staleness": ended.staleness.mean()}
        for name, by_seed in (found | {"lead": found["accuracy"] - waiting}).items():
            row[name], row[f"{name}_ci95"], *_ = estimate(by_seed.to_numpy())
        rows.append(row)
    return pd.DataFrame(rows)


def drawn(rounds: pd.DataFrame, budget: float) -> Figure:
    """A row a protocol, and a column a split."""
    protocols, splits = rounds.protocol.unique(), rounds.split.unique()
    figure = PaperFigure(figsize=(1 + 4 * max(len(splits), 2), 6.6), layout="constrained")
    panels = figure.subplots(len(protocols), len(splits), squeeze=False, sharex=True, sharey="row")
    seconds = np.linspace(0, budget, 201)
    looks = {str(WAITING): (COLOURS[4], "-")} | {
        str(Scheme(wait, *rule)): (colour, style)
        for wait, style in zip(WAITS, ["--", "-"], strict=True)
        for rule, colour in zip(RULES, [COLOURS[1], COLOURS[0], COLOURS[2]], strict=True)
    }
    cases = itertools.product(protocols, splits)
    for axes, (protocol, split) in zip(panels.flat, cases, strict=True):
        shown = rounds[(rounds.protocol == protocol) & (rounds.split == split)]
        for scheme, own in shown.groupby("scheme", sort=False):
            plot_mean(axes, at(own, "accuracy", seconds), *looks[str(scheme)], str(scheme))
        axes.set(title=f"{protocol}, {split} split", xlabel="Seconds", ylabel="Test accuracy (%)")
        axes.set(xlim=(0, budget), ylim=(40 if protocol == "FL" else 20, 90))
        axes.grid(axis="y")
        axes.label_outer()
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def find(request: Request) -> Findings:
    """Run each scheme until the budget is spent. FD sends no update that an exponent could age."""
    splits, budget, schemes = list(SPLITS), BUDGET_S, SCHEMES
    if request.quick:
        splits, budget, schemes = ["skewed"], QUICK_BUDGET_S, [WAITING, *SCHEMES[-len(RULES) :]]
    rounds = pd.concat(
        simulated(request, split, protocol, scheme, budget)
        for split, protocol, scheme in itertools.product(splits, ["FL", "FD"], schemes)
        if protocol == "FL" or not scheme.staleness_exponent
    )
    caption = (
        "Accuracy in percent. slow_classes is that on the digits 5 to 9, and worst_accuracy that "
        "of\nthe worst device. lead is over waiting for all, paired by seed."
    )
    table = summarised(rounds, [budget / 5, budget])
    return Findings(
        tables=[
            Table(name="schemes", rows=table, caption=caption, float_format=".1f"),
            Table(name="rounds", rows=rounds),
        ],
        figure=drawn(rounds, budget),
    )


REPRODUCTION = Reproduction(
    name="stragglers", title="Waiting for stragglers, dropping and keeping them", find=find, seeds=5
)

if __name__ == "__main__":
    sys.exit(REPRODUCTION.main())
