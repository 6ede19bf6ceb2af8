"""The native convolution with its pool, and its derivatives."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from fdjax.kernels import choice, patches
from fdjax.kernels.bilinear import Bilinear
from fdjax.kernels.primitive import Kernel

Images = Float[Array, "batch height width channels"]
Weights = Float[Array, "size size channels features"]
Maps = Float[Array, "batch rows columns features"]
Winners = Int[Array, "batch rows columns features"]  # the corner that each window's pool took


def conv_pool(images: Images, kernel: Weights) -> Maps:
    """Convolve without padding, then take the maximum of each 2×2 window."""
    if choice.is_native_for(jnp.result_type(images, kernel)):
        return _POOLED(images.astype(jnp.float32), kernel.astype(jnp.float32))[0]
    return patches.conv_pool(images, kernel)


def _corners(images: Images, kernel: Weights) -> Float[Array, "batch rows columns features 4"]:
    layout = ("NHWC", "HWIO", "NHWC")
    rows, columns = ((side - len(kernel) + 1) // 2 for side in images.shape[1:3])
    used = images[:, : 2 * rows + len(kernel) - 1, : 2 * columns + len(kernel) - 1]
    maps = jax.lax.conv_general_dilated(used, kernel, (1, 1), "VALID", dimension_numbers=layout)
    return jnp.stack([maps[:, i::2, j::2] for i in (0, 1) for j in (0, 1)], axis=-1)


def _with_winners(images: Images, kernel: Weights) -> tuple[Maps, Winners]:
    corners = _corners(images, kernel)
    largest = corners.max(-1)
    first = corners.argmax(-1).astype(jnp.int32)
    return largest, jnp.where(jnp.isnan(largest), 3, first)


def _at_winners(images: Images, kernel: Weights, winners: Winners) -> Maps:
    won = jax.nn.one_hot(winners, 4, dtype=bool)
    return jnp.where(won, _corners(images, kernel), 0).sum(-1)


class _Pooled(Kernel):
    """Once the winners are known, the layer is linear in its images and in its kernel."""

    def jvp(self, primals: Sequence[Array], tangents: Sequence[Any], **fixed: Any) -> Any:
        maps, winners = _WITH_WINNERS.primitive.bind(*primals, **fixed)
        tangent = _AT_WINNERS.on_tangents((*primals, winners), tangents, **fixed)
        if self is _POOLED:
            return [maps], [tangent]
        still = jax.custom_derivatives.zero_from_primal(winners, symbolic_zeros=False)
        return [maps, winners], [tangent, still]


_POOLED = _Pooled("conv_pool", lambda images, kernel: (patches.conv_pool(images, kernel),))
_WITH_WINNERS = _Pooled("conv_pool_with_winners", _with_winners)
_AT_WINNERS = Bilinear(
    ("conv_pool_image_gradient", "conv_pool_kernel_gradient", "conv_at_winners"), _at_winners
)
