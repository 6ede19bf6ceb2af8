"""The paper's protocols in one cell: accuracy against seconds and joules.

Distillation pays at a budget if FD or HFD is then more accurate than both FL and IL.
"""

import itertools
import sys
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

import fdjax
from experiments.reproducing import COLOURS, PACKAGED, Findings, Reproduction, Request, Table
from fdjax.report import spending
from fdjax.report.figures.style import PaperFigure
from fdjax.report.intervals import estimate, interval

CPU_HZ = 1e9
ALONE = fdjax.Config(protocol="IL", dataset=PACKAGED, cpu_hz=CPU_HZ, eval_every=1, test_size=2000)
CELL = ALONE.replace(cell_radius_m=500, path_loss_model="uma", line_of_sight="no")
QUICK = {"model": "linear", "local_steps": 64, "learning_rate": 0.01, "rounds": 3, "test_size": 300}
BANDS_HZ, CLOCKS_HZ = [1e4, 1e6], [1e8, CPU_HZ, 1e10]

# At full power, the nearest device would drown the others.
_ANALOG = {
    "link": "A-A",
    "power_control": "inversion",
    "inversion_threshold": 0,
    "scaling": "unbiased",
}
LINKS: dict[str, dict[str, Any]] = {
    "digital, whole": {"link": "D-D", "channel_uses": "needed", "compressor": "dense"},
    "digital, T = 2500": {"link": "D-D", "channel_uses": 2500},
    "analog, whole": _ANALOG | {"channel_uses": "needed"},
    "analog, T = 2500": _ANALOG | {"channel_uses": 2500},
}
# FL's compressed updates are still gaining after ten rounds.
FOR_FL: dict[str, dict[str, Any]] = {
    "digital, T = 2500": {"rounds": 20},
    "analog, T = 2500": {"rounds": 20, "projection": "dct"},
}
FREE, ANY = "HFD, offline phase free", "any"
UNITS, TARGETS = ["seconds", "joules"], [70, 75]
BUDGETS = 10 ** (np.arange(-60, 81) / 20)
GUESS = 10.0  # the accuracy before the first round has ended, or after divergence
PARTS = ["seconds_compute", "seconds_up", "seconds_down", "joules_compute", "joules_up"]


class Curve(NamedTuple):
    """A scheme's accuracy at each of the budgets, which stays once a run has ended."""

    accuracy: Float[np.ndarray, "seeds budgets"]
    end: float  # the least that any seed's run spent


def simulated(request: Request, protocol: str, link: str, bands: list[float]) -> pd.DataFrame:
    """A row a run and round, with its settings. IL has no link, and so no band."""
    config = ALONE
    axes: dict[str, Any] = {"bandwidth_hz": bands} if link else {}
    if link:
        extra = FOR_FL.get(link, {}) if protocol == "FL" else {}
        config = CELL.replace(protocol=protocol, **LINKS[link], **extra)
    folder = request.out / "_".join([protocol, *link.replace(",", "").replace("T =", "").split()])
    runs = fdjax.sweep(
        config.replace(**QUICK) if request.quick else config,
        out=folder,
        accelerator=request.accelerator,
        seed=request.seeds,
        **axes,
    )
    rounds = fdjax.load(folder, rounds=True)
    return rounds[rounds.run.isin(runs.run)]


def priced(rounds: pd.DataFrame, link: str, bands: list[float]) -> pd.DataFrame:
    """Only the columns that are compared, with what fdjax charges for the offline phase."""
    rows = rounds[["protocol", "seed", "round", *PARTS]].assign(
        link=link, accuracy=(100 * rounds.accuracy).fillna(GUESS)
    )
    for unit in UNITS:
        before = (spending.spent(rounds, unit) - rounds[unit]).where(rounds["round"] == 1)
        rows[f"offline_{unit}"] = before.groupby(rounds.run).transform("max")
    each = (rows[rounds.bandwidth_hz == band] if link else rows for band in bands)
    return pd.concat(own.assign(band=band) for own, band in zip(each, bands, strict=True))


