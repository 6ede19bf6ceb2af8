"""A convolution and max-pool as one layer, which is much faster than the two."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from fdjax.kernels.conv_pool import conv_pool as _conv_pool


class ConvPool(nn.Module):
    """An unpadded convolution, then a 2×2 max-pool. It has the parameters of `flax.linen.Conv`."""

    features: int
    kernel_size: int = 5
    kernel_init: nn.initializers.Initializer = nn.initializers.he_normal()

    @nn.compact
    def __call__(
        self, images: Float[Array, "batch height width channels"]
    ) -> Float[Array, "batch rows columns features"]:
        shape = (self.kernel_size, self.kernel_size, images.shape[-1], self.features)
        kernel = self.param("kernel", self.kernel_init, shape, jnp.float32)
        bias = self.param("bias", nn.initializers.zeros, (self.features,), jnp.float32)
        return conv_pool(images, kernel) + bias[None, None, None]


def conv_pool(
    images: Float[Array, "batch height width channels"],
    kernel: Float[Array, "size size channels features"],
) -> Float[Array, "batch rows columns features"]:
    """Convolve without padding, then take the maximum of each 2×2 window."""
    size, (height, width) = len(kernel), images.shape[1:3]
    if min(height, width) <= size:
        raise ValueError(
            f"A {size}×{size} kernel and a 2×2 pool need at least {size + 1}×{size + 1} pixels, "
            f"not {height}×{width}. Use a smaller kernel_size."
        )
    return _conv_pool(images, kernel)
