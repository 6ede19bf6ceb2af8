"""The power policy of least mean square error (Cao, Zhu, Xu and Huang, arXiv 1906.06858)."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from fdjax.radio.power import PowerControl, aligned
from fdjax.radio.scaling import Belief


class OptimalPower(PowerControl):
    """Minimises Σ v_k (ν a_k − 1)² + ν² σ²: the weak send at full power, and the others invert.

    With devices sorted upward by their reach r_k, the largest a_k that their limits allow,

        ν = max over i of  Σ_{k≤i} v_k r_k / (σ² + Σ_{k≤i} v_k r_k²),    a_k = min(r_k, 1 / ν).
    """

    def amplitudes(
        self, limit: Float[Array, " devices"], magnitude: Float[Array, " devices"], belief: Belief
    ) -> Float[Array, " devices"]:
        order = jnp.argsort(limit * magnitude)
        reach, variance = (limit * magnitude)[order], belief.payload[order]
        scales = jnp.cumsum(variance * reach) / (belief.noise + jnp.cumsum(variance * reach**2))
        return aligned(1 / scales.max(), limit, magnitude)