def reached(rounds: pd.DataFrame, link: str) -> pd.DataFrame:
    """What the seeds that reach each target have spent by then, on average."""
    bands = rounds.groupby("bandwidth_hz") if link else [(np.nan, rounds)]
    return pd.concat(
        fdjax.cost_to_reach(own, target / 100, UNITS).numbers.assign(
            target=target, band=band, link=link
        )
        for (band, own), target in itertools.product(bands, TARGETS)
    )


def spent(rounds: pd.DataFrame, unit: str, cpu_hz: float) -> pd.Series:
    """A run's seconds or joules by each round's end, if all its devices had this clock speed.

    All have the same speed and there is no deadline, so they would learn the same.
    """
    faster = cpu_hz / CPU_HZ
    if unit == "seconds":
        each = rounds.seconds_compute / faster + rounds.seconds_up + rounds.seconds_down
    else:
        each = rounds.joules_compute * faster**2 + rounds.joules_up
    return each.cumsum(skipna=False).fillna(np.inf) + rounds[f"offline_{unit}"]


def curve(rounds: pd.DataFrame, unit: str, cpu_hz: float) -> Curve:
    """At each budget, the accuracy after the last round that it pays for."""
    rows, ends = [], []
    for _, run in rounds.sort_values("round").groupby("seed"):
        costs = spent(run, unit, cpu_hz).to_numpy()
        rows.append(np.append(GUESS, run.accuracy)[np.searchsorted(costs, BUDGETS, "right")])
        ends.append(costs[-1])
    return Curve(np.array(rows), min(ends))


def curves(rounds: pd.DataFrame, unit: str, cpu_hz: float) -> dict[tuple[str, str], Curve]:
    """Those of one band, by protocol and link."""
    free = rounds[rounds.protocol == "HFD"].assign(protocol=FREE, **{f"offline_{unit}": 0.0})
    groups = pd.concat([rounds, free]).groupby(["protocol", "link"], sort=False)
    return {key: curve(own, unit, cpu_hz) for key, own in groups}


def lead(ours: list[Curve], rivals: list[Curve], end: float) -> dict[str, float]:
    """The best of ours over the best rival, paired by seed, at budgets up to `end`.

    It pays where the interval is above zero. The lead is given where it is largest among those.
    """

    def best(some: list[Curve]) -> Float[np.ndarray, "seeds budgets"]:
        each = np.array([one.accuracy for one in some])
        return each[each.mean(1).argmax(0), :, np.arange(len(BUDGETS))].T

    mean, half = interval(best(ours) - best(rivals))
    (pays,) = np.nonzero((mean > half) & (end >= BUDGETS))
    if not len(pays):
        return {"judged_to": end}
    top = pays[mean[pays].argmax()]
    span = {"pays_from": BUDGETS[pays[0]], "pays_to": BUDGETS[pays[-1]]}
    return span | {"lead": mean[top], "ci95": half[top], "at": BUDGETS[top], "judged_to": end}


def verdicts(rounds: pd.DataFrame) -> pd.DataFrame:
    """Where distillation pays on each link, and if each protocol may take any link."""
    rows, links = [], [link for link in LINKS if link in set(rounds.link)]
    cases = itertools.product(UNITS, rounds.band.unique(), CLOCKS_HZ)
    for unit, band, cpu_hz in cases:
        found = curves(rounds[rounds.band == band], unit, cpu_hz)
        for link, protocol in itertools.product([*links, ANY], ("FD", "HFD", FREE)):
            ours, fl = (
                [found[name, each] for each in links if link in (each, ANY)]
                for name in (protocol, "FL")
            )
            case = {
                "unit": unit,
                "band": band,
                "cpu_hz": cpu_hz,
                "link": link,
                "protocol": protocol,
            }
            # Beyond the end of FL's runs, nobody knows what it would have reached.
            rows.append(case | lead(ours, [found["IL", ""], *fl], max(one.end for one in fl)))
    spans = ["pays_from", "pays_to", "lead", "ci95", "at", "judged_to"]
    return pd.DataFrame(rows, columns=[*case, *spans])


