"""FEDL's trade between time and energy (Tran et al., INFOCOM 2019), on its authors' instance.

Five devices compute side by side and then send in turn. `controller=fedl` sets their clock speeds
and powers for the least joules + κ seconds. What its runs then take is set beside a general solver.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.figure import Figure
from scipy.optimize import minimize

import fdjax
from experiments import measuring
from experiments.reproducing import COLOURS, Findings, Reproduction, Request, Table, panels
from experiments.units import dbm, listed

Vector = Float[np.ndarray, " n"]

# The instance of github.com/nhatminh/FEDL-INFOCOM, in julia-INFOCOM.
DATA_BITS = np.array([42285183.15, 55696563.57, 44570296.31, 54280258.95, 56162908.65])
CYCLES = np.array([28, 24, 15, 17, 10]) * DATA_BITS
LEAST_GHZ, MOST_GHZ = 0.3, np.array([1.156872, 1.490714, 1.669664, 1.009747, 1.710620])
NOISE_OVER_GAIN_W = np.array([5.554526, 1.76771, 0.952769, 0.375258, 0.146095])
LEAST_W, MOST_W = 0.2, 1.0
CAPACITANCE, BANDWIDTH_HZ, NATS = 1e-28, 1e6, 25_000

PARTS = ["seconds_compute", "joules_compute", "seconds_up", "joules_up"]
ENDS = {
    "κ → 0": [4.455725, 0.042063, 1.158689, 0.231738],
    "κ → ∞": [1.023437, 0.506949, 0.273003, 0.273003],
}
PRICES = [float(f"{10 ** (n / 4):.3g}") for n in range(-16, 13)]
BITS = 16 * measuring.WEIGHTS + 32  # with the quantiser's scale


def flat_out() -> fdjax.Config:
    """The instance without a controller. The band grows with the payload, so the times stay."""
    snr_db = 10 * np.log10(MOST_W / NOISE_OVER_GAIN_W)
    examples = measuring.AVERAGING.local_steps * measuring.AVERAGING.batch_size  # type: ignore[operator]
    return measuring.AVERAGING.replace(
        num_devices=len(CYCLES),
        rounds=10,
        link="D-I",
        channel_uses="needed",
        compressor="dense",
        multiple_access="tdma",
        fading="none",
        snr_up_db=snr_db.max(),
        path_loss_db=listed(snr_db.max() - snr_db),
        bandwidth_hz=BANDWIDTH_HZ * BITS * np.log(2) / NATS,
        power_up_dbm=dbm(MOST_W),
        cpu_hz=listed(1e9 * MOST_GHZ),
        cycles_per_example=listed(CYCLES / examples),
        capacitance=CAPACITANCE,
    )


def controlled() -> fdjax.Config:
    """The instance with FEDL's controller."""
    least = {"min_cpu_hz": 1e9 * LEAST_GHZ, "min_power_up_dbm": dbm(LEAST_W)}
    return flat_out().replace(controller="fedl", **least)


def computing(ghz: Vector) -> tuple[float, float]:
    """Seconds and joules at these clock speeds."""
    return (CYCLES / (1e9 * ghz)).max(), CAPACITANCE * CYCLES @ (1e9 * ghz) ** 2


def sending(watts: Vector) -> tuple[float, float]:
    """Seconds and joules at these powers."""
    turns = NATS / BANDWIDTH_HZ / np.log1p(watts / NOISE_OVER_GAIN_W)
    return turns.sum(), turns @ watts


def solved(price: float) -> dict[str, float]:
    """A round's parts by SLSQP, which knows none of the closed forms."""

    def least(cost: Callable[[Vector], float], bounds: list[Any], **limits: Any) -> Vector:
        start = np.mean(bounds, axis=1)
        found = minimize(
            lambda x: np.log(cost(x)),
            start,
            method="SLSQP",
            jac="3-point",
            bounds=bounds,
            options={"ftol": 1e-12, "maxiter": 500},
            **limits,
        )
        if not found.success:
            raise fdjax.InputError(f"SLSQP fails at κ = {price:g}: {found.message}.")
        return np.asarray(found.x)

    # The variables are each device's seconds, and then the round's, which none may pass.
    work = CYCLES / 1e9
    times = least(
        lambda x: computing(work / x[:-1])[1] + price * x[-1],
        [*zip(work / MOST_GHZ, work / LEAST_GHZ, strict=True), (0.1, 10)],
        constraints={"type": "ineq", "fun": lambda x: x[-1] - x[:-1]},
    )
    watts = least(lambda x: np.dot(sending(x), [price, 1]), [(LEAST_W, MOST_W)] * len(CYCLES))
    return dict(zip(PARTS, (*computing(work / times[:-1]), *sending(watts)), strict=True))


