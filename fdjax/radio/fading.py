"""Fading laws. Gains hold for a round, and each direction has its own."""

from typing import TYPE_CHECKING, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, Int, PRNGKeyArray, PyTree, Shaped

from fdjax.core.compiling import COMPILE_SOON, jit_with
from fdjax.core.measures import WAYS
from fdjax.core.parts import InputError, Node, RunInfo, setting, static
from fdjax.radio.cell import is_cell
from fdjax.radio.channel import complex_normal

_FAR_DB = 6
_SAMPLE = 4096  # gains, from which a law's mean power is judged


class Fading(Node):
    """A law of channel gains: the h_k and g_k of Section II-B of the paper.

    A subclass writes `draw`, or `advance` if it has a state. Its fields are settings.

    >>> class Phases(Fading):  # h = exp(jθ), with θ uniform
    ...     def draw(self, key):
    ...         return jnp.exp(2j * jnp.pi * jax.random.uniform(key, (self.num_devices,)))
    >>> Phases(num_devices=3).draw(jax.random.key(0)).shape
    (3,)
    """

    num_devices: int = static()

    same_for_all_devices: ClassVar[bool] = False  # then their samples can be pooled

    @property
    def known_gaussian_sight(self) -> float | None:
        """|E h|², if every gain is Gaussian with that real mean and E|h|² = 1. Otherwise None."""
        return None

    @property
    def mean_power(self) -> ArrayLike:
        """E|h|², for all gains or by direction and device."""
        return 1.0

    def draw(self, key: PRNGKeyArray) -> Complex[Array, "devices ..."]:
        """One round's gains in one direction: by device, or by device, subcarrier and antenna."""
        raise NotImplementedError

    def advance(
        self, keys: Array, round_: ArrayLike
    ) -> tuple[Self, Complex[Array, "2 devices ..."]]:
        """The law with its new state, and a round's gains up and down. Rounds count from 0."""
        return self, jax.vmap(self.draw)(keys)

    def steered(
        self, gains: Complex[Array, "2 devices ..."], own: PyTree
    ) -> Complex[Array, "2 devices ..."]:
        """The round's gains under the `own` field of a controller's decision, such as a beam."""
        return gains


