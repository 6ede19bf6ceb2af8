"""The power policies of an analog uplink, which choose each device's γ."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from fdjax.core.gradients import with_caution
from fdjax.core.parts import Condition, Node, RunInfo, setting, uncharged
from fdjax.radio.scaling import Variances

UNDONE_WEIGHTS = "undone weights"  # the topic of a notice
HELD_FIXED = (
    "What is differentiated moves the gains, and the gradient holds fixed which of them pass "
    "inversion_threshold. It can thus miss most of the effect. To learn such a field, give "
    "power_control=optimal, or a policy of yours with a smooth threshold."
)


def amplitude_limit(energy: Float[Array, "*batch"], budget: ArrayLike) -> Float[Array, "*batch"]:
    """γ = √(P T) / ‖x‖, which spends the whole energy budget P T. It is 0 where x is."""
    return jnp.where(energy > 0, jnp.sqrt(budget) / jnp.sqrt(jnp.where(energy > 0, energy, 1)), 0)


class PowerControl(Node):
    """An analog uplink's power policy: device k sends γ_k exp(−j∠h_k) x_k.

    Section III-C of the paper has γ_k = √(P T) / ‖x_k‖, which is the `limit`.

    >>> class HalfPower(PowerControl):
    ...     def amplitudes(self, limit, magnitude, uncertainty, assumed):
    ...         return limit / 2**0.5
    >>> import fdjax
    >>> config = fdjax.Config(link="A-A", power_control=HalfPower)
    """

    reads_gains: ClassVar[bool] = True  # so each device must know its channel
    may_be_compacted: ClassVar[bool] = False  # whether devices whose limit is 0 may be left out
    silences_no_one: ClassVar[bool] = False  # whether γ > 0 wherever the limit and the gain are

    def amplitudes(
        self,
        limit: Float[Array, " devices"],
        magnitude: Float[Array, " devices"],
        uncertainty: Float[Array, " devices"],
        assumed: Variances,
    ) -> Float[Array, " devices"]:
        """Each device's γ, from 0 to its `limit`, given |ĥ|. A silent device's limit is 0."""
        raise NotImplementedError

    def across(
        self,
        limit: Float[Array, " devices"],
        magnitude: Float[Array, "devices subcarriers"],
        uncertainty: Float[Array, " devices"],
        assumed: Variances,
        load: Float[Array, "devices subcarriers"],
    ) -> Float[Array, "devices subcarriers"]:
        """Each device's γ on each subcarrier, where its unscaled symbols have the energy `load`.

        By default each subcarrier is decided on its own, so no power moves between them.
        """
        on_each = jax.vmap(lambda own: self.amplitudes(limit, own, uncertainty, assumed), 1, 1)
        return on_each(magnitude)


class FullPower(PowerControl):
    """The paper's policy: every device sends at its limit, whatever its channel."""

    reads_gains = False
    may_be_compacted = True
    silences_no_one = True

    def amplitudes(
        self,
        limit: Float[Array, " devices"],
        magnitude: Float[Array, " devices"],
        uncertainty: Float[Array, " devices"],
        assumed: Variances,
    ) -> Float[Array, " devices"]:
        return limit

    def run_notices(self, run: RunInfo) -> dict[str, str]:
        weighted = run.settings["weighting"] == "samples" and len(set(run.sizes)) > 1
        if not (weighted and acts(run)):
            return {}
        return {
            UNDONE_WEIGHTS: "With power_control=full a device sends at its limit whatever its "
            "weight, so weighting=samples does not weight the sum over the air. Give "
            "power_control=inversion or optimal, or a digital uplink."
        }


class Aligning(PowerControl):
    """A policy under which devices arrive at one level, on which they must first agree."""

    def uncharged_items(self, run: RunInfo) -> set[str]:
        return {uncharged.LEVEL} if acts(run) else set()


def acts(run: RunInfo) -> bool:
    """Whether the policy that is asked is the setting `power_control` at work."""
    return run.way != "down" and "power_control" in run.read


def aligned(
    level: Float[Array, ""], limit: Float[Array, " devices"], magnitude: Float[Array, " devices"]
) -> Float[Array, " devices"]:
    """The γ with which each device arrives at `level`, or as near as its limit allows."""
    return jnp.where(magnitude > 0, jnp.minimum(limit, level / magnitude), 0)


def threshold_setting(when: Condition | None = None) -> Any:
    """The setting `inversion_threshold`, which a coherent vote reads too."""
    return setting(
        0.1, "The least |h|² at which a device sends, linear", low=0, high=1e6, when=when
    )


class Inversion(Aligning):
    """Devices with |h|² below the threshold stay silent, and all others arrive equally strong.

    The weakest of those sends at its limit, so the limit holds in every round, not on average.
    """

    may_be_compacted = True

    inversion_threshold: float = threshold_setting()

    def amplitudes(
        self,
        limit: Float[Array, " devices"],
        magnitude: Float[Array, " devices"],
        uncertainty: Float[Array, " devices"],
        assumed: Variances,
    ) -> Float[Array, " devices"]:
        reach = limit * magnitude
        sends = (reach > 0) & (with_caution(magnitude, HELD_FIXED) ** 2 >= self.inversion_threshold)
        level = jnp.where(sends, reach, jnp.inf).min()
        return jnp.where(sends, aligned(level, limit, magnitude), 0)


class OptimalPower(Aligning):
    """Minimises Σ v_k (ν a_k − 1)² + ν² σ²: the weak send at full power, and the others invert.

    With devices sorted upward by their reach r_k, the largest a_k that their limits allow,

        ν = max over i of  Σ_{k≤i} v_k r_k / (σ² + Σ_{k≤i} v_k r_k²),    a_k = min(r_k, 1 / ν).

    A gain with an unknown part of variance u_k adds v_k u_k ν² γ_k². But for a constant, that is
    the same problem with |h| = |ĥ| + u / |ĥ|, and with v scaled by |ĥ| / |h|.

    Cao, Zhu, Xu and Huang, arXiv 1906.06858.
    """

    may_be_compacted = True
    silences_no_one = True

    def amplitudes(
        self,
        limit: Float[Array, " devices"],
        magnitude: Float[Array, " devices"],
        uncertainty: Float[Array, " devices"],
        assumed: Variances,
    ) -> Float[Array, " devices"]:
        effective = jnp.where(magnitude > 0, magnitude + uncertainty / magnitude, 0)
        known_share = jnp.where(magnitude > 0, magnitude / effective, 0)
        order = jnp.argsort(limit * effective)
        reach, variance = (limit * effective)[order], (assumed.payload * known_share)[order]
        scales = jnp.cumsum(variance * reach) / (assumed.noise + jnp.cumsum(variance * reach**2))
        return aligned(1 / scales.max(), limit, effective)
