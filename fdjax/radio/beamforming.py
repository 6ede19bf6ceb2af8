"""How the server points its antennas: one beam a subcarrier, for all devices at once."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Complex

from fdjax.core.gradients import no_gradient
from fdjax.core.parts import Condition, Footprint, RunInfo, setting
from fdjax.radio.band import Beamformer, unit
from fdjax.radio.channel import contract, energy
from fdjax.radio.wideband import EXTENT

STARTS = 32  # many short climbs miss the best summit less often than a few long ones
_STEPS = np.geomspace(0.5, 1e-3, 60, dtype=np.float32)  # on the unit sphere
_FINER = np.geomspace(1e-3, 1e-4, 20, dtype=np.float32)  # which tell like summits apart
_ALIKE = 0.95  # |bᴴb'| of two beams on one summit
_MOMENTUM = 0.8
_SOFTNESS = 2.0  # of the minimum, in steps
_TINY = 1e-20
_COPIES_OF_BEAMS = 12  # in float32
_CHAOTIC = (
    "the search of beamformer=optimized, whose slope by the gains is chaotic. Give num_antennas=1, "
    "beamformer=blind on an uplink, or a Beamformer of yours with a formula for its beam."
)

_Climb = tuple[Array, Array, Array, Array]  # by start: the beam, its velocity, the best, its level


class Optimized(Beamformer):
    """b maximises the weakest |bᴴh_k| of the active devices (arXiv 1812.11750).

    That problem is not convex. Several starts each climb a soft minimum of log |bᴴh_k|², which
    hardens as the steps shrink, and the best beam that any of them met is kept. Its phase makes
    the first served device's gain real and positive.

    >>> gains = jnp.array([[1, 0], [0, 1j]])
    >>> beam = Optimized().beam(gains, jnp.array([True, True]))
    >>> [round(float(each), 2) for each in abs(gains @ beam.conj()) ** 2]
    [0.5, 0.5]
    """

    def run_memory(self, run: RunInfo) -> Mapping[str, Footprint]:
        subcarriers, antennas, devices = (run.settings[name] for name in EXTENT)
        climbs = STARTS * subcarriers * (devices + antennas) * (antennas > 1)
        return {
            "each subcarrier's beam is searched for": Footprint(
                4 * _COPIES_OF_BEAMS * climbs, EXTENT
            )
        }

    def beam(
        self, gains: Complex[Array, "devices antennas"], active: Bool[Array, " devices"]
    ) -> Complex[Array, " antennas"]:
        served = active & (energy(gains) > 0)
        directions = jnp.where(served[:, None], unit(gains), 0)
        strength = jnp.where(served, jnp.log(energy(gains)), 1 / _TINY)

        def climb(state: _Climb, step: ArrayLike) -> tuple[_Climb, None]:
            beams, velocity, best, record = state
            seen = contract("sn,kn->sk", beams.conj(), directions)
            power = seen.real**2 + seen.imag**2 + _TINY
            levels = strength[None] + jnp.log(power)
            weakest = levels.min(1)
            best = jnp.where((weakest > record)[:, None], beams, best)
            weights = jnp.exp((weakest[:, None] - levels) / (_SOFTNESS * step))
            uphill = contract("sk,kn->sn", weights * seen.conj() / power, directions)
            uphill = unit(uphill - weights.sum(1, keepdims=True) * beams)  # along the sphere
            velocity = _MOMENTUM * velocity + step * uphill
            return (unit(beams + velocity), velocity, best, jnp.maximum(record, weakest)), None

        starts = _starts(directions)
        first = starts, jnp.zeros_like(starts), starts, jnp.full(STARTS, -jnp.inf, jnp.float32)
        (_, _, best, record) = climbed = jax.lax.scan(climb, first, _STEPS)[0]
        # Finer steps only pick the summit. Their beams gain under 0.01 dB, and would outdate runs.
        heights = jax.lax.scan(climb, climbed, _FINER)[0][-1]
        is_on_it = jnp.abs(contract("sn,n->s", best.conj(), best[heights.argmax()])) > _ALIKE
        # Starts reach one summit with different phases, and rounding decides which of them wins.
        beam = best[jnp.where(is_on_it, record, -jnp.inf).argmax()]
        phase = jnp.angle(contract("n,n->", beam.conj(), gains[served.argmax()]))
        return no_gradient(beam * jnp.exp(1j * phase), gains, _CHAOTIC)


def _starts(directions: Complex[Array, "devices antennas"]) -> Complex[Array, "starts antennas"]:
    """Fixed mixtures of the devices' directions, in whose span the best beam lies."""
    parts = np.random.default_rng(0).standard_normal((2, STARTS, len(directions)), np.float32)
    return unit(contract("sk,kn->sn", parts[0] + 1j * parts[1], directions))


def beamformer_setting(needs_a_beam: Callable[[Mapping[str, Any]], bool] = lambda _: True) -> Any:
    """The setting `beamformer`, for a link that steers a beam in the cases given."""
    steers = Condition(
        "a link that steers num_antennas > 1, or a blind analog uplink",
        lambda given: (
            needs_a_beam(given)
            and (given["num_antennas"] > 1 or given["beamformer"] != "optimized")
        ),
    )
    return setting("optimized", "How the server combines its antennas", when=steers)