def far_from_unit_power(law: Fading, run: RunInfo) -> dict[str, str]:
    """The notice for a law whose gains, as it really draws them, change the SNR by much."""
    used = [run.has_links and run._replace(way=way).link != "I" for way in WAYS]
    if law.known_gaussian_sight is not None or not any(used):
        return {}
    rounds = np.arange(max(_SAMPLE // law.num_devices, 1), dtype=np.int32)
    try:
        power = jit_with(COMPILE_SOON, _drawn_power)(law, rounds)
    except TypeError:  # its state keeps changing its shape, which no loop allows
        return {}
    with np.errstate(divide="ignore"):
        levels = np.where(used, 10 * np.log10(np.asarray(power, float)), 0)
    if abs(levels[far := np.abs(levels).argmax()]) < _FAR_DB:
        return {}
    way = WAYS[far]
    stated, otherwise = f"snr_{way}_db", f", or read snr_{way}_db as the power that is sent"
    if is_cell(run.settings):
        stated, otherwise = "the cell's", ", since the cell has the path loss"
    return {
        "unnormalised gains": f"The {way}link's gains in {run.name('fading')} have a mean "
        f"power of {levels[far]:+.1f} dB, so the real SNR is that far from {stated}. "
        f"Normalise them to a mean |h|² of 1{otherwise}."
    }


def _drawn_power(law: Fading, rounds: Int[Array, " rounds"]) -> Float[Array, " 2"]:
    """The mean |h|² in each direction."""
    keys = jax.random.split(jax.random.PRNGKey(0), (len(rounds) + 1, 2))

    def one(law: Fading, round_: Int[Array, ""]) -> tuple[Fading, Float[Array, " 2"]]:
        law, gains = law.advance(keys[round_], round_)
        return law, (jnp.abs(gains) ** 2).reshape(2, -1).mean(1)

    law, first = one(law, rounds[0])  # which may give its state other types
    return jnp.vstack([first, jax.lax.scan(one, law, rounds[1:])[1]]).mean(0)


class GaussianFading(Fading):
    """Gains that are a fixed part plus circular Gaussian scatter."""

    @property
    def line_of_sight(self) -> ArrayLike:
        """The fixed part, E h."""
        raise NotImplementedError


class Rayleigh(GaussianFading):
    """CN(0, 1) gains, independent by device and round."""

    same_for_all_devices = True
    line_of_sight = known_gaussian_sight = 0.0

    def draw(self, key: PRNGKeyArray) -> Complex[Array, " devices"]:
        return complex_normal(key, (self.num_devices,))


class NoFading(GaussianFading):
    """Every gain is 1."""

    same_for_all_devices = True
    line_of_sight = known_gaussian_sight = 1.0

    def draw(self, key: PRNGKeyArray) -> Complex[Array, " devices"]:
        return jnp.ones(self.num_devices, jnp.complex64)


class Rician(GaussianFading):
    """h = √(κ / (κ + 1)) + CN(0, 1 / (κ + 1)), so E|h|² = 1, and κ = 0 is Rayleigh fading."""

    same_for_all_devices = True

    rician_factor: float = setting(
        4.0,
        "Power of the line of sight over the scatter's, κ, linear",
        low=0,
        high=1e9,
        label="Rician factor, κ (linear)",
    )

    @property
    def known_gaussian_sight(self) -> float:
        return float(self.rician_factor / (self.rician_factor + 1))

    @property
    def line_of_sight(self) -> Float[Array, ""]:
        return jnp.sqrt(self.rician_factor / (self.rician_factor + 1))

    def draw(self, key: PRNGKeyArray) -> Complex[Array, " devices"]:
        scatter = complex_normal(key, (self.num_devices,))
        return self.line_of_sight + scatter / jnp.sqrt(self.rician_factor + 1)


class Measured(Fading):
    """A row of gains a round, whatever the seed. After the last row they start again."""

    gains: Complex[ArrayLike, "2 rounds devices"]

    @property
    def mean_power(self) -> Float[Array, "2 devices"]:
        return jnp.mean(jnp.abs(self.gains) ** 2, axis=1)

    def advance(self, keys: Array, round_: ArrayLike) -> tuple[Self, Complex[Array, "2 devices"]]:
        gains = jnp.asarray(self.gains)
        return self, gains[:, jnp.mod(round_, gains.shape[1])]


class Wrapper(Fading):
    """It spreads another law over time or the band, and keeps each gain's distribution."""

    if TYPE_CHECKING:

        @property
        def law(self) -> Fading: ...

    @property
    def mean_power(self) -> ArrayLike:
        return self.law.mean_power

    def steered(
        self, gains: Complex[Array, "2 devices ..."], own: PyTree
    ) -> Complex[Array, "2 devices ..."]:
        return self.law.steered(gains, own)


class Correlated(Wrapper):
    """Gauss–Markov scatter, s ← ρ s + √(1 − ρ²) s′, where s′ is a fresh draw.

    Each round keeps the law's distribution, and rounds n apart have correlation ρⁿ.
    """

    cause: ClassVar[str] = "fading_correlation"

    law: GaussianFading
    correlation: float
    scatter: Complex[ArrayLike, "2 devices ..."]

    @classmethod
    def around(cls, law: Fading, **fields: float) -> Self:
        """Before its first round."""
        if not isinstance(law, GaussianFading):
            off = "Leave it at 0" if cls is Correlated else "Use coherence_rounds"
            raise InputError(
                f"{cls.cause} would change the distribution of {type(law).__name__} gains, "
                f"which are not Gaussian. {off}, or give fading=rayleigh or rician."
            )
        still = np.zeros(blank_gains(law).shape, np.complex64)
        return cls(num_devices=law.num_devices, law=law, scatter=still, **fields)  # type: ignore[arg-type]

    def advance(
        self, keys: Array, round_: ArrayLike
    ) -> tuple[Self, Complex[Array, "2 devices ..."]]:
        fixed = self.law.line_of_sight
        fresh = self.law.advance(keys, round_)[1] - fixed
        memory = jnp.where(round_ == 0, 0, self.correlation)
        scatter = memory * self.scatter + jnp.sqrt(1 - memory**2) * fresh
        return self.replace(scatter=scatter), jnp.add(fixed, scatter)

    def steered(
        self, gains: Complex[Array, "2 devices ..."], own: PyTree
    ) -> Complex[Array, "2 devices ..."]:
        if self.law.steered(gains, own) is not gains:
            raise InputError(
                f"{self.cause} mixes the gains of several rounds, which "
                f"{type(self.law).__name__}.steered would not know of. Use coherence_rounds, or "
                "correlate them in the law's own `advance`."
            )
        return gains

    def run_notices(self, run: RunInfo) -> dict[str, str]:
        if not isinstance(self.law, NoFading):
            return {}
        return run.no_effect("the gains have nothing to correlate", "fading", self.cause)


def correlated(law: Fading, correlation: float) -> Fading:
    """The law with this correlation between neighbouring rounds."""
    return Correlated.around(law, correlation=correlation) if correlation else law


def blank_gains(law: Fading) -> Shaped[np.ndarray, "2 devices ..."]:
    """Zeros like a round's gains, which take no memory."""
    keys = jax.eval_shape(lambda: jax.random.split(jax.random.PRNGKey(0)))
    like = jax.eval_shape(lambda own, *given: own.advance(*given)[1], law, keys, np.int32(0))
    return np.broadcast_to(np.zeros((), like.dtype), like.shape)
