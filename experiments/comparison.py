"""Every kind of scheme on two data sets, with few and with many examples, over T and the SNR."""

import sys
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.reproducing import COLOURS, PACKAGED, Findings, Reproduction, Request, Table
from fdjax.api import carry_out
from fdjax.protocols.slices.protocol import Slices
from fdjax.report.figures.style import PaperFigure
from fdjax.report.intervals import estimate
from fdjax.runtime.hardware import find_hardware
from fdjax.study.computing import Options
from fdjax.study.records import results_table
from fdjax.study.study_file import Study

DATA = {"mnist": "MNIST", "fashion_mnist": "Fashion-MNIST"}
STEP_SIZES = {64: 0.001, 640: 0.01}  # by the examples on a device
QUICK: dict[str, list[Any]] = {
    "model": ["linear"],
    "rounds": [2],
    "local_steps": [64],
    "test_size": [300],
}

T, SNR = "channel_uses", "snr_up_db"
MIDDLE = {T: 2500, SNR: 0}
LINES: dict[str, list[Any]] = {
    T: [100, 1000, 2500, 6500],
    SNR: [-10, 0, 10],
}  # through the middle
CORNERS: dict[str, list[Any]] = {T: [100, 6500], SNR: [-10]}  # where Slices has the most noise

ALONE, BOUND, BEST = "IL", "FL I-I", "the paper's best"
PAPERS = ["HFD A-A", "HFD D-D", "FL A-A", "FL D-A"]  # each is the best somewhere in its figures
OURS = ["Sketch A-A", "Slices A-A"]
LEGEND = {
    BOUND: "FL over ideal links",
    "Slices A-A": "Slices",
    "Sketch A-A": "Sketch (sends recognisable examples)",
    BEST: "the paper's best",
    ALONE: "IL",
}
SETTING = ["data", "examples"]


class WithoutLead(Slices):
    """Shows how much of the gain is only a longer step."""

    lead = 0.0


def grids(is_quick: bool) -> list[dict[str, list[Any]]]:
    """The runs of one setting."""

    def scheme(name: str) -> dict[str, list[Any]]:
        return {
            key: [value] for key, value in zip(("protocol", "link"), name.split(), strict=False)
        }

    middle: dict[str, list[Any]] = {name: [value] for name, value in MIDDLE.items()}
    if is_quick:
        middle[T], few = [100, MIDDLE[T]], ["HFD A-A", *OURS]
        return [scheme(ALONE), scheme(BOUND), *(scheme(name) | middle for name in few)]
    as_slices: dict[str, list[Any]] = {"scaling": ["unbiased"], "averaging": ["heard"]}
    digital: dict[str, list[Any]] = {"protocol": ["Slices"], "link": ["A-D", "D-A", "D-D"]}
    return [
        *(scheme(name) | middle for name in (ALONE, BOUND)),
        *(scheme(n) | middle | {x: LINES[x]} for n in (*PAPERS, *OURS) for x in LINES),
        scheme("Slices A-A") | CORNERS,
        digital | middle,
        {"protocol": [WithoutLead]} | as_slices | middle,
    ]


def simulated(request: Request, data: str, examples: int) -> pd.DataFrame:
    """A row a run. One that diverged scores as a guess would."""
    common: dict[str, list[Any]] = {"dataset": [data], "seed": list(request.seeds)}
    common |= QUICK if request.quick else {}
    common |= {"samples_per_device": [examples], "learning_rate": [STEP_SIZES[examples]]}
    options = Options(find_hardware(request.accelerator), request.out / f"{data}_{examples}", True)
    runs = results_table(carry_out(Study([g | common for g in grids(request.quick)]), options))
    scheme = (runs["protocol"].str.split(":").str[-1] + " " + runs["link"].fillna("")).str.strip()
    return runs[[T, SNR, "seed", "status"]].assign(
        data=DATA.get(data, data),
        examples=examples,
        scheme=scheme,
        accuracy=100 * runs["accuracy"].fillna(0.1),
    )


