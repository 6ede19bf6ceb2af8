"""Broadband analog aggregation (Zhu, Wang and Huang, arXiv 1812.11494)."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from scipy import special

from fdjax.core.gradients import with_caution
from fdjax.core.parts import InputError, RunInfo
from fdjax.radio.cell import power_setting
from fdjax.radio.coherence import doppler_hz
from fdjax.radio.fading import Measured
from fdjax.radio.power import HELD_FIXED, Inversion
from fdjax.radio.propagation import GoesByStatistics, Radio, path_gain
from fdjax.radio.scaling import Variances
from fdjax.radio.wideband import extent, marginal

_SLACK = 1 - 1e-6  # so that rounding does not cut a gain that equals the threshold
_SPREADS, _NODES = 9, 2**14  # of the quadrature
_CHANCE = 1.25  # by which a mean over fades may exceed its expectation unremarked


class Truncated(Inversion, GoesByStatistics):
    """A device inverts each subcarrier whose |h|² is at least g, and is silent on the others.

    The threshold is on the fading alone, without path loss. Inverting costs device k the factor
    c_k = E[1 / |h_k|², or 0 if cut] in energy, so all arrive with the power ρ = min_k γ_k² / c_k,
    where γ_k is its `limit`. For unit symbols and Rayleigh fading that is P / E₁(g).

    The power limit then holds on average over the fading, and not in each round. Where the gains'
    law is not known, as behind a combiner, c_k is the mean over the round's own subcarriers.

    >>> import fdjax
    >>> config = fdjax.Config(subcarriers=64, power_control="truncated", scaling="unbiased")
    """

    fields_by_device = ("path_gain", "cost")

    path_gain: Float[ArrayLike, " devices"] | None = None
    cost: Float[ArrayLike, " devices"] | None = None  # c_k, if it is known in advance
    subcarrier_gain: Float[ArrayLike, " subcarriers"] | None = None  # what interference leaves

    def fitted(self, radio: Radio) -> Self:
        cost, path = _expected_cost(radio, _SLACK * self.inversion_threshold), path_gain(radio)
        each = None if cost is None else cost / path
        return self.replace(path_gain=path, cost=each, subcarrier_gain=radio.subcarrier_gain)

    def amplitudes(
        self,
        limit: Float[Array, " devices"],
        magnitude: Float[Array, " devices"],
        uncertainty: Float[Array, " devices"],
        assumed: Variances,
    ) -> Float[Array, " devices"]:
        column = magnitude[:, None]
        return self.across(limit, column, uncertainty, assumed, jnp.ones_like(column))[:, 0]

    def across(
        self,
        limit: Float[Array, " devices"],
        magnitude: Float[Array, "devices subcarriers"],
        uncertainty: Float[Array, " devices"],
        assumed: Variances,
        load: Float[Array, "devices subcarriers"],
    ) -> Float[Array, "devices subcarriers"]:
        path = jnp.ones_like(limit) if self.path_gain is None else jnp.asarray(self.path_gain)
        least = _SLACK * self.inversion_threshold * path
        power, least, known = with_caution(magnitude, HELD_FIXED) ** 2, least[:, None], self.cost
        if self.subcarrier_gain is not None:
            clear = jnp.asarray(self.subcarrier_gain)[None, : magnitude.shape[1]]
            shares = load / jnp.where(load.any(1), load.sum(1), 1)[:, None]
            least = least * clear
            known = None if known is None else known * (shares / clear).sum(1)
        inverse = jnp.where((power >= least) & (magnitude > 0), 1 / magnitude, 0)
        cost = (load * inverse**2).sum(1) / load.sum(1) if known is None else known
        sends = (limit > 0) & (jnp.asarray(cost) > 0)
        level = jnp.where(sends, limit / jnp.sqrt(cost), jnp.inf).min()
        return jnp.where(sends[:, None], level * inverse, 0)

    def run_notices(self, run: RunInfo) -> dict[str, str]:
        if not (run.history and run.way == "up" and run.link in ("A", "V")):  # they surely use it
            return {}
        if self.cost is None:
            return {
                "truncation": "Truncated inversion does not know the law of these gains, as with "
                "num_antennas > 1 or a fading law of yours. So it keeps the power limit in every "
                "round, over that round's subcarriers, and not only on average. With many "
                "subcarriers the two agree."
            }
        return {f"uplink {run.link} power": "", "average power": _overspent_average(run)}


def _overspent_average(run: RunInfo) -> str:
    """The limit holds over many fades, which a run may not have had."""
    settings = run.settings
    draws = -(-settings["rounds"] // settings["coherence_rounds"])
    kept, remedy = settings["fading_correlation"] ** draws, "lower fading_correlation"
    if settings["speed_kmh"] is not None:
        seconds = run.history.get("fdjax.seconds", run.history.get("seconds", 0))
        angles = 2 * np.pi * doppler_hz(settings["speed_kmh"], settings["carrier_ghz"]) * seconds
        kept, remedy = np.prod(special.j0(angles)), "raise speed_kmh"
    if settings["coherence_rounds"] > 1:
        kept, remedy = 1 if draws == 1 else kept, "lower coherence_rounds"
    mostly_the_same_device = kept > 1 / 2
    energy = run.history["most_energy_up" if mostly_the_same_device else "energy_up"]
    allowed = settings["channel_uses"] * 10 ** (settings["snr_up_db"] / 10)
    if (spent := np.nan_to_num(energy).mean() / allowed) <= _CHANCE:
        return ""
    return (
        f"Truncated inversion spent {spent:.2g} times the power that "
        f"{power_setting(settings, 'up')} allows. Its limit holds on average over fading, and this "
        f"run met few fades. Raise subcarriers or rounds, {remedy}, or give "
        "power_control=inversion."
    )


def _expected_cost(radio: Radio, least: ArrayLike) -> Float[np.ndarray, "..."] | float | None:
    """E[1 / |ĥ|², or 0 below the threshold] without path loss. None if the law is not known."""
    law = marginal(radio.fading)
    if extent(radio.fading)[1] > 1:  # a beam depends on every active device's gain
        return None
    if isinstance(law, Measured) and not radio.csi_error:
        return _cost(abs(np.asarray(law.gains, complex)[0]) ** 2, float(np.asarray(least))).mean(0)
    if (sight := law.known_gaussian_sight) is None:
        return None
    threshold, error = (float(np.asarray(each)) for each in (least, radio.csi_error or 0))
    # An estimate of a Gaussian gain is Gaussian too.
    mean, variance = (1 - error) * sight**0.5, (1 - error) * ((1 - error) * (1 - sight) + error)
    if variance == 0:
        return _cost(np.array([mean**2]), threshold)
    if threshold == 0:
        raise InputError(
            "inversion_threshold is 0, and inverting every fade takes infinite power on average. "
            "Give a threshold above 0, such as 0.1."
        )
    if mean == 0:
        return special.exp1(threshold / variance) / variance
    return _rician_cost(mean, variance, threshold)


def _cost(power: Float[np.ndarray, "*shape"], threshold: float) -> Float[np.ndarray, "*shape"]:
    return 1 / np.where((power >= threshold) & (power > 0), power, np.inf)


def _rician_cost(mean: float, variance: float, threshold: float) -> float:
    """∫ f(r) / r² dr from √g, for the Rice density f, in the variable log r."""
    reach, least = _SPREADS * variance**0.5, threshold**0.5
    radius = np.geomspace(max(least, mean - reach), max(least, mean) + reach, _NODES)
    density = np.exp(-((radius - mean) ** 2) / variance) * special.i0e(2 * radius * mean / variance)
    return float(np.trapezoid(2 / variance * density, np.log(radius)))
