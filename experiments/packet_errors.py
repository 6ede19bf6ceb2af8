"""Learning under packet errors (Chen, Yang, Saad, Yin, Poor and Cui, arXiv 1909.07972).

Nine devices share fewer resource blocks, each with its own interference. Device i loses its packet
on block n with the probability q = 1 − exp(−m (I_n + N) d_i² / P). The authors' matching maximises
the examples that are expected to arrive, Σ K_i (1 − q).
"""

import sys
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from matplotlib.figure import Figure
from scipy.optimize import linear_sum_assignment

import fdjax
from experiments.reproducing import (
    COLOURS,
    PACKAGED,
    Findings,
    Reproduction,
    Request,
    Table,
    panels,
)
from experiments.units import dbm, listed
from fdjax.api import carry_out
from fdjax.exchange import Controller, Decision, View
from fdjax.report.intervals import estimate, interval
from fdjax.runtime.hardware import find_hardware
from fdjax.study.computing import Options
from fdjax.study.records import results_table
from fdjax.study.study_file import Study

# From the authors' code, github.com/mzchen0/Wireless-FL.
EXAMPLES = np.array([100, 200, 300, 400, 500, 400, 300, 200, 100])
INTERFERENCE_W = {3: 1e-8 * np.array([1, 6, 10]), 6: 1e-8 * np.array([1, 3, 5, 7, 9, 11])}
POWER_W, NOISE_W, THRESHOLD, RADIUS_M, BLOCK_HZ, ROUNDS = 0.01, 1e-14, 1.08, 500, 1e6, 130

LEARNING: dict[str, Any] = {
    "protocol": "FL",
    "dataset": PACKAGED,
    "model": "mlp",
    "num_devices": len(EXAMPLES),
    "samples_per_device": listed(EXAMPLES),
    "weighting": "samples",
    "local_steps": 1,
    "batch_size": "all",
    "learning_rate": 0.2,
    "rounds": ROUNDS,
    "eval_every": 10,
}
QUICK = {"model": "linear", "rounds": 20, "test_size": 1000}
MATCHED, IDEAL = "matching", "no losses"


def distances(seed: int) -> Float[np.ndarray, " devices"]:
    """Even in distance, as the authors draw them, and not over the disc's area."""
    return np.random.default_rng(seed).uniform(1, RADIUS_M, len(EXAMPLES))


def errors(
    metres: Float[np.ndarray, " devices"], blocks: int
) -> Float[np.ndarray, "devices blocks"]:
    """The closed form, q."""
    return -np.expm1(-THRESHOLD * np.outer(metres**2, INTERFERENCE_W[blocks] + NOISE_W) / POWER_W)


class Matching(Controller):
    """Gives out the blocks by the Hungarian method. It knows the distances, and not the fades."""

    on_host = True
    wideband = True
    seed: int = fdjax.built_in()

    @staticmethod
    def pairs(
        q: Float[np.ndarray, "devices blocks"], rng: np.random.Generator
    ) -> Int[np.ndarray, "2 blocks"]:
        """Devices, and their blocks."""
        return np.stack(linear_sum_assignment(EXAMPLES[:, None] * (1 - q), maximize=True))

    def decide(self, view: View) -> tuple[Self, Decision]:
        flags = np.zeros(view.snr.shape, bool)
        flags[*assigned(type(self), int(self.seed), flags.shape[1], int(view.round))] = True
        return self, Decision(subcarriers=flags)


class AtRandom(Matching):
    """Gives each block to a device that is drawn at random."""

    @staticmethod
    def pairs(
        q: Float[np.ndarray, "devices blocks"], rng: np.random.Generator
    ) -> Int[np.ndarray, "2 blocks"]:
        return np.stack([rng.permutation(len(q))[: q.shape[1]], np.arange(q.shape[1])])


# Each scheme's controller, and the rounds for which its decision stands.
SCHEMES = {
    MATCHED: (Matching, ROUNDS),
    "random, once": (AtRandom, ROUNDS),
    "random, each round": (AtRandom, 1),
}


def assigned(
    rule: type[Matching], seed: int, blocks: int, round_: int
) -> Int[np.ndarray, "2 blocks"]:
    """What a controller decides if it is asked in this round."""
    return rule.pairs(errors(distances(seed), blocks), np.random.default_rng([seed, round_, 1]))


def settings(scheme: str, blocks: int, seed: int) -> dict[str, Any]:
    """Those of the radio. A packet is lost where the SINR is below 2^R − 1, which is m."""
    controller, every = SCHEMES[scheme]
    return {
        "link": "D-I",
        "seed": seed,
        "distances_m": listed(distances(seed)),
        "reference_loss_db": 0,
        "path_loss_exponent": 2,
        "power_up_dbm": dbm(POWER_W),
        "noise_dbm_hz": dbm(NOISE_W / BLOCK_HZ),
        "bandwidth_hz": blocks * BLOCK_HZ,
        "subcarriers": blocks,
        "interference_dbm": listed(map(dbm, INTERFERENCE_W[blocks])),
        "channel_uses": "needed",
        "compressor": "dense",
        "error_feedback": "no",
        "channel_code": "outage",
        "rate_bits": float(np.log2(1 + THRESHOLD)),
        "controller": controller,
        "control_every": every,
    }


def expected(scheme: str, blocks: int, seed: int, rounds: int) -> dict[str, float]:
    """A run's packets, the mean and variance of how many are lost, and the examples a round."""
    (rule, every), q = SCHEMES[scheme], errors(distances(seed), blocks)
    devices, where = np.hstack([assigned(rule, seed, blocks, r - r % every) for r in range(rounds)])
    each = q[devices, where]
    return {
        "packets": len(each),
        "exact_lost": each.sum(),
        "variance": each @ (1 - each),
        "examples": EXAMPLES[devices] @ (1 - each) / rounds,
    }


