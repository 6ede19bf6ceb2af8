"""The tapped delay lines of 3GPP TR 38.901 (Section 7.7.2), which correlate the subcarriers."""

from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, PRNGKeyArray

from fdjax.core.parts import Footprint, InputError, RunInfo, setting
from fdjax.core.settings.declaring import built_in
from fdjax.radio.channel import complex_normal, contract
from fdjax.radio.fading import Fading, Rayleigh
from fdjax.radio.wideband import Banded, widened

_BYTES_A_TAP = 48  # both ways, with its random bits


class DelayLine(Banded, Rayleigh):
    """h_m = Σ_l a_l exp(−j 2π τ_l m B / M), with independent taps a_l ~ CN(0, p_l) and Σ p_l = 1.

    Each gain is CN(0, 1). Devices and antennas have their own taps.
    """

    delays: ClassVar[tuple[float, ...]]  # in delay spreads
    powers_db: ClassVar[tuple[float, ...]]

    bandwidth_hz: float | None = built_in()
    delay_spread_ns: float = setting(
        100.0, "The taps' root-mean-square delay spread", low=0, high=1e6, label="Delay spread (ns)"
    )

    def draw(self, key: PRNGKeyArray) -> Complex[Array, "devices subcarriers antennas"]:
        if self.subcarriers == 1:  # the taps add up to one gain
            return complex_normal(key, (self.num_devices, 1, self.num_antennas))
        powers = 10 ** (np.array(self.powers_db) / 10)
        places = jnp.arange(self.subcarriers, dtype=jnp.float32) / self.subcarriers
        turns = jnp.outer(places * self._spreads_a_use(), jnp.array(self.delays, jnp.float32))
        response = np.sqrt(powers / powers.sum())[None] * jnp.exp(-2j * jnp.pi * turns)
        taps = complex_normal(key, (self.num_devices, len(powers), self.num_antennas))
        return contract("ml,kln->kmn", response.astype(taps.dtype), taps)

    def independent(self) -> Fading:
        return widened(Rayleigh(num_devices=self.num_devices), self.subcarriers, self.num_antennas)

    def check_run(self, run: RunInfo) -> None:
        if self.subcarriers > 1:
            self._spreads_a_use()

    def run_notices(self, run: RunInfo) -> dict[str, str]:
        if self.subcarriers > 1 or not run.has_links:
            return {}
        return run.no_effect(f"fading={run.name('fading')} is Rayleigh fading", "subcarriers")

    def run_memory(self, run: RunInfo) -> Mapping[str, Footprint]:
        count = self.num_devices * self.num_antennas * len(self.delays) * (self.subcarriers > 1)
        taps = Footprint(_BYTES_A_TAP * count, ("num_antennas", "num_devices"))
        return {**super().run_memory(run), "each device has a delay line for each antenna": taps}

    def _spreads_a_use(self) -> float | Array:
        if self.bandwidth_hz is None:
            raise InputError(
                "fading is a delay line, whose subcarriers are bandwidth_hz / subcarriers apart. "
                "Give bandwidth_hz, or distances."
            )
        return self.bandwidth_hz * self.delay_spread_ns * 1e-9


# fmt: off
class TdlA(DelayLine):
    """Table 7.7.2-1."""

    delays = (
        0.0, 0.3819, 0.4025, 0.5868, 0.4610, 0.5375, 0.6708, 0.5750, 0.7618, 1.5375, 1.8978, 2.2242,
        2.1718, 2.4942, 2.5119, 3.0582, 4.0810, 4.4579, 4.5695, 4.7966, 5.0066, 5.3043, 9.6586,
    )
    powers_db = (
        -13.4, 0.0, -2.2, -4.0, -6.0, -8.2, -9.9, -10.5, -7.5, -15.9, -6.6, -16.7,
        -12.4, -15.2, -10.8, -11.3, -12.7, -16.2, -18.3, -18.9, -16.6, -19.9, -29.7,
    )


class TdlC(DelayLine):
    """Table 7.7.2-3."""

    delays = (
        0.0, 0.2099, 0.2219, 0.2329, 0.2176, 0.6366, 0.6448, 0.6560, 0.6584, 0.7935, 0.8213, 0.9336,
        1.2285, 1.3083, 2.1704, 2.7105, 4.2589, 4.6003, 5.4902, 5.6077, 6.3065, 6.6374, 7.0427,
        8.6523,
    )
    powers_db = (
        -4.4, -1.2, -3.5, -5.2, -2.5, 0.0, -2.2, -3.9, -7.4, -7.1, -10.7, -11.1,
        -5.1, -6.8, -8.7, -13.2, -13.9, -13.9, -15.8, -17.1, -16.0, -15.7, -21.6,
        -22.8,
    )
# fmt: on
