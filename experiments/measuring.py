"""What the radio's reproductions share: trials of an uplink alone, and accuracy over seeds."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int
from matplotlib.axes import Axes

import fdjax
from experiments.reproducing import PACKAGED, Request, Table
from fdjax.core.compiling import single_precision
from fdjax.core.settings.naming import link_sides
from fdjax.exchange.flow import Message
from fdjax.exchange.weights import Weighting
from fdjax.links.base import Link
from fdjax.radio.propagation import Radio
from fdjax.report.intervals import estimate
from fdjax.runtime.cache import compilation_cache_on
from fdjax.runtime.hardware import find_hardware
from fdjax.simulation import stages
from fdjax.simulation.building.filling import Filler
from fdjax.simulation.building.linking import build_link
from fdjax.simulation.building.siting import build_radio
from fdjax.simulation.state import Clock
from fdjax.topology.hop import fitted

WEIGHTS = 7850  # of the linear model on MNIST
LEARNING = fdjax.Config(dataset=PACKAGED, model="linear", samples_per_device="all")
AVERAGING = LEARNING.replace(
    protocol="FL", num_devices=10, rounds=50, local_steps=5, batch_size=16, learning_rate=0.1
)
# Every weight is sent once: none is dropped, and none repeated.
ANALOG = AVERAGING.replace(link="A-I", channel_uses=WEIGHTS // 2)
QUICK = {"rounds": 5, "test_size": 1000}


class Trials(NamedTuple):
    """What an uplink did in independent rounds."""

    estimates: Float[np.ndarray, "rounds values"]
    energy: Float[np.ndarray, " rounds"]  # a device's, as counted where signals enter the channel


class Measured(NamedTuple):
    """A Monte Carlo estimate and its standard error."""

    value: float
    error: float

    def columns(self, name: str) -> dict[str, float]:
        return {name: self.value, f"{name}_se": self.error}

    def in_decibels(self) -> "Measured":
        return Measured(10 * np.log10(self.value), 10 / np.log(10) * self.error / self.value)


def transmit(
    request: Request, config: fdjax.Config, payloads: Float[np.ndarray, "devices values"]
) -> Trials:
    """Send the same payloads in each of a run's rounds, over its uplink, fading and noise."""
    filler, payload = Filler(config), fdjax.Payload("update", payloads.shape[1:])
    radio = build_radio(filler)
    link = fitted(build_link(filler, link_sides(config.link)[0], "up", payload), radio)
    inputs = radio, link, payloads, config.seed, np.arange(config.rounds)
    with compilation_cache_on(), jax.default_device(find_hardware(request.accelerator).local):
        found = _send(*jax.tree.map(single_precision, inputs))
    return Trials(*(np.asarray(each, float) for each in found))


@jax.jit
def _send(
    radio: Radio,
    link: Link,
    payloads: Float[Array, "devices values"],
    seed: Int[Array, ""],
    rounds: Int[Array, " rounds"],
) -> tuple[Float[Array, "rounds values"], Float[Array, " rounds"]]:
    def once(round_: Int[Array, ""]) -> tuple[Float[Array, " values"], Float[Array, ""]]:
        *_, world = stages.draw(Clock(seed, round_), radio)
        message = Message(payloads, world.present.weight, world.present.count)
        _, heard = stages.send_up(link, Weighting(), message, world.up)
        assert heard.info is not None
        return heard.estimate, heard.info.energy

    return jax.lax.map(once, rounds)


def random_signs(*shape: int) -> Float[np.ndarray, "..."]:
    """+1 or −1, the same at every call."""
    return np.random.default_rng(0).choice([-1.0, 1.0], shape)


def unit_symbols(devices: int, uses: int) -> Float[np.ndarray, "devices values"]:
    """Payloads that an analog link sends as random 4-QAM symbols of power 1."""
    return random_signs(devices, 2 * uses) / np.sqrt(2)


def mean(samples: Float[np.ndarray, " rounds"]) -> Measured:
    """The mean of one number a round. Rounds are independent, which a round's symbols are not."""
    return Measured(samples.mean(), samples.std(ddof=1) / np.sqrt(len(samples)))


def ratio(above: Float[np.ndarray, " rounds"], below: Float[np.ndarray, " rounds"]) -> Measured:
    """The ratio of two means, with the delta method's standard error."""
    value = above.mean() / below.mean()
    return Measured(value, mean(above - value * below).error / below.mean())


def train(request: Request, name: str, config: fdjax.Config, **axes: Any) -> pd.DataFrame:
    """A sweep over the requested seeds, which is kept in a folder of its own and resumes."""
    runs = fdjax.sweep(
        config.replace(**QUICK) if request.quick else config,
        out=request.out / name,
        accelerator=request.accelerator,
        seed=request.seeds,
        **axes,
    )
    return runs[[*axes, "seed", "accuracy"]].assign(scheme=name)


def over_seeds(runs: Sequence[pd.DataFrame], by: Sequence[str]) -> pd.DataFrame:
    """Accuracy in percent: the mean, the half-width of its 95% t interval, and every seed's."""
    rows = []
    for point, own in pd.concat(runs).groupby(list(by), sort=False, dropna=False):
        percent = 100 * own.accuracy.to_numpy(float)
        found = estimate(percent.tolist())
        row = dict(zip(by, point, strict=True)) | {"accuracy": np.nan, "ci95": np.nan}
        if not found.diverged:  # the others' mean would flatter it
            row |= {"accuracy": found.mean, "ci95": found.half_width}
        rows.append(row | {f"seed_{s}": each for s, each in zip(own.seed, percent, strict=True)})
    return pd.DataFrame(rows)


def accuracy_table(request: Request, rows: pd.DataFrame, setting: str) -> Table:
    """The rows of `over_seeds`, with a caption."""
    caption = f"Accuracy in percent, {setting}. ci95 is the half-width of the t interval."
    if request.quick:
        caption += (
            f"\n--quick stops after {QUICK['rounds']} rounds, so these are only a first look."
        )
    return Table(name="accuracy", rows=rows, caption=caption)


def draw_accuracy(axes: Axes, x: pd.Series, rows: pd.DataFrame, **look: Any) -> None:
    """A curve with its intervals."""
    look.setdefault("marker", "o")
    axes.errorbar(x, rows.accuracy, rows.ci95.fillna(0), elinewidth=0.8, **look)
    axes.set_ylabel("Test accuracy (%)")


def log_scale(axes: Axes) -> None:
    """A logarithmic y axis with plain labels, since fdjax's style does not typeset mathematics."""
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")
