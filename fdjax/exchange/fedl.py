"""FEDL's allocation, by Tran, Bao, Zomaya, Nguyen and Hong (INFOCOM 2019)."""

from typing import Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from fdjax.core.parts import InputError, RunInfo, setting
from fdjax.core.settings.declaring import built_in
from fdjax.exchange.controllers import ByDevice, Controller, View
from fdjax.radio.timetable import Decision

_NEWTON_STEPS = 12


class Fedl(Controller):
    """The clock speeds and powers with the least joules + κ seconds in a round.

    Devices compute side by side and then send in turn, so the two are found apart.
    """

    capacitance: float = built_in()
    time_price: float = setting(
        1.0,
        "κ, the joules that a second is worth",
        low=1e-12,
        high=1e12,
        label="Price of time, κ (J/s)",
    )

    def decide(self, view: View) -> tuple[Self, Decision]:
        power = powers(view.snr / view.power_w, self.time_price, view.min_power_w, view.power_w)
        if view.cpu_hz is None:
            return self, Decision(power_w=power)
        limits = view.min_cpu_hz, view.cpu_hz
        speed = speeds(view.cycles * view.up.active, self.capacitance, self.time_price, *limits)
        # The decision may still stand when an absent device is back.
        speed = jnp.where(view.up.active, speed, view.cpu_hz)
        return self, Decision(power_w=power, cpu_hz=speed)

    def check_run(self, run: RunInfo) -> None:
        given = run.settings
        is_in_turn = run.paced[0] and given["multiple_access"] == "tdma"
        if not is_in_turn or given["channel_code"] != "capacity" or given["subcarriers"] > 1:
            raise InputError(
                "controller=fedl is for whole payloads that are sent in turn, at capacity and on "
                "one subcarrier. Give a digital uplink, channel_uses=needed and "
                "multiple_access=tdma."
            )
        if given["bandwidth_hz"] is None or given["num_antennas"] > 1 or run.scheduled:
            raise InputError(
                "controller=fedl plans seconds and joules for all devices, with one antenna. Give "
                "bandwidth_hz or distances, and no scheduling or num_antennas."
            )


def speeds(
    cycles: ByDevice, capacitance: ArrayLike, price: ArrayLike, least: ByDevice, most: ByDevice
) -> ByDevice:
    """Each f_k = C_k / T within its limits, so that none is faster than it need be.

    Those that are not yet at their least speed make T = (2 capacitance Σ C_k³ / κ)^⅓.
    """
    longest = cycles / jnp.maximum(least, 1)
    order, unit = jnp.argsort(-longest), jnp.maximum(cycles.max(), 1)  # C³ would overflow
    sums = jnp.cumsum((cycles[order] / unit) ** 3)
    free = unit * jnp.cbrt(2 * capacitance) * jnp.cbrt(sums / price)
    time = jnp.maximum(jnp.minimum(free, longest[order]).max(), (cycles / most).max())
    return jnp.clip(cycles / jnp.where(time > 0, time, 1), jnp.maximum(least, 1), most)


def powers(snr_a_watt: ByDevice, price: ArrayLike, least: ByDevice, most: ByDevice) -> ByDevice:
    """Each p_k for the least (p + κ) / ln(1 + p g), where g is the SNR of one watt.

    The rate is r = 1 + W((κ g − 1) / e) nats, with Lambert's W. It solves (r − 1) e^r + 1 = κ g.
    """
    target = jnp.maximum(price * snr_a_watt, 1e-30)

    def newton(_: int, rate: Float[Array, " devices"]) -> Float[Array, " devices"]:
        series = rate**2 * (1 / 2 + rate / 3 + rate**2 / 8 + rate**3 / 30)
        value = jnp.where(rate < 0.1, series, (rate - 1) * jnp.exp(rate) + 1)
        return rate - (value - target) / (rate * jnp.exp(rate))

    above = jnp.minimum(jnp.sqrt(2 * target), 1 + jnp.log1p(target))
    rate = jax.lax.fori_loop(0, _NEWTON_STEPS, newton, above)
    return jnp.clip(jnp.expm1(rate) / snr_a_watt, least, most)