def measured(request: Request, name: str, config: fdjax.Config, **axes: Any) -> pd.DataFrame:
    """The parts of a run's mean round, and its last accuracy, by the one axis if there is one."""
    runs = fdjax.sweep(
        config.replace(**measuring.QUICK) if request.quick else config,
        out=request.out / name,
        accelerator=request.accelerator,
        seed=request.seeds,
        **axes,
    )
    rounds = fdjax.load(request.out / name, rounds=True)
    rows = runs[["run", *axes, "accuracy"]].join(rounds.groupby("run")[PARTS].mean(), on="run")
    return rows.groupby([*axes] or (lambda _: name))[[*PARTS, "accuracy"]].mean()


def find(request: Request) -> Findings:
    """Run and solve at each κ, and run once with no controller."""
    prices = PRICES[::7] if request.quick else PRICES
    runs = measured(request, "fedl", controlled(), time_price=prices)
    solver = pd.DataFrame(map(solved, runs.index), runs.index)
    gap = (runs[PARTS] / solver - 1).abs().max(axis="columns")
    trade = runs.join(solver.add_prefix("solver_")).assign(gap=gap).reset_index()

    ends = {}
    for (name, exact), price in zip(ENDS.items(), (prices[0], prices[-1]), strict=True):
        ends[f"instance, {name}"] = exact
        ends[f"run, κ = {price:g}"] = runs.loc[price, PARTS].tolist()
    ends["run, no controller"] = measured(request, "flat_out", flat_out())[PARTS].iloc[0].tolist()
    limits = pd.DataFrame.from_dict(ends, "index", columns=PARTS).reset_index(names="case")

    shown = trade[["time_price", *PARTS, "gap"]]
    caption = "A round's parts. gap is their largest relative difference from SLSQP's."
    tables = [
        Table(name="rounds", rows=shown, caption=caption),
        Table(name="ends", rows=limits, caption="The end points", float_format=".6f"),
        Table(name="trade", rows=trade),
    ]
    return Findings(tables=tables, figure=_draw(trade, limits.iloc[-1]))


def _draw(trade: pd.DataFrame, uncontrolled: pd.Series) -> Figure:
    figure, (seconds, joules, both) = panels(3, "FEDL: a round of five devices")
    parts = {"compute": "computing", "up": "sending"}
    for axes, unit in (seconds, "seconds"), (joules, "joules"):
        for colour, (part, label) in zip(COLOURS, parts.items(), strict=False):
            name = f"{unit}_{part}"
            axes.plot(trade.time_price, trade[f"solver_{name}"], color=colour, linewidth=1)
            axes.plot(trade.time_price, trade[name], "o", color=colour, markersize=3, label=label)
            for end in ENDS.values():
                axes.axhline(end[PARTS.index(name)], color=colour, linestyle=":", linewidth=0.8)
        axes.set(xscale="log", xlabel="Price of time, κ (J/s)", ylabel=unit.capitalize())
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set_ylim(bottom=0)

    def totals(rows: Any, prefix: str = "") -> list[Any]:
        return [sum(rows[f"{prefix}{u}_{part}"] for part in parts) for u in ("seconds", "joules")]

    both.plot(*totals(trade, "solver_"), color="0.4", linewidth=1, label="SLSQP")
    both.plot(*totals(trade), "o", color=COLOURS[4], markersize=3, label="runs")
    both.plot(*totals(uncontrolled), "s", color=COLOURS[2], label="no controller")
    both.set(xlabel="Seconds", ylabel="Joules", xlim=(0, None), ylim=(0, None))
    seconds.legend(frameon=False, loc="center right")
    both.legend(frameon=False)
    return figure


REPRODUCTION = Reproduction(
    name="fedl", title="FEDL's time and energy (Tran et al., INFOCOM 2019)", find=find
)

if __name__ == "__main__":
    sys.exit(REPRODUCTION.main())
