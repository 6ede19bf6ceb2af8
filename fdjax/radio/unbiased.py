"""A receiver that does not shrink."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from fdjax.radio.scaling import MmseScaling, Variances


class UnbiasedScaling(MmseScaling):
    """ν = n / Σ a_k over the n senders that arrive, so what they have in common keeps its size.

    Least squares shrinks an update, which acts as a smaller step size, and a sparse decoder then
    shrinks it again.
    """

    def scale(
        self,
        amplitude: Float[Array, " senders"],
        magnitude: Float[Array, " senders"],
        uncertainty: Float[Array, " senders"],
        assumed: Variances,
    ) -> Float[Array, ""]:
        arriving = amplitude * magnitude
        senders = (arriving > 0).sum(dtype=arriving.dtype)
        return senders / jnp.where(senders > 0, arriving.sum(), 1)
