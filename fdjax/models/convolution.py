"""A convolution and max-pool as one layer, which is much faster than the two."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from fdjax.kernels.conv_pool import conv_pool


class ConvPool(nn.Module):
    """An unpadded convolution, then a 2×2 max-pool. It has the parameters of `flax.linen.Conv`."""

    features: int
    kernel_size: int = 5
    kernel_init: nn.initializers.Initializer = nn.initializers.he_normal()

    _rectifies = False

    @nn.compact
    def __call__(
        self, images: Float[Array, "batch height width channels"]
    ) -> Float[Array, "batch rows columns features"]:
        shape = (self.kernel_size, self.kernel_size, images.shape[-1], self.features)
        kernel = self.param("kernel", self.kernel_init, shape, jnp.float32)
        bias = self.param("bias", nn.initializers.zeros, (self.features,), jnp.float32)
        if min(images.shape[1:3]) <= (size := self.kernel_size):
            raise ValueError(
                f"A {size}×{size} kernel and a 2×2 pool need at least {size + 1}×{size + 1} "
                f"pixels, not {images.shape[1]}×{images.shape[2]}. Use a smaller kernel_size."
            )
        return conv_pool(images, kernel, bias, self._rectifies)


class ConvPoolRelu(ConvPool):
    """`relu(ConvPool(images))`, which a CPU does in one pass."""

    _rectifies = True