def simulated(request: Request, scheme: str, blocks: int) -> pd.DataFrame:
    """A row a seed and round."""
    common = LEARNING | (QUICK if request.quick else {})
    runs = [
        {"link": "I-I", "seed": seed} if scheme == IDEAL else settings(scheme, blocks, seed)
        for seed in request.seeds
    ]
    study = Study([{name: [value] for name, value in (common | run).items()} for run in runs])
    folder = request.out / f"{scheme.replace(',', '').replace(' ', '_')}_{blocks}"
    done = results_table(
        carry_out(study, Options(find_hardware(request.accelerator), folder, True))
    )
    rounds = fdjax.load(folder, rounds=True)
    rounds = rounds[rounds.run.isin(done.run)].reindex(
        columns=["seed", "round", "accuracy", "arrived"]
    )
    return rounds.assign(scheme=scheme, blocks=blocks, accuracy=100 * rounds.accuracy)


def by_run(rounds: pd.DataFrame) -> pd.DataFrame:
    """Each run's last accuracy, and its lost packets beside the closed form's."""
    rows, keys = [], ["scheme", "blocks", "seed"]
    for key, own in rounds.groupby(keys, sort=False):
        row = dict(zip(keys, key, strict=True))
        if row["scheme"] != IDEAL:
            row |= expected(**row, rounds=len(own))
            row["lost"] = row["packets"] - own.arrived.sum()
        rows.append(row | {"accuracy": own.set_index("round").accuracy[len(own)]})
    return pd.DataFrame(rows)


def summarised(runs: pd.DataFrame) -> pd.DataFrame:
    """Over the seeds, in percent. The matching's lead is paired by seed."""
    rows, accuracy = [], runs.pivot(index="seed", columns=["scheme", "blocks"], values="accuracy")
    for (scheme, blocks), own in runs.groupby(["scheme", "blocks"], sort=False):
        found = estimate(own.accuracy.to_numpy())
        row = {"scheme": scheme, "blocks": blocks, "accuracy": found.mean, "ci95": found.half_width}
        if scheme not in (MATCHED, IDEAL):
            lead = estimate((accuracy[MATCHED, blocks] - accuracy[scheme, blocks]).to_numpy())
            row |= {"behind": lead.mean, "behind_ci95": lead.half_width}
        if scheme != IDEAL:
            percent = 100 / own.packets.sum()
            row |= {
                "lost": percent * own.lost.sum(),
                "exact_lost": percent * own.exact_lost.sum(),
                "se": percent * own.variance.sum() ** 0.5,
                "examples": own.examples.mean(),
            }
        rows.append(row)
    scores = ["accuracy", "ci95", "behind", "behind_ci95", "lost", "exact_lost", "se", "examples"]
    return pd.DataFrame(rows, columns=["scheme", "blocks", *scores])


def find(request: Request) -> Findings:
    """Run each scheme with each number of blocks, and all devices with no losses."""
    counts = [6] if request.quick else list(INTERFERENCE_W)
    cases = [*((s, blocks) for blocks in counts for s in SCHEMES), (IDEAL, len(EXAMPLES))]
    rounds = pd.concat(simulated(request, *case) for case in cases)
    runs = by_run(rounds)
    caption = (
        "Accuracy and lost packets, in percent. behind is the matching's lead, paired by seed.\n"
        "se is the standard error that the closed form gives. examples are expected in a round."
    )
    tables = [
        Table(name="schemes", rows=summarised(runs), caption=caption, float_format=".2f"),
        Table(name="by_run", rows=runs),
    ]
    return Findings(tables=tables, figure=_draw(rounds, runs, counts))


def _draw(rounds: pd.DataFrame, runs: pd.DataFrame, counts: list[int]) -> Figure:
    figure, (*curves, losses) = panels(len(counts) + 1, "FL under packet errors")
    colours = dict(zip([*SCHEMES, IDEAL], [*COLOURS[:3], "0.4"], strict=True))
    for axes, blocks in zip(curves, counts, strict=True):
        axes.sharey(curves[0])
        shown = rounds[(rounds.blocks == blocks) | (rounds.scheme == IDEAL)]
        for scheme, own in shown.dropna(subset="accuracy").groupby("scheme", sort=False):
            cells = own.pivot(index="seed", columns="round", values="accuracy")
            (mean, half), colour = interval(cells.to_numpy()), colours[str(scheme)]
            axes.plot(cells.columns, mean, ":" if scheme == IDEAL else "-", c=colour, label=scheme)
            axes.fill_between(cells.columns, mean - half, mean + half, fc=colour, alpha=0.15)
        axes.set(title=f"{blocks} resource blocks", xlabel="Round", ylabel="Test accuracy (%)")
    curves[0].legend(frameon=False, loc="lower right")
    losses.axline((0, 0), slope=1, color="0.4", linewidth=1)
    for scheme in SCHEMES:
        own = runs[runs.scheme == scheme]
        exact, lost = (100 * own[name] / own.packets for name in ("exact_lost", "lost"))
        losses.plot(exact, lost, "o", color=colours[scheme], markersize=3)
    losses.set(title="Each run's lost packets", xlabel="Closed form (%)", ylabel="Measured (%)")
    return figure


REPRODUCTION = Reproduction(
    name="packet_errors",
    title="Learning under packet errors (Chen et al., arXiv 1909.07972)",
    find=find,
    seeds=10,
)

if __name__ == "__main__":
    sys.exit(REPRODUCTION.main())