def costs(rounds: pd.DataFrame) -> pd.DataFrame:
    """Each scheme's accuracy at the end, and the medians of a round's and the offline costs."""
    rows, keys = [], ["band", "link", "protocol"]
    for key, own in rounds.groupby(keys):
        last = estimate(own.accuracy[own["round"] == own["round"].max()].to_numpy())
        air = own.assign(seconds_air=own.seconds_up + own.seconds_down)
        shown = ["seconds_air", "joules_up", "offline_seconds", "offline_joules"]
        scores = {"rounds": own["round"].max(), "accuracy": last.mean, "ci95": last.half_width}
        rows.append(dict(zip(keys, key, strict=True)) | scores | air[shown].median().to_dict())
    return pd.DataFrame(rows)


def drawn(rounds: pd.DataFrame, links: list[str]) -> Figure:
    """A column a link, and a row for each unit and band. A line ends with its last run."""
    rows = list(itertools.product(UNITS, rounds.band.unique()))
    figure = PaperFigure(
        figsize=(1 + 2.6 * len(links), 0.6 + 2.2 * len(rows)), layout="constrained"
    )
    panels = figure.subplots(len(rows), len(links), squeeze=False, sharex="row", sharey=True)
    looks = {"IL": (4, ":"), "FL": (0, "-"), "FD": (2, "-"), "HFD": (1, "-"), FREE: (1, "--")}
    for row, (unit, band) in zip(panels, rows, strict=True):
        found = curves(rounds[rounds.band == band], unit, CPU_HZ)
        for axes, link in zip(row, links, strict=True):
            for protocol, (colour, style) in looks.items():
                own = found[protocol, "" if protocol == "IL" else link]
                mean, half = interval(own.accuracy)
                moves = np.flatnonzero(np.diff(own.accuracy).any(0))
                part = slice(moves.min(initial=len(BUDGETS)), moves.max(initial=0) + 2)
                x, mean, half = BUDGETS[part], mean[part], half[part]
                axes.plot(x, mean, style, color=COLOURS[colour], linewidth=1.2, label=protocol)
                if style == "-":
                    axes.fill_between(x, mean - half, mean + half, fc=COLOURS[colour], alpha=0.15)
            title = f"{link}, {band / 1000:,.0f} kHz"
            axes.set(title=title, xlabel=unit.capitalize(), xscale="log", ylim=(40, 92))
            ticks = LogLocator(subs=(1, 3))
            axes.xaxis.set(major_locator=ticks, major_formatter="{x:g}", minor_formatter="")
            axes.grid(axis="y")
        row[0].set_ylabel("Test accuracy (%)")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def find(request: Request) -> Findings:
    """Run each protocol over each link and band, and compare them at equal budgets."""
    links, bands = (["digital, whole"], BANDS_HZ[:1]) if request.quick else (list(LINKS), BANDS_HZ)
    cases = [("IL", ""), *((name, link) for link in links for name in ("FL", "FD", "HFD"))]
    loaded = [(simulated(request, name, link, bands), link) for name, link in cases]
    rounds = pd.concat((priced(*each, bands) for each in loaded), ignore_index=True)
    reach = pd.concat(reached(*each) for each in loaded).reindex(
        columns=["target", "band", "link", "protocol", "round", *UNITS, "reached"]
    )
    every = verdicts(rounds)
    pays = every[(every.cpu_hz == CPU_HZ) & every.lead.notna()].drop(columns="cpu_hz")
    shown = {
        "costs": (costs(rounds), "Accuracy at the end, and median costs on the air"),
        "reach": (reach.sort_values("target", kind="stable"), "The cost of an accuracy, at 1 GHz"),
        "pays": (pays, "Where distillation beats FL and IL, at 1 GHz" if len(pays) else None),
        "verdicts": (every, None),
        "rounds": (rounds, None),
    }
    return Findings(
        tables=[Table(name=n, rows=r, caption=c) for n, (r, c) in shown.items()],
        figure=drawn(rounds, links),
        note="HFD pays for its offline phase, unless that is called free. Distillation pays where "
        "the 95% interval of its lead, paired by seed, is above zero, which takes two seeds."
        + " At 1 GHz it pays nowhere."
        * pays.empty,
    )


REPRODUCTION = Reproduction(
    name="time_and_energy", title="IL, FL, FD and HFD in one cell", find=find, seeds=5
)

if __name__ == "__main__":
    sys.exit(REPRODUCTION.main())
