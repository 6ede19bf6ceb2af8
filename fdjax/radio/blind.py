"""Aggregation by devices that know no channel (Amiri, Duman and Gündüz, arXiv 1907.03909)."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from fdjax.core.parts import InputError, RunInfo, link_sides, uncharged, unnamed
from fdjax.core.settings.loading import find
from fdjax.radio.band import Codewords, Superposed
from fdjax.radio.beamforming import Optimized
from fdjax.radio.channel import (
    Channel,
    by_subcarrier,
    contract,
    energy,
    multiple_access,
    to_symbols,
)
from fdjax.radio.power import UNDONE_WEIGHTS
from fdjax.radio.propagation import GoesByStatistics, Radio, moments


class Blind(Optimized, GoesByStatistics):
    """Devices send α x_k at one common scale α, and the server's antennas undo the fading.

    With w = Σ_k ĥ_k / E|h_k|² over the active devices, Σ_k x_k is estimated by wᴴy / (α N c).
    Here c is the devices' mean of E[wᴴh_k] / N, which is 1 for Rayleigh gains that are known. The
    error a symbol of the mean of the α x_k is then (Σ_k |α x_k|² + 1) / (K N).

    It is the uplink that is blind. A downlink's beam stays the optimised one.

    >>> import fdjax
    >>> config = fdjax.Config(link="A-I", num_antennas=64, beamformer="blind")
    """

    fields_by_device = ("weight", "mean")

    weight: Float[ArrayLike, " devices"] | None = None  # 1 / E|h|²
    mean: Complex[ArrayLike, " devices"] | None = None  # E h
    known_share: Float[ArrayLike, ""] | None = None  # E[ĥ | h] / h
    subcarrier_gain: Float[ArrayLike, " subcarriers"] | None = None  # what interference leaves

    def fitted(self, radio: Radio) -> Self:
        if (known := moments(radio)) is None:
            raise InputError(
                "beamformer=blind scales by the mean of a gain, which your fading law does not "
                "state. Give it the attribute `line_of_sight`, which is E h: 0 for a uniform phase."
            )
        weight = 1 / np.where(known.power > 0, known.power, np.inf)
        return self.replace(
            weight=weight,
            mean=known.mean,
            known_share=1 - (radio.csi_error or 0.0),
            subcarrier_gain=radio.subcarrier_gain,
        )

    def superpose(
        self,
        codewords: Codewords,
        limit: Float[Array, " devices"],
        channel: Channel,
        *unused: object,
    ) -> Superposed:
        """α is the largest scale that every sender can afford. No policy or scaling has a say."""
        sends = limit > 0
        common = jnp.where(sends, limit, jnp.inf).min()
        signals = jnp.where(sends, common, 0)[:, None] * to_symbols(codewords)
        return self._receive(signals, channel) * (1 / common), energy(signals), sends

    def check_run(self, run: RunInfo) -> None:
        up, down = map(unnamed, link_sides(run.settings["link"]))
        if up in ("D", "V") or (up == "I" and down != "I"):
            raise InputError(
                f"beamformer=blind is a receiver for an analog uplink, and the uplink is {up}. "
                "Give the uplink A, or leave beamformer out. For a vote with no channel knowledge, "
                "give vote=fsk."
            )
        policy = find("power_control", run.settings["power_control"])
        if up == "A" and getattr(policy, "reads_gains", True):
            raise InputError(
                f"power_control {run.name('power_control')} needs devices that know their "
                "channels, and with beamformer=blind they do not. Leave one of the two out."
            )

    def run_notices(self, run: RunInfo) -> dict[str, str]:
        found = {UNDONE_WEIGHTS: ""}  # all devices send at one scale
        if run.way == "up" and run.settings["scaling"] != "unit":
            found["blind scaling"] = (
                f"beamformer=blind has its own scale, so scaling={run.name('scaling')} does not "
                "act on the uplink. It still does on an analog downlink."
            )
        return found

    def uncharged_items(self, run: RunInfo) -> set[str]:
        return {uncharged.LEVEL} if run.way == "up" else set()

    def _receive(
        self, signals: Complex[Array, "devices uses"], channel: Channel
    ) -> Complex[Array, " uses"]:
        uses, weight = signals.shape[1], channel.active * jnp.asarray(self.weight)
        channel = channel.in_use(uses)
        _, subcarriers, antennas = channel.gain.shape
        combiner = contract("k,kmn->mn", weight, channel.estimate)
        if self.subcarrier_gain is not None:
            combiner /= jnp.asarray(self.subcarrier_gain)[:subcarriers, None]
        received = by_subcarrier(multiple_access(signals, channel).T, subcarriers)
        combined = contract("mn,nml->lm", combiner.conj(), received).reshape(-1)[:uses]
        gain = antennas * self._mean_gain(weight)
        return combined * jnp.where(gain != 0, 1 / gain, 0)

    def _mean_gain(self, weight: Float[Array, " devices"]) -> Complex[Array, ""]:
        """c. A device meets its own gain in w, and through their means the others' too."""
        mean, counted = jnp.asarray(self.mean), weight > 0
        each = 1 + mean * ((weight * mean).sum() - weight * mean).conj()
        return (
            (counted * each).sum() * jnp.asarray(self.known_share) / jnp.maximum(counted.sum(), 1)
        )