def summarised(runs: pd.DataFrame) -> pd.DataFrame:
    """A row a scheme and point, with its gain over IL, paired by seed, and the paper's best."""
    by_seed = runs.set_index([*SETTING, "seed"])
    alone, bound = (by_seed[by_seed["scheme"] == name]["accuracy"] for name in (ALONE, BOUND))
    keys, rows = [*SETTING, "scheme", T, SNR], []
    for key, own in by_seed.groupby(keys, dropna=False, sort=False)["accuracy"]:
        gain, gap = estimate((own - alone[own.index]).to_numpy()), (bound - alone)[own.index].mean()
        scores = {"accuracy": own.mean(), "over IL": gain.mean, "±": gain.half_width}
        rows.append(
            dict(zip(keys, key, strict=True)) | scores | {"% of gap": 100 * gain.mean / gap}
        )
    table = pd.DataFrame(rows)
    papers = table[table["scheme"].isin(PAPERS)]
    best = papers.loc[papers.groupby([*SETTING, T, SNR], sort=False)["accuracy"].idxmax()]
    return pd.concat([table, best.assign(which=best["scheme"], scheme=BEST)], ignore_index=True)


def drawn(table: pd.DataFrame) -> Figure:
    """A column a setting, against T above and against the SNR below."""
    settings = list(table.groupby(SETTING, sort=False))
    figure = PaperFigure(figsize=(0.6 + 2.9 * len(settings), 5.6), layout="constrained")
    panels = figure.subplots(2, len(settings), squeeze=False, sharey="col")
    for (above, below), ((data, examples), rows) in zip(panels.T, settings, strict=True):
        _panel(above, rows[rows[SNR].fillna(0) == MIDDLE[SNR]], T)
        _panel(below, rows[rows[T].fillna(MIDDLE[T]) == MIDDLE[T]], SNR)
        above.set(title=f"{data}, {examples} examples", xlabel="Channel uses, T, at 0 dB")
        below.set(xlabel=f"Uplink SNR (dB), at T = {MIDDLE[T]}")
    for axes in panels[:, 0]:
        axes.set_ylabel("Test accuracy (%)")
    legend = panels[0, 0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=min(len(settings) + 1, len(LEGEND)))
    return figure


def _panel(axes: Axes, rows: pd.DataFrame, x: str) -> None:
    looks = zip(LEGEND.items(), ("--", "o", "s", "^", ":"), (4, 0, 1, 2, 4), strict=True)
    for (scheme, label), style, colour in looks:
        own = rows[rows["scheme"] == scheme]
        look: dict[str, Any] = {"color": COLOURS[colour], "label": label}
        if scheme in (ALONE, BOUND):
            axes.axhline(own["accuracy"].iloc[0], linestyle=style, linewidth=1, **look)
        else:
            own = own.sort_values(x)
            axes.errorbar(own[x].astype(float), own["accuracy"], own["±"], marker=style, **look)
    axes.grid(axis="y")


def find(request: Request) -> Findings:
    """Run the four settings, and set each scheme against IL."""
    names = [PACKAGED] if request.quick else DATA
    runs = pd.concat(simulated(request, data, size) for data in names for size in STEP_SIZES)
    table = summarised(runs)
    is_middle = (table[[T, SNR]].fillna(MIDDLE) == pd.Series(MIDDLE)).all(axis="columns")
    middle = table[is_middle & ~table["scheme"].isin(PAPERS)].sort_values(SETTING, kind="stable")
    slices = table[table["scheme"].str.startswith("Slices")]
    least = slices.loc[slices.groupby(SETTING, sort=False)["over IL"].idxmin()].drop(
        columns="which"
    )
    shown = {
        "middle": (middle.drop(columns=[T, SNR]), "At T = 2500 and 0 dB"),
        "least": (least, "Where Slices gains the least"),
        "points": (table, None),
        "runs": (runs, None),
    }
    return Findings(
        tables=[
            Table(name=n, rows=r, caption=c, float_format=".1f") for n, (r, c) in shown.items()
        ],
        figure=drawn(table),
        note=f"Sketch sends recognisable examples. The paper's best is among {', '.join(PAPERS)}, "
        "and HFD's offline phase is not charged to T. "
        "± is the 95% interval of the gain over IL, paired by seed.",
    )


REPRODUCTION = Reproduction(
    name="comparison", title="IL, the paper's best, Sketch, Slices and FL", find=find, seeds=5
)

if __name__ == "__main__":
    sys.exit(REPRODUCTION.main())
